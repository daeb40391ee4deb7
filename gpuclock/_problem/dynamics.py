"""The host's side of the simulation kernels: light tables, horizons and starting histories."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from .._kernels.bits import Batch
from .._kernels.settle import Horizon
from .._kernels.simulate import Drive
from .._model.circuit import Circuit, Parameters
from .._model.light import Light, check_step
from .._runtime.memory import tile_bytes
from .._runtime.runner import power_of_two
from .drive import light_tables, make_drive
from .pieces import Piece
from .problem import Problem

HORIZON_HOURS = 40 * 24.0
LONGEST_PERIOD_HOURS = 10 * 24.0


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
