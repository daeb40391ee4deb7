"""One gene's cost for every combination of its delays, in lanes that each have their own gates and thresholds.

`table` shares work between all settings and thresholds. This is for when only a few are wanted, and counts directly.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, UInt32

from ..._core.logic import Logic
from .bits import count, spread, take
from .cost import from_counts
from .table import over_words


@dataclass(frozen=True)
class GeneShape:
    """All that the kernel is compiled for, so that like genes share one compilation."""

    logic: Logic
    axes: tuple[int, ...]  # per edge: the axis of the table along which its delay varies
    light_and: bool


class GeneData(NamedTuple):
    regulators: tuple[UInt32[Array, "threshold delay word"], ...]  # per edge
    steps: tuple[Int[Array, "step"], ...]  # per edge: its delays along its axis
    observed: UInt32[Array, "threshold word"]
    light: UInt32[Array, "option word"]
    mask: UInt32[Array, "word"]
    unit: Int[Array, ""]


class GeneLanes(NamedTuple):
    gates: Int[Array, "gate lane"]  # in the order of `Wiring.gates_of`
    regulator_thresholds: Int[Array, "edge lane"]
    delays: Int[Array, "edge lane"]  # added to the steps
    own_threshold: Int[Array, "lane"]
    outside: Int[Array, "cell lane"] | None  # the cost of the rest of the circuit


def lane_table(cost: str, shape: GeneShape, data: GeneData, lanes: GeneLanes) -> Int[Array, "lane cell"]:
    """Each lane's table, with the light delays minimised out.

    Given `lanes.outside`, that is added and the regulatory delays are minimised out instead, so that the cells are
    the light options. Arrays have the axes [word, lane, *delay, light].
    """
    words, size = data.mask.size, lanes.own_threshold.size
    flat = (1,) * len(set(shape.axes))
    inputs = []
    for edge, axis in enumerate(shape.axes):
        delays = lanes.delays[edge][:, None] + data.steps[edge]
        signal = take(data.regulators[edge], lanes.regulator_thresholds[edge][:, None], delays)
        inputs.append(signal.transpose(2, 0, 1).reshape(words, size, *flat[:axis], -1, *flat[axis:]))
    gates = list(spread(lanes.gates).reshape(-1, size, *flat, 1))
    light = data.light.T.reshape(words, 1, *flat, -1)
    mask = data.mask.reshape(words, 1, *flat, 1)
    observed = take(data.observed, lanes.own_threshold).T.reshape(words, size, *flat, 1) & mask
    inputs, observed, light = lax.optimization_barrier((inputs, observed, light))

    def counts(word: int | Array) -> Array:
        """Predicted in the low half of a word and both in the high half; neither can pass 16 bits."""
        output = light[word]
        if inputs:
            regulated = shape.logic.evaluate([signal[word] for signal in inputs], gates)
            output = regulated & output if shape.light_and else regulated | output
        output &= mask[word]
        return lax.population_count(output) | lax.population_count(output & observed[word]) << 16

    total = lax.optimization_barrier(over_words(counts, words))  # or the weights would count them again
    predicted, both = (total & 0xFFFF).astype(jnp.int32), (total >> 16).astype(jnp.int32)
    samples, on = count(mask).sum(dtype=jnp.int32), count(observed).sum(0, dtype=jnp.int32)
    table = from_counts(cost, samples, on, predicted, both, data.unit)
    if lanes.outside is None:
        return table.min(-1).reshape(size, -1)
    through = table + lanes.outside.T.reshape(*table.shape[:-1], 1)
    return through.min(tuple(range(1, 1 + len(flat))))
