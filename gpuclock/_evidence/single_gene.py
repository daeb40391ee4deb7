"""Fitting one gene alone, hundreds of times at once.

The cost is a sum over genes, so a question about one gene needs only that gene's term. Here it is free of the
loop bounds and of the thresholds that it shares. Each start, surrogate or resample has a lane.

The search is coordinate descent, an input at a time. With the others held, a prediction is linear in that input's bits,
so the counts for all its delays and thresholds, in all lanes, are one matrix product. That is a few milliseconds of
NumPy for any shape, where compiling a kernel would take longer than the whole job. The counts are integers, and so do
not depend on the order of summation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._boolean.kernels.bits import ONES, pack, unpack
from .._boolean.problem import TOLERANCE, Problem
from .._core.circuit import Parameters
from .timeline import Timeline

TIE = 1e-5
"""Costs closer than this are equal: it is the rounding of single precision."""


class InputOptions(NamedTuple):
    """Everything that one regulator or light could be: an *option* for each delay and threshold."""

    bits: np.ndarray  # [option, sample], as floats
    words: np.ndarray  # [option, word]
    hours: np.ndarray  # [option]: the delay
    thresholds: np.ndarray  # [option]


def _make_input(bits: np.ndarray, hours: np.ndarray, thresholds: np.ndarray) -> InputOptions:
    return InputOptions(bits.astype(np.float32), pack(bits), hours, thresholds)


class SingleGeneLanes(NamedTuple):
    """A candidate in each lane."""

    gates: np.ndarray  # [gate, lane]: all the circuit's gates, of which only the gene's own count
    free: np.ndarray  # [gate, lane]: whether the search may flip it
    options: np.ndarray  # [input, lane]
    threshold: np.ndarray  # [lane]: the gene's own

    def take(self, lanes: np.ndarray) -> "SingleGeneLanes":
        return SingleGeneLanes(*(field[..., lanes] for field in self))


def joined(*groups: SingleGeneLanes) -> SingleGeneLanes:
    return SingleGeneLanes(*(np.concatenate(fields, -1) for fields in zip(*groups, strict=True)))


def cost_from_counts(
    cost: str, samples: np.ndarray, observed: np.ndarray, predicted: np.ndarray, both: np.ndarray
) -> np.ndarray:
    """A gene's cost, from how many samples there are, and how many are observed ON, predicted ON, and both."""
    if cost == "mismatch":
        return (observed + predicted - 2 * both) / np.maximum(samples, 1)
    spread = np.sqrt(observed * (samples - observed) * (predicted * (samples - predicted)))
    return 0.5 - 0.5 * (samples * both - observed * predicted) / np.maximum(spread, 1)


