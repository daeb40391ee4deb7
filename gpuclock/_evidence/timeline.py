"""All the pieces of a problem laid end to end, so that one index names a record and a time; and resamples of them."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._boolean.problem import Problem, light_tables
from .._core.record import Record
from .._errors import InputError

_ENOUGH_SAMPLES = 480
_FEWEST_PER_CYCLE = 10

RESAMPLES = 400
_REPLICATE_DRAWS = 5
_RECORD_SHAPE = 4  # a record's weight varies by a half, on top of what its blocks' weights do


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


def bootstrap_weights(timeline: Timeline, rng: np.random.Generator) -> np.ndarray:
    """[resample, position]: whole numbers, equal within a block of half a period, and 0 in the history.

    Blocks and records are reweighted at random (the Bayesian bootstrap; Rubin 1981) rather than drawn with replacement.
    A study often has one knockout of each gene, and a draw would leave out the one that matters a third of the time.
    """
    block_steps = max(timeline.problem.bound // 2, 1)
    within_piece = np.maximum(timeline.since_history, 0) // block_steps
    _, block = np.unique(timeline.piece * (within_piece.max() + 1) + within_piece, return_inverse=True)
    of_blocks = rng.exponential(size=(RESAMPLES, block.max() + 1))
    of_records = rng.gamma(_RECORD_SHAPE, size=(RESAMPLES, len(timeline.problem.records)))
    of_records /= of_records.mean(1, keepdims=True)
    weights = np.ceil(16 * of_blocks[:, block] * of_records[:, timeline.record]) * timeline.scored
    return weights.astype(np.float32)


def _redrawn(record: Record, rng: np.random.Generator) -> Record:
    """The record with each mean taken over a draw, with replacement, from its own replicates."""
    values = {}
    for gene, means in record.values.items():
        times, measured = record.samples(gene)
        _, first, which, counts = np.unique(times, return_index=True, return_inverse=True, return_counts=True)
        drawn = measured[first[which] + rng.integers(counts[which])]
        change = np.bincount(which, drawn - measured) / counts
        values[gene] = means + np.interp(record.times, times[first], change)
    return replace(record, values=values)


def replicate_draws(problem: Problem, rng: np.random.Generator) -> list[Problem]:
    """A few versions of the problem with its replicates resampled, or just itself if it has none."""
    series = ((record, gene) for record in problem.records for gene in record.values)
    if all(record.samples(gene).times.size == record.series(gene)[0].size for record, gene in series):
        return [problem]
    draws = []
    for _ in range(_REPLICATE_DRAWS):
        records = tuple(_redrawn(record, rng) for record in problem.records)
        try:
            draws.append(Problem(problem.circuit, records, problem.settings))
        except InputError:  # the draw happened to leave a gene flat
            draws.append(problem)
    return draws
