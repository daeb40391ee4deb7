"""The host's side of the simulation kernels: light tables, horizons, and the viability test."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from ._circuit import Circuit, Parameters
from ._devices import Runner, power_of_two, tile_bytes
from ._grid import Piece
from ._kernels.bits import Batch, words_for
from ._kernels.settle import Cycle, Horizon, settle
from ._kernels.simulate import Drive
from ._light import Light, check_step
from ._problem import Problem, light_tables, make_batch, make_drive, subset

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
    bits = np.array([problem.bits(piece, g, np.array([parameters.thresholds[gene]]))[0] for g, gene in enumerate(problem.circuit.genes)])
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
)


class Viability:
    """The viability test: a circadian free run from the data's own history, then entrainment to 12:12."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._free_run = Light.parse(problem.circuit.free_run)
        piece = start_piece(problem)
        self._starts = [problem.start_words(piece, g, grid).T for g, grid in enumerate(problem.thresholds)]
        self._steps = int(HORIZON_HOURS / problem.step + 1e-9)
        self._longest = max((1 + PERIOD_TOLERANCE) * problem.settings.period, LONGEST_PERIOD_HOURS)
        self._reach = words_for(min(int(self._longest / problem.step) + 1, self._steps))

    def warm_up(self) -> None:
        circuit = self.problem.circuit
        members = circuit.pattern, circuit.edges, circuit.lights, circuit.genes
        self(make_batch([np.zeros((len(group), 1)) for group in members], 1))

    def history(self, batch: Batch) -> np.ndarray:
        return np.stack([start[:, row] for start, row in zip(self._starts, batch.thresholds, strict=True)], 1)

    def settle(
        self, light: Light, longest: float, batch: Batch, history: np.ndarray, held: Mapping[int, bool] | None = None
    ) -> Cycle:
        problem, blocks = self.problem, words_for(self._steps)
        drive = drive_from(problem.circuit, light, 0.0, problem.step, blocks, problem.light_delays, held or {})
        shared = drive, make_horizon(light, problem.step, self._steps, longest)
        runner = Runner(settle, (problem.circuit._wiring, blocks, self._reach, "end"), shared, lanes_per_tile(problem.circuit, blocks), brief=True)
        return grouped(problem.circuit, runner, (batch, history))

    def __call__(self, batch: Batch, history: np.ndarray | None = None, explain: bool = True) -> Verdict:
        """Without `explain`, periods too long to be viable are not looked for."""
        step, bound = self.problem.step, self.problem.settings.period
        longest = self._longest if explain else (1 + PERIOD_TOLERANCE) * bound
        free: Any = self.settle(self._free_run, longest, batch, self.history(batch) if history is None else history)
        hours = free.period * step
        circadian = np.abs(hours - bound) <= PERIOD_TOLERANCE * bound + 1e-9
        faults = [free.undefined, free.period == 0, free.period == 1, ~circadian, ~free.switching]
        reason = np.select(faults, range(1, 6), 0)
        passed = np.flatnonzero(reason == 0)
        if self.problem.days and passed.size:
            moved = self.settle(Light.parse("LD12:12"), 24, subset(batch, passed), free.kept[..., passed])
            reason[passed[np.abs(moved.period * step - 24) > 1e-6]] = 6
        return Verdict(reason == 0, np.where(free.period > 1, np.round(hours, 9), np.nan), reason)
