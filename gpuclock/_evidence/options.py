"""The options that a gene's inputs have when it is fitted alone, and where a whole model sits among them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._boolean.problem import TOLERANCE
from .._core.circuit import Parameters
from .alone import GeneTarget, InputOptions, SingleGeneFit, SingleGeneLanes, make_input
from .timeline import Timeline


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
    return make_input(bits.reshape(-1, positions.size), hours, np.repeat(thresholds, delays.size))


def light_input(timeline: Timeline, positions: np.ndarray, light: int, rows: np.ndarray) -> InputOptions:
    """The options of a light input, for some rows of its grid of delays."""
    hours = timeline.problem.light_delays[light][rows]
    return make_input(timeline.lights[light][rows][:, positions], hours, np.zeros(rows.size))


def constant_input(samples: int) -> InputOptions:
    """A regulator that does nothing: always OFF, or always ON."""
    return make_input(np.repeat([[False], [True]], samples, 1), np.zeros(2), np.zeros(2))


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
        inputs.append(light_input(timeline, positions, light, rows))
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
