"""How each mutant differs from its wild type, and whether two batches of one genotype could differ as much."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from . import cutoffs
from .cosinor import Waves, fit_cosinor
from .light import regime_name
from .measured import UNKNOWN, Measurement, RecordRhythms, Stretch, free_run_of
from .record import Record, Samples, record_labels

_FACTORS = np.geomspace(1 / cutoffs.BATCH_FACTOR, cutoffs.BATCH_FACTOR, 61)
_BEYOND = (0.5, 2.0)  # times the expected period, for searches that overlap the usual one


def _last_regime(record: Record) -> str | None:
    return record.light and regime_name(record.light.spells[-1])


def control_of(mutant: Record, records: Sequence[Record]) -> int | None:
    """The position of a wild type that ends in the same light: the one on the mutant's scale, or else the longest.

    In another light, the light may have made the difference.
    """

    def merit(place: int) -> tuple[bool, bool, float, str]:
        record = records[place]
        return shares_scale(mutant, record), str(record.light) == str(mutant.light), np.ptp(record.times), record.name

    wild_types = [place for place, record in enumerate(records) if not record.mutant and record is not mutant]
    return max(
        (place for place in wild_types if _last_regime(records[place]) == _last_regime(mutant)), key=merit, default=None
    )


def shares_scale(mutant: Record, control: Record) -> bool:
    return mutant.scale_as is not None and mutant.scale_as == (control.scale_as or control.name)


def in_linear_units(record: Record, values: np.ndarray) -> np.ndarray:
    """Logarithms are undone, unless a trend was then taken out of them."""
    return np.exp2(values) if record.log and record.detrend == "none" else values


class Difference(NamedTuple):
    """One gene of a mutant against the wild type, under one light regime and over the hours that they share."""

    regime: str
    rhythm: str  # kept, weakened, lost, gained, unclear, or none if neither has one
    period_change: Measurement  # hours
    phase_shift: Measurement  # hours later
    amplitude_ratio: Measurement  # in linear units
    mean_ratio: Measurement
    rise: float  # of the mean, in amplitudes of the wild type
    level_p: float  # that a batch's factor and background could give the mutant's mean and amplitude
    timing_p: float  # that a batch's shift could give its phase in a light cycle, or chance its period
    outer_period: float  # of a rhythm beyond the periods searched; or NaN


def _share(draws: np.ndarray) -> float:
    return float((1 + draws[1:].sum()) / draws.size)


def _level_p(mutant: Waves, control: Waves, size: float) -> float:
    """In the share of draws that a batch explains, for whichever of three departures is clearest.

    A batch gives `factor * control + background`. `size` is the mean, by which the background is limited.
    """
    backgrounds = mutant.mean[:, None] - _FACTORS * control.mean[:, None]
    allowed = np.abs(backgrounds) <= cutoffs.BATCH_BACKGROUND * size
    amplitudes = _FACTORS * control.amplitude[:, None]
    not_weaker = np.any(allowed & (amplitudes <= mutant.amplitude[:, None]), axis=1)
    not_stronger = np.any(allowed & (amplitudes >= mutant.amplitude[:, None]), axis=1)
    return min(_share(not_weaker), _share(not_stronger))


def _fate(mutant: Stretch, control: Stretch, relative_amplitude: Measurement) -> str:
    if not control.is_rhythmic:
        return "gained" if mutant.is_rhythmic and relative_amplitude.low > 1 / cutoffs.LOST_AMPLITUDE else "none"
    limit = cutoffs.VANISHED_AMPLITUDE if mutant.is_rhythmic else cutoffs.LOST_AMPLITUDE
    if relative_amplitude.high < limit:
        return "lost"
    if not mutant.is_rhythmic:
        return "unclear"
    return "weakened" if relative_amplitude.value < cutoffs.LOST_AMPLITUDE else "kept"


def _outer_period(mutant: Stretch, control: Stretch) -> float:
    """Before a rhythm counts as lost, a far shorter and a far longer one are looked for, at half the amplitude."""
    least = cutoffs.LOST_AMPLITUDE * control.amplitude.value
    is_open = control.is_rhythmic and not mutant.is_rhythmic and mutant.fit.profile
    for factor in _BEYOND if is_open and np.ptp(mutant.samples.values) > 2 * least else ():
        other = Stretch.fitted(mutant.samples, mutant.spell, factor * mutant.expected, [0])
        if other.period.value > 0 and other.amplitude.low > least:
            return other.period.value
    return math.nan


def _cut(stretch: Stretch, samples: Samples, hours: tuple[float, float], seed: int) -> Stretch:
    """The stretch with other values, between two times since its dawn."""
    since = samples.times - stretch.spell.dawn
    kept = (since >= hours[0] - 1e-6) & (since <= hours[1] + 1e-6)
    if kept.all() and samples.values is stretch.samples.values:
        return stretch
    return Stretch.fitted(Samples(samples.times[kept], samples.values[kept]), stretch.spell, stretch.expected, [seed])


def _shared_hours(mutant: Stretch, control: Stretch) -> tuple[float, float]:
    """A free run fades, so only like hours compare. With less than a cycle in common, all are used."""
    ends = np.array([each.samples.times[[0, -1]] - each.spell.dawn for each in (mutant, control)])
    start, stop = ends[:, 0].max(), ends[:, 1].min()
    return (start, stop) if stop - start >= control.expected and not control.spell.cyclic else (-math.inf, math.inf)


def _difference(pair: Sequence[Stretch], records: Sequence[Record]) -> Difference | None:
    """Both are the mutant's, then the control's. None if either is too short to fit."""
    hours = _shared_hours(*pair)
    mutant, control = (_cut(each, each.samples, hours, seed) for seed, each in enumerate(pair))
    linear = [
        _cut(each, each.samples._replace(values=in_linear_units(record, each.samples.values)), hours, seed)
        for seed, (each, record) in enumerate(zip((mutant, control), records, strict=True))
    ]
    own, wild = (each.fit.waves for each in linear)
    if not mutant.is_rhythmic and control.period.value > 0:
        # At its own best period, noise would seem to swing more than it does.
        own = fit_cosinor(linear[0].samples, control.period.value, False, np.random.default_rng(0)).waves
    if own is None or wild is None or mutant.fit.waves is None or control.fit.waves is None:
        return None
    sizes = [np.abs(each.samples.values).mean() or 1.0 for each in linear]
    amplitude_ratio = own.amplitude / np.maximum(wild.amplitude, 1e-12 * sizes[1])
    is_positive = min(own.mean[0], wild.mean[0]) > 0 and records[0].detrend == "none"
    # A dimmer reporter swings less too. But a higher mean alone, as from a background, does not end a rhythm.
    relative = amplitude_ratio / (min(sizes[0] / sizes[1], 1) if is_positive else 1)
    if records[0].log:
        relative = np.minimum(relative, mutant.fit.waves.amplitude / np.maximum(control.fit.waves.amplitude, 1e-12))

    period_change, phase_shift, timing_p = UNKNOWN, UNKNOWN, 1.0
    if mutant.is_rhythmic and control.is_rhythmic:
        shifts = mutant.phases() - control.phases()
        shifts -= control.expected * np.round(shifts[0] / control.expected)
        phase_shift = Measurement.of(shifts)
        if control.spell.cyclic:
            timing_p = _share(shifts * np.sign(shifts[0]) <= cutoffs.BATCH_SHIFT)
        elif mutant.fit.profile and control.fit.profile:
            changes = mutant.fit.waves.period - control.fit.waves.period
            period_change = Measurement.of(changes)
            timing_p = _share(changes * np.sign(changes[0]) <= cutoffs.LEAST_PERIOD_CHANGE)
    outer_period = _outer_period(mutant, control)
    return Difference(
        regime=control.regime,
        rhythm="unclear" if outer_period > 0 else _fate(mutant, control, Measurement.of(relative)),
        period_change=period_change,
        phase_shift=phase_shift,
        amplitude_ratio=Measurement.of(amplitude_ratio) if control.is_rhythmic else UNKNOWN,
        mean_ratio=Measurement.of(own.mean / wild.mean) if is_positive else UNKNOWN,
        rise=(mutant.mean.value - control.mean.value) / (control.amplitude.value or 1),
        level_p=_level_p(own, wild, max(sizes)),
        timing_p=timing_p,
        outer_period=outer_period,
    )


@dataclass(frozen=True, eq=False)
class Comparison:
    """A mutant beside its wild type."""

    mutant: RecordRhythms
    control: RecordRhythms
    genes: dict[str, list[Difference]]

    @classmethod
    def of(cls, mutant: RecordRhythms, control: RecordRhythms) -> "Comparison":
        genes = {}
        for gene in (gene for gene in mutant.genes if gene in control.genes):
            by_regime = {stretch.regime: stretch for stretch in control.genes[gene]}
            pairs = [(own, by_regime[own.regime]) for own in mutant.genes[gene] if own.regime in by_regime]
            differences = (_difference(pair, (mutant.record, control.record)) for pair in pairs)
            genes[gene] = [difference for difference in differences if difference]
        return cls(mutant, control, genes)

    def is_repeated(self, gene: str) -> bool:
        """Whether both records follow a gene for long enough to tell a rhythm from a series that wanders."""
        return (
            min(sum(stretch.cycles for stretch in each.genes[gene]) for each in (self.mutant, self.control))
            >= cutoffs.FEWEST_CYCLES
        )

    def batch_p(self, gene: str) -> float:
        """The chance that a batch would make a gene differ as much, under any of its light regimes.

        A change of timing counts only where the rhythm is seen to repeat. Within one day, anything has a phase.
        """
        differences = self.genes.get(gene, ())
        p_values = [each.level_p for each in differences]
        p_values += [each.timing_p for each in differences if self.is_repeated(gene)]
        return min(2 * len(differences) * min(p_values), 1.0) if differences else 1.0

    @cached_property
    def period_change(self) -> Measurement:
        """In the genes that both records have, since reporters differ in their apparent periods."""
        mutated = {*self.mutant.record.knockout, *self.mutant.record.overexpress}
        shared = [gene for gene in self.genes if gene not in mutated]
        own, wild = (
            free_run_of([rhythms.genes[gene][-1] for gene in shared], seed)
            for seed, rhythms in enumerate((self.mutant, self.control))
        )
        is_known = own and wild and own.is_rhythmic and wild.is_rhythmic
        return Measurement.of(own.periods - wild.periods) if own and wild and is_known else UNKNOWN

    @property
    def phenotype(self) -> str:
        """Under the last light regime: `arrhythmic`, `short`, `long`, `rhythmic`, or `unclear`."""
        fates = [differences[-1].rhythm for differences in self.genes.values() if differences]
        expected = sum(self.control.p_values(gene)[0] <= cutoffs.SIGNIFICANCE for gene in self.genes)
        if not {"kept", "weakened"} & {*fates} and fates.count("lost") > expected / 2:
            return "arrhythmic"
        change = self.period_change
        if abs(change.value) >= cutoffs.LEAST_PERIOD_CHANGE and change.low * change.high > 0:
            return "short" if change.value < 0 else "long"
        is_mostly_kept = fates.count("kept") > fates.count("weakened") + fates.count("lost")
        return "rhythmic" if is_mostly_kept or not math.isnan(change.value) else "unclear"


class Survey(NamedTuple):
    """All that some records show, with no circuit."""

    records: tuple[RecordRhythms, ...]
    comparisons: dict[int, Comparison]  # by the position of the mutant


def survey(records: Sequence[Record], expected: float, controls: Mapping[int, int] | None = None) -> Survey:
    """`controls` gives the position of each mutant's wild type; by default that of `control_of`."""
    if controls is None:
        found = {place: control_of(record, records) for place, record in enumerate(records) if record.mutant}
        controls = {place: control for place, control in found.items() if control is not None}
    rhythms = tuple(
        RecordRhythms.of(record, label, expected, is_control=place in controls.values())
        for place, (record, label) in enumerate(zip(records, record_labels(records), strict=True))
    )
    return Survey(
        rhythms, {place: Comparison.of(rhythms[place], rhythms[control]) for place, control in controls.items()}
    )
