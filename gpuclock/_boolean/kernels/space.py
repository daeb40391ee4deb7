"""A search space as one matrix of choices."""

from collections.abc import Callable
from operator import add
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from ..._core.wiring import Wiring
from ..._runtime.tiles import Groups
from .bits import Batch, fold, take
from .loops import Passes

Objective = Callable[[Groups, Wiring, str], Passes]
"""`open_loop`, `closed_loop` or `hidden_loop`. Its passes lead from data and a batch to integer costs."""


class Space(NamedTuple):
    """The variables are the gates, the delays, the light delays and the thresholds, in that order.

    An edge that shares an earlier one's delay, and a gene that uses another's threshold, have one choice.
    """

    sizes: Int[Array, "variable"]
    lowest_gates: Int[Array, "gate"]
    steps: Int[Array, "edge option"]
    cycles: Int[Array, "cycle place"]  # edges, padded with one past the last
    bound: Int[Array, ""]


class Variables(NamedTuple):
    """The rows of each kind in a matrix of choices."""

    gates: slice
    delays: slice
    lights: slice
    thresholds: slice


def variables_of(wiring: Wiring, space: Space) -> Variables:
    first_delay, count = space.lowest_gates.shape[0], space.sizes.shape[0]
    first_light, first_threshold = first_delay + len(wiring.sources), count - len(wiring.rules)
    return Variables(
        slice(0, first_delay),
        slice(first_delay, first_light),
        slice(first_light, first_threshold),
        slice(first_threshold, count),
    )


def chosen_steps(wiring: Wiring, space: Space, choices: Int[Array, "edge batch"]) -> Int[Array, "edge batch"]:
    """Works on NumPy arrays too."""
    edges, options = space.steps.shape
    places, steps = options * np.arange(edges, dtype=np.int32)[:, None] + choices, space.steps.reshape(-1)
    delays = take(steps, places) if isinstance(places, jax.Array) else steps[places]
    return delays[np.array(wiring.leads)] if wiring.has_shared_delays else delays


def decode(wiring: Wiring, space: Space, choices: Int[Array, "variable batch"]) -> Batch:
    """Works on NumPy arrays too."""
    rows = variables_of(wiring, space)
    return Batch(
        gates=choices[rows.gates] + space.lowest_gates[:, None],
        delays=chosen_steps(wiring, space, choices[rows.delays]),
        lights=choices[rows.lights],
        thresholds=choices[rows.thresholds],
    )


def excess(space: Space, delays: Int[Array, "edge batch"]) -> Int[Array, "batch"]:
    """By how many steps the worst cycle passes the bound."""
    if not space.cycles.shape[0]:
        return jnp.zeros(delays.shape[1], jnp.int32)
    padded = jnp.pad(delays, ((0, 1), (0, 0)))
    around = fold(add, take(padded, space.cycles.T))  # [cycle, batch]
    return jnp.maximum(fold(jnp.maximum, around) - space.bound, 0)
