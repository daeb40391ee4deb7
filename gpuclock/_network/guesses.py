"""Guesses at how a target behaves apart from its regulators: its decay, its noise, and any treatment."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from .courses import TRANSFORMS, Courses, Transform
from .rates import Dynamics

DECAYS = (0.04, 0.15, 0.3, 0.6, 1.2, 3.0)  # per pace
ERROR_SHARES = (0.3, 0.85)  # of the noise that comes from measuring, not from the cell
ENDS = (0.25, 0.35, 0.5, 0.65, 0.8, 1.0)  # of a treatment, as shares of the longest record
_TREATMENT = 3.0  # its variance as a multiple of the noise's, when nothing is known of which records it touches
_STRONG, _STRONG_CHANCE = 9.0, 1 / 3  # its variance where it does act, and the share of such records


class Hyperparameters(NamedTuple):
    decay: float
    error_share: float
    transform: Transform
    end: float  # 0 for no treatment
    treatment: Float[np.ndarray, "course"] | float = _TREATMENT  # the variance of its size


def hyperparameter_grid(end: float) -> list[Hyperparameters]:
    return [Hyperparameters(*values) for values in product(DECAYS, ERROR_SHARES, TRANSFORMS, (0.0, end))]


class TargetSeries:
    """One gene's measurements, ready to be put under any guess."""

    def __init__(self, courses: Courses, gene: int) -> None:
        levels = courses.levels(gene)
        self._scored = courses.scored(gene)
        self._starts = ~np.isnan(levels) & ~self._scored
        self._levels = np.nan_to_num(levels)
        self._errors = courses.errors(gene)
        self._course = courses.course
        self._courses = len(courses.parts)
        self._paces = courses.intervals / courses.pace
        self._progress = (courses.elapsed - courses.intervals / 2) / courses.elapsed.max()

    def dynamics(self, guess: Hyperparameters) -> Dynamics:
        kept, usually_kept = np.exp(-guess.decay * self._paces), np.exp(-guess.decay)
        arrays: dict[str, Any] = {
            "level": guess.transform(self._levels),
            "starts": self._starts,
            "scored": self._scored,
            "transition": kept,
            "input_gain": (1 - kept) / (1 - usually_kept),
            "process_variance": (1 - guess.error_share) * (1 - kept**2) / (1 - usually_kept**2),
            "measurement_variance": guess.error_share * self._errors,
            "treated": (self._progress < guess.end) * float(guess.end > 0),
            "treatment": np.broadcast_to(guess.treatment, self._courses)[self._course],
        }
        return Dynamics(**arrays)

    def log_jacobian(self, guess: Hyperparameters) -> float:
        return guess.transform.log_jacobian(self._levels[self._scored])


def reweigh_treatment(
    guess: Hyperparameters, estimate: np.ndarray, learnt: np.ndarray
) -> tuple[Hyperparameters, float]:
    """Let the treatment be strong in some records and absent from the others.

    The filter needs a normal prior, so each record gets the one whose precision is the mean of those two cases,
    weighted by what a first fit left unexplained there. Also returns the log ratio of the mixture's likelihood to
    that stand-in's, which charges for having looked.
    """
    remaining = np.maximum(_TREATMENT - learnt, 1e-6)
    information = np.maximum(1 / remaining - 1 / _TREATMENT, 1e-9)
    z_squared = (estimate / remaining) ** 2 / information
    widening = 1 + _STRONG * information
    log_odds = np.log(_STRONG_CHANCE / (1 - _STRONG_CHANCE)) + (z_squared * (1 - 1 / widening) - np.log(widening)) / 2
    precision = expit(log_odds) / widening + expit(-log_odds)
    mixture = np.log(1 - _STRONG_CHANCE) - z_squared / 2 + np.logaddexp(0, log_odds)
    stand_in = (np.log(precision) - z_squared * precision) / 2
    return guess._replace(treatment=(1 / precision - 1) / information), float(np.sum(mixture - stand_in))
