"""One gene's cost for every gate setting and every combination of its delays.

Counts are taken once per *subset* of regulators. Those of every gate setting follow by inclusion and
exclusion, so eight settings of a two-input gene cost about one popcount pass between them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from operator import add, and_, or_

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from .bits import count, take
from .cost import agreement, quantise, weight
from .score import Packed
from .wiring import Wiring

_EXACT_IN_FLOAT = 128
"""Up to this many words, agreements and their differences are whole numbers in single precision."""


@dataclass(frozen=True)
class GeneSpec:
    gene: int
    settings: tuple[tuple[int, ...], ...]  # each a value for every gate in `Wiring.gates_of`
    delays: tuple[tuple[int, ...], ...]  # the steps tried, per incoming edge
    lit_words: tuple[int, ...]  # the words in which the light options differ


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


def _per_setting(subsets: Sequence[Array], tables: Sequence[np.ndarray]) -> list[Array]:
    """From a linear count over each AND of regulators, that count over each truth table."""
    rows = list(subsets)
    for bit in range(len(rows).bit_length() - 1):
        rows = [x if r >> bit & 1 else x - rows[r | 1 << bit] for r, x in enumerate(rows)]

    def over(table: np.ndarray) -> Array:
        return reduce(add, [rows[r] for r in np.flatnonzero(table)])

    return [over(t) if t.all() or 2 * t.sum() <= t.size else subsets[0] - over(~t) for t in tables]


def _ordered(x: Array) -> Array:
    """Float bits to integers of the same order, and back. Only integer maxima vectorise on the CPU."""
    return x ^ ((x >> 31) & 0x7FFFFFFF)


def _best_light(values: list[Array]) -> list[Array]:
    """The maximum over the last axis, as one many-output loop so that the popcounts are shared."""
    if values[0].shape[-1] == 1:
        return [v[..., 0] for v in values]
    floats = values[0].dtype == jnp.float32
    keys = [_ordered(lax.bitcast_convert_type(v, jnp.int32)) for v in values] if floats else values
    best = lax.reduce(
        keys,
        [np.int32(-(2**31))] * len(keys),
        lambda x, y: [lax.max(a, b) for a, b in zip(x, y, strict=True)],
        (keys[0].ndim - 1,),
    )
    return [lax.bitcast_convert_type(_ordered(b), jnp.float32) for b in best] if floats else list(best)


def _light_options(wiring: Wiring, data: Packed, gene: int) -> Array:
    """The net light signal for every combination of the gene's light delays: [option, word]."""
    tables = [data.lights[k] for k in wiring.rules[gene].lights]
    rows = np.array(list(product(*(range(t.shape[0]) for t in tables))))
    return reduce(or_, [take(t, jnp.asarray(rows[:, j], jnp.int32)) for j, t in enumerate(tables)])


def gene_table(
    wiring: Wiring,
    cost: str,
    spec: GeneSpec,
    data: Packed,
    thresholds: Mapping[int, Int[Array, "#outer #inner"]],
    keep_light: bool = False,
) -> Int[Array, "setting *delay #outer #inner"]:
    """The table for a block of threshold combinations, with the light delays minimised out.

    It is fastest when only the gene's own threshold varies along `inner`: the weights are then shared.
    With `keep_light` the light options stay, as a last axis.
    """
    gene, rule = spec.gene, wiring.rules[spec.gene]
    edges, words = len(rule.edges), data.masks.shape[1]
    lead = (1,) * edges

    def signal(source: int, delays: tuple[int, ...], axis: int | None) -> list[Array]:
        index = thresholds[wiring.carriers[source]]
        picked = take(data.genes[source], index)[:, :, np.array(delays)].transpose(3, 2, 0, 1)
        shape = [len(delays) if j == axis else 1 for j in range(edges)]
        return list(lax.optimization_barrier(picked.reshape(words, *shape, *index.shape, 1)))

    inputs = [signal(wiring.sources[e], spec.delays[j], j) for j, e in enumerate(rule.edges)]
    observed, tables, mask = signal(gene, (0,), None), _truth_tables(wiring, spec), data.masks[gene]
    window = mask[None]
    if rule.lights:
        light = _light_options(wiring, data, gene)
        if not rule.light_and:
            # f OR L is NOT (NOT f AND NOT L), and neither cost changes when both sides are negated.
            light, observed, tables = ~light, [~o for o in observed], [~t for t in tables]
        window = window & light
    lit = [w for w in range(words) if w in spec.lit_words]
    unlit = [w for w in range(words) if w not in spec.lit_words]
    windows = [(window[:, w] if w in lit else window[:1, w]).reshape(*lead, 1, 1, -1) for w in range(words)]

    def counter(base: Sequence[Array]) -> Callable[[int], Array]:
        def over(subset: int) -> Array:
            members = [x for j, x in enumerate(inputs) if subset >> j & 1]
            terms = {w: count(reduce(and_, [x[w] for x in members] + [base[w]])) for w in range(words)}
            parts = [reduce(add, [terms[w] for w in part]) for part in (unlit, lit) if part]
            return lax.optimization_barrier(parts[0]) + parts[1] if len(parts) == 2 else parts[0]

        return over

    samples = count(mask).sum(dtype=jnp.int32)
    on = reduce(add, [count(o & mask[w]) for w, o in enumerate(observed)])
    hits = lax.optimization_barrier([w & o for w, o in zip(windows, observed, strict=True)])
    subsets = range(1 << edges)
    predicted = lax.optimization_barrier([counter(windows)(s) for s in subsets])
    linear = [agreement(cost, samples, on, predicted[s], counter(hits)(s)) for s in subsets]
    if cost == "correlation" and words <= _EXACT_IN_FLOAT:
        linear = [x.astype(jnp.float32) for x in linear]
    # The full subset is as large as the table: it stays unstored while a light loop consumes it.
    stored = len(linear) - 1 if lit and not keep_light else len(linear)
    values = _per_setting([*lax.optimization_barrier(linear[:stored]), *linear[stored:]], tables)
    if cost == "correlation":
        weights = [weight(samples, p) for p in _per_setting(predicted, tables)]
        if weights[0].size < values[0].size:
            weights = lax.optimization_barrier(weights)
        values = [v.astype(jnp.float32) * w for v, w in zip(values, weights, strict=True)]
    if not keep_light:
        values, on = _best_light(values), on[..., 0]
    return jnp.stack([quantise(cost, samples, on, v, data.unit) for v in values])
