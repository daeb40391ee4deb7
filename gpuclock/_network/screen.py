"""Forward selection under one guess at a target's dynamics: add the best literal three times, as plain sums.

That is enough to tell which guesses and which regulators deserve the scoring of every rule.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .rates import Dynamics, inner, log_bayes_factor, make_filter, whiten

MOST_REGULATORS = 3


class ScreenInputs(NamedTuple):
    """What every lane reads."""

    literals: Float[Array, "sample regulator variant"]
    in_record: Float[Array, "sample record"]  # 1 or 0


class ScreenLane(NamedTuple):
    dynamics: Dynamics
    allowed: Bool[Array, "regulator"]


class Screened(NamedTuple):
    null_evidence: Float[Array, ""]  # the log likelihood with no regulator
    regulated: Float[Array, ""]  # the log evidence that the best regulators add to it
    promise: Float[Array, "regulator"]  # the most evidence that each added, at any of the steps
    sign: Float[Array, "regulator"]  # its slope's sign at that step
    treatment: Float[Array, "record"]  # the estimate of its size, in standard deviations of the noise
    learnt: Float[Array, "record"]  # how much the data took from that estimate's variance


def screen(inputs: ScreenInputs, trial: ScreenLane) -> Screened:
    samples, regulators, variants = inputs.literals.shape
    kalman = make_filter(trial.dynamics)
    white = whiten(kalman, inputs.literals.reshape(samples, -1))
    count = jnp.sum(trial.dynamics.scored, dtype=white.target.dtype)
    price = jnp.log(jnp.maximum(jnp.sum(trial.allowed, dtype=count.dtype), 1))

    # Gram-Schmidt on the chosen literals alone: the others only need their lengths and overlaps kept up to date.
    length = jnp.sum(white.rates**2, axis=0)
    floor = 1e-3 * length + 1e-6
    overlap = inner(white.target, white.rates)
    free = jnp.repeat(trial.allowed, variants)
    residual = best_residual = white.target
    best = jnp.zeros_like(count)
    directions, gains, slopes = [], [], []
    for size in range(1, MOST_REGULATORS + 1):
        explained = 1 - jnp.sum(residual**2)
        extra = free * overlap**2 / (jnp.maximum(length, 0) + floor)
        gains.append(log_bayes_factor(explained + extra, 1, count) - log_bayes_factor(explained, 0, count))
        slopes.append(overlap)

        chosen = jnp.argmax(extra)
        direction = white.rates[:, chosen] * free[chosen]
        direction -= sum(earlier * inner(earlier, direction) for earlier in directions)
        direction /= jnp.sqrt(jnp.sum(direction**2) + floor[chosen])
        directions.append(direction)
        shared, taken = inner(direction, white.rates), inner(direction, residual)
        residual, overlap, length = residual - taken * direction, overlap - taken * shared, length - shared**2
        free &= jnp.arange(free.size) // variants != chosen // variants

        evidence = log_bayes_factor(1 - jnp.sum(residual**2), size, count) - size * price
        best_residual = jnp.where(evidence > best, residual, best_residual)
        best = jnp.maximum(best, evidence)

    def by_regulator(steps: list[Array]) -> Float[Array, "regulator choice"]:
        return jnp.concatenate([step.reshape(regulators, variants) for step in steps], axis=1)

    peak = jnp.argmax(by_regulator(gains), axis=1, keepdims=True)
    spread = 1 / jnp.where(trial.dynamics.scored, kalman.weight, 1)
    innovations = best_residual * jnp.sqrt(count / (jnp.sum(best_residual**2) + 1e-12))
    return Screened(
        null_evidence=-jnp.sum(jnp.log(spread)) - count / 2 * jnp.log(white.unexplained),
        regulated=best,
        promise=by_regulator(gains).max(axis=1),
        sign=jnp.sign(jnp.take_along_axis(by_regulator(slopes), peak, axis=1)[:, 0]),
        treatment=inner(kalman.treatment_gain * spread * innovations, inputs.in_record),
        learnt=inner((kalman.treatment_gain * spread) ** 2, inputs.in_record),
    )
