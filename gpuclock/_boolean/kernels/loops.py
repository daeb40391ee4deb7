"""Control flow that suits each device: loops whose length depends on the data, and groups of like lanes.

A GPU runs a loop by itself only if its length was known at compile time. Otherwise it stops after every turn to
ask the host whether to go on. A CPU pays nothing for asking, but pays for every extra copy of the code that it has
to compile. More turns than are needed never change a result here, so both forms give the same answer.

The lanes of a vector all take as long as the slowest. So a tile is sorted by how much work each lane needs, cut
into groups, and put back in order afterwards. All of it happens on the device.
"""

from collections.abc import Callable
from functools import partial
from operator import or_
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, PyTree

from ..._core.wiring import WORD
from ..._runtime.tiles import Groups, Kernel
from .bits import count, extremes, fold, take

State = TypeVar("State")
Count = int | Int[Array, ""]

_UNROLLED = 8

_VECTOR = 16  # lanes


@jax.custom_batching.custom_vmap
def largest(turns: Int[Array, "..."]) -> Int[Array, ""]:
    """The maximum. Under `vmap` it is that of the whole batch, so that one loop still serves every member."""
    return extremes(turns)[1]


largest.def_vmap(lambda _size, _batched, turns: (largest(turns), False))


def repeat(turns: Count, body: Callable[[State], State], state: State) -> State:
    """Apply `body` so many times. A fixed number of turns is unrolled, so that they fuse into few launches."""
    unroll = min(turns, _UNROLLED) if isinstance(turns, int) else None
    return lax.fori_loop(0, turns, lambda _, old: body(old), state, unroll=unroll)


def with_enough(needed: Int[Array, ""], most: int, work: Callable[[Count], State]) -> State:
    """`work(turns)` for some `turns` that is at least `needed`, or else is `most`.

    A GPU gets a copy of the work for each power of two, and asks the host once which to run.
    """
    ladder = [turns for turns in (2, 4, 8, 16, 32) if turns < most] + [most]

    def next_on_the_ladder(turns: Int[Array, ""]) -> State:
        rung = sum(turns > fixed for fixed in ladder[:-1])
        return lax.switch(rung, [partial(work, fixed) for fixed in ladder])

    return lax.platform_dependent(jnp.minimum(needed, most), cpu=work, default=next_on_the_ladder)


def until(
    done: Callable[[Int[Array, ""], State], Bool[Array, ""]],
    most: int,
    body: Callable[[Int[Array, ""], State], State],
    state: State,
) -> State:
    """Apply `body(turn, state)` until `done(turn, state)`, which holds after `most` turns. A GPU takes them all."""

    def asking(start: State) -> State:
        def go_on(carry: tuple[Array, State]) -> Array:
            return ~done(*carry)

        return lax.while_loop(go_on, lambda carry: (carry[0] + 1, body(*carry)), (jnp.int32(0), start))[1]

    def counted(start: State) -> State:
        return lax.fori_loop(0, most, body, start, unroll=min(max(most, 1), _UNROLLED))

    return lax.platform_dependent(state, cpu=asking, default=counted)


def _sorted_places(ranks: Int[Array, "lane"], kinds: int) -> Int[Array, "lane"]:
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


def _pick_lanes(tree: PyTree, lanes: Int[Array, "picked"]) -> PyTree:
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
    places = _sorted_places(ranks, kinds)
    order = jnp.zeros(groups.number * width, jnp.int32)
    order = order.at[places].set(jnp.arange(size, dtype=jnp.int32), unique_indices=True, mode="promise_in_bounds")

    @jax.jit
    def work(members: Int[Array, "width"]) -> PyTree:
        return kernel(shared, lax.optimization_barrier(_pick_lanes(lanes, members)))

    def skip(members: Int[Array, "width"]) -> PyTree:
        return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), work.eval_shape(members))

    order = order.reshape(groups.number, width)
    if wanted is None:
        results = lax.map(work, order)
    else:
        occupied = width * jnp.arange(groups.number, dtype=jnp.int32) < wanted.sum(dtype=jnp.int32)
        results = lax.map(lambda group: lax.cond(group[0], work, skip, group[1]), (occupied, order))
    return _pick_lanes(
        jax.tree.map(lambda x: jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], order.size), results), places
    )
