"""A search space as one matrix of choices, and a sweep through it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from .bits import Batch, take
from .cost import INFEASIBLE
from .wiring import Wiring

Objective = Callable[[Wiring, str, Any, Batch], Array]
SWEEP_BLOCK = 4096
"""Candidates per random key, so that a sample does not depend on how it is cut into tiles."""


class Space(NamedTuple):
    """The variables are the gates, the delays, the light delays and the thresholds, in that order."""

    sizes: Int[Array, "variable"]
    lowest_gates: Int[Array, "gate"]
    steps: Int[Array, "edge option"]
    cycles: Int[Array, "cycle place"]  # edges, padded with one past the last
    bound: Int[Array, ""]


def decode(wiring: Wiring, space: Space, choices: Int[Array, "variable batch"]) -> Batch:
    """Works on NumPy arrays too."""
    gates, (edges, options) = space.lowest_gates.shape[0], space.steps.shape
    first = space.sizes.shape[0] - len(wiring.rules)
    rows = options * choices.__array_namespace__().arange(edges)[:, None] + choices[gates : gates + edges]
    delays = take(space.steps.reshape(-1), rows) if isinstance(rows, jax.Array) else space.steps.reshape(-1)[rows]
    if wiring.has_shared_delays:
        delays = delays[np.array(wiring.leads)]
    return Batch(choices[:gates] + space.lowest_gates[:, None], delays, choices[gates + edges : first], choices[first:])


def excess(space: Space, delays: Array) -> Int[Array, "batch"]:
    """By how many steps the worst cycle passes the bound."""
    padded = jnp.concatenate([delays, jnp.zeros((1, delays.shape[1]), delays.dtype)])
    return jnp.maximum(take(padded, space.cycles).sum(1, dtype=jnp.int32).max(0, initial=0) - space.bound, 0)


def sweep_tile(
    wiring: Wiring,
    cost: str,
    objective: Objective,
    sample: bool,
    best: int,
    shared: tuple[Any, Space, Int[Array, "edge_of_bin"]],
    blocks: tuple[Int[Array, "digit block"], Int[Array, "block"]],
) -> tuple[Int[Array, "best"], Int[Array, "variable best"], Int[Array, "bin"]]:
    """Make, score and summarise candidates on the device.

    Each block has a count of candidates, and either the choices of its first one or the words of a key.
    """
    (data, space, edges), (starts, counts) = shared, blocks
    lane = jnp.arange(SWEEP_BLOCK, dtype=jnp.int32)[None]
    if sample:

        def draw(words: Array) -> Array:
            key = jax.random.fold_in(jax.random.fold_in(jax.random.key(words[0]), words[1]), words[2])
            return jax.random.bits(key, (space.sizes.shape[0], SWEEP_BLOCK), jnp.uint32)

        # The bias of a remainder is under one part in four million.
        choices = (jax.vmap(draw, 1, 1)(starts) % space.sizes[:, None, None].astype(jnp.uint32)).astype(jnp.int32)
    else:

        def add(carry: Array, digit: tuple[Array, Array]) -> tuple[Array, Array]:
            total = carry + digit[0][:, None]
            carry = lax.div(total, digit[1])
            return carry, total - carry * digit[1]

        choices = lax.scan(add, jnp.repeat(lane, counts.shape[0], 0), (starts, space.sizes), reverse=True)[1]
    choices = choices.reshape(choices.shape[0], -1)
    batch = decode(wiring, space, choices)
    wanted = (lane < counts[:, None]).reshape(-1) & (excess(space, batch.delays) == 0)
    wanted &= (wiring.canonical(batch.gates, space.sizes[: len(batch.gates)] > 1) == batch.gates).all(0)
    costs = jnp.where(wanted, objective(wiring, cost, data, batch), INFEASIBLE)
    # These integers are normal floats of the same order, and only floats have a fast top-k.
    leaders = lax.top_k(lax.bitcast_convert_type(2 * INFEASIBLE - costs, jnp.float32), min(best, costs.size))[1]
    bins = jnp.searchsorted(edges, costs, "right", method="scan_unrolled")
    histogram = jnp.zeros(edges.shape[0], jnp.int32).at[bins].add(1, mode="drop")
    return costs[leaders], choices[:, leaders], histogram
