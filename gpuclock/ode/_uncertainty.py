"""Which of a model's constants the data fix: Wald intervals, and intervals from profile likelihoods."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import stats

from .._core import cutoffs
from ._model_problem import ModelProblem
from ._posterior import huber_weight

_FLAT_WIDTH = 1e3  # of a prior on a logarithm that says nothing
_BOUNDLESS = math.log(1000)  # an interval that reaches further says nothing either
_MOST_CORRELATION = 0.9
_SOLVER_ERROR = 1e-4  # no interval is narrower than this share, however exact the data


class Interval(NamedTuple):
    """A fitted constant with its 90% interval.

    Attributes:
        value: The best fit.
        low: The lower end; 0 if the data set none.
        high: The upper end; infinite if the data set none.
    """

    value: float
    low: float
    high: float

    @property
    def fixed(self) -> bool:
        """Whether the data fix it, to within a factor of 3 either way."""
        return bool(self.value <= cutoffs.FIXED_WITHIN * self.low and self.high <= cutoffs.FIXED_WITHIN * self.value)

    def __str__(self) -> str:
        return f"{self.value:.4g} ({self.low:.3g} to {self.high:.3g})" + (
            "" if self.fixed else ", not fixed by the data"
        )


def interval_of(logarithm: float, below: float, above: float) -> Interval:
    low = math.exp(logarithm - below) if below < _BOUNDLESS else 0.0
    high = math.exp(logarithm + above) if above < _BOUNDLESS else math.inf
    return Interval(math.exp(logarithm), low, high)


class Spread(NamedTuple):
    """Of the parameters, about their best fit."""

    naive: Float[
        np.ndarray, "parameter parameter"
    ]  # the covariance, if errors were independent and each had its `worth`
    reach: Float[np.ndarray, "parameter"]  # to either end of a 90% interval


def _serial_inflation(problem: ModelProblem, errors: Float[np.ndarray, "row"]) -> float:
    """The factor on a variance if each block's mean error carries over to the next, as in an AR(1) series."""
    blocks, series = problem.samples.blocks, problem.samples.series_of_row
    means = np.bincount(blocks, errors) / np.bincount(blocks)
    is_next = np.diff(series[np.unique(blocks, return_index=True)[1]]) == 0
    correlation = np.clip((means[:-1] * means[1:])[is_next].sum() / ((means**2).sum() + 1e-30), 0, _MOST_CORRELATION)
    return float((1 + correlation) / (1 - correlation))


def spread_of(problem: ModelProblem, rows: np.ndarray, jacobian: np.ndarray) -> Spread:
    """By a one-step jackknife over blocks of 6 h, which is a cluster-robust variance (Bell and McCaffrey 2002).

    It assumes no law for the noise, and widens where the model is wrong. The prior of the fit is left out, so that
    whatever only the prior held still has no bound.
    """
    posterior = problem.posterior.weighted(problem.posterior.worth(rows))
    observations, prior, blocks = posterior.observations, posterior.prior, problem.samples.blocks
    errors = np.asarray(observations.errors(rows[:, None]))[..., 0]
    softening, jacobian = huber_weight(errors), jacobian / observations.tolerance[:, None]
    slopes = np.asarray(observations.weights * softening * errors).sum(0)
    curvatures = (observations.weights * softening**3).sum(0)
    precision = np.diag(np.where(prior.sparse, prior.width, _FLAT_WIDTH) ** -2.0)
    hessian = (jacobian.T * curvatures) @ jacobian + precision
    naive = np.linalg.inv(hessian)
    count, variance = blocks.max() + 1, np.zeros(len(hessian))
    for block in range(count):
        own = jacobian[blocks == block]
        without = hessian - (own.T * curvatures[blocks == block]) @ own
        variance += np.linalg.solve(without, own.T @ slopes[blocks == block]) ** 2
    variance = variance * _serial_inflation(problem, slopes) + np.diag(naive @ precision @ naive)
    return Spread(naive, stats.t.ppf(0.95, max(count - 1, 1)) * np.sqrt(variance + _SOLVER_ERROR**2))


PROFILE_CUTOFF = float(stats.chi2.ppf(0.9, 1)) / 2
"""The rise in minus the log likelihood that ends a 90% interval."""


def profile_reach(distances: np.ndarray, rises: np.ndarray) -> float:
    """On one side of a profile, from the best fit outwards: where it passes the cut-off for the last time."""
    inside = np.flatnonzero(rises <= PROFILE_CUTOFF)[-1]
    if inside == rises.size - 1:
        return math.inf
    # Near its minimum a profile is a parabola, so its root is a line.
    roots = np.sqrt(np.clip(rises[inside : inside + 2], 0, 1e12))
    return float(np.interp(math.sqrt(PROFILE_CUTOFF), roots, distances[inside : inside + 2]))
