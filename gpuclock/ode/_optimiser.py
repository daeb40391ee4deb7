"""Levenberg-Marquardt descent (Marquardt 1963), written for one start and run under `vmap` for many.

The robust loss and the sparse priors are handled by iteratively reweighted least squares. Each step tries several
dampings side by side, so no Jacobian is spent on a step that is then refused, and no step has a branch or a loop of
unknown length. Optimistix's solver tries one damping for each Jacobian, and has no place for the reweighting.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from ._posterior import Point, Points, Posterior, huber_weight

_DAMPINGS = np.array([0.02, 0.1, 0.3, 1, 3, 10, 100], np.float32)  # as factors on the last that worked
_AFTER_FAILURE = np.float32(300)
_LEAST_DAMPING, _MOST_DAMPING = 0.3, 1e5
_FRESH_DAMPING = 100.0  # at most, when the loss has changed
_LONGEST_MOVE = 1.5
TRIALS = _DAMPINGS.size + 1
"""Lanes in a step: one for each damping, and one that stays where it is."""


class Iterate(NamedTuple):
    point: Point
    damping: Float[Array, ""]  # in units of the prior's precision
    loss: Float[Array, ""]
    rows: Float[Array, "row"]


def normal_equations(
    posterior: Posterior, point: Point, moving: Bool[ArrayLike, "parameter"] = True
) -> tuple[Float[Array, "parameter parameter"], Point]:
    """The Gauss-Newton Hessian and the gradient, in widths of the prior. Only `moving` parameters have a gradient."""
    observations, prior = posterior.observations, posterior.prior
    rows, jacobian = posterior.linearised(point)
    jacobian = jacobian * prior.width * moving / observations.tolerance[:, None]
    errors = observations.errors(rows[:, None])[..., 0]
    weights = observations.weights * huber_weight(errors)
    offsets = prior.offsets(point[:, None])[:, 0]
    prior_precision = jnp.where(prior.sparse, 2 / (1 + offsets**2), 1)
    # Without `precision`, some GPUs would round the products to ten bits.
    hessian = jnp.matmul(jacobian.T * weights.sum(0), jacobian, precision="highest")
    gradient = (jacobian * (weights * errors).sum(0)[:, None]).sum(0)
    return hessian + jnp.diag(prior_precision), gradient + prior_precision * offsets * moving


def _solved(matrix: Float[Array, "parameter parameter"], vector: Point) -> Point:
    """Gauss-Jordan elimination, which needs no pivoting for a positive definite matrix.

    `jnp.linalg` is not used because, on a CPU, its batched calls deadlock when descents run on every core at once.
    """

    def eliminate(column: Array, system: Array) -> Array:
        pivot_row = system[column] / system[column, column]
        is_pivot = jnp.arange(vector.size)[:, None] == column
        return jnp.where(is_pivot, pivot_row, system - system[:, column, None] * pivot_row)

    return lax.fori_loop(0, vector.size, eliminate, jnp.column_stack([matrix, vector]))[:, -1]


def _trials(posterior: Posterior, iterate: Iterate, moving: ArrayLike) -> Points:
    """No step at all, then a step for each damping."""
    hessian, gradient = normal_equations(posterior, iterate.point, moving)

    def move(damping: Array) -> Point:
        damped = hessian + damping * jnp.eye(gradient.size, dtype=hessian.dtype)
        step = -_solved(damped, gradient) * posterior.prior.width
        return step * _LONGEST_MOVE / jnp.maximum(jnp.abs(step).max(), _LONGEST_MOVE)

    moves = jax.vmap(move, out_axes=1)(iterate.damping * _DAMPINGS)
    moves = jnp.where(jnp.isfinite(moves).all(0), moves, 0)
    return iterate.point[:, None] + jnp.pad(moves, [(0, 0), (1, 0)])


def step(posterior: Posterior, iterate: Iterate, moving: Bool[ArrayLike, "parameter"] = True) -> Iterate:
    """One step, which never raises the loss."""
    trials = _trials(posterior, iterate, moving)
    rows = posterior.rows(trials)
    losses = posterior.losses(trials, rows)
    best = losses.argmin()
    damping = iterate.damping * jnp.append(_AFTER_FAILURE, _DAMPINGS)[best]
    return Iterate(trials[:, best], jnp.clip(damping, _LEAST_DAMPING, _MOST_DAMPING), losses[best], rows[:, best])


def descend(
    posterior: Posterior, start: Iterate, steps: ArrayLike, moving: Bool[ArrayLike, "parameter"] = True
) -> Iterate:
    """`steps` steps on one loss. With none, only the damping of `start` is changed."""
    start = start._replace(damping=jnp.minimum(start.damping, _FRESH_DAMPING))
    return lax.fori_loop(0, steps, lambda _, iterate: step(posterior, iterate, moving), start)
