"""Loops whose length depends on the data, in the form that suits each device.

A GPU runs a loop by itself only if its length was known at compile time. Otherwise it stops after every turn to
ask the host whether to go on. A CPU pays nothing for asking, but pays for every extra copy of the code that it has
to compile. More turns than are needed never change a result here, so both forms give the same answer.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from .bits import extremes

State = TypeVar("State")
Count = int | Int[Array, ""]

_UNROLLED = 8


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
