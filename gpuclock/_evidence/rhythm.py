"""Splitting a series into its own rhythm and the fluctuations around it.

The rhythm has any waveform, and its baseline, amplitude and phase may drift. It is generous on purpose:
whatever it leaves out could pass for evidence of regulation, if two genes merely happen to share it.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

_MOST_HARMONICS = 12


class FittedRhythm(NamedTuple):
    fitted: np.ndarray  # [time]
    fluctuations: np.ndarray  # [time]
    basis: np.ndarray  # [time, column]: orthonormal, spanning all that the rhythm could have been


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > 1e-6 * sizes[0]]


def _waves(times: np.ndarray, period: float, harmonics: int) -> np.ndarray:
    """[time, 2 * harmonics]: the cosines, then the sines."""
    angles = 2 * np.pi / period * times[:, None] * np.arange(1, harmonics + 1)
    return np.hstack([np.cos(angles), np.sin(angles)])


def _best_period(times: np.ndarray, values: np.ndarray, baseline: np.ndarray, periods: np.ndarray) -> float:
    flat = _orthonormal(baseline)
    rest = values - flat @ (flat.T @ values)
    waves = np.stack([_waves(times, period, 2) for period in periods])
    waves -= flat @ (flat.T @ waves)
    overlap = rest @ waves
    gram = waves.transpose(0, 2, 1) @ waves + 1e-3 * times.size * np.eye(4)
    explained = (overlap * np.linalg.solve(gram, overlap[..., None])[..., 0]).sum(1)
    return float(periods[explained.argmax()])


def fit_rhythm(times: np.ndarray, values: np.ndarray, periods: np.ndarray) -> FittedRhythm:
    """Fit at the best of `periods`. A series too short to repeat itself is all rhythm."""
    cycles = np.ptp(times) / np.median(periods)
    if cycles < 1.5 or times.size < 8:
        return FittedRhythm(values, np.zeros_like(values), np.ones((times.size, 1)) / np.sqrt(times.size))
    progress = 2 * (times - times[0]) / np.ptp(times) - 1
    baseline = legvander(progress, round(cycles))
    period = _best_period(times, values, baseline, periods)

    harmonics = int(np.clip(period / np.median(np.diff(times)) / 2 + 0.25, 1, _MOST_HARMONICS))
    waves = _waves(times, period, harmonics)
    steady = np.hstack([waves, baseline])
    cosines, sines = np.linalg.lstsq(steady, values, rcond=1e-2)[0][: 2 * harmonics].reshape(2, -1)
    order = np.arange(1, harmonics + 1)
    waveform = waves @ np.concatenate([cosines, sines])
    slope = waves @ np.concatenate([order * sines, -order * cosines])

    # Adding a multiple of the waveform changes the amplitude, and adding one of its slope moves the phase.
    drift = legvander(progress, int(np.ceil(cycles / 2 + 0.25)))[:, 1:]
    basis = _orthonormal(np.hstack([steady, waveform[:, None] * drift, slope[:, None] * drift]))
    fitted = basis @ (basis.T @ values)
    return FittedRhythm(fitted, values - fitted, basis)


def wild_bootstrap(rhythm: FittedRhythm, count: int, rng: np.random.Generator) -> np.ndarray:
    """[count, time]: new fluctuations, unrelated to any other gene's.

    This is a wild bootstrap (Wu 1986) of the innovations of an AR(1) model. Each keeps its size and gets a random
    sign, so the noise stays as persistent as it was, and as much larger at the peaks. Like the real fluctuations,
    the new ones hold nothing of the rhythm.
    """
    real = rhythm.fluctuations
    energy = real @ real
    if energy < 1e-18:
        return np.zeros((count, real.size))
    memory = max(real[1:] @ real[:-1] / energy, 0)
    innovations = real - memory * np.concatenate([[0], real[:-1]])
    new = innovations[:, None] * rng.choice([-1.0, 1.0], (real.size, count))
    for now in range(1, real.size):
        new[now] += memory * new[now - 1]
    new -= rhythm.basis @ (rhythm.basis.T @ new)
    return (new * np.sqrt(energy / np.maximum((new**2).sum(0), 1e-30))).T
