"""Whether a candidate is a viable clock."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from .._core import cutoffs
from .._core.light import Light
from .._runtime.backends import backend
from .._runtime.devices import on_cpu, tile_bytes
from .._runtime.runner import Runner
from .._runtime.tiles import MEDIUM_BATCH, Groups, choose_tiling
from .dynamics import LONGEST_PERIOD_HOURS, drive_from, make_horizon, prime_factors, simulation_bytes, start_tables
from .kernels.bits import ONES, Batch, make_batch, subset, words_for
from .kernels.settle import Judgement, Limits, PhenotypeTest, Reason, Regime, ViabilityInputs, judge
from .predictions import idle_edges
from .problem import Problem

REASONS = (
    "viable",
    "a cycle has no delay",
    "no cycle reached",
    "stops",
    "period out of range",
    "a gene never switches",
    "does not entrain",
    "an edge has no effect",
    "does not start by itself",
    "not a daily rhythm",
    "lacks a stated phenotype",
)
"""Each `Reason` in words."""


class ViabilityOutcome(NamedTuple):
    viable: np.ndarray
    period: np.ndarray  # hours; NaN without a rhythm
    reason: np.ndarray  # a position in REASONS


def _steps(problem: Problem, hours: float) -> int:
    return int((hours + 1e-9) / problem.step)


def _circadian(problem: Problem) -> tuple[int, int]:
    """The shortest and the longest free-running period that pass, in steps."""
    bound = problem.settings.period
    shortest = math.ceil(((1 - cutoffs.PERIOD_TOLERANCE) * bound - 1e-9) / problem.step)
    return shortest, _steps(problem, (1 + cutoffs.PERIOD_TOLERANCE) * bound)


def _longest_sought(problem: Problem) -> float:
    return max((1 + cutoffs.PERIOD_TOLERANCE) * problem.settings.period, LONGEST_PERIOD_HOURS)


def viability_limits(problem: Problem) -> Limits:
    """One compilation serves the free run and the light cycle."""
    steps, day = _steps(problem, cutoffs.HORIZON_HOURS), round(24 / problem.step)
    longest = min(max(_circadian(problem)[1], day), steps)
    lags = min(_steps(problem, _longest_sought(problem)), steps)
    return Limits(words_for(steps), longest, lags, prime_factors(day) if problem.days else ())


def _stacked(trees: Sequence[PyTree]) -> PyTree:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def viability_inputs(problem: Problem, explain: bool = True) -> ViabilityInputs:
    """Without `explain`, periods too long to be viable are not looked for."""
    circuit, step, steps = problem.circuit, problem.step, _steps(problem, cutoffs.HORIZON_HOURS)

    def regime(spec: str, sought_hours: float, shortest: int, longest: int, held: Mapping[int, bool]) -> Regime:
        light = Light.parse(spec)
        drive = drive_from(circuit, light, 0.0, step, words_for(steps), problem.light_delays, held)
        return Regime(drive, make_horizon(light, step, steps, sought_hours), *np.array([shortest, longest], np.int32))

    sought = _longest_sought(problem) if explain else (1 + cutoffs.PERIOD_TOLERANCE) * problem.settings.period
    regimes = [regime(circuit.free_run, sought, *_circadian(problem), {})]
    if problem.days:
        day = round(24 / step)
        regimes.append(regime("LD12:12", day * step, day, day, {}))
    tests = []
    for phenotype in problem.phenotypes:
        least, most = phenotype.hours(problem.settings.period)
        in_steps = max(math.ceil(least / step - 1e-9), 2), _steps(problem, most)
        free_run = regime(phenotype.light, most, *in_steps, phenotype.held)
        tests.append(PhenotypeTest(free_run, np.int32(phenotype.side), np.bool_(phenotype.is_rhythmic)))  # type: ignore[arg-type]
    starts = start_tables(problem, problem.thresholds)
    return ViabilityInputs(starts, _stacked(regimes), _stacked(tests) if tests else None)  # type: ignore[arg-type]


class Viability:
    """The viability test: a circadian free run from the data's own history, then entrainment to 12:12.

    Both cycles must look like a daily rhythm, and each stated phenotype must hold. The strict test also asks that
    every edge matter, and that all OFF and all ON each lead to such a clock.
    """

    def __init__(self, problem: Problem, strict: bool = False) -> None:
        self.problem, self.strict = problem, strict
        self._limits = viability_limits(problem)
        self._trials = {explain: viability_inputs(problem, explain) for explain in (False, True)}

    def warm_up(self) -> None:
        """Compile. On a CPU one shape serves every batch, since groups of unused lanes are skipped."""
        circuit = self.problem.circuit
        members = circuit.pattern, circuit.edges, circuit.lights, circuit.genes
        self(make_batch([np.zeros((len(group), 1)) for group in members], 1))

    def _judge(self, trial: ViabilityInputs, batch: Batch) -> Judgement:
        size = batch.gates.shape[1]
        working = simulation_bytes(self.problem.circuit, self._limits.blocks)
        tiling = choose_tiling(MEDIUM_BATCH if on_cpu() else size + 1, working, tile_bytes(), grouped=True)
        static = Groups(tiling.groups, backend()), self.problem.wiring, self._limits
        runner = Runner(judge, static, trial, tiling.tile, tiling.tiles, tiling.brief, whole=True, serial=True)
        # A runner fills its tiles with copies of the last lane, so that one is a copy that is not marked.
        padded = subset(batch, np.append(np.arange(size), 0))
        return Judgement(*(np.array(field[:size]) for field in runner((padded, np.arange(size + 1) < size))))  # type: ignore[arg-type]

    def _apply_strict_tests(self, batch: Batch, reason: np.ndarray) -> None:
        reason[(reason == Reason.VIABLE) & idle_edges(self.problem, batch).any(0)] = Reason.IDLE_EDGE
        trial = self._trials[False]
        for word in (0, ONES):
            if (passed := np.flatnonzero(reason == Reason.VIABLE)).size:
                blank = trial._replace(starts=tuple(np.full_like(start, word) for start in trial.starts))
                failed = self._judge(blank, subset(batch, passed)).reason != Reason.VIABLE
                reason[passed[failed]] = Reason.NO_START

    def __call__(self, batch: Batch, explain: bool = True) -> ViabilityOutcome:
        """Without `explain`, periods too long to be viable are not looked for."""
        reason, steps = map(np.asarray, self._judge(self._trials[explain], batch))
        if self.strict:
            self._apply_strict_tests(batch, reason)
        hours = np.where(steps > 1, np.round(steps * self.problem.step, 9), np.nan)
        return ViabilityOutcome(reason == Reason.VIABLE, hours, reason)
