"""Contests between a call and its rivals, each judged on resamples of the data.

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
from .alone import TIE, GeneTarget, InputOptions, SingleGeneFit, SingleGeneLanes, joined, resampled_costs
from .options import Resolution, constant_input, edge_options, lanes_of, real_target, regulator_input, single_gene_fit
from .timeline import Timeline

RESOLUTION = Resolution(thresholds=7, delays=25)
_EACH_SIDE = 12  # how many ranked models stand for each value of a gate
_STARTS = 12  # for each input
_SWEEPS = 3


def share_won(own: np.ndarray, rival: np.ndarray) -> float:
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
    return {int(gate): share_won(costs[agrees[pool, gate]], costs[~agrees[pool, gate]]) for gate in contested}


def best_flips(ranking: Ranking, gates: Sequence[int]) -> list[Configuration]:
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
        self._seeds = [self._model, *best_flips(ranking, timeline.problem.wiring.gates_of(gene))]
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
        return share_won(self._costs[agrees], self._costs[~agrees])

    def against_input(self, place: int, other: InputOptions) -> Replacement:
        """The contest with the gene fitted again, with one input replaced."""
        rival = self.fit.with_input(place, other)
        leaders = self._found.take(self.fit.costs(self._found, self._target).argsort(kind="stable")[:_EACH_SIDE])
        leaders.options[place] %= len(other.bits)
        leaders.free[self.fit.free_gates] = True
        found = rival.improved(joined(leaders, self._starts(rival)), self._target, _SWEEPS, self._rng)
        costs = rival.costs(found, self._target)
        support = share_won(self._costs, self._resampled(rival, found))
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
