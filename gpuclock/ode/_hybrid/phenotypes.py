"""Stated phenotypes as rows of the smooth model's loss.

Each mutant is run beside the wild type, and its period is read by complex demodulation (Bingham et al. 1967): the daily
component of each gene is taken in two overlapping windows, and the angle between the two gives the frequency. Unlike
the times of peaks, that is smooth in the parameters. Both rows are 0 wherever the phenotype holds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core import cutoffs
from ..._core.phenotype import StatedPhenotype
from .protocol import STEPS_PER_DAY

_PER_DAY = 8
_WINDOW, _OFFSET = 3 * _PER_DAY, _PER_DAY // 2  # in samples
SAMPLE_STEPS = STEPS_PER_DAY + STEPS_PER_DAY // _PER_DAY * np.arange(_WINDOW + _OFFSET)
"""The steps at which both runs are read. The first day is left to settle."""

_LEAST_CHANGE = 1.0  # hours of a 24 h day, for a period to be short or long
TOLERANCES = (0.5, 0.05)
"""Of a phenotype's rows: the hours by which its period is wrong, and the share by which its amplitude is."""
WEIGHT = 6.0  # in measurements


class PhenotypeTargets(NamedTuple):
    """What each phenotype asks for, in the hours of a 24 h day."""

    least: Float[np.ndarray, "phenotype 1"]
    most: Float[np.ndarray, "phenotype 1"]
    side: Float[np.ndarray, "phenotype 1"]
    is_rhythmic: Float[np.ndarray, "phenotype 1"]
    is_watched: Float[np.ndarray, "phenotype gene 1"]  # 0 for a gene that is held, or was never measured

    @classmethod
    def of(cls, phenotypes: Sequence[StatedPhenotype], measured: np.ndarray, day: float) -> "PhenotypeTargets":
        """`measured` is true for each gene that was."""
        rows = [(*np.multiply(each.hours(day), 24 / day), each.side, each.is_rhythmic) for each in phenotypes]
        watched = [measured & ~np.isin(np.arange(measured.size), list(each.held)) for each in phenotypes]
        least, most, side, is_rhythmic = np.array(rows, np.float32).T[..., None]
        return cls(least, most, side, is_rhythmic, np.array(watched, np.float32)[..., None])

    def rows(self, levels: Float[Array, "sample lane"]) -> Float[Array, "row lane"]:
        """From the levels by phenotype, then mutant and wild type, then step, then gene."""
        count, genes, _ = self.is_watched.shape
        levels = levels.reshape(count, 2, SAMPLE_STEPS.size, genes, -1)
        relative = levels / (levels[:, 1:].mean(2, keepdims=True) + 1e-6) * self.is_watched[:, None, None]
        early, late = (_daily_component(relative[:, :, start : start + _WINDOW]) for start in (0, _OFFSET))
        # Half a day turns a rhythm of 24 h by pi, so the angle is measured from there.
        turn = -(late * early.conj()).sum(2) + 1e-6
        period, wild_period = (24 / jnp.maximum(1 + jnp.angle(turn) / np.pi, 0.1)).swapaxes(0, 1)
        amplitude, wild_amplitude = jnp.sqrt((late * late.conj()).real.sum(2) + 1e-6).swapaxes(0, 1)

        outside = jnp.maximum(self.least - period, 0) + jnp.maximum(period - self.most, 0)
        wrong_side = jnp.abs(self.side) * jnp.maximum(_LEAST_CHANGE - self.side * (period - wild_period), 0)
        share = amplitude / jnp.maximum(wild_amplitude, cutoffs.LEAST_SMOOTH_SWING)
        too_weak = jnp.maximum(cutoffs.LOST_AMPLITUDE / 2 - share, 0)
        too_strong = jnp.maximum(share - cutoffs.VANISHED_AMPLITUDE / 2, 0)
        rows = self.is_rhythmic * (outside + wrong_side), jnp.where(self.is_rhythmic > 0, too_weak, too_strong)
        return jnp.stack(rows, 1).reshape(2 * count, -1)


def _daily_component(window: Float[Array, "phenotype run time gene lane"]) -> Array:
    """[phenotype, run, gene, lane]: the complex amplitude at 24 h, under a Hann window, which is blind to the mean."""
    times = np.arange(_WINDOW)
    weights = (1 - np.cos(2 * np.pi * times / _WINDOW)) * np.exp(-2j * np.pi * times / _PER_DAY) * 2 / _WINDOW
    return (window * weights.astype(np.complex64)[:, None, None]).sum(2)
