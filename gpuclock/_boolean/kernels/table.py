"""One gene's cost for every gate setting and every combination of its delays.

Counts are taken once per *subset* of regulators: on how many samples all of them are ON. Those of every gate setting
follow by inclusion and exclusion, so eight settings of a two-input gene cost about one popcount pass between them.
Only a rule's truth table is used, so any way to combine regulators will do.

Every array in here has the axes [word, *delay, setting, outer, inner, light], or all but the first, and is one long on
those that it does not depend on. Inputs pass through `_store`, or XLA would work them out again for every cell.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add, and_, or_
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, UInt32

from ..._core.logic import Logic
from ..._core.wiring import WORD, Wiring
from .bits import count, spread, take
from .cost import INFEASIBLE, agreement, from_counts, quantise, weight
from .score import Packed

_MOST_UNROLLED_WORDS = 64
"""Longer records are counted in a loop, which is slower to run but does not slow compilation."""
_MOST_UNROLLED_SETTINGS = 16
"""Likewise for the settings of a gene that has light delays to choose from."""

_store = lax.optimization_barrier
Count = TypeVar("Count", Array, np.ndarray)


@dataclass(frozen=True)
class GeneSpec:
    """The layout of a gene's table. Edges on the same axis move together, which is how they share delays."""

    gene: int
    settings: tuple[tuple[int, ...], ...]  # each a value for every gate in `Wiring.gates_of`
    delays: tuple[tuple[int, ...], ...]  # per incoming edge: its steps along its axis
    axes: tuple[int, ...]  # per incoming edge
    budgets: tuple[bool, ...]  # per axis: it is read by a budget rather than by the delay itself
    lit_words: tuple[int, ...]  # the words in which the light options differ

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.delays[self.axes.index(axis)]) for axis in range(len(self.budgets)))


def _over_words(term: Callable[[int | Array], Array], words: int) -> Array:
    """The sum of `term(word)`. Written out, it fuses with what follows into one loop."""
    if words <= _MOST_UNROLLED_WORDS:
        return reduce(add, map(term, range(words)))
    return lax.fori_loop(1, words, lambda word, total: total + term(word), term(0), unroll=8)


def light_options(wiring: Wiring, data: Packed, gene: int) -> UInt32[Array, "option word"]:
    """The net light signal for every combination of the gene's light delays. Works on NumPy data too."""

    def combine(first: Array, second: Array) -> Array:
        return (first[:, None] | second[None]).reshape(-1, first.shape[1])

    return reduce(combine, [data.lights[light] for light in wiring.rules[gene].lights])


def inner_index(size: int, *specs: GeneSpec) -> Int[Array, "1 inner"]:
    """Every threshold, with the last repeated to fill a vector unless a light loop fills it already."""
    padded = size + -size % (8 if size <= 8 else 16)
    worth_padding = not any(spec.lit_words for spec in specs) and padded < 1.5 * size
    return jnp.minimum(jnp.arange(padded if worth_padding else size, dtype=jnp.int32), size - 1)[None]


def surcharges(wiring: Wiring, spec: GeneSpec) -> list[Int[np.ndarray, "*delay setting"]]:
    """What each optional edge adds to the table.

    A kept edge pays the charge. The delay of a dropped one does nothing, so all but the shortest are ruled out, unless
    another edge has that delay too. Otherwise the same candidate would be listed once for each.
    """
    edges, gates = wiring.rules[spec.gene].edges, wiring.gates_of(spec.gene)
    found = []
    for edge, steps, axis in zip(edges, spec.delays, spec.axes, strict=True):
        if (keep := wiring.keeps[edge]) is None:
            continue
        kept = np.array([setting[gates.index(keep)] for setting in spec.settings], bool)
        is_shared = wiring.leads.count(wiring.leads[edge]) > 1
        if_dropped = [0] if is_shared else [0] + [INFEASIBLE] * (len(steps) - 1)
        along_axis = np.reshape(if_dropped, [-1 if other == axis else 1 for other in range(len(spec.shape) + 1)])
        found.append(np.where(kept, wiring.edge_charge, along_axis).astype(np.int32))
    return found


def _truth_tables(wiring: Wiring, spec: GeneSpec) -> np.ndarray:
    """[setting, row]: the output for each combination of regulators. Bit j of the row is regulator j."""
    regulators = len(spec.delays)
    if not regulators:
        return np.ones((1, 1), bool)
    rows = np.arange(1 << regulators)
    inputs = [(rows >> position & 1).astype(bool) for position in range(regulators)]
    gates = np.array(spec.settings, bool).T[..., None]
    return wiring.logic(spec.gene).evaluate(inputs, list(gates))


