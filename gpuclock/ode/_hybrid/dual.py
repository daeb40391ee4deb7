"""Forward-mode differentiation in all directions at once, with the directions as lanes.

`jax.jacfwd` repeats every small operation of a formula for every direction. Here a formula is differentiated once, in
reverse mode, and only the chain rule is applied to each direction: a multiplication for each input. That is
statement-level preaccumulation (Griewank and Walther 2008). It gives the same Jacobian, several times sooner.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

_VECTOR = 8  # directions are padded to a multiple of this


class Dual(NamedTuple):
    """An array with its derivatives. Whatever is linear, and leaves the last axis alone, is `jax.tree.map` on it."""

    value: Float[Array, "*shape 1"]
    tangent: Float[Array, "*shape direction"]


def _is_dual(node: object) -> bool:
    return isinstance(node, Dual)


def _has_duals(tree: PyTree) -> bool:
    return any(map(_is_dual, jax.tree.leaves(tree, _is_dual)))


def values_of(tree: PyTree) -> PyTree:
    """Without the derivatives, if there are any."""
    return jax.tree.map(lambda node: node.value if _is_dual(node) else node, tree, is_leaf=_is_dual)


def _tangents_of(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda node: node.tangent, tree, is_leaf=_is_dual)


def seeded(point: Float[Array, "parameter"]) -> Dual:
    """The point, with a direction for each of its parameters."""
    return Dual(point[:, None], jnp.eye(point.size, point.size + -point.size % _VECTOR, dtype=point.dtype))


def constant_like(model: Any, shape: tuple[int, ...], value: float) -> Any:
    """An array full of `value`, with the lanes of `model`. It is a `Dual` if that is one."""
    if _is_dual(model):
        return Dual(constant_like(model.value, shape, value), constant_like(model.tangent, shape, 0))
    return jnp.full((*shape, model.shape[-1]), value, model.dtype)


def lanewise(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """Any function that treats lanes alike, of arrays or of `Dual`s. It is differentiated as `jax.jacfwd` would."""
    if not _has_duals(arguments):
        return function(*arguments)
    values, linear = jax.linearize(function, *values_of(arguments))

    def in_one_direction(tangents: PyTree) -> PyTree:
        return jax.tree.map(lambda out: out[..., 0], linear(*jax.tree.map(lambda x: x[..., None], tangents)))

    return jax.tree.map(Dual, values, jax.vmap(in_one_direction, -1, -1)(_tangents_of(arguments)))


def elementwise(function: Callable[..., Array], *arguments: PyTree) -> Any:
    """A function of arrays or of `Dual`s, each element of whose result depends on the same element of each argument.

    An argument may have one more axis in front, on all of which the element then depends.
    """
    if not _has_duals(arguments):
        return function(*arguments)
    values = values_of(arguments)
    shape = jax.eval_shape(function, *values).shape
    spread = jax.tree.map(lambda x: jnp.broadcast_to(x, x.shape[: -len(shape)] + shape), values)
    value, pull_back = jax.vjp(function, *spread)
    partials = jax.tree.leaves(pull_back(jnp.ones_like(value)))
    terms = []
    for partial, tangent in zip(partials, jax.tree.leaves(_tangents_of(arguments)), strict=True):
        pairs = zip(partial, tangent, strict=True) if partial.ndim > len(shape) else [(partial, tangent)]
        terms += [slope * change for slope, change in pairs]
    return Dual(value, sum(terms[1:], terms[0]))
