"""Scoring predictions of a record that was left out, beside the naive baseline that they must beat.

The baseline needs no model: it repeats the wild-type record whose light is most like that of the record
to be predicted. `validate` and `predict` leave records out in their own ways, and both are scored here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._core import cutoffs
from .._core.harmonic import free_period
from .._core.light import Light, light_difference
from .._core.record import Record, between, read_around
from ..ode._hybrid.measurements import Measurements

ByGene = Mapping[str, np.ndarray]
"""Values at the times of the record that was left out. NaN where there is none."""


def _light_of(record: Record) -> Light:
    assert record.light is not None
    return record.light


def nearest_wild_type(target: Record, training: Sequence[Record]) -> Record | None:
    """The wild type with the most similar light; among equals, the one whose scale the target shares."""
    wild_types = [record for record in training if not record.mutant]
    if not wild_types:
        return None
    light, hours = _light_of(target), np.arange(target.times[0], target.times[-1], 0.25)
    return min(wild_types, key=lambda r: (light_difference(light, _light_of(r), hours), r.name != target.scale_as))


def _cycle_length(record: Record, spell: int, day: float) -> float:
    """In one spell of its light: the length of that cycle, or else the record's own period."""
    spells = _light_of(record).spells
    if spells[spell].cyclic:
        return spells[spell].day
    stop = spells[spell + 1].start if spell + 1 < len(spells) else np.inf
    return free_period(between(record, spells[spell].start, stop), day)


def baseline_prediction(source: Record, target: Record, day: float = 24.0) -> dict[str, np.ndarray]:
    """By gene, the source at the target's times, with their dawns aligned.

    Where the source does not reach, its first or last cycle is repeated. A free run's period is looked for near `day`.
    """
    times = target.times + _light_of(source).dawn - _light_of(target).dawn
    starts = [spell.start for spell in _light_of(source).spells]
    first, last = np.searchsorted(starts, source.times[0], "right"), np.searchsorted(starts, source.times[-1])
    before = _cycle_length(source, int(first) - 1, day)
    after = before if last == first else _cycle_length(source, int(last) - 1, day)
    predicted = {}
    for gene in [gene for gene in target.values if gene in source.values]:
        early, late = (read_around(*source.series(gene), times, period) for period in (before, after))
        predicted[gene] = np.where(times < source.times[0], early, late)
    return predicted


def _correlation(observed: np.ndarray, predicted: np.ndarray) -> float:
    """Pearson's correlation where both have a value; 0 if either is constant there."""
    both = np.isfinite(observed) & np.isfinite(predicted)
    if both.sum() < 2 or np.ptp(observed[both]) == 0 or np.ptp(predicted[both]) == 0:
        return 0.0
    return float(np.corrcoef(observed[both], predicted[both])[0, 1])


def mean_correlation(target: Record, predicted: ByGene) -> float:
    """The mean over genes.

    A gene that the record mutates is given, not predicted, and does not count.
    """
    given = (*target.knockout, *target.overexpress, *target.knockdown)
    genes = [gene for gene in target.values if gene in predicted and gene not in given]
    return float(np.mean([_correlation(target.values[gene], predicted[gene]) for gene in genes]))


def _moves(data: Measurements, record: int, gene: int, is_scored: np.ndarray) -> bool:
    """Whether it varies by clearly more than the error of its means, over those of the record's times that count."""
    at_scored_time = np.interp(data.hours_in(record), data.records[record].times, is_scored) > 0.5
    samples = (data.record == record) & (data.gene == gene) & at_scored_time
    if not samples.any():
        return False
    errors = data.tolerance[samples] / np.sqrt((data.weights[:, samples] > 0).sum(0))
    return bool(data.means[samples].std() > cutoffs.LEAST_MOVEMENT * errors.mean())


def held_out_correlations(data: Measurements, record: int, predictions: Sequence[ByGene]) -> list[float] | None:
    """Each prediction's mean correlation with one of the records; None if no gene that they predict moves in it.

    All are scored alike: at the times for which every one of them has a value, on the genes that move then.
    """
    target, observed = data.records[record], {}
    for index, gene in enumerate(data.circuit.genes):
        if all(gene in predicted for predicted in predictions):
            is_predicted = np.all([np.isfinite(predicted[gene]) for predicted in predictions], axis=0)
            if _moves(data, record, index, is_predicted):
                observed[gene] = np.where(is_predicted, target.values[gene], np.nan)
    if not observed:
        return None
    return [mean_correlation(replace(target, values=observed), predicted) for predicted in predictions]