def _per_setting(subsets: Sequence[Count], tables: np.ndarray) -> list[Count]:
    """From a linear count over the AND of each subset of regulators, that count over each truth table."""
    # One regulator at a time, "ON or OFF" less "ON" becomes "OFF". That leaves a count for each row of the table.
    rows = list(subsets)
    for bit in (1 << position for position in range(len(rows).bit_length() - 1)):
        rows = [counted if row & bit else counted - rows[row | bit] for row, counted in enumerate(rows)]

    def over(table: np.ndarray) -> Count:
        if not table.any():
            return 0 * rows[0]
        if 2 * table.sum() > table.size and not table.all():  # there are fewer rows to take away than to add
            return subsets[0] - over(~table)
        first, *others = (rows[row] for row in np.flatnonzero(table))
        return sum(others, first)  # type: ignore[return-value]

    return [over(table) for table in tables]


def _factors(tables: np.ndarray) -> np.ndarray:
    """[subset, setting]: what each subset's count is multiplied by in each setting's."""
    return np.array(_per_setting(list(np.eye(tables.shape[1], dtype=int)), tables)).T


def _all_settings(subsets: Sequence[Array], tables: np.ndarray) -> Array:
    """`_per_setting` as one array, along the setting axis."""
    shape = (1,) * (subsets[0].ndim - 4) + (-1, 1, 1, 1)
    pairs = zip(subsets, _factors(tables), strict=True)
    return reduce(add, [counted * factors.reshape(shape).astype(counted.dtype) for counted, factors in pairs])


