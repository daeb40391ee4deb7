"""How often do the 90% intervals of `rhythms` hold the truth, and how often is noise called rhythmic?

python scripts/benchmarks/rhythm_intervals.py
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from calibration import wandering
from common import heading, row
from scipy.ndimage import gaussian_filter1d

import gpuclock as gc

SERIES, SEED = 1000, 7


class Design(NamedTuple):
    hours: float
    interval: float
    replicates: int
    light: str = "DD"
    noise: float = 0.3  # beside an amplitude of 1
    damping: float = 0.0  # per hour
    trend: float = 0.0  # per hour, as a standard deviation
    second_harmonic: float = 0.0
    wandering: float = 0.0  # shared by the replicates, with a memory of 4 h
    corners: float = 0.0  # at 1, the wave is like a sawtooth
    smoothing: float = 0.0  # of the shared noise, by a Gaussian window of this many hours' standard deviation


DESIGNS = {
    "One day in 12:12, every 4 h, twice": Design(20, 4, 2, "LD12:12"),
    "Two days, every 2 h, twice": Design(48, 2, 2),
    "Two days, every 4 h, once": Design(44, 4, 1, noise=0.2),
    "Four days, damped, on a trend": Design(96, 2, 3, damping=0.01, trend=0.02),
    "Three days, with a second harmonic": Design(72, 2, 2, second_harmonic=0.4),
    "Three days, with correlated noise": Design(72, 2, 2, noise=0.15, wandering=0.3),
    "Four days of a clean sawtooth": Design(96, 2, 1, noise=0.05, corners=1),
    "Five days, with smoothed noise": Design(120, 1, 1, noise=0.02, wandering=0.5, smoothing=6),
}


def measured(design: Design, amplitude: float, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What `rhythms` finds, and the truth, a row for each series."""
    times = np.arange(0, design.hours + 0.1, design.interval)
    table, truths = {"time": np.repeat(times, design.replicates)}, []
    for series in range(SERIES):
        period = rng.uniform(20, 29) if design.light == "DD" else 24
        phase, envelope = rng.uniform(0, period), amplitude * np.exp(-design.damping * times)
        angles, baseline = 2 * np.pi * (times - phase) / period, 5 + rng.normal(0, design.trend) * times
        corners = sum(np.sin(order * (angles + np.pi / 2)) / order**1.5 for order in range(2, 6))
        wave = np.cos(angles) + design.second_harmonic * np.cos(2 * angles + 1) + design.corners * corners
        shared = wandering(times, 4, rng)
        if design.smoothing:
            shared = gaussian_filter1d(shared, design.smoothing / design.interval)
        levels = np.repeat(baseline + envelope * wave + design.wandering * shared, design.replicates)
        table[f"G{series}"] = levels + rng.normal(0, design.noise, levels.size)
        truths.append({"period": period, "phase": phase, "amplitude": envelope.mean(), "mean": baseline.mean()})
    return gc.rhythms(table, light=design.light).genes, pd.DataFrame(truths)


if __name__ == "__main__":
    rng, names = np.random.default_rng(SEED), ("period", "phase", "amplitude", "mean")
    heading("Intervals that hold the truth, of the rhythms found", "design", "found", *names, "noise called rhythmic")
    for label, design in DESIGNS.items():
        (found, truth), (noise, _) = measured(design, 1, rng), measured(design, 0, rng)
        truth["phase"] += truth["period"] * np.round((found["phase"] - truth["phase"]) / truth["period"])
        is_found = found["verdict"] == "rhythmic"
        holds = [truth[name].between(found[f"{name}_low"], found[f"{name}_high"])[is_found] for name in names]
        row(label, *(f"{np.mean(share):.0%}" for share in (is_found, *holds, noise["verdict"] == "rhythmic")))
