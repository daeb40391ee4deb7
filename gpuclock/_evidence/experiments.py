"""Which experiment would best tell the leading fits apart."""

from collections.abc import Sequence
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from .._boolean.batch.candidates import make_candidates
from .._boolean.batch.evaluate import SimulationSetup, simulate_candidates
from .._boolean.kernels.settle import Status
from .._boolean.problem import Problem
from .._boolean.ranking import Configuration, Fit
from .._core.light import Light
from .diagnostics import narrow_margin

_MOST_LEADERS = 512
_FEWEST_LEADERS = 8
_PHOTOPERIODS = ("LD6:18", "LD12:12", "LD18:6")
_HOURS, _SETTLING_HOURS = 120, 24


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


def leaders_of(fit: Fit, gates_are_open: bool) -> list[Configuration]:
    """The tied viable clocks, or else the near-ties. While a gate is open, the first few always count."""
    ranking = fit.ranking
    models = ranking.clocks if len(ranking.clocks) > 1 else ranking.configurations
    for gap in (ranking.tolerance, narrow_margin(fit.problem)):
        if len(leaders := _near_the_first(models, gap)) > 1:
            return leaders
    return list(models[: _FEWEST_LEADERS if gates_are_open else 1])


def untried(problem: Problem) -> list[tuple[str, int | None]]:
    """Lights and knocked-out genes. A knockout is tried in the free run, where light cannot mask its effect."""
    circuit = problem.circuit
    plans: list[tuple[str, int | None]] = [(circuit.free_run, gene) for gene in sorted(set(problem.wiring.carriers))]
    if circuit.lights:
        plans += [(light, None) for light in _PHOTOPERIODS]
    done = set()
    for piece in problem.pieces:
        lost = tuple(gene for gene, value in piece.held.items() if not value)
        done |= {(str(spell).partition("@")[0], lost) for spell in piece.light.spells}
    return [(light, gene) for light, gene in plans if (light, () if gene is None else (gene,)) not in done]


def rank_experiments(problem: Problem, leaders: Sequence[Configuration]) -> list[Experiment]:
    """The most telling first, judged on days 2 to 5 of a simulation of each leader."""
    if len(leaders) < 2:
        return []
    circuit, found = problem.circuit, []
    candidates = make_candidates(circuit, problem.step, problem, list(leaders), None, None, None, False)
    for light, lost in untried(problem):
        protocol = SimulationSetup(
            Light.parse(light), problem.step, _HOURS, "data", {} if lost is None else {lost: False}
        )
        run = simulate_candidates(circuit, problem, candidates, protocol, True, None, False)
        assert run.states is not None
        watched = sorted(set(problem.wiring.carriers) - {lost})
        states = run.states[run.status != Status.UNDEFINED]  # [leader, time, gene]
        states = states[:, round(_SETTLING_HOURS / problem.step) :, watched]
        if len(states) > 1 and states.size:
            disagreement = float(2 * np.var(states, axis=0, ddof=1).mean())
            found.append(Experiment(light, None if lost is None else circuit.genes[lost], disagreement))
    return sorted(found, key=lambda experiment: -experiment.disagreement)
