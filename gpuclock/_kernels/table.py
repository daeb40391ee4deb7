"""One gene's cost for every gate setting and every combination of its delays.

Counts are taken once per *subset* of regulators. Those of every gate setting follow by inclusion and
exclusion, so eight settings of a two-input gene cost about one popcount pass between them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add, and_, or_
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, UInt32

from .bits import count, spread, take
from .cost import agreement, from_counts, quantise, weight
from .score import Packed
from .wiring import Rule, Wiring

_EXACT_IN_FLOAT = 128
"""Up to this many words, agreements and their differences are whole numbers in single precision."""
_MOST_UNROLLED = 64
"""Words. Longer records are counted in a loop, which is slower to run but does not slow compilation."""


@dataclass(frozen=True)
class GeneSpec:
    gene: int
    settings: tuple[tuple[int, ...], ...]  # each a value for every gate in `Wiring.gates_of`
    delays: tuple[tuple[int, ...], ...]  # the steps tried, per incoming edge
    lit_words: tuple[int, ...]  # the words in which the light options differ


def _over_words(term: Callable[[Any], Array], words: int) -> Array:
    if words <= _MOST_UNROLLED:
        return reduce(add, map(term, range(words)))
    return lax.fori_loop(1, words, lambda w, total: total + term(w), term(0), unroll=8)


def _truth_tables(wiring: Wiring, spec: GeneSpec) -> list[np.ndarray]:
    """Per setting, the output for each combination of regulators. Bit j of the row is regulator j."""
    edges = len(wiring.rules[spec.gene].edges)
    if not edges:
        return [np.ones(1, bool)]
    inputs = [(np.arange(1 << edges) >> j & 1).astype(bool) for j in range(edges)]
    gates = wiring.gates_of(spec.gene)
    return [
        wiring.regulate(spec.gene, inputs, dict(zip(gates, np.array(setting, bool), strict=True)))
        for setting in spec.settings
    ]


def _per_setting(subsets: Sequence[Any], tables: Sequence[np.ndarray]) -> list[Any]:
    """From a linear count over each AND of regulators, that count over each truth table."""
    rows = list(subsets)
    for bit in range(len(rows).bit_length() - 1):
        rows = [x if r >> bit & 1 else x - rows[r | 1 << bit] for r, x in enumerate(rows)]

    def over(table: np.ndarray) -> Any:
        return reduce(add, [rows[r] for r in np.flatnonzero(table)])

    return [over(t) if t.all() or 2 * t.sum() <= t.size else subsets[0] - over(~t) for t in tables]


def _all_settings(subsets: Sequence[Array], tables: Sequence[np.ndarray]) -> Array:
    """`_per_setting` as one array, along the setting axis (fourth from the end)."""
    factors = np.array(_per_setting(list(np.eye(len(subsets), dtype=int)), tables)).T
    shape = (1,) * (subsets[0].ndim - 4) + (-1, 1, 1, 1)
    return reduce(add, [x * f.reshape(shape).astype(x.dtype) for x, f in zip(subsets, factors, strict=True)])


def _ordered(x: Array) -> Array:
    """Float bits to integers of the same order, and back. Only integer maxima vectorise on the CPU."""
    return x ^ ((x >> 31) & 0x7FFFFFFF)


def _best_light(values: list[Array]) -> Array:
    """The maximum over the last axis, as one many-output loop so that the popcounts are shared."""
    floats = values[0].dtype == jnp.float32
    keys = [_ordered(lax.bitcast_convert_type(v, jnp.int32)) for v in values] if floats else values
    best = lax.reduce(
        keys,
        [np.int32(-(2**31))] * len(keys),
        lambda x, y: [lax.max(a, b) for a, b in zip(x, y, strict=True)],
        (keys[0].ndim - 1,),
    )
    # Selecting along the setting axis vectorises; concatenating along it does not.
    setting = np.arange(len(best), dtype=np.int32).reshape((1,) * (best[0].ndim - 3) + (-1, 1, 1))
    joined = reduce(or_, [b & -(setting == i).astype(np.int32) for i, b in enumerate(best)])
    return lax.bitcast_convert_type(_ordered(joined), jnp.float32) if floats else joined


def light_options(wiring: Wiring, data: Packed, gene: int) -> UInt32[Array, "option word"]:
    """The net light signal for every combination of the gene's light delays. Works on NumPy data too."""

    def combine(a: Array, b: Array) -> Array:
        return (a[:, None] | b[None]).reshape(-1, a.shape[1])

    return reduce(combine, [data.lights[k] for k in wiring.rules[gene].lights])


