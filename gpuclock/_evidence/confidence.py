"""`Result.confidence`: the verdicts on a fit, what to look at in its model, and which experiment to do next."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from .._boolean.batch.candidates import make_candidates
from .._boolean.batch.evaluate import SimulationSetup, costs_of, simulate_candidates
from .._boolean.kernels.cost import INFEASIBLE
from .._boolean.kernels.settle import Status
from .._boolean.predictions import gene_fits, idle_edges
from .._boolean.problem import Problem
from .._boolean.ranking import Configuration, Fit
from .._boolean.search.profile import Profiles, profiles
from .._core import cutoffs
from .._core.circuit import delay_meanings
from .._core.evidence import DelayInterval, EdgeCall, Evidence, GateCall, NullTest, SeriesCheck, SignCall
from .._core.light import Light, regime_name
from .._core.record import reading_warnings
from .periods import PeriodCheck, period_checks
from .verdicts import Verdicts, weigh_evidence

_MOST_LEADERS = 512
_FEWEST_LEADERS = 8
_PHOTOPERIODS = ("LD6:18", "LD12:12", "LD18:6")
_HOURS, _SETTLING_HOURS = 120, 24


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


class Sketch(NamedTuple):
    """The profiles that a report draws. To be quick, they may try fewer thresholds than `Diagnostics.profiles`."""

    profiles: dict[str, Profile]
    thinned: bool


def _narrow_margin(problem: Problem) -> float:
    """The difference in cost that noise easily makes: a near-tie, or what three wrong samples cost if that is more."""
    return max(cutoffs.NEAR_TIE, 3 / sum(problem.samples.values()))


def _searched(problem: Problem) -> list[_Parameter]:
    circuit, parameters = problem.circuit, []
    for edge in sorted(set(problem.wiring.leads)):
        hours = np.round(problem.delays[edge] * problem.step, 9)
        parameters.append(_Parameter(circuit.link_delays[edge], "delay", edge, hours))
    for light, hours in enumerate(problem.light_delays):
        parameters.append(_Parameter(circuit.link_delays[len(circuit.edges) + light], "light", light, hours))
    for gene in problem.wiring.measured:
        parameters.append(_Parameter(f"T_{circuit.genes[gene]}", "threshold", gene, problem.thresholds[gene]))
    return [parameter for parameter in parameters if parameter.grid.size > 1]


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """About one configuration. Each part is worked out when it is first read."""

    _fit: Fit
    _subject: Configuration

    @cached_property
    def _least_costs(self) -> Profiles:
        return profiles(self._fit.problem, self._subject.gates, self._subject.thresholds)

    @cached_property
    def _sketch(self) -> Sketch:
        if not self._fit.ranking.exact:
            return Sketch(self.profiles, False)
        least = profiles(self._fit.problem, self._subject.gates, self._subject.thresholds, sketch=True)
        return Sketch(self._refitted_profiles(least), least.thinned)

    @property
    def profiles_thinned(self) -> bool:
        """Whether `profiles` tried only some of the thresholds, as it does on a large problem to save time."""
        return self._fit.ranking.exact and self._least_costs.thinned

    def _refitted_profiles(self, least: Profiles) -> dict[str, Profile]:
        problem, found = self._fit.problem, {}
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
            return self._refitted_profiles(self._least_costs)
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
        found, limit = [], self._subject.cost + 2 * _narrow_margin(self._fit.problem)
        for other in self._fit.ranking.configurations:
            if other.cost > limit:
                break
            if edges := self._swapped_edges(other):
                found.append(Rival(other.gates, other.cost - self._subject.cost, edges))
        return found


def sketch_of(diagnostics: Diagnostics) -> Sketch:
    return diagnostics._sketch


class Experiment(NamedTuple):
    """An experiment that has not been done.

    Attributes:
        light: Its light regime.
        knockout: The gene to knock out; None for the wild type.
        disagreement: The chance that two leaders differ about a gene at a given time.
    """

    light: str
    knockout: str | None
    disagreement: float

    def __str__(self) -> str:
        return f"a knockout of {self.knockout} in {self.light}" if self.knockout else f"the wild type in {self.light}"


def _near_the_first(models: Sequence[Configuration], gap: float) -> list[Configuration]:
    return list(islice(takewhile(lambda model: model.cost <= models[0].cost + gap, models), _MOST_LEADERS))


def _leaders_of(fit: Fit, gates_are_open: bool) -> list[Configuration]:
    """The tied viable clocks, or else the near-ties. While a gate is open, the first few always count."""
    ranking = fit.ranking
    models = ranking.clocks if len(ranking.clocks) > 1 else ranking.configurations
    for gap in (ranking.tolerance, _narrow_margin(fit.problem)):
        if len(leaders := _near_the_first(models, gap)) > 1:
            return leaders
    return list(models[: _FEWEST_LEADERS if gates_are_open else 1])


def untried(problem: Problem) -> list[tuple[str, int | None]]:
    """Lights and knocked-out genes. A knockout is tried in the free run, where light cannot mask its effect."""
    circuit = problem.circuit
    plans: list[tuple[str, int | None]] = [(circuit.free_run, gene) for gene in sorted(set(problem.wiring.carriers))]
    if circuit.lights:
        plans += [(light, None) for light in _PHOTOPERIODS]
    done = [(regime_name(spell), piece.held) for piece in problem.pieces for spell in piece.light.spells]
    return [(light, gene) for light, gene in plans if (light, {} if gene is None else {gene: False}) not in done]


def _rank_experiments(problem: Problem, leaders: Sequence[Configuration]) -> list[Experiment]:
    """The most telling first, judged on days 2 to 5 of a simulation of each leader."""
    if len(leaders) < 2:
        return []
    circuit, found = problem.circuit, []
    candidates = make_candidates(circuit, problem.step, problem, list(leaders), None, None, None, False)
    for light, lost in untried(problem):
        protocol = SimulationSetup(
            Light.parse(light), problem.step, _HOURS, "data", {} if lost is None else {lost: False}, seeks_period=False
        )
        run = simulate_candidates(circuit, problem, candidates, protocol, True, None, False)
        assert run.states is not None
        watched = sorted(set(problem.wiring.measured) - {lost})
        states = run.states[run.status != Status.UNDEFINED]  # [leader, time, gene]
        states = states[:, round(_SETTLING_HOURS / problem.step) :, watched]
        if len(states) > 1 and states.size:
            disagreement = float(2 * np.var(states, axis=0, ddof=1).mean())
            found.append(Experiment(light, None if lost is None else circuit.genes[lost], disagreement))
    return sorted(found, key=lambda experiment: -experiment.disagreement)


@dataclass(frozen=True, eq=False, init=False)
class Confidence(Diagnostics):
    """What the data decide about a fit, and what they leave open.

    The verdicts are about `result.described`. `profiles`, `at_bounds`, `fits`, `idle_edges` and `rivals` are
    about `result.best`; `described` has the same five for `result.described`.
    """

    def __init__(self, _fit: Fit) -> None:
        super().__init__(_fit, _fit.ranking.best)

    @cached_property
    def _verdicts(self) -> Verdicts:
        ranking = self._fit.ranking
        return Verdicts(ranking.evidence, ranking.signs) if ranking.evidence else weigh_evidence(self._fit)

    @property
    def evidence(self) -> Evidence:
        """All the verdicts: as they were stored, or worked out now for a result that has none."""
        return self._verdicts.evidence

    @property
    def warnings(self) -> tuple[str, ...]:
        """The result's warnings, with those about its data if it was stored without them."""
        doubts = reading_warnings(self._fit.ranking.records)
        return tuple(dict.fromkeys([*doubts, *self.evidence.warnings, *self._fit.ranking.warnings]))

    @property
    def checks(self) -> list[SeriesCheck]:
        """Whether each gene is rhythmic in each record, and how much of it is scored."""
        return list(self.evidence.checks)

    @property
    def nulls(self) -> list[NullTest]:
        """Whether mutants show that each gene depends on its regulators."""
        return list(self.evidence.nulls)

    @property
    def gates(self) -> list[GateCall]:
        """The verdict on each gate."""
        return list(self.evidence.gates)

    @property
    def edges(self) -> list[EdgeCall]:
        """Whether the data call for each edge, even one whose sign was fixed."""
        return list(self.evidence.edges)

    @cached_property
    def signs(self) -> list[SignCall]:
        """The sign that each edge would have if it exists. They are worked out now if a result was stored without."""
        is_stored = self._verdicts.signs or not self._fit.problem.circuit.edges
        return list(self._verdicts.signs if is_stored else weigh_evidence(self._fit).signs)

    @property
    def delays(self) -> list[DelayInterval]:
        """An interval for each delay."""
        return list(self.evidence.delays)

    @cached_property
    def periods(self) -> list[PeriodCheck]:
        """Each record's measured period or loss of rhythm, and each stated phenotype, beside the model's."""
        return period_checks(self._fit.problem, self._fit.ranking.described)

    @cached_property
    def described(self) -> Diagnostics:
        """The diagnostics of the model that the verdicts are about."""
        model = self._fit.ranking.described
        return self if model is self._subject else Diagnostics(self._fit, model)

    @cached_property
    def leaders(self) -> list[Configuration]:
        """Those whom `experiments` compares: the tied viable clocks, or else the nearest to a tie."""
        return _leaders_of(self._fit, any(call.verdict in ("narrow", "undecided") for call in self.gates))

    @cached_property
    def experiments(self) -> list[Experiment]:
        """Experiments not yet done, the most telling first."""
        return _rank_experiments(self._fit.problem, self.leaders)
