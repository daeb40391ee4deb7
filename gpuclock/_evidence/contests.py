"""Contests between a call and its rivals, each judged on resamples of the data; and how far those move a delay.

A gate's rival is the best fit with that gate flipped: among the ranked optima, among the viable clocks, and with
its gene fitted alone. An edge has two more: the gene without it, and the gene with the regulator's bare rhythm in
the regulator's place. If the bare rhythm does as well, then any gene of that phase would have.
Last, an edge must not be clearly outdone by another gene of the circuit in its place.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._boolean.kernels.bits import unpack
from .._boolean.predictions import open_loop
from .._boolean.problem import Problem
from .._boolean.ranking import Configuration, Ranking
from .._core.circuit import Parameters, delay_meanings
from .._core.evidence import DelayInterval
from .single_gene import (
    TIE,
    GeneTarget,
    InputOptions,
    Resolution,
    SingleGeneFit,
    SingleGeneLanes,
    constant_input,
    edge_options,
    joined,
    lanes_of,
    link_names,
    real_target,
    regulator_input,
    resampled_costs,
    single_gene_fit,
)
from .timeline import Timeline

RESOLUTION = Resolution(thresholds=7, delays=25)
_EACH_SIDE = 12  # how many ranked models stand for each value of a gate
_STARTS = 12  # for each input
_SWEEPS = 3

_INTERVAL_RESOLUTION = Resolution(thresholds=7, delays=100)
_INTERVAL_RESAMPLES = 60
_TAIL = 0.05


def _share_won(own: np.ndarray, rival: np.ndarray) -> float:
    """The share of resamples in which the best of `own` beats the best rival; both are [candidate, resample].

    A tie counts half.
    """
    lead = rival.min(0) - own.min(0)
    return float(np.mean(lead > TIE) + np.mean(np.abs(lead) <= TIE) / 2)


def gate_bits(models: Sequence[Configuration]) -> np.ndarray:
    """[model, gate]"""
    text = "".join(model.gates for model in models)
    return np.frombuffer(text.encode(), np.uint8).reshape(len(models), len(models[0].gates)) == ord("1")


def model_costs(problem: Problem, models: Sequence[Configuration], weights: np.ndarray) -> np.ndarray:
    """[model, resample]: the open-loop cost, for weights [resample, scored sample]."""
    batch, size = problem.batch(models), weights.shape[1]
    total = (
        np.zeros((len(models), len(weights))) + np.reshape(problem.wiring.charge(batch.gates), (-1, 1)) / problem.unit
    )
    for gene in problem.scored:
        counted = unpack(np.asarray(problem.packed.masks[gene]), size)
        observed = unpack(np.asarray(problem.packed.genes[gene])[batch.thresholds[gene], 0], size)
        predicted = unpack(open_loop(problem, batch, gene), size)
        total += resampled_costs(problem.cost, observed, predicted, weights * counted)
    return total / len(problem.scored)


def ranked_support(
    models: Sequence[Configuration], gates: str, draws: Sequence[Problem], weights: np.ndarray
) -> dict[int, float]:
    """By gate, the share of resamples in which the best of `models` (best first) agrees with `gates` about it.

    A gate on which they all agree has no contest here. `draws` share the resamples between them.
    """
    if not models or not gates:
        return {}
    agrees = gate_bits(models) == [bit == "1" for bit in gates]
    contested = np.flatnonzero(agrees.any(0) & ~agrees.all(0))
    if not contested.size:
        return {}
    sides = [np.flatnonzero(agrees[:, gate] == side)[:_EACH_SIDE] for gate in contested for side in (True, False)]
    pool = np.unique(np.concatenate(sides))
    pooled = [models[index] for index in pool]
    shares = zip(draws, np.array_split(weights, len(draws)), strict=True)
    costs = np.hstack([model_costs(draw, pooled, share) for draw, share in shares])
    return {int(gate): _share_won(costs[agrees[pool, gate]], costs[~agrees[pool, gate]]) for gate in contested}


def _best_flips(ranking: Ranking, gates: Sequence[int]) -> list[Configuration]:
    """The best ranked model with each value of each of these gates."""
    bits = gate_bits(ranking.configurations)
    firsts = {int(np.argmax(bits[:, gate] == value)) for gate in gates for value in (False, True)}
    return [ranking.configurations[index] for index in sorted(firsts)]


class Replacement(NamedTuple):
    """How a gene did against itself with one input replaced."""

    support: float  # the share of resamples that it won
    cost: float  # the rival's least cost
    option: int  # which option of the new input gave that


class GeneContests:
    """One gene fitted alone, ready to meet its rivals."""

    def __init__(
        self, timeline: Timeline, ranking: Ranking, gene: int, weights: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._timeline, self._rng, self._model = timeline, rng, ranking.described
        self._seeds = [self._model, *_best_flips(ranking, timeline.problem.wiring.gates_of(gene))]
        self.fit = single_gene_fit(timeline, gene, RESOLUTION, self._seeds)
        self._target: GeneTarget = real_target(timeline, self.fit)
        self._weights = weights[:, self.fit.positions]
        self._found = self._search_each_side()
        self._costs = self._resampled(self.fit, self._found)

    def _starts(self, fit: SingleGeneFit) -> SingleGeneLanes:
        return joined(lanes_of(fit, self._seeds), fit.random_lanes(_STARTS * len(fit.inputs), self._rng))

    def _search_each_side(self) -> SingleGeneLanes:
        """Search once for each free gate, with that gate held where it starts, so that both its values are fitted."""
        groups = []
        for gate in self.fit.free_gates:
            groups.append(self._starts(self.fit))
            groups[-1].free[gate] = False
        return self.fit.improved(joined(*groups or [self._starts(self.fit)]), self._target, _SWEEPS, self._rng)

    def _resampled(self, fit: SingleGeneFit, lanes: SingleGeneLanes) -> np.ndarray:
        observed = self._target.observed(lanes.threshold)
        costs = resampled_costs(fit.problem.cost, observed, fit.predicted(lanes), self._weights)
        return costs + fit.charge(lanes)[:, None]

    @property
    def cost(self) -> float:
        """The gene's least cost on the data as they are."""
        return float(self.fit.costs(self._found, self._target).min())

    def against_flip(self, gate: int) -> float:
        agrees = self._found.gates[gate] == int(self._model.gates[gate])
        return _share_won(self._costs[agrees], self._costs[~agrees])

    def against_input(self, place: int, other: InputOptions) -> Replacement:
        """The contest with the gene fitted again, with one input replaced."""
        rival = self.fit.with_input(place, other)
        leaders = self._found.take(self.fit.costs(self._found, self._target).argsort(kind="stable")[:_EACH_SIDE])
        leaders.options[place] %= len(other.bits)
        leaders.free[self.fit.free_gates] = True
        found = rival.improved(joined(leaders, self._starts(rival)), self._target, _SWEEPS, self._rng)
        costs = rival.costs(found, self._target)
        support = _share_won(self._costs, self._resampled(rival, found))
        return Replacement(support, float(costs.min()), int(found.options[place, costs.argmin()]))

    def _stand_in(self, place: int, levels: np.ndarray) -> InputOptions:
        """Another series [position], with all the options of the regulator that it stands in for."""
        options = edge_options(self._timeline, self.fit.edges[place], RESOLUTION, self._seeds)
        return regulator_input(self._timeline, self.fit.positions, levels, *options)

    def against_nothing(self, place: int) -> float:
        return self.against_input(place, constant_input(self.fit.positions.size)).support

    def against_series(self, place: int, levels: np.ndarray) -> Replacement:
        return self.against_input(place, self._stand_in(place, levels))

    def against_genes(self, place: int, genes: Sequence[int]) -> tuple[float, int]:
        """The share of resamples won against the best of these genes in one regulator's place, and that gene."""
        each = [self._stand_in(place, self._timeline.levels[gene]) for gene in genes]
        outcome = self.against_input(place, InputOptions(*map(np.concatenate, zip(*each, strict=True))))
        return outcome.support, genes[outcome.option // len(each[0].bits)]


def _within(options: InputOptions, hours: float, reach: float) -> InputOptions:
    near = np.abs(options.hours - hours) <= reach + 1e-9
    return InputOptions(*(field[near] for field in options))


def _gene_intervals(
    timeline: Timeline, model: Parameters, gene: int, weights: np.ndarray, rng: np.random.Generator
) -> list[tuple[str, float, float]]:
    """Refit the gene's delays and thresholds on each resample, and span every delay that ties for the best.

    A delay stays within half a period of the model's: a whole period later, a rhythm fits all over again.
    """
    problem = timeline.problem
    fit = single_gene_fit(timeline, gene, _INTERVAL_RESOLUTION, [model])
    names = link_names(fit)
    for place, name in enumerate(names):
        fit = fit.with_input(place, _within(fit.inputs[place], model.delays[name], problem.settings.period / 2))
    target = GeneTarget(real_target(timeline, fit).levels, weights[:_INTERVAL_RESAMPLES, fit.positions])
    start = lanes_of(fit, [model]).take(np.zeros(_INTERVAL_RESAMPLES, int))
    start.free[:] = False
    found = fit.improved(start, target, 2, rng)

    # A switch is seen only somewhere between two samples, however well the resamples agree.
    blur = timeline.interval(gene) / 2
    intervals = []
    for place, name in enumerate(names):
        costs, hours = fit.option_costs(found, target, place), fit.inputs[place].hours
        tied = costs <= costs.min(1, keepdims=True) + TIE
        low = np.quantile(np.where(tied, hours, np.inf).min(1), _TAIL, method="lower")
        high = np.quantile(np.where(tied, hours, -np.inf).max(1), 1 - _TAIL, method="higher")
        near = _within(fit.inputs[place], model.delays[name], blur).hours
        intervals.append((name, float(min(low, near.min())), float(max(high, near.max()))))
    return intervals


def delay_intervals(
    timeline: Timeline, model: Parameters, weights: np.ndarray, rng: np.random.Generator
) -> tuple[DelayInterval, ...]:
    """An interval for each delay. One that several edges share spans what any of them allows."""
    problem = timeline.problem
    circuit = problem.circuit
    ends: dict[str, list[float]] = {name: [] for name in circuit.delay_names}
    for gene in problem.scored:
        for name, low, high in _gene_intervals(timeline, model, gene, weights, rng):
            ends[name] += [low, high]
    grids = [steps * problem.step for steps in problem.delays] + list(problem.light_delays)
    for name, grid in zip(circuit.link_delays, grids, strict=True):
        ends[name] = ends[name] or [grid.min(), grid.max()]  # no scored gene depends on it
    return tuple(
        DelayInterval(
            name, governs, model.delays[name], round(float(min(ends[name])), 9), round(float(max(ends[name])), 9)
        )
        for name, governs in zip(circuit.delay_names, delay_meanings(circuit), strict=True)
    )