def inner_index(size: int, *specs: GeneSpec) -> Int[Array, "1 inner"]:
    """Every threshold, with the last repeated to fill a vector unless a light loop fills it already."""
    padded = size + -size % (8 if size <= 8 else 16)
    wanted = not any(spec.lit_words for spec in specs) and padded < 1.5 * size
    return jnp.minimum(jnp.arange(padded if wanted else size, dtype=jnp.int32), size - 1)[None]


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
    edges, words = len(rule.edges), data.masks.shape[1]
    store = lax.optimization_barrier

    # Every array has the axes [word, *delay, setting, outer, inner, light], or all but the first.
    def signal(source: int, delays: tuple[int, ...], axis: int | None) -> Array:
        index = thresholds[wiring.carriers[source]]
        table = data.genes[source]
        table = table[:, : len(delays)] if delays == tuple(range(len(delays))) else table[:, np.array(delays)]
        shape = [len(delays) if j == axis else 1 for j in range(edges)]
        return store(take(table, index).transpose(3, 2, 0, 1).reshape(words, *shape, 1, *index.shape, 1))

    inputs = [signal(wiring.sources[e], spec.delays[j], j) for j, e in enumerate(rule.edges)]
    observed, tables = signal(gene, (0,), None), _truth_tables(wiring, spec)
    window = mask = data.masks[gene].reshape(words, *(1,) * (edges + 4))
    if rule.lights:
        light = light_options(wiring, data, gene).T.reshape(*mask.shape[:-1], -1)
        if not rule.light_and:
            # f OR L is NOT (NOT f AND NOT L), and neither cost changes when both sides are negated.
            light, observed, tables = ~light, ~observed, [~t for t in tables]
        window = mask & light
    window, hits = store((window, window & observed))

    def counts(base: Array) -> list[Array]:
        """Per subset of regulators, the bits of `base` where all of them are ON."""
        out = []
        for subset in range(1 << edges):
            members = [x for j, x in enumerate(inputs) if subset >> j & 1]
            if words > _MOST_UNROLLED:
                out.append(_over_words(lambda w, xs=members: count(reduce(and_, [x[w] for x in xs], base[w])), words))
                continue
            if len(members) < edges:
                out.append(count(reduce(and_, members, base)).sum(0, dtype=jnp.int32))
                continue
            # The full subset is as large as the table. Written out word by word, it fuses into one loop.
            lit = [w for w in range(words) if w in spec.lit_words]
            unlit = [w for w in range(words) if w not in lit]
            terms = [
                reduce(add, [count(reduce(and_, [x[w] for x in members] + [b[w]])) for w in part])
                for part, b in ((unlit, base[..., :1]), (lit, base))
                if part
            ]
            out.append(store(terms[0]) + terms[1] if len(terms) == 2 else terms[0])
        return out

    samples, on = count(mask).sum(dtype=jnp.int32), count(observed & mask).sum(0, dtype=jnp.int32)
    predicted = store(counts(window))
    linear = [agreement(cost, samples, on, p, both) for p, both in zip(predicted, counts(hits), strict=True)]
    weights = None
    if cost == "correlation":
        linear = [x.astype(jnp.float32) for x in linear] if words <= _EXACT_IN_FLOAT else linear
        weights = weight(samples, _all_settings(predicted, tables))
        weights = store(weights) if predicted[-1].size < linear[-1].size else weights
    if window.shape[-1] == 1:
        best = _all_settings(store(linear), tables)
        best = (best if weights is None else best.astype(jnp.float32) * weights)[..., 0]
    else:
        values = _per_setting([*store(linear[:-1]), linear[-1]], tables)
        if weights is not None:
            values = [v.astype(jnp.float32) * weights[..., i : i + 1, :, :, :] for i, v in enumerate(values)]
        best = _best_light(values)
    return quantise(cost, samples, on[..., 0], best, data.unit)


class Lanes(NamedTuple):
    """One gene's inputs, for lanes that each have their own gates and thresholds."""

    inputs: tuple[UInt32[Array, "word delay lane"], ...]
    observed: UInt32[Array, "word lane"]
    gates: Int[Array, "gate lane"]  # in the order of `Wiring.gates_of`
    outside: Int[Array, "cell lane"] | None  # the cost of the rest of the circuit


def lane_table(cost: str, light_and: bool, shared: tuple[Array, Array, Array], lanes: Lanes) -> Int[Array, "lane cell"]:
    """Each lane's table for its one gate setting, counted directly.

    `shared` is the mask [word], the light options [word, option] and the unit. The light delays are
    minimised out; or, given `outside`, that is added and the regulatory delays are minimised out instead.
    Genes of the same shape share one compilation.
    """
    mask, light, unit = shared
    edges, (words, size) = len(lanes.inputs), lanes.observed.shape
    ones = (1,) * edges
    gates = spread(lanes.gates).reshape(-1, size, *ones, 1)
    inputs = [x.transpose(0, 2, 1).reshape(words, size, *ones[:j], -1, *ones[j:]) for j, x in enumerate(lanes.inputs)]
    light, mask = light.reshape(words, 1, *ones, -1), mask.reshape(words, 1, *ones, 1)
    observed = lanes.observed.reshape(words, size, *ones, 1) & mask
    inputs, observed = lax.optimization_barrier((inputs, observed))
    rule = Rule(tuple(range(edges)), tuple(range(edges, 2 * edges - 1)), (0,), light_and)
    wiring = Wiring((rule,), (), rule.edges, (), (), ())

    def counts(w: Any) -> Array:
        """Predicted in the low half of a word and both in the high half; neither can pass 16 bits."""
        row = wiring.output(0, [x[w] for x in inputs], [light[w]], gates) & mask[w]
        return lax.population_count(row) | lax.population_count(row & observed[w]) << 16

    total = _over_words(counts, words)
    samples, on = count(mask).sum(dtype=jnp.int32), count(observed).sum(0, dtype=jnp.int32)
    table = from_counts(cost, samples, on, (total & 0xFFFF).astype(jnp.int32), (total >> 16).astype(jnp.int32), unit)
    if lanes.outside is None:
        return table.min(-1).reshape(size, -1)
    return (table + lanes.outside.T.reshape(*table.shape[:-1], 1)).min(tuple(range(1, edges + 1)))
