"""One gene's cost as an integer, from the counts of observed, predicted and both.

Both costs are a decreasing function of an *agreement* that is linear in the predicted bits, times a
weight that depends only on how many bits are predicted. The table kernel leans on that, and because
every kernel goes through these three steps, all of them give the same integer. So does every
device: floats are only multiplied, and roots and quotients come from `rounding`.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .rounding import nearest_whole, quotient, square_root

COSTS = ("correlation", "mismatch")
UNIT = 1 << 20
"""A correlation cost of 1. Single precision is good to a fifth of one step at this size."""
INFEASIBLE = 1 << 29


def _inverse_spread(on: Array, samples: Array) -> Array:
    """1 / sqrt(on * off), and 0 for a constant. Not `rsqrt`, whose last bit depends on vectorisation."""
    variance = (on * (samples - on)).astype(jnp.float32)
    return quotient(square_root(variance), jnp.maximum(variance, 1))


def agreement(cost: str, samples: Array, observed: Array, predicted: Array, both: Array) -> Array:
    return samples * both - predicted * observed if cost == "correlation" else 2 * both - predicted


def weight(samples: Array, predicted: Array) -> Array:
    """The factor that the correlation applies to the agreement. The mismatch applies none."""
    return _inverse_spread(predicted, samples)


def quantise(cost: str, samples: Array, observed: Array, weighted: Array, unit: Array) -> Array:
    if cost == "correlation":
        scale = lax.optimization_barrier(_inverse_spread(observed, samples) * (UNIT // 2))
        return jnp.minimum(samples, 1) * (UNIT // 2) - nearest_whole(weighted * scale)
    misses, safe = observed - weighted, jnp.maximum(samples, 1)
    rest = quotient((unit % safe).astype(jnp.float32), safe.astype(jnp.float32))
    share, rest = lax.optimization_barrier((unit // safe, rest))
    return misses * share + nearest_whole(misses.astype(jnp.float32) * rest)


def from_counts(cost: str, samples: Array, observed: Array, predicted: Array, both: Array, unit: Array) -> Array:
    weighted = agreement(cost, samples, observed, predicted, both)
    if cost == "correlation":
        weighted = weighted.astype(jnp.float32) * weight(samples, predicted)
    return quantise(cost, samples, observed, weighted, unit)


def as_fraction(totals: Array, scale: Array) -> Array:
    """Integer costs from 0 to 1, in single precision; NaN for INFEASIBLE."""
    # XLA would multiply by the inverse of a lone divisor, which rounds differently.
    scales = lax.optimization_barrier(jnp.broadcast_to(scale.astype(jnp.float32), totals.shape))
    return jnp.where(totals < INFEASIBLE, quotient(totals.astype(jnp.float32), scales), jnp.nan)
