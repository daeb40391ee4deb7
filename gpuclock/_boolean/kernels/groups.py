"""Running a kernel on groups of like lanes, and not at all on lanes that nobody wants.

The lanes of a vector all take as long as the slowest. So a tile is sorted by how much work each lane needs, cut
into groups, and put back in order afterwards. All of it happens on the device.
"""

from operator import or_

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, PyTree

from ..._core.wiring import WORD
from ..._runtime.tiles import Groups, Kernel
from .bits import count, fold, take

_VECTOR = 16  # lanes


def sorted_places(ranks: Int[Array, "lane"], kinds: int) -> Int[Array, "lane"]:
    """Where each lane goes when they are sorted by rank, from 0 to `kinds - 1`.

    A general sort would cost as much as the simulations. This one counts, a word at a time: each bundle of 32
    lanes has a word for each rank, with a bit set for each lane that has it.
    """
    bundled = jnp.pad(ranks, (0, -ranks.size % WORD), constant_values=kinds).reshape(WORD, -1)
    bundled = lax.optimization_barrier(bundled)
    bundles = bundled.shape[1]
    own_bit = jnp.uint32(1) << jnp.arange(WORD, dtype=jnp.uint32)[:, None]
    has_rank = bundled[:, None] == jnp.arange(kinds, dtype=jnp.int32)[None, :, None]
    members = fold(or_, jnp.where(has_rank, own_bit[:, None], 0)).reshape(-1)  # [rank and bundle]
    members = lax.optimization_barrier(members)
    earlier = lax.optimization_barrier(jnp.cumsum(count(members), dtype=jnp.int32) - count(members))
    word = jnp.minimum(bundled, kinds - 1) * bundles + jnp.arange(bundles, dtype=jnp.int32)[None]
    places = take(earlier, word) + count(take(members, word) & (own_bit - 1))
    return places.reshape(-1)[: ranks.size]


def _pick(tree: PyTree, lanes: Int[Array, "picked"]) -> PyTree:
    """Some lanes of each array."""

    return jax.tree.map(lambda x: take(x, ..., lanes), tree)


def in_groups(
    groups: Groups,
    kernel: Kernel,
    shared: PyTree,
    lanes: PyTree,
    wanted: Bool[Array, "lane"] | None = None,
    ranks: Int[Array, "lane"] | int = 0,
    kinds: int = 1,
) -> PyTree:
    """`kernel(shared, lanes)`, with the results of unwanted lanes left undefined.

    Lanes of the same rank, from 0 to `kinds - 1`, go together. The kernel must take every array as an argument.
    """
    kernel = jax.jit(groups.fused(kernel))
    if groups.number == 1:
        return kernel(shared, lanes)
    size = jax.tree.leaves(lanes)[0].shape[-1]
    width = _VECTOR * -(-size // (_VECTOR * groups.number))
    ranks = jnp.broadcast_to(jnp.asarray(ranks, jnp.int32), size)
    if wanted is not None:
        ranks, kinds = jnp.where(wanted, ranks, kinds), kinds + 1
    places = sorted_places(ranks, kinds)
    order = jnp.zeros(groups.number * width, jnp.int32)
    order = order.at[places].set(jnp.arange(size, dtype=jnp.int32), unique_indices=True, mode="promise_in_bounds")

    @jax.jit
    def work(members: Int[Array, "width"]) -> PyTree:
        return kernel(shared, lax.optimization_barrier(_pick(lanes, members)))

    def skip(members: Int[Array, "width"]) -> PyTree:
        return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), work.eval_shape(members))

    order = order.reshape(groups.number, width)
    if wanted is None:
        results = lax.map(work, order)
    else:
        occupied = width * jnp.arange(groups.number, dtype=jnp.int32) < wanted.sum(dtype=jnp.int32)
        results = lax.map(lambda group: lax.cond(group[0], work, skip, group[1]), (occupied, order))
    return _pick(jax.tree.map(lambda x: jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], order.size), results), places)