def resampled_costs(cost: str, observed: np.ndarray, predicted: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[candidate, resample], from bits [candidate, sample] and weights [resample, sample]."""
    counts = (bits.astype(np.float32) @ weights.T for bits in (observed, predicted, observed & predicted))
    return cost_from_counts(cost, weights.sum(1, dtype=float), *(count.astype(float) for count in counts))


class GeneTarget(NamedTuple):
    """What the lanes are to predict. Both are [lane, sample], or [1, sample] if all lanes share it."""

    levels: np.ndarray
    weights: np.ndarray

    def observed(self, threshold: np.ndarray) -> np.ndarray:
        return self.levels >= (threshold[:, None] - TOLERANCE)


@dataclass(frozen=True, eq=False)
class SingleGeneFit:
    """One gene's rule, with the options for its regulators and then its lights, at chosen positions."""

    problem: Problem
    gene: int
    positions: np.ndarray
    inputs: tuple[InputOptions, ...]
    thresholds: np.ndarray

    @property
    def edges(self) -> tuple[int, ...]:
        return self.problem.wiring.rules[self.gene].edges

    @property
    def free_gates(self) -> list[int]:
        return [gate for gate in self.problem.wiring.gates_of(self.gene) if self.problem.settings.gates[gate] == "x"]

    def with_input(self, place: int, other: InputOptions) -> "SingleGeneFit":
        return replace(self, inputs=(*self.inputs[:place], other, *self.inputs[place + 1 :]))

    def random_lanes(self, count: int, rng: np.random.Generator) -> SingleGeneLanes:
        pattern = self.problem.settings.gates
        gates, free = np.zeros((len(pattern), count), np.uint8), np.zeros((len(pattern), count), bool)
        for gate in self.problem.wiring.gates_of(self.gene):
            free[gate] = pattern[gate] == "x"
            gates[gate] = rng.permutation(count) % 2 if pattern[gate] == "x" else int(pattern[gate])
        options = np.array([rng.integers(len(each.bits), size=count) for each in self.inputs])
        return SingleGeneLanes(gates, free, options, np.resize(rng.permutation(self.thresholds), count))

    def predicted(self, lanes: SingleGeneLanes, held: tuple[int, bool] | None = None) -> np.ndarray:
        """[lane, sample], optionally with one input held ON or OFF."""
        words = [each.words[chosen] for each, chosen in zip(self.inputs, lanes.options, strict=True)]
        if held:
            place, value = held
            words[place] = np.full_like(words[place], ONES * value)
        gates = -lanes.gates.astype(np.uint32)[..., None]
        regulators = len(self.edges)
        output = self.problem.wiring.output(self.gene, words[:regulators], words[regulators:], gates)
        return unpack(output, self.positions.size)

    def charge(self, lanes: SingleGeneLanes) -> np.ndarray:
        """[lane]: what the optional edges that are kept add to the gene's cost."""
        return np.zeros(lanes.threshold.size) + self.problem.wiring.charge(lanes.gates) / self.problem.unit

    def _costs(self, observed: np.ndarray, predicted: np.ndarray, weights: np.ndarray) -> np.ndarray:
        counts = (_weighted(bits, weights) for bits in (observed, predicted, observed & predicted))
        return cost_from_counts(self.problem.cost, weights.sum(1), *counts)

    def costs(self, lanes: SingleGeneLanes, target: GeneTarget) -> np.ndarray:
        """[lane]"""
        return self._costs(target.observed(lanes.threshold), self.predicted(lanes), target.weights) + self.charge(lanes)

    def option_costs(self, lanes: SingleGeneLanes, target: GeneTarget, place: int, invert: bool = False) -> np.ndarray:
        """[lane, option]: the cost with each option of one input. With `invert`, each one's negation follows."""
        observed = target.observed(lanes.threshold)
        if_off, if_on = self.predicted(lanes, (place, False)), self.predicted(lanes, (place, True))
        effect = (if_on.view(np.int8) - if_off.view(np.int8)) * target.weights
        bits = self.inputs[place].bits.T
        more_predicted, more_both = effect @ bits, (effect * observed) @ bits
        samples, observed_count = target.weights.sum(1)[:, None], _weighted(observed, target.weights)[:, None]
        costs = []
        for base, sign in [(if_off, 1), (if_on, -1)][: 1 + invert]:
            predicted = _weighted(base, target.weights)[:, None] + sign * more_predicted
            both = _weighted(base & observed, target.weights)[:, None] + sign * more_both
            costs.append(cost_from_counts(self.problem.cost, samples, observed_count, predicted, both))
        return np.hstack(costs)

    def _improve_input(self, lanes: SingleGeneLanes, target: GeneTarget, place: int, rng: np.random.Generator) -> None:
        """A sign is flipped together with its delay, since alone it would always make the fit worse."""
        count = len(self.inputs[place].bits)
        sign = self.problem.wiring.signs[self.edges[place]] if place < len(self.edges) else None
        invert = sign is not None and bool(lanes.free[sign].any())
        costs = self.option_costs(lanes, target, place, invert)
        if invert:
            costs[~lanes.free[sign], count:] = np.inf
        # Breaking ties at random lets a lane cross the plateaus that Boolean costs are full of.
        inverted, lanes.options[place] = np.divmod((costs + _jitter(costs.shape[1], rng)).argmin(1), count)
        if invert:
            lanes.gates[sign] ^= inverted.astype(np.uint8)

    def _improve_threshold(self, lanes: SingleGeneLanes, target: GeneTarget, rng: np.random.Generator) -> None:
        predicted = self.predicted(lanes)
        costs = [self._costs(target.observed(level[None]), predicted, target.weights) for level in self.thresholds]
        lanes.threshold[:] = self.thresholds[(np.array(costs).T + _jitter(len(costs), rng)).argmin(1)]

    def _improve_logic(self, lanes: SingleGeneLanes, target: GeneTarget) -> None:
        signs = {self.problem.wiring.signs[edge] for edge in self.edges}
        for gate in self.free_gates:
            if gate not in signs and lanes.free[gate].any():
                before = self.costs(lanes, target)
                lanes.gates[gate] ^= 1
                kept = lanes.free[gate] & (self.costs(lanes, target) < before)
                lanes.gates[gate, ~kept] ^= 1

    def improved(
        self, start: SingleGeneLanes, target: GeneTarget, sweeps: int, rng: np.random.Generator
    ) -> SingleGeneLanes:
        """The lanes after so many sweeps through all the gene's parameters. No step raises a cost."""
        lanes = SingleGeneLanes(*(field.copy() for field in start))
        for _ in range(sweeps):
            for place, each in enumerate(self.inputs):
                if len(each.bits) > 1 or place < len(self.edges):
                    self._improve_input(lanes, target, place, rng)
            self._improve_threshold(lanes, target, rng)
            self._improve_logic(lanes, target)
        return lanes


def _weighted(bits: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[lane]: the total weight of the bits that are set."""
    return bits @ weights[0] if len(weights) == 1 else (bits * weights).sum(1)


def _jitter(count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.random(count, np.float32) * np.float32(TIE / 10)


class Resolution(NamedTuple):
    """How many of the fit's thresholds and delays to try, at most, for each input."""

    thresholds: int
    delays: int


def thinned(grid: np.ndarray, most: int) -> np.ndarray:
    """Evenly spaced members of a grid, with both its ends."""
    return grid[np.unique(np.rint(np.linspace(0, grid.size - 1, min(most, grid.size))).astype(int))]


def telling_thresholds(thresholds: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Those that leave a tenth of the samples on each side, or else the most even. A handful fit by luck."""
    on = np.array([np.mean(series >= threshold - TOLERANCE) for threshold in thresholds])
    rarer = np.minimum(on, 1 - on)
    return thresholds[rarer >= min(0.1, rarer.max())]


def regulator_input(
    timeline: Timeline, positions: np.ndarray, levels: np.ndarray, thresholds: np.ndarray, delays: np.ndarray
) -> InputOptions:
    """The options of a regulator with these `levels` [position], for delays in steps."""
    delayed = levels[positions - delays[:, None]]
    bits = delayed >= (thresholds - TOLERANCE)[:, None, None]
    hours = np.tile(delays * timeline.problem.step, thresholds.size)
    return _make_input(bits.reshape(-1, positions.size), hours, np.repeat(thresholds, delays.size))


def _light_input(timeline: Timeline, positions: np.ndarray, light: int, rows: np.ndarray) -> InputOptions:
    """The options of a light input, for some rows of its grid of delays."""
    hours = timeline.problem.light_delays[light][rows]
    return _make_input(timeline.lights[light][rows][:, positions], hours, np.zeros(rows.size))


def constant_input(samples: int) -> InputOptions:
    """A regulator that does nothing: always OFF, or always ON."""
    return _make_input(np.repeat([[False], [True]], samples, 1), np.zeros(2), np.zeros(2))


def edge_options(
    timeline: Timeline, edge: int, resolution: Resolution, models: Sequence[Parameters] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """An edge's thresholds, and its delays in steps. Those of `models` are among them."""
    problem = timeline.problem
    source = problem.wiring.sources[edge]
    thresholds = thinned(problem.thresholds[source], resolution.thresholds)
    delays = thinned(problem.delays[edge], resolution.delays)
    if not models:
        return thresholds, delays
    batch = problem.batch(models)
    own_thresholds = problem.thresholds[source][batch.thresholds[source]]
    return np.union1d(thresholds, own_thresholds), np.union1d(delays, batch.delays[edge])


def single_gene_fit(
    timeline: Timeline, gene: int, resolution: Resolution, models: Sequence[Parameters] = ()
) -> SingleGeneFit:
    """A gene's fit at its measured times, on a thinned grid that holds the parameters of `models`."""
    problem, positions = timeline.problem, timeline.samples(gene)
    rule, inputs = problem.wiring.rules[gene], []
    for edge in rule.edges:
        levels = timeline.levels[problem.wiring.sources[edge]]
        inputs.append(regulator_input(timeline, positions, levels, *edge_options(timeline, edge, resolution, models)))
    for light in rule.lights:
        rows = thinned(np.arange(problem.light_delays[light].size), resolution.delays)
        if models:
            rows = np.union1d(rows, problem.batch(models).lights[light])
        inputs.append(_light_input(timeline, positions, light, rows))
    own = [model.thresholds[problem.circuit.genes[gene]] for model in models]
    thresholds = thinned(problem.thresholds[gene], resolution.thresholds)
    if models:
        thresholds = np.union1d(telling_thresholds(thresholds, timeline.levels[gene, positions]), own)
    return SingleGeneFit(problem, gene, positions, tuple(inputs), thresholds)


def link_names(fit: SingleGeneFit) -> list[str]:
    """The name of each input's delay."""
    circuit = fit.problem.circuit
    lights = [len(circuit.edges) + light for light in fit.problem.wiring.rules[fit.gene].lights]
    return [circuit.link_delays[link] for link in (*fit.edges, *lights)]


def lanes_of(fit: SingleGeneFit, models: Sequence[Parameters]) -> SingleGeneLanes:
    """A lane at each model, or at the options nearest to it."""
    genes, wiring = fit.problem.circuit.genes, fit.problem.wiring
    gates = np.zeros((len(fit.problem.settings.gates), len(models)), np.uint8)
    for gate in wiring.gates_of(fit.gene):
        gates[gate] = [int(model.gates[gate]) for model in models]
    free = np.zeros(gates.shape, bool)
    free[fit.free_gates] = True
    options = []
    for place, (each, name) in enumerate(zip(fit.inputs, link_names(fit), strict=True)):
        distance = np.abs(each.hours - [[model.delays[name]] for model in models])
        if place < len(fit.edges):
            source = genes[wiring.sources[fit.edges[place]]]
            distance += np.abs(each.thresholds - [[model.thresholds[source]] for model in models])
        options.append(distance.argmin(1))
    return SingleGeneLanes(
        gates, free, np.array(options), np.array([model.thresholds[genes[fit.gene]] for model in models])
    )


def real_target(timeline: Timeline, fit: SingleGeneFit) -> GeneTarget:
    """The gene as it was measured, with every sample counted once."""
    return GeneTarget(timeline.levels[fit.gene, fit.positions][None], np.ones((1, fit.positions.size), np.float32))
