"""What the data decide about a fit, and what they leave open."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._batch.candidates import make_candidates
from .._batch.scoring import costs_of
from .._batch.simulation import Protocol, Status, simulate_candidates
from .._kernels.cost import INFEASIBLE
from .._model.circuit import delay_meanings, gate_meanings
from .._model.light import Light
from .._model.ranking import Configuration
from .._problem.fit import Fit
from .._problem.predict import gene_fits, idle_edges
from .._problem.problem import Problem
from .._search.profile import profiles

_MOST_LEADERS = 512


class GateCall(NamedTuple):
    gate: str  # g1, g2, ...
    governs: str
    value: str  # in the best fit: activates, represses, AND or OR
    margin: float | None  # how much more the best fit with this gate flipped costs
    verdict: str  # decided, narrow, undecided or fixed


class Profile(NamedTuple):
    """The least cost at each value of one parameter, for the best configuration. NaN breaks a cycle bound."""

    values: np.ndarray
    costs: np.ndarray


class Rival(NamedTuple):
    """A configuration that swaps the sign of some edges and moves their delays by about half a period."""

    gates: str
    margin: float
    edges: tuple[str, ...]


class Experiment(NamedTuple):
    light: str
    knockout: str | None
    disagreement: float  # the chance that two leaders differ about a gene at a given time

    def __str__(self) -> str:
        return f"a knockout of {self.knockout} in {self.light}" if self.knockout else f"the wild type in {self.light}"


def narrow_margin(problem: Problem) -> float:
    """The margin that noise easily makes: 0.01, or what three wrong samples cost if that is more."""
    return max(0.01, 3 / sum(problem.samples.values()))


def gate_calls(fit: Fit) -> list[GateCall]:
    result, problem = fit
    best, calls = result.best, []
    for g, (governs, *words) in enumerate(gate_meanings(result.model)):
        flipped = next((c for c in result.configurations if c.gates[g] != best.gates[g]), None)
        margin = None if flipped is None else flipped.cost - best.cost
        if problem.settings.gates[g] != "x":
            verdict = "fixed"
        elif margin is None or margin <= result.tolerance:
            verdict, margin = "undecided", margin and 0.0
        else:
            verdict = "narrow" if margin < narrow_margin(problem) else "decided"
        calls.append(GateCall(f"g{g + 1}", governs, words[int(best.gates[g])], margin, verdict))
    return calls


@dataclass(frozen=True, eq=False)
class Confidence:
    """About `result.best`. Each part is worked out when it is first read."""

    _fit: Fit

    @cached_property
    def gates(self) -> list[GateCall]:
        return gate_calls(self._fit)

    @cached_property
    def profiles(self) -> dict[str, Profile]:
        """By delay name, and by `T_gene`. The other parameters are fitted again if the search was exact."""
        result, problem = self._fit.ranking, self._fit.problem
        circuit, best = problem.circuit, result.best
        grids: dict[Any, tuple[str, np.ndarray]] = {}
        for e, steps in enumerate(problem.delays):
            grids["delay", e] = circuit.delay_names[e], np.round(steps * problem.step, 9)
        for k, hours in enumerate(problem.light_delays):
            grids["light", k] = circuit.delay_names[len(circuit.edges) + k], hours
        for g in sorted(set(problem.wiring.carriers)):
            grids["threshold", g] = f"T_{circuit.genes[g]}", problem.thresholds[g]
        grids = {key: grid for key, grid in grids.items() if grid[1].size > 1}
        if result.exact:
            found = profiles(problem, best.gates)
            return {
                name: Profile(values, np.where(found[key] < INFEASIBLE, found[key] / problem.scale, np.nan))
                for key, (name, values) in grids.items()
                if key in found
            }
        out = {}
        for (kind, i), (name, values) in grids.items():
            delays = None if kind == "threshold" else {name: values}
            thresholds = {circuit.genes[i]: values} if kind == "threshold" else None
            varied = make_candidates(circuit, problem.step, problem, best, None, delays, thresholds, False)
            costs = costs_of(problem, varied, result.search["closed_loop"], None, False)
            for cycle in circuit.cycles:
                if kind == "delay" and i in cycle:
                    others = sum(best.delays[f"tau{e + 1}"] for e in cycle if e != i)
                    costs[values + others > problem.settings.period + 1e-9] = np.nan
            out[name] = Profile(values, costs)
        return out

    @cached_property
    def at_bounds(self) -> list[str]:
        """Values at the edge of what was searched, where the true optimum may lie beyond."""
        problem, best, flags = self._fit.problem, self._fit.ranking.best, []
        circuit = problem.circuit
        batch = problem.batch([best])

        def check(what: str, position: Any, size: int) -> None:
            if size > 1 and position in (0, size - 1):
                flags.append(f"{what} is the {'highest' if position else 'lowest'} value searched")

        for j, (name, meaning) in enumerate(zip(circuit.delay_names, delay_meanings(circuit), strict=True)):
            what, k = f"{name} ({meaning}) = {best.delays[name]:g} h", j - len(circuit.edges)
            if k < 0:
                check(what, np.searchsorted(problem.delays[j], batch.delays[j, 0]), problem.delays[j].size)
            elif circuit.lights[k].max_delay is not None:  # a whole day has no ends
                check(what, batch.lights[k, 0], problem.light_delays[k].size)
        for g in sorted(set(problem.wiring.carriers)):
            gene = circuit.genes[g]
            check(
                f"The threshold of {gene}, {best.thresholds[gene]:g},",
                batch.thresholds[g, 0],
                problem.thresholds[g].size,
            )
        for cycle in circuit.cycles:
            if batch.delays[list(cycle), 0].sum() == problem.bound:
                flags.append(f"{' + '.join(f'tau{e + 1}' for e in cycle)} reaches the period bound")
        return flags

    @cached_property
    def fits(self) -> dict[str, dict[str, float]]:
        """The open-loop cost by gene, then by record."""
        return gene_fits(self._fit.problem, self._fit.ranking.best)

    @cached_property
    def idle_edges(self) -> list[str]:
        """Edges whose regulator could be held constant without changing one prediction."""
        problem = self._fit.problem
        idle = idle_edges(problem, problem.batch([self._fit.ranking.best]))[:, 0]
        return [meaning for meaning, flag in zip(delay_meanings(problem.circuit), idle, strict=False) if flag]

    @cached_property
    def rivals(self) -> list[Rival]:
        """Among the configurations within twice the narrow margin of the best."""
        result, best = self._fit.ranking, self._fit.ranking.best
        edges, period, out = result.model.edges, self._fit.problem.settings.period, []
        for other in result.configurations[1:]:
            if other.cost > best.cost + 2 * narrow_margin(self._fit.problem):
                break
            flipped = [e for e, edge in enumerate(edges) if other.gates[edge.gate] != best.gates[edge.gate]]
            shifts = [abs(other.delays[f"tau{e + 1}"] - best.delays[f"tau{e + 1}"]) for e in flipped]
            only_signs = len(flipped) == sum(a != b for a, b in zip(other.gates, best.gates, strict=True))
            if only_signs and all(abs(shift - period / 2) <= period / 6 for shift in shifts):
                out.append(
                    Rival(other.gates, other.cost - best.cost, tuple(delay_meanings(result.model)[e] for e in flipped))
                )
        return out

    @cached_property
    def leaders(self) -> list[Configuration]:
        """Those whom `experiments` compares: the tied viable clocks, or else the near-ties."""
        pool = self._fit.ranking.clocks if len(self._fit.ranking.clocks) > 1 else self._fit.ranking.configurations
        tied, near = (
            [c for c in pool if c.cost <= pool[0].cost + gap]
            for gap in (self._fit.ranking.tolerance, narrow_margin(self._fit.problem))
        )
        return (tied if len(tied) > 1 else near)[:_MOST_LEADERS]

    @cached_property
    def experiments(self) -> list[Experiment]:
        """Experiments not yet done, the most telling first, judged on days 2 to 5 of a simulation."""
        problem = self._fit.problem
        circuit = problem.circuit
        if len(self.leaders) < 2:
            return []
        measured = sorted(set(problem.wiring.carriers))
        done = {(str(p.light), tuple(g for g, on in p.held.items() if not on)) for p in problem.pieces}
        plans = [("LD12:12" if problem.days else circuit.free_run, (g,)) for g in measured]
        plans += [
            (light, ()) for light in ("LD6:18", "LD12:12", "LD18:6") if circuit.lights and not 24 / problem.step % 1
        ]
        leaders = make_candidates(circuit, problem.step, problem, self.leaders, None, None, None, False)
        out = []
        for light, lost in (plan for plan in plans if plan not in done):
            names = [circuit.genes[g] for g in lost]
            protocol = Protocol(Light.parse(light), problem.step, 120, "data", dict.fromkeys(lost, False))
            run = simulate_candidates(circuit, problem, leaders, protocol, True, None, False)
            assert run.states is not None
            states = run.states[run.status != Status.UNDEFINED][:, round(24 / problem.step) :][
                ..., [g for g in measured if g not in lost]
            ]
            if len(states) > 1 and states.size:
                out.append(Experiment(light, names[0] if names else None, float(2 * states.var(0, ddof=1).mean())))
        return sorted(out, key=lambda experiment: -experiment.disagreement)
