"""Control flow that suits each device: loops whose length depends on the data, and passes over some of the lanes.

A GPU runs a loop by itself only if its length was known at compile time. Otherwise it stops after every turn to
ask the host whether to go on. A CPU pays nothing for asking, but pays for every extra copy of the code that it has
to compile. More turns than are needed never change a result here, so both forms give the same answer.

Lanes that run together all take as long as the slowest. So a first pass does what is enough for most, and the few
that need more are brought together for a second. All of it happens on the device.
"""

from collections.abc import Callable, Hashable
from functools import partial
from operator import or_
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, PyTree

from ..._core.wiring import WORD
from ..._runtime.backends import EMITTED
from ..._runtime.devices import by_platform, on_cpu
from ..._runtime.tiles import Groups, Kernel
from .bits import count, fold, take

State = TypeVar("State")

_UNROLLED = 8
_VECTOR = 16  # lanes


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

    return by_platform(state, cpu=asking, default=counted)


def _wanted_before(wanted: Bool[Array, "lane"]) -> Int[Array, "lane"]:
    """Where each wanted lane goes when those are brought together.

    A running sum over all lanes would cost as much as scoring them. This one counts a word at a time: each bundle
    of 32 lanes has a word with a bit set for each lane that is wanted.
    """
    bundled = lax.optimization_barrier(jnp.pad(wanted, (0, -wanted.size % WORD)).reshape(WORD, -1))
    own_bit = jnp.uint32(1) << jnp.arange(WORD, dtype=jnp.uint32)[:, None]
    members = lax.optimization_barrier(fold(or_, jnp.where(bundled, own_bit, 0)))
    earlier = lax.optimization_barrier(jnp.cumsum(count(members), dtype=jnp.int32) - count(members))
    return (earlier[None] + count(members[None] & (own_bit - 1))).reshape(-1)[: wanted.size]


def _pick_lanes(tree: PyTree, lanes: Int[Array, "picked"]) -> PyTree:
    """Some lanes of each array."""

    return jax.tree.map(lambda x: take(x, ..., lanes), tree)


def in_groups(
    groups: Groups, kernel: Kernel, shared: PyTree, lanes: PyTree, wanted: Bool[Array, "lane"] | None = None
) -> PyTree:
    """`kernel(shared, lanes)` through XLA, with the results of unwanted lanes left undefined.

    The kernel must take every array as an argument.
    """
    kernel = jax.jit(groups.fused(kernel))
    if groups.number == 1 or wanted is None and not on_cpu():  # on a CPU a group also stays in the cache
        return kernel(shared, lanes)
    size = jax.tree.leaves(lanes)[0].shape[-1]
    width = min(_VECTOR * -(-size // (_VECTOR * groups.number)), size)

    def group_of(group: Int[Array, ""], array: Array) -> Array:
        """The last group overlaps the one before, if it would pass the end."""
        return lax.dynamic_slice_in_dim(array, group * width, width, array.ndim - 1, allow_negative_indices=False)

    if wanted is None:
        places, total, order = None, size, None
    else:
        places, total = jnp.where(wanted, _wanted_before(wanted), size), wanted.sum(dtype=jnp.int32)
        order = jnp.zeros(size, jnp.int32).at[places].set(jnp.arange(size, dtype=jnp.int32), mode="drop")

    @jax.jit
    def work(group: Int[Array, ""]) -> PyTree:
        take_group = partial(group_of, group)
        members = jax.tree.map(take_group, lanes) if order is None else _pick_lanes(lanes, take_group(order))
        return kernel(shared, lax.optimization_barrier(members))

    def add_group(group: Int[Array, ""], results: PyTree) -> PyTree:
        write = partial(lax.dynamic_update_slice_in_dim, start_index=group * width, axis=-1)
        return jax.tree.map(write, results, work(group))

    blank = jax.tree.map(lambda x: jnp.zeros((*x.shape[:-1], size), x.dtype), work.eval_shape(jnp.int32(0)))
    results = lax.fori_loop(jnp.int32(0), jnp.int32(-(-total // width)), add_group, blank)
    return results if places is None else _pick_lanes(results, jnp.minimum(places, size - 1))


class Passes(NamedTuple):
    """A lane-wise kernel, `kernel(*static, shared, lanes)`, which gives its results and which lanes are finished.

    Each pass has its own `static`, and takes the lanes that are not.
    """

    kernel: Kernel
    statics: tuple[tuple[Hashable, ...], ...]


def in_passes(
    groups: Groups, passes: Passes, shared: PyTree, lanes: PyTree, wanted: Bool[Array, "lane"] | None = None
) -> PyTree:
    """The results on any back end, with zeros for unwanted lanes."""
    results, kernel = None, passes.kernel
    for static in passes.statics:
        if groups.backend in EMITTED:
            latest, finished = EMITTED[groups.backend](kernel, static, shared, lanes, wanted)
        else:
            latest, finished = in_groups(groups, partial(kernel, *static), shared, lanes, wanted)
        if wanted is None:
            results, wanted = latest, ~finished
        else:
            results = jax.tree.map(jnp.zeros_like, latest) if results is None else results
            results = jax.tree.map(partial(_where, wanted), latest, results)
            wanted = wanted & ~finished
    return results


def _where(marked: Bool[Array, "lane"], if_marked: Array, otherwise: Array) -> Array:
    return lax.select(jnp.broadcast_to(marked, if_marked.shape), if_marked, otherwise)
