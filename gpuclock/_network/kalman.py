"""From a production rate to the measurements that it would explain.

A transcript decays, is made at some rate, has process noise from the cell, and is measured with error. A treatment
of unknown size may add to its production. That is a linear model with two hidden numbers, the level and the
treatment, so a Kalman (1960) filter turns the measurements into independent innovations of equal variance. The filter
is linear too. Passing a candidate rate through it gives the innovations that the rate would cause, and judging the rate
becomes plain least squares on those.

A *guess* is one setting of the target's own hyperparameters: its decay, its noise, and any treatment.
The axis `sample` runs through all records, one after another.
"""

from itertools import product
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float
from scipy.special import expit

from .courses import TRANSFORMS, Courses, Transform

BySample = Float[Array, "sample"]

DECAYS = (0.04, 0.15, 0.3, 0.6, 1.2, 3.0)  # per pace
ERROR_SHARES = (0.3, 0.85)  # of the noise that comes from measuring, not from the cell
ENDS = (0.25, 0.35, 0.5, 0.65, 0.8, 1.0)  # of a treatment, as shares of the longest record
_TREATMENT = 3.0  # its variance as a multiple of the noise's, when nothing is known of which records it touches
_STRONG, _STRONG_CHANCE = 9.0, 1 / 3  # its variance where it does act, and the share of such records


class Dynamics(NamedTuple):
    """One guess at how a target behaves, whoever regulates it. Variances share one unknown factor."""

    level: BySample  # as measured; 0 where it was not
    starts: Bool[Array, "sample"]  # the first measurement of a record, which is taken as given
    scored: Bool[Array, "sample"]  # the later measurements
    transition: BySample  # the share of the transcript that survives from the sample before
    input_gain: BySample  # how much a unit of production adds in that time
    process_variance: BySample  # the variance that the cell adds in that time
    measurement_variance: BySample  # the variance of the measurement
    treated: BySample  # 1 while the treatment lasts
    treatment: BySample  # the variance of the treatment's size in this record


class KalmanFilter(NamedTuple):
    """The Kalman filter's coefficients, which do not depend on the measured values."""

    dynamics: Dynamics
    level_gain: BySample  # how much of an innovation goes into the estimate of the level
    treatment_gain: BySample
    weight: BySample  # 1 / the standard deviation of an innovation; 0 where not scored


class KalmanState(NamedTuple):
    level: Array
    treatment: Array


def make_filter(dynamics: Dynamics) -> KalmanFilter:
    def step(covariance: Float[Array, "3"], now: Dynamics) -> tuple[Array, tuple[Array, Array, Array]]:
        of_level, between, of_treatment = covariance
        push = now.input_gain * now.treated
        carried = now.transition**2 * of_level + 2 * now.transition * push * between + push**2 * of_treatment
        of_level = carried + now.process_variance
        between = now.transition * between + push * of_treatment
        precision = now.scored / (of_level + now.measurement_variance)
        level_gain, treatment_gain = of_level * precision, between * precision
        after = [of_level * (1 - level_gain), between * (1 - level_gain), of_treatment - between * treatment_gain]
        fresh = [now.measurement_variance, 0 * now.measurement_variance, now.treatment]
        covariance = jnp.where(now.starts, jnp.stack(fresh), jnp.stack(after))
        return covariance, (jnp.where(now.starts, 1, level_gain), treatment_gain, jnp.sqrt(precision))

    return KalmanFilter(dynamics, *lax.scan(step, jnp.zeros(3, dynamics.level.dtype), dynamics)[1])


def kalman_step(
    now: KalmanFilter, estimate: KalmanState, rate: Array, measured: Array | float = 0.0
) -> tuple[KalmanState, Array]:
    """One sample of the filter: the new estimate, and by how much the prediction overshoots."""
    model = now.dynamics
    predicted = model.transition * estimate.level + model.input_gain * (rate + model.treated * estimate.treatment)
    excess = predicted - measured
    treatment = jnp.where(model.starts, 0, estimate.treatment - now.treatment_gain * excess)
    return KalmanState(predicted - now.level_gain * excess, treatment), excess * now.weight


class Whitened(NamedTuple):
    """A regression of `target` on columns of `rates`, with the basal rate already projected out of both."""

    target: BySample  # of length 1
    rates: Float[Array, "sample column"]
    basal: BySample  # what a constant rate would cause, of length 1
    unexplained: Float[Array, ""]  # the target's sum of squares before it was scaled


def whiten(kalman: KalmanFilter, rates: Float[Array, "sample column"]) -> Whitened:
    """Filter the measurements, a constant and every rate in one pass."""
    ones = jnp.ones_like(rates[:, :1])
    columns = jnp.concatenate([0 * ones, ones, rates], axis=1)
    is_target = (jnp.arange(columns.shape[1]) == 0).astype(rates.dtype)

    def step(estimate: KalmanState, inputs: tuple[KalmanFilter, Array]) -> tuple[KalmanState, Array]:
        now, rate = inputs
        return kalman_step(now, estimate, rate, now.dynamics.level * is_target)

    zero = jnp.zeros_like(columns[0])
    filtered = lax.scan(step, KalmanState(zero, zero), (kalman, columns))[1]
    basal = filtered[:, 1] / jnp.linalg.norm(filtered[:, 1])
    filtered -= jnp.outer(basal, inner(basal, filtered))
    unexplained = jnp.sum(filtered[:, 0] ** 2) + 1e-12
    return Whitened(-filtered[:, 0] / jnp.sqrt(unexplained), filtered[:, 2:], basal, unexplained)


def inner(left: Float[Array, "sample ..."], right: Float[Array, "sample ..."]) -> Array:
    """Sums of products over the samples, in full single precision, which is not a GPU's default."""
    return jnp.tensordot(left, right, (0, 0), precision=lax.Precision.HIGHEST)


def log_bayes_factor(explained: Array, slopes: int | Array, samples: Array) -> Array:
    """The log Bayes factor of a regression over a constant, under Zellner's (1986) g-prior with g = `samples`."""
    left = 1 - jnp.clip(explained, 0, 1) * samples / (1 + samples)
    return -samples / 2 * jnp.log(left) - slopes / 2 * jnp.log1p(samples)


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