def _fits_a_float(words: int, tables: np.ndarray) -> bool:
    """Whether agreements, and all partial sums of them, are whole numbers in single precision."""
    terms = max(np.abs(_factors(tables)).sum(0).max(), tables.shape[1])
    return bool(terms * (WORD * words) ** 2 // 4 <= 1 << 24)


def _ordered(bits: Array) -> Array:
    """Float bits to integers of the same order, and back."""
    return bits ^ ((bits >> 31) & 0x7FFFFFFF)


def _best_light(values: list[Array]) -> Array:
    """Each array's maximum over the light axis, joined along the setting axis.

    It is one loop with many outputs, so that they share the popcounts. Only integer maxima vectorise on the CPU.
    """
    are_floats = values[0].dtype == jnp.float32
    keys = [_ordered(lax.bitcast_convert_type(value, jnp.int32)) for value in values] if are_floats else values
    lowest = [np.int32(-(2**31))] * len(keys)
    maxima = lax.reduce(keys, lowest, lambda first, second: list(map(lax.max, first, second)), (keys[0].ndim - 1,))
    # Selecting along the setting axis vectorises; concatenating along it does not.
    setting = np.arange(len(maxima), dtype=np.int32).reshape((1,) * (maxima[0].ndim - 3) + (-1, 1, 1))
    joined = reduce(or_, [best & -(setting == index).astype(np.int32) for index, best in enumerate(maxima)])
    return lax.bitcast_convert_type(_ordered(joined), jnp.float32) if are_floats else joined


def _count_together(base: Array, members: Sequence[Array], words: Sequence[int]) -> Array:
    return reduce(add, [count(reduce(and_, [signal[word] for signal in (*members, base)])) for word in words])


def _count_largest(base: Array, inputs: Sequence[Array], lit_words: tuple[int, ...]) -> Array:
    """The count for all regulators at once, which is as large as the table, and so must fuse into its loop.

    Words that are the same under every light option are counted once, outside that loop.
    """
    unlit_words = [word for word in range(len(base)) if word not in lit_words]
    if not lit_words:
        return _count_together(base, inputs, unlit_words)
    lit = _count_together(base, inputs, lit_words)
    return _store(_count_together(base[..., :1], inputs, unlit_words)) + lit if unlit_words else lit


def _count_subset(base: Array, inputs: Sequence[Array], subset: int, lit_words: tuple[int, ...]) -> Array:
    """The bits of `base` at which all regulators in the subset are ON."""
    members = [signal for position, signal in enumerate(inputs) if subset >> position & 1]
    if len(base) > _MOST_UNROLLED_WORDS:
        return _over_words(lambda word: _count_together(base, members, [word]), len(base))  # type: ignore[list-item]
    if len(members) == len(inputs):
        return _count_largest(base, inputs, lit_words)
    return count(reduce(and_, members, base)).sum(0, dtype=jnp.int32)


def _best_agreement(agreements: list[Array], weights: Array | None, tables: np.ndarray) -> Array:
    """From the agreement of each subset, the weighted agreement of each setting under its best light option."""
    light_options = agreements[0].shape[-1]
    if light_options == 1 or len(tables) > _MOST_UNROLLED_SETTINGS:
        values = _all_settings(_store(agreements), tables)
        values = values if weights is None else values.astype(jnp.float32) * weights
        return values[..., 0] if light_options == 1 else values.max(-1)
    values = _per_setting([*_store(agreements[:-1]), agreements[-1]], tables)
    if weights is not None:
        values = [value.astype(jnp.float32) * weights[..., i : i + 1, :, :, :] for i, value in enumerate(values)]
    return _best_light(list(jnp.broadcast_arrays(*values)))


def _signal(table: Array, thresholds: Array, steps: tuple[int, ...], shape: Sequence[int]) -> Array:
    """From a gene's [threshold, delay, word], its words with `steps` along the delay axes of the given shape."""
    is_range = steps == tuple(range(len(steps)))
    delayed = table[:, : len(steps)] if is_range else table[:, np.array(steps)]
    words_first = take(delayed, thresholds).transpose(3, 2, 0, 1)
    return _store(words_first.reshape(table.shape[-1], *shape, 1, *thresholds.shape, 1))


def gene_table(
    wiring: Wiring,
    cost: str,
    spec: GeneSpec,
    data: Packed,
    thresholds: Mapping[int, Int[Array, "#outer #inner"]],
) -> Int[Array, "*delay setting #outer #inner"]:
    """The table for a block of threshold combinations, with the light delays minimised out.

    It is fastest when only the gene's own threshold varies along `inner`: the weights are then shared.
    """
    gene, rule = spec.gene, wiring.rules[spec.gene]
    words, flat = data.masks.shape[1], (1,) * len(spec.shape)
    inputs = []
    for edge, steps, axis in zip(rule.edges, spec.delays, spec.axes, strict=True):
        source, shape = wiring.sources[edge], (*flat[:axis], len(steps), *flat[axis + 1 :])
        inputs.append(_signal(data.genes[source], thresholds[wiring.carriers[source]], steps, shape))
    observed = _signal(data.genes[gene], thresholds[gene], (0,), flat)
    tables = _truth_tables(wiring, spec)

    # The prediction is the regulators' rule inside a window, and OFF outside it.
    window = scored = data.masks[gene].reshape(words, *flat, 1, 1, 1, 1)
    if rule.lights:
        light = light_options(wiring, data, gene).T.reshape(*scored.shape[:-1], -1)
        if not rule.light_and:
            # f OR L is NOT (NOT f AND NOT L), and neither cost changes when both sides are negated.
            light, observed, tables = ~light, ~observed, ~tables
        window = scored & light
    window, observed_in_window = _store((window, window & observed))

    samples = count(scored).sum(dtype=jnp.int32)
    on = count(observed & scored).sum(0, dtype=jnp.int32)
    subsets = range(1 << len(inputs))
    predicted = _store([_count_subset(window, inputs, subset, spec.lit_words) for subset in subsets])
    both = [_count_subset(observed_in_window, inputs, subset, spec.lit_words) for subset in subsets]
    agreements = [agreement(cost, samples, on, *counts) for counts in zip(predicted, both, strict=True)]

    weights = None
    if cost == "correlation":
        if _fits_a_float(words, tables):
            agreements = [whole.astype(jnp.float32) for whole in agreements]
        weights = weight(samples, _all_settings(predicted, tables))
        if predicted[-1].size < agreements[-1].size:  # each weight is used more than once
            weights = _store(weights)
    table = quantise(cost, samples, on[..., 0], _best_agreement(agreements, weights, tables), data.unit)
    for surcharge in surcharges(wiring, spec):
        table = jnp.minimum(table + surcharge[..., None, None], INFEASIBLE)
    return table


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

    `gene_table` shares work between all settings and thresholds. This is for when only a few are wanted, and counts
    directly. Given `lanes.outside`, that is added and the regulatory delays are minimised out instead, so that the
    cells are the light options. Arrays have the axes [word, lane, *delay, light].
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

    total = lax.optimization_barrier(_over_words(counts, words))  # or the weights would count them again
    predicted, both = (total & 0xFFFF).astype(jnp.int32), (total >> 16).astype(jnp.int32)
    samples, on = count(mask).sum(dtype=jnp.int32), count(observed).sum(0, dtype=jnp.int32)
    table = from_counts(cost, samples, on, predicted, both, data.unit)
    if lanes.outside is None:
        return table.min(-1).reshape(size, -1)
    through = table + lanes.outside.T.reshape(*table.shape[:-1], 1)
    return through.min(tuple(range(1, 1 + len(flat))))
