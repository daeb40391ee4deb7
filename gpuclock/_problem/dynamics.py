"""The host's side of the simulation kernels: light tables, horizons, and the viability test."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._kernels.bits import ONES, Batch, words_for
from .._kernels.settle import Horizon, settle
from .._kernels.simulate import Drive
from .._model.circuit import Circuit, Parameters
from .._model.light import Light, check_step
from .._runtime.memory import tile_bytes
from .._runtime.runner import Runner, power_of_two
from .pieces import Piece
from .predict import idle_edges
from .problem import Problem, light_tables, make_batch, make_drive, subset

HORIZON_HOURS = 40 * 24.0
LONGEST_PERIOD_HOURS = 10 * 24.0
PERIOD_TOLERANCE = 0.2


def drive_from(
    circuit: Circuit,
    light: Light,
    start: float,
    step: float,
    blocks: int,
    light_delays: Sequence[np.ndarray],
    held: Mapping[int, bool],
) -> Drive:
    tables = light_tables(circuit, light, start + step * np.arange(32 * blocks), light_delays)
    return make_drive(tables, blocks, held, len(circuit.genes))


def make_horizon(light: Light, step: float, steps: int, longest_hours: float) -> Horizon:
    """`light` must stay in its last regime for long enough before the end; the caller sees to that."""
    last = light.spells[-1]
    check_step(step, (last.day,) if last.cyclic else ())
    day = round(last.day / step) if last.cyclic else 1
    factors, rest = [], day
    for prime in range(2, day + 1):
        while rest % prime == 0:
            factors.append(prime)
            rest //= prime
    longest = min(int(longest_hours / step + 1e-9), steps)
    fields: Any = (steps, longest, day, factors + [1] * (16 - len(factors)))
    return Horizon(*(np.asarray(x, np.int32) for x in fields))  # type: ignore[arg-type]


def lanes_per_tile(circuit: Circuit, words: int, memory: float | None = None) -> int:
    """For a simulation that holds `words` words of every gene."""
    per_lane = 4 * (3 * len(circuit.genes) * words + 8 * len(circuit.edges) + 16)
    # Rows that are a power of two long would all compete for the same cache lines.
    return max(power_of_two(tile_bytes(memory) / per_lane), 64) + 64


def grouped(circuit: Circuit, kernel: Callable[[Any], Any], lanes: Any) -> Any:
    """Call a runner with like candidates side by side.

    A tile sweeps until its slowest member is done, and the number of sweeps goes with the shortest cycle.
    """
    delays = (lanes if isinstance(lanes, Batch) else lanes[0]).delays
    if not circuit.cycles or delays.shape[1] <= 256:
        return kernel(lanes)
    shortest = np.full(delays.shape[1], 32, np.int16)
    for cycle in sorted(circuit.cycles, key=len)[:32]:
        np.minimum(shortest, sum(delays[e] for e in cycle), out=shortest)
    order = np.argsort(shortest.astype(np.uint8), kind="stable")
    back = np.empty_like(order)
    back[order] = np.arange(order.size)
    return jax.tree.map(lambda x: x.take(back, -1), kernel(jax.tree.map(lambda x: x.take(order, -1), lanes)))


def start_piece(problem: Problem) -> Piece:
    """The first free-running record, else the first one; a wild type if there is any."""
    return min(problem.pieces, key=lambda p: (bool(p.held), str(p.light) != problem.circuit.free_run))


def start_history(problem: Problem, parameters: Parameters, step: float) -> np.ndarray:
    """The bits [time, gene] that the viability test starts from, at another step."""
    piece, length = start_piece(problem), max(problem.history, 1)
    bits = np.array(
        [
            problem.bits(piece, g, np.array([parameters.thresholds[gene]]))[0]
            for g, gene in enumerate(problem.circuit.genes)
        ]
    )
    return bits.T[np.arange(0, length - 1e-9, step / problem.step).astype(int)]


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
)


class Viability:
    """The viability test: a circadian free run from the data's own history, then entrainment to 12:12.

    The strict test also asks that every edge matter, and that all OFF and all ON each lead to such a clock.
    """

    def __init__(self, problem: Problem, strict: bool = False) -> None:
        self.problem, self.strict = problem, strict
        piece = start_piece(problem)
        self._starts = [problem.start_words(piece, g, grid).T for g, grid in enumerate(problem.thresholds)]
        self._steps = int(HORIZON_HOURS / problem.step + 1e-9)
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
        static = (problem.circuit._wiring, blocks, reach, "end")
        runner = Runner(settle, static, shared, lanes_per_tile(problem.circuit, blocks), brief=True)
        return grouped(problem.circuit, runner, (batch, history))

    def _test(self, batch: Batch, history: np.ndarray, longest: float) -> tuple[np.ndarray, np.ndarray]:
        """The reason, and the free-running period in steps."""
        step, bound = self.problem.step, self.problem.settings.period
        free = self._settle(self.problem.circuit.free_run, longest, batch, history)
        circadian = np.abs(free.period * step - bound) <= PERIOD_TOLERANCE * bound + 1e-9
        faults = [free.undefined, free.period == 0, free.period == 1, ~circadian, ~free.switching]
        reason = np.select(faults, range(1, 6), 0)
        if self.problem.days and (passed := np.flatnonzero(reason == 0)).size:
            moved = self._settle("LD12:12", 24, subset(batch, passed), free.kept[..., passed])
            reason[passed[np.abs(moved.period * step - 24) > 1e-6]] = REASONS.index("does not entrain")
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
