"""How well the past of other genes foretells what a target's own past and rhythm leave unexplained."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .rates import inner


class NullInputs(NamedTuple):
    """What every lane reads."""

    literals: Float[Array, "sample regulator variant"]
    flips: Float[Array, "sample surrogate"]  # 1 or -1


class NullLane(NamedTuple):
    """One target. The first three arrays are 0 where it is not scored."""

    residuals: Float[Array, "sample"]
    own: Float[Array, "sample column"]  # an orthonormal basis of its own model, padded with zeros
    scored: Float[Array, "sample"]
    moves: Int[Array, "move sample"]  # where to read the regulators in place of each sample
    allowed: Bool[Array, "regulator"]


class PartialCorrelations(NamedTuple):
    """The largest squared partial correlation with any literal of any allowed regulator."""

    real: Float[Array, ""]
    moved: Float[Array, "move"]
    flipped: Float[Array, "surrogate"]


def partial_correlations(pasts: NullInputs, target: NullLane) -> PartialCorrelations:
    literals = (pasts.literals * target.allowed[None, :, None]).reshape(target.scored.size, -1)

    def beyond_own(columns: Float[Array, "sample column"]) -> Float[Array, "sample column"]:
        return columns - inner(target.own.T, inner(target.own, columns))

    def best(regulators: Float[Array, "sample literal"], residuals: Float[Array, "sample column"]) -> Array:
        regulators = regulators * target.scored[:, None]
        whole = jnp.sum(regulators**2, axis=0)
        length = jnp.maximum(whole - jnp.sum(inner(target.own, regulators) ** 2, axis=0), 0) + 1e-4 * whole + 1e-12
        explained = jnp.max(inner(regulators, residuals) ** 2 / length[:, None], axis=0)
        return explained / (jnp.sum(residuals**2, axis=0) + 1e-12)

    real = beyond_own(target.residuals[:, None])
    return PartialCorrelations(
        real=best(literals, real)[0],
        moved=lax.map(lambda rows: best(literals[rows], real)[0], target.moves),
        flipped=best(literals, beyond_own(target.residuals[:, None] * pasts.flips)),
    )
