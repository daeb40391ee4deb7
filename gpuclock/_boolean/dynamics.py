"""The host's side of the simulation kernels: light tables, horizons and starting histories."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._core.circuit import Circuit, Parameters
from .._core.light import Light, check_step
from .._core.wiring import WORD
from .kernels.bits import words_for
from .kernels.settle import Horizon
from .kernels.simulate import Drive
from .pieces import Piece
from .problem import Problem, light_tables, make_drive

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
    """The light for `blocks` words of time from the hour `start`, at each delay of each input, and the clamps."""
    tables = light_tables(circuit, light, start + step * np.arange(WORD * blocks), light_delays)
    return make_drive(tables, blocks, held, len(circuit.genes))


def make_horizon(light: Light, step: float, steps: int, longest_hours: float) -> Horizon:
    """`light` must stay in its last regime for long enough before the end; the caller sees to that."""
    last = light.spells[-1]
    check_step(step, (last.day,) if last.cyclic else ())
    day = round(last.day / step) if last.cyclic else 1
    longest = min(int(longest_hours / step + 1e-9), steps)
    return Horizon(*np.array([steps, longest, min(day, steps + 1)], np.int32))


def prime_factors(number: int) -> tuple[int, ...]:
    """Rising, with repeats."""
    factors = []
    for prime in range(2, number + 1):
        while number % prime == 0:
            factors.append(prime)
            number //= prime
    return tuple(factors)


def simulation_bytes(circuit: Circuit, words: int) -> int:
    """The working memory of one candidate, in a simulation that holds `words` words of every gene."""
    return 4 * (3 * len(circuit.genes) * words + 8 * len(circuit.edges) + 16)


def scoring_bytes(problem: Problem, closed_loop: bool) -> int:
    """The working memory of one candidate."""
    words = words_for(max(problem.samples.values()))
    return simulation_bytes(problem.circuit, words) if problem.is_simulated(closed_loop) else 64 * words


def start_piece(problem: Problem) -> Piece:
    """The first free-running record, else the first one; a wild type if there is any."""
    return min(problem.pieces, key=lambda p: (bool(p.held), str(p.light) != problem.circuit.free_run))


def start_history(problem: Problem, parameters: Parameters, step: float) -> np.ndarray:
    """The bits [time, gene] that the viability test starts from, at another step."""
    piece, length = start_piece(problem), max(problem.history, 1)
    levels = [np.array([parameters.thresholds[gene]]) for gene in problem.circuit.genes]
    bits = np.concatenate([problem.bits(piece, gene, level) for gene, level in enumerate(levels)])
    samples = np.arange(0, length - 1e-9, step / problem.step).astype(int)
    return bits.T[samples]


def start_tables(problem: Problem, thresholds: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
    """The same history as words, for every threshold of each gene: [word, threshold]."""
    piece = start_piece(problem)
    return tuple(problem.start_words(piece, gene, levels).T for gene, levels in enumerate(thresholds))
