"""All the pieces of a problem laid end to end, so that one index names a record and a time."""

import math
from functools import cached_property

import numpy as np

from .._boolean.problem import Problem, light_tables

_ENOUGH_SAMPLES = 480
_FEWEST_PER_CYCLE = 10


class Timeline:
    """Positions run through every piece, history included. A delay of `d` steps is `d` positions back."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        sizes = [piece.times.size for piece in problem.pieces]
        self.starts = np.cumsum([0, *sizes])
        self.levels = np.concatenate([piece.scaled for piece in problem.pieces], 1)  # [gene, position]
        self.times = np.concatenate([piece.times for piece in problem.pieces])
        self.piece = np.repeat(np.arange(len(sizes)), sizes)
        self.record = np.repeat([piece.record for piece in problem.pieces], sizes)
        self.since_history = np.concatenate([np.arange(size) for size in sizes]) - problem.history
        self.scored = self.since_history >= 0

    def span(self, piece: int) -> slice:
        return slice(self.starts[piece], self.starts[piece + 1])

    def clamped(self, gene: int, piece: int) -> bool:
        """The gene is held ON or OFF there, or passes on one that is."""
        return bool(np.isinf(self.levels[gene, self.starts[piece]]))

    def _measured_times(self, gene: int, piece: int) -> np.ndarray:
        problem = self.problem
        name = problem.circuit.genes[problem.wiring.carriers[gene]]
        return problem.records[problem.pieces[piece].record].series(name)[0]

    def _free_pieces(self, gene: int) -> list[int]:
        return [piece for piece in range(len(self.problem.pieces)) if not self.clamped(gene, piece)]

    def interval(self, gene: int) -> float:
        """The usual time between two measurements of a gene, in hours, in its most sparsely sampled record."""
        gaps = (np.diff(self._measured_times(gene, piece)) for piece in self._free_pieces(gene))
        return max((float(np.median(gap)) for gap in gaps), default=self.problem.step)

    @cached_property
    def _spacing(self) -> int:
        """Dense data are thinned to one sample in so many steps: near neighbours add work, but no evidence."""
        wanted = math.ceil(self.scored.sum() / _ENOUGH_SAMPLES)
        return max(min(wanted, self.problem.bound // _FEWEST_PER_CYCLE), 1)

    def measured(self, gene: int, piece: int) -> np.ndarray:
        """The positions in a piece that are nearest to a measurement. The others are only interpolated."""
        problem, grid = self.problem, self.problem.pieces[piece].times
        steps = np.rint((self._measured_times(gene, piece) - grid[0]) / problem.step).astype(int)
        steps = np.unique(steps[(steps >= 0) & (steps < grid.size)])
        _, first_of_each = np.unique(steps // self._spacing, return_index=True)
        return self.starts[piece] + (steps[first_of_each] if steps.size else np.arange(grid.size))

    def samples(self, gene: int) -> np.ndarray:
        """The positions at which a gene is both measured and scored; all the scored ones if there are none."""
        measured = np.concatenate([self.measured(gene, piece) for piece in self._free_pieces(gene)])
        found = measured[self.scored[measured]]
        return found if found.size else np.flatnonzero(self.scored & np.isfinite(self.levels[gene]))

    @cached_property
    def lights(self) -> list[np.ndarray]:
        """Per light input, its signal [delay, position]."""
        problem = self.problem
        by_piece = [light_tables(problem.circuit, p.light, p.times, problem.light_delays) for p in problem.pieces]
        return [np.concatenate(tables, 1) for tables in zip(*by_piece, strict=True)]
