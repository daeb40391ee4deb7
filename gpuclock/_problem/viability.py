"""Whether a candidate is a viable clock."""

from typing import Any, NamedTuple

import numpy as np

from .._kernels.bits import ONES, Batch, words_for
from .._kernels.settle import settle
from .._model.circuit import wiring_of
from .._model.light import Light
from .._runtime.runner import Runner
from .batches import make_batch, subset
from .dynamics import (
    HORIZON_HOURS,
    LONGEST_PERIOD_HOURS,
    drive_from,
    grouped,
    lanes_per_tile,
    make_horizon,
    start_piece,
)
from .predict import idle_edges
from .problem import Problem

PERIOD_TOLERANCE = 0.2
MOST_RISES = 3
"""How often a gene may switch ON in one cycle. An acute response to dawn and to dusk can add two peaks."""


class Verdict(NamedTuple):
    viable: np.ndarray
    period: np.ndarray  # hours; NaN without a rhythm
    reason: np.ndarray  # a position in REASONS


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
)


def _is_daily(rises: np.ndarray) -> np.ndarray:
    """Whether a cycle looks like one day, from how often each regulated gene switches ON in it: [gene, batch].

    The cap rules out flicker. The gene that rises once rules out a faster rhythm that repeats every second beat.
    """
    return ((rises >= 1) & (rises <= MOST_RISES)).all(0) & (rises == 1).any(0)


class Viability:
    """The viability test: a circadian free run from the data's own history, then entrainment to 12:12.

    Both cycles must look like a daily rhythm.

    The strict test also asks that every edge matter, and that all OFF and all ON each lead to such a clock.
    """

    def __init__(self, problem: Problem, strict: bool = False) -> None:
        self.problem, self.strict = problem, strict
        piece = start_piece(problem)
        self._starts = [problem.start_words(piece, g, grid).T for g, grid in enumerate(problem.thresholds)]
        self._steps = int(HORIZON_HOURS / problem.step + 1e-9)
        self._regulated = [g for g, rule in enumerate(problem.wiring.rules) if rule.edges]
        self._circadian = (1 + PERIOD_TOLERANCE) * problem.settings.period
        self._longest = max(self._circadian, LONGEST_PERIOD_HOURS)

    def warm_up(self) -> None:
        circuit = self.problem.circuit
        members = circuit.pattern, circuit.edges, circuit.lights, circuit.genes
        self(make_batch([np.zeros((len(group), 1)) for group in members], 1))

    def _settle(self, spec: str, longest: float, batch: Batch, history: np.ndarray) -> Any:
        problem, light, blocks = self.problem, Light.parse(spec), words_for(self._steps)
        drive = drive_from(problem.circuit, light, 0.0, problem.step, blocks, problem.light_delays, {})
        shared = drive, make_horizon(light, problem.step, self._steps, longest)
        reach = words_for(min(int(self._longest / problem.step) + 1, self._steps))
        static = (wiring_of(problem.circuit), blocks, reach, "end")
        runner = Runner(settle, static, shared, lanes_per_tile(problem.circuit, blocks), brief=True)
        return grouped(problem.circuit, runner, (batch, history))

    def _test(self, batch: Batch, history: np.ndarray, longest: float) -> tuple[np.ndarray, np.ndarray]:
        """The reason, and the free-running period in steps."""
        step, bound = self.problem.step, self.problem.settings.period
        free = self._settle(self.problem.circuit.free_run, longest, batch, history)
        circadian = np.abs(free.period * step - bound) <= PERIOD_TOLERANCE * bound + 1e-9
        rises = free.rises[self._regulated]
        faults = [free.undefined, free.period == 0, free.period == 1, ~circadian, (rises == 0).any(0)]
        reason = np.select(faults, range(1, 6), 0)
        daily = _is_daily(rises)
        if self.problem.days and (passed := np.flatnonzero(reason == 0)).size:
            moved = self._settle("LD12:12", 24, subset(batch, passed), free.kept[..., passed])
            reason[passed[np.abs(moved.period * step - 24) > 1e-6]] = REASONS.index("does not entrain")
            daily[passed] &= _is_daily(moved.rises[self._regulated])
        reason[(reason == 0) & ~daily] = REASONS.index("not a daily rhythm")
        return reason, free.period

    def __call__(self, batch: Batch, explain: bool = True) -> Verdict:
        """Without `explain`, periods too long to be viable are not looked for."""
        history = np.stack([start[:, row] for start, row in zip(self._starts, batch.thresholds, strict=True)], 1)
        reason, period = self._test(batch, history, self._longest if explain else self._circadian)
        if self.strict:
            reason[(reason == 0) & idle_edges(self.problem, batch).any(0)] = REASONS.index("an edge has no effect")
            for word in (0, ONES):
                if (passed := np.flatnonzero(reason == 0)).size:
                    blank = np.full_like(history[..., passed], word)
                    failed = self._test(subset(batch, passed), blank, self._circadian)[0] != 0
                    reason[passed[failed]] = REASONS.index("does not start by itself")
        return Verdict(reason == 0, np.where(period > 1, np.round(period * self.problem.step, 9), np.nan), reason)
