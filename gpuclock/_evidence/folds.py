"""Splitting a problem's data into a part to fit and a part to predict."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._boolean.problem import Problem
from .._core.record import Record, Samples
from .._errors import InputError
from .checks import record_labels

_MOST_BLOCKS = 3


class Fold(NamedTuple):
    """One test. The record to predict is `whole.records[target]`, and `whole` says how it is scaled."""

    label: str
    training: tuple[Record, ...]
    whole: Problem
    target: int
    is_block: bool  # it continues the training record, rather than being another experiment


class Scale(NamedTuple):
    """The values of a gene that count as 0 and 1."""

    low: float
    high: float

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return (values - self.low) / (self.high - self.low)

    def unscaled(self, levels: np.ndarray) -> np.ndarray:
        return self.low + levels * (self.high - self.low)


def scale_of(problem: Problem, record: Record, gene: str) -> Scale:
    """The scale that one of the problem's records is on, read back from the levels that the problem gave it."""
    owner = next(other for other in problem.records if other.name == record.scale_as) if record.scale_as else record
    piece = next(piece for piece in problem.pieces if problem.records[piece.record] is owner)
    times, values = owner.series(gene)
    inside = (piece.times >= times[0]) & (piece.times <= times[-1])
    levels = piece.scaled[problem.circuit.genes.index(gene), inside]
    span, low = np.polyfit(levels, np.interp(piece.times[inside], times, values), 1)
    return Scale(float(low), float(low + span))


def cut(record: Record, start: float, stop: float) -> Record:
    """The part of a record from `start` to `stop`, both included, with its replicates."""

    def within(times: np.ndarray) -> np.ndarray:
        return (times >= start - 1e-9) & (times <= stop + 1e-9)

    kept, samples = within(record.times), {}
    for gene in record.values:
        times, values = record.samples(gene)
        samples[gene] = Samples(times[within(times)], values[within(times)])
    values = {gene: series[kept] for gene, series in record.values.items()}
    return replace(record, times=record.times[kept], values=values, periodic=False, others={}).with_samples(samples)


def _rescaled(problem: Problem, record: Record, heir: Record) -> Record:
    """A record moved onto another's scale, in such a way that its levels stay what they were."""
    values, samples = {}, {}
    for gene in record.values:
        old, new = scale_of(problem, record, gene), scale_of(problem, heir, gene)
        times, measured = record.samples(gene)
        values[gene] = new.unscaled(old.scaled(record.values[gene]))
        samples[gene] = Samples(times, new.unscaled(old.scaled(measured)))
    return replace(record, values=values, scale_as=heir.name).with_samples(samples)


def _without(problem: Problem, index: int) -> tuple[Record, ...] | None:
    """The other records. Those on the scale of the one left out move to another wild type's, if there is one."""
    left_out = problem.records[index]
    rest = [record for record in problem.records if record is not left_out]
    names = [record.name for record in rest]
    wild_types = [record for record in rest if not record.mutant]
    if not wild_types and not left_out.mutant:
        return None
    if all(record.scale_as != left_out.name for record in rest):
        return tuple(rest)
    heirs = [record for record in wild_types if record.scale_as in (None, left_out.name)]
    heir = next((record for record in heirs if names.count(record.name) == 1), None)
    if heir is None:
        return None
    if heir.scale_as:  # they are all in the same units already
        owner = {heir.name: None}
        return tuple(
            replace(record, scale_as=owner.get(record.name, heir.name)) if record.scale_as == left_out.name else record
            for record in rest
        )
    return tuple(_rescaled(problem, record, heir) if record.scale_as == left_out.name else record for record in rest)


def _record_folds(problem: Problem) -> tuple[list[Fold], list[str]]:
    folds, notes = [], []
    for index, label in enumerate(record_labels(problem.records)):
        training = _without(problem, index)
        if training is None:
            notes.append(f"{label} was not left out, because no other wild type could take its place.")
        else:
            folds.append(Fold(label, training, problem, index, is_block=False))
    return folds, notes


def _block_folds(problem: Problem) -> tuple[list[Fold], list[str]]:
    """Each of the last few cycles is predicted from all that came before it.

    A block in the middle would cost the rest a second history, and would let the fit see its future.
    """
    record, history = replace(problem.records[0], scale_as=None), problem.history * problem.step
    first, last = record.times[0], record.times[-1]
    length = min(problem.settings.period, (last - first - history) / 2)
    count = min(int((last - first - history) / length + 1e-9) - 1, _MOST_BLOCKS) if length > 0 else 0
    folds = []
    for place in range(count, 0, -1):
        training = cut(record, first, last - place * length)
        later = record.times[record.times > training.times[-1]]
        # The target brings its own history, and that ends where the training record does.
        start = record.times[record.times <= max(later[0] - history, first) + 1e-9][-1]
        target = cut(record, start, last - (place - 1) * length)
        label = f"{later[0]:g} to {target.times[-1]:g} h"
        target = replace(target, name=label, scale_as=training.name)
        try:
            whole = Problem(problem.circuit, (training, target), problem.settings)
        except InputError:  # too short, or flat, once it is cut
            continue
        folds.append(Fold(label, (training,), whole, 1, is_block=True))
    too_short = "The record is too short to leave a block out. Fit again with a lower --max-delay, or add a record."
    return folds, [] if folds else [too_short]


def make_folds(problem: Problem) -> tuple[list[Fold], list[str]]:
    """Each record in turn, or blocks of time if there is only one; and notes on what cannot be left out."""
    return _record_folds(problem) if len(problem.records) > 1 else _block_folds(problem)
