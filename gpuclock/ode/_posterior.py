"""What every fit of an ODE model minimises: a robust loss on the measurements, plus a prior.

A *row* is one quantity that the model is compared with, on the scale of `_scales.py`. A *point* is a vector of
unconstrained parameters. Each kind of model says how a point gives its rows; all else is shared.
"""

from abc import abstractmethod
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

HUBER_DELTA = 1.5
"""In tolerances: larger errors count by their size, not its square."""

Point = Float[Array, "parameter"]
Points = Float[Array, "parameter lane"]
Rows = Float[Array | np.ndarray, "row lane"]


class Observations(NamedTuple):
    values: Float[Array | np.ndarray, "replicate row"]
    weights: Float[Array | np.ndarray, "replicate row"]  # 0 where a row has fewer replicates
    tolerance: Float[Array | np.ndarray, "row"]  # the error that a good fit is expected to have

    def errors(self, rows: Rows) -> Float[Array | np.ndarray, "replicate row lane"]:
        """In tolerances."""
        return (rows - self.values[..., None]) / self.tolerance[:, None]

    def misfit(self, rows: Rows) -> Rows:
        """The pseudo-Huber loss of each row (Charbonnier et al. 1997)."""
        errors = self.errors(rows)
        return (self.weights[..., None] * errors**2 / (1 + 1 / huber_weight(errors))).sum(0)


def huber_weight(errors: Array | np.ndarray) -> Array | np.ndarray:
    """The pseudo-Huber loss's slope over the error. Its cube is the loss's curvature."""
    return 1 / (1 + (errors / HUBER_DELTA) ** 2) ** 0.5


class IndependentPrior(NamedTuple):
    """Normal in each parameter, or Cauchy where an effect is usually absent but may be large."""

    centre: Float[Array | np.ndarray, "parameter"]
    width: Float[Array | np.ndarray, "parameter"]
    sparse: Bool[Array | np.ndarray, "parameter"]

    def offsets(self, points: Points) -> Points:
        """In widths."""
        return (points - self.centre[:, None]) / self.width[:, None]

    def neg_log(self, points: Points) -> Float[Array, "lane"]:
        squares = self.offsets(points) ** 2
        return jnp.where(self.sparse[:, None], jnp.log1p(squares), squares / 2).sum(0)

    def residuals(self, point: Point) -> Point:
        """Half the sum of their squares is `neg_log`."""
        offsets = self.offsets(point[:, None])[:, 0]
        squares = jnp.maximum(offsets**2, 1e-12)
        return offsets * jnp.where(self.sparse, jnp.sqrt(2 * jnp.log1p(squares) / squares), 1)


class Posterior(eqx.Module):
    """One model's measurements and prior."""

    observations: Observations
    prior: IndependentPrior

    @abstractmethod
    def rows(self, points: Points) -> Float[Array, "row lane"]:
        """What the model gives at each point."""

    @abstractmethod
    def linearised(self, point: Point) -> tuple[Float[Array, "row"], Float[Array, "row parameter"]]:
        """The rows and their Jacobian, by forward-mode differentiation."""

    def losses(self, points: Points, rows: Float[Array, "row lane"]) -> Float[Array, "lane"]:
        """Minus the log posterior of points that give these rows. It is infinite where the model diverged."""
        losses = self.observations.misfit(rows).sum(0) + self.prior.neg_log(points)
        return jnp.where(jnp.isnan(losses), jnp.inf, losses)

    def residuals(self, point: Point, rows: Float[Array, "row"]) -> Float[Array, "residual"]:
        """Half the sum of their squares is the loss."""
        errors = self.observations.errors(rows[:, None])[..., 0]
        robust = errors * jnp.sqrt(2 / (1 + 1 / huber_weight(errors)))
        weighted = jnp.sqrt(self.observations.weights) * robust
        return jnp.concatenate([weighted.ravel(), self.prior.residuals(point)])
