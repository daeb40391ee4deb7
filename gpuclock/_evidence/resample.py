"""Resampling the data: its replicates, its blocks of time and its records.

Blocks and records are reweighted at random (the Bayesian bootstrap; Rubin 1981) rather than drawn with replacement.
A study often has one knockout of each gene, and a draw would leave out the one that matters a third of the time.
"""

from dataclasses import replace

import numpy as np

from .._boolean.problem import Problem
from .._core.record import Record
from .._errors import InputError
from .timeline import Timeline

RESAMPLES = 400
_REPLICATE_DRAWS = 5
_RECORD_SHAPE = 4  # a record's weight varies by a half, on top of what its blocks' weights do


def bootstrap_weights(timeline: Timeline, rng: np.random.Generator) -> np.ndarray:
    """[resample, position]: whole numbers, equal within a block of half a period, and 0 in the history."""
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
