"""Things to look at in one fitted configuration: profiles, bounds, idle edges and near twins."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._boolean.batch.candidates import make_candidates
from .._boolean.batch.evaluate import costs_of
from .._boolean.kernels.cost import INFEASIBLE
from .._boolean.predictions import gene_fits, idle_edges
from .._boolean.problem import Problem
from .._boolean.ranking import Configuration, Fit
from .._boolean.search.profile import Profiles, profiles
from .._core.circuit import delay_meanings


class Profile(NamedTuple):
    """The least cost at each value of one parameter.

    Attributes:
        values: Hours, or thresholds.
        costs: NaN where the value breaks a cycle bound.
    """

    values: np.ndarray
    costs: np.ndarray


class Rival(NamedTuple):
    """A configuration that swaps the sign of some edges and moves their delays by about half a period.

    Attributes:
        gates: The configuration.
        margin: How much more it costs.
        edges: The edges that it swaps.
    """

    gates: str
    margin: float
    edges: tuple[str, ...]


class _Parameter(NamedTuple):
    """A delay or threshold that had more than one value to choose from."""

    name: str  # tau1, or T_gene
    kind: str  # delay, light or threshold
    index: int  # type: ignore[assignment]  # of the edge, light input or gene
    grid: np.ndarray


def narrow_margin(problem: Problem) -> float:
    """The difference in cost that noise easily makes: 0.01, or what three wrong samples cost if that is more."""
    return max(0.01, 3 / sum(problem.samples.values()))


def _searched(problem: Problem) -> list[_Parameter]:
    circuit, parameters = problem.circuit, []
    for edge in sorted(set(problem.wiring.leads)):
        hours = np.round(problem.delays[edge] * problem.step, 9)
        parameters.append(_Parameter(circuit.link_delays[edge], "delay", edge, hours))
    for light, hours in enumerate(problem.light_delays):
        parameters.append(_Parameter(circuit.link_delays[len(circuit.edges) + light], "light", light, hours))
    for gene in sorted(set(problem.wiring.carriers)):
        parameters.append(_Parameter(f"T_{circuit.genes[gene]}", "threshold", gene, problem.thresholds[gene]))
    return [parameter for parameter in parameters if parameter.grid.size > 1]


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """About one configuration. Each part is worked out when it is first read."""

    _fit: Fit
    _subject: Configuration

    @cached_property
    def _least_costs(self) -> Profiles:
        memory = self._fit.ranking.search.get("memory")
        return profiles(self._fit.problem, self._subject.gates, memory, around=self._subject.thresholds)

    @property
    def profiles_thinned(self) -> bool:
        """Whether `profiles` tried only some of the thresholds, as it does on a large problem to save time."""
        return self._fit.ranking.exact and self._least_costs.thinned

    def _refitted_profiles(self) -> dict[str, Profile]:
        problem, least, found = self._fit.problem, self._least_costs, {}
        by_kind = {"delay": least.delays, "light": least.lights, "threshold": least.thresholds}
        for name, kind, index, grid in _searched(problem):
            if index in by_kind[kind]:
                costs = by_kind[kind][index]
                values = least.levels[index] if kind == "threshold" else grid
                found[name] = Profile(values, np.where(costs < INFEASIBLE, costs / problem.scale, np.nan))
        return found

    def _slice(self, parameter: _Parameter) -> Profile:
        """The cost along one parameter, with the others held."""
        problem, subject, circuit = self._fit.problem, self._subject, self._fit.problem.circuit
        is_threshold = parameter.kind == "threshold"
        delays = None if is_threshold else {parameter.name: parameter.grid}
        thresholds = {circuit.genes[parameter.index]: parameter.grid} if is_threshold else None
        varied = make_candidates(circuit, problem.step, problem, subject, None, delays, thresholds, False)
        costs = costs_of(problem, varied, self._fit.ranking.search["closed_loop"], None, False)
        hours = subject.delays | (delays or {})
        for cycle in circuit.cycles:
            around = sum(hours[circuit.link_delays[edge]] for edge in cycle)
            costs = np.where(around > problem.settings.period + 1e-9, np.nan, costs)
        return Profile(parameter.grid, costs)

    @cached_property
    def profiles(self) -> dict[str, Profile]:
        """By delay name, and by `T_gene`. The other parameters are fitted again if the search was exact."""
        if self._fit.ranking.exact:
            return self._refitted_profiles()
        return {parameter.name: self._slice(parameter) for parameter in _searched(self._fit.problem)}

    def _has_ends(self, parameter: _Parameter) -> bool:
        """A light delay that ranges over the whole day has none, and nor has the delay of a dropped edge."""
        circuit, wiring = self._fit.problem.circuit, self._fit.problem.wiring
        if parameter.kind == "delay":
            keeps = [keep for keep, lead in zip(wiring.keeps, wiring.leads, strict=True) if lead == parameter.index]
            return any(keep is None or self._subject.gates[keep] == "1" for keep in keeps)
        return parameter.kind == "threshold" or circuit.lights[parameter.index].max_delay is not None

    @cached_property
    def at_bounds(self) -> list[str]:
        """Values at the edge of what was searched, where the true optimum may lie beyond."""
        problem, subject, circuit = self._fit.problem, self._subject, self._fit.problem.circuit
        meanings, flags = dict(zip(circuit.delay_names, delay_meanings(circuit), strict=True)), []
        for name, kind, index, grid in filter(self._has_ends, _searched(problem)):
            if kind == "threshold":
                value = subject.thresholds[circuit.genes[index]]
                what = f"The threshold of {circuit.genes[index]}, {value:g},"
            else:
                value = subject.delays[name]
                what = f"{name} ({meanings[name]}) = {value:g} h"
            position = np.abs(grid - value).argmin()
            if position in (0, grid.size - 1):
                flags.append(f"{what} is the {'highest' if position else 'lowest'} value searched")
        for cycle in circuit.cycles:
            names = [circuit.link_delays[edge] for edge in cycle]
            if round(sum(subject.delays[name] for name in names) / problem.step) == problem.bound:
                flags.append(f"{' + '.join(names)} reaches the period bound")
        return list(dict.fromkeys(flags))  # cycles that share their delays have the same sum

    @cached_property
    def fits(self) -> dict[str, dict[str, float]]:
        """The open-loop cost by gene, then by record."""
        return gene_fits(self._fit.problem, self._subject)

    @cached_property
    def idle_edges(self) -> list[str]:
        """Edges whose regulator could be held constant without changing one prediction."""
        problem = self._fit.problem
        idle = idle_edges(problem, problem.batch([self._subject]))[:, 0]
        return [
            f"{edge.source} -> {edge.target}" for edge, flag in zip(problem.circuit.edges, idle, strict=True) if flag
        ]

    def _swapped_edges(self, other: Configuration) -> tuple[str, ...]:
        """The edges that `other` flips and moves by about half a period; none if it differs in any other gate."""
        subject, circuit, period = self._subject, self._fit.problem.circuit, self._fit.problem.settings.period
        swapped = []
        for edge, delay in zip(circuit.edges, circuit.link_delays, strict=False):
            shift = abs(other.delays[delay] - subject.delays[delay])
            if other.gates[edge.gate] != subject.gates[edge.gate] and abs(shift - period / 2) <= period / 6:
                swapped.append(f"{edge.source} -> {edge.target}")
        differences = sum(mine != theirs for mine, theirs in zip(subject.gates, other.gates, strict=True))
        return tuple(swapped) if len(swapped) == differences else ()

    @cached_property
    def rivals(self) -> list[Rival]:
        """Among the configurations that cost at most about 0.02 more."""
        found, limit = [], self._subject.cost + 2 * narrow_margin(self._fit.problem)
        for other in self._fit.ranking.configurations:
            if other.cost > limit:
                break
            if edges := self._swapped_edges(other):
                found.append(Rival(other.gates, other.cost - self._subject.cost, edges))
        return found
