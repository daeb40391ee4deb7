"""Brute force over every candidate, quick enough for five regulators, and the checks that rest on it."""

import itertools
from functools import cache

import numpy as np
import reference

from gpuclock._boolean.kernels.cost import INFEASIBLE
from gpuclock._boolean.search.plan import make_plan
from gpuclock._boolean.search.profile import profiles
from gpuclock._boolean.search.solve import solve
from gpuclock._boolean.search.walk import Walker
from gpuclock._runtime.checkpoint import Checkpoint

CLOSE = {"atol": 2e-6, "rtol": 0}


class Brute(reference.Problem):
    """The reference, with each rule looked up in its truth table for a whole record at once."""

    def __init__(self, circuit, records, step, kind, levels, relays=()):
        super().__init__(circuit, records, step, 24 // step, kind, relays)
        self.levels, self.grids = levels, reference.delay_grids(circuit, step, 24)
        self.places = reference.delay_places(circuit)
        for place, edge in zip(self.places, circuit.edges, strict=False):
            if edge.target in relays:
                self.grids[place] = [0]
        self.truth, self.delayed, self.lit = cache(self._truth), cache(self._delayed), cache(self._lit)

    def _truth(self, gene, gates):
        """[lit, *regulators]"""
        sources = [edge.source for edge in self.circuit.edges if edge.target == gene]
        rows = []
        for spec, *values in itertools.product(["DD", "LD12:12"], *[[False, True]] * len(sources)):
            signals = dict(zip(sources, values, strict=True))
            delays = [0] * len(self.grids)
            rows.append(reference.rule(self.circuit, gene, gates, delays, lambda s, _, on=signals: on[s], spec, 0))
        return np.reshape(rows, [2] * (1 + len(sources))).astype(int)

    def _delayed(self, target, source, level, delay):
        back, thresholds = round(delay / self.step), dict.fromkeys(self.circuit.genes, level)
        bits = [self.bits(record, source, thresholds) for record in self.records if target not in record[3]]
        return np.concatenate([some[self.history - back : len(some) - back] for some in bits]).astype(int)

    def _lit(self, target, inputs):
        return np.array(
            [
                any(reference.input_on(spec, light, hour - delay) for light, delay in inputs)
                for times, _, spec, held in self.records
                if target not in held
                for hour in times[self.history :]
            ],
            int,
        )

    def gene_cost(self, gene, gates, delays, thresholds):
        circuit, hours = self.circuit, [delays[place] for place in self.places]
        inputs = [
            self.delayed(gene, edge.source, thresholds[self.relays.get(edge.source, edge.source)], delay)
            for edge, delay in zip(circuit.edges, hours, strict=False)
            if edge.target == gene
        ]
        lights = zip(circuit.lights, hours[len(circuit.edges) :], strict=True)
        lit = self.lit(gene, tuple((light, delay) for light, delay in lights if light.target == gene))
        predicted, observed = self.truth(gene, gates)[lit, *inputs], self.delayed(gene, gene, thresholds[gene], 0)
        size, on, guessed, both = observed.size, int(observed.sum()), int(predicted.sum()), int(observed @ predicted)
        if self.kind == "mismatch":
            return (on + guessed - 2 * both) / size
        spread = (on * (size - on) * guessed * (size - guessed)) ** 0.5
        return 0.5 - (size * both - on * guessed) / (2 * spread) if spread else 0.5

    def table(self, gates):
        """An axis per distinct delay and then per gene, and the values along each."""
        return self.all_costs(gates, self.grids, self.levels, 24)


def solved(problem):
    plan = make_plan(problem, 10**10)
    return Walker(problem, plan, solve(problem, plan, Checkpoint(None), None, False))


def check_optima(walker, brute):
    """Every configuration is there once, at its least cost, with parameters that have that cost."""
    problem, (_, costs, batch) = walker.problem, walker.optimal()
    found = [problem.parameters(batch, i) for i in range(costs.size)]
    assert len({optimum.gates for optimum in found}) == len(found)
    for optimum, cost in zip(found, costs / problem.scale, strict=True):
        table, axes = brute.table(optimum.gates)
        levels = [0.5 if gene in brute.relays else level for gene, level in optimum.thresholds.items()]
        point = tuple(map(list.index, map(list, axes), [*optimum.delays.values(), *levels]))
        np.testing.assert_allclose([table.min(), table[point]], cost, **CLOSE)
    best = found[costs.argmin()]
    plain = reference.Problem(brute.circuit, brute.records, brute.step, brute.history, brute.kind, brute.relays)
    slowest = plain.cost(best.gates, list(best.delays.values()), best.thresholds)
    np.testing.assert_allclose(slowest, costs.min() / problem.scale, **CLOSE)
    return [optimum.gates for optimum in found]


def _idle_axes(brute, gates):
    """The delays that belong to one edge, if that is dropped."""
    edges = zip(brute.places, brute.circuit.edges, strict=False)
    dropped = [place for place, edge in edges if edge.keep is not None and gates[edge.keep] == "0"]
    return [place for place in dropped if brute.places.count(place) == 1]


def check_listing(walker, brute, width=300):
    """The first and the last configuration list their cheapest candidates, each once."""
    problem = walker.problem
    group, costs, batch = walker.best(np.unique([0, walker.optima.size - 1]), width)
    assert np.unique(np.vstack(batch), axis=1).shape[1] == group.size
    for g in np.unique(group):
        gates = problem.parameters(batch, np.argmax(group == g)).gates
        table = brute.table(gates)[0]
        for axis in _idle_axes(brute, gates):
            table = table.take([0], axis)
        expected = np.sort(table[np.isfinite(table)])[:width]
        np.testing.assert_allclose(costs[group == g] / problem.scale, expected, **CLOSE)


def check_profiles(problem, brute, gates):
    found, table = profiles(problem, gates), brute.table(gates)[0]
    edges = len(problem.circuit.edges)
    by_axis = {brute.places[edge]: costs for edge, costs in found.delays.items()}
    by_axis |= {brute.places[edges + light]: costs for light, costs in found.lights.items()}
    by_axis |= {len(brute.grids) + gene: costs for gene, costs in found.thresholds.items()}
    for axis, size in enumerate(table.shape):
        expected = np.moveaxis(table, axis, 0).reshape(size, -1).min(1)
        if axis in by_axis:
            costs = np.where(by_axis[axis] < INFEASIBLE, by_axis[axis] / problem.scale, np.inf)
            np.testing.assert_allclose(costs, expected, **CLOSE)
        else:
            links = [edge for place, edge in zip(brute.places, problem.circuit.edges, strict=False) if place == axis]
            assert size == 1 or (links and all(gates[edge.keep] == "0" for edge in links))
