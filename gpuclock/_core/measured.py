"""The rhythms in a record: of each gene under each of its light regimes, and of the record as a whole."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, stdtrit

from . import cutoffs
from .cosinor import DRAWS, Cosinor, PeriodProfile, fit_cosinor
from .harmonic import periods_around
from .light import Light, Spell, regime_name
from .record import Record, Samples

DAY = 24.0
_FEWEST_TIMES = 4  # in a spell of light, for it to be looked at
_CHANCE_CORRELATION = 35 / 18  # its square, times their length, between the second differences of two white series


class Measurement(NamedTuple):
    """A value and its 90% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, draws: np.ndarray) -> "Measurement":
        """From the estimate followed by draws from its distribution."""
        low, high = np.quantile(draws[1:], [0.05, 0.95])
        return cls(float(draws[0]), float(min(low, draws[0])), float(max(high, draws[0])))


UNKNOWN = Measurement(math.nan, math.nan, math.nan)


def verdict_of(rhythm_p: float, change_p: float) -> str:
    if rhythm_p <= cutoffs.SIGNIFICANCE:
        return "rhythmic"
    return "changing" if change_p <= cutoffs.SIGNIFICANCE else "flat"


def fisher_combined(p_values: Sequence[float]) -> float:
    """One p-value from independent ones, by Fisher's method."""
    return float(chdtrc(2 * len(p_values), -2 * np.log(np.maximum(p_values, 1e-300)).sum()))


@dataclass(frozen=True, eq=False)
class Stretch:
    """One gene under one light regime."""

    samples: Samples
    spell: Spell
    expected: float  # the period of the light, or the one around which to search
    fit: Cosinor

    @classmethod
    def fitted(cls, samples: Samples, spell: Spell, expected: float, seed: Sequence[int]) -> "Stretch":
        period = spell.day if spell.cyclic else expected
        return cls(samples, spell, period, fit_cosinor(samples, period, not spell.cyclic, np.random.default_rng(seed)))

    @property
    def regime(self) -> str:
        return regime_name(self.spell)

    @property
    def cycles(self) -> float:
        return float(np.ptp(self.samples.times)) / self.expected

    @property
    def verdict(self) -> str:
        return verdict_of(self.fit.rhythm_p, self.fit.change_p)

    @property
    def is_rhythmic(self) -> bool:
        return self.verdict == "rhythmic"

    @property
    def period(self) -> Measurement:
        """Unknown without a rhythm, and in a free run too short to measure it."""
        is_known = self.is_rhythmic and (self.spell.cyclic or self.fit.profile is not None)
        return Measurement.of(self.fit.waves.period) if is_known and self.fit.waves else UNKNOWN

    def phases(self) -> np.ndarray:
        """Draws of the hours from dawn, or from the change of light, to the first peak."""
        assert self.fit.waves is not None
        since = self.fit.waves.peak - self.spell.dawn
        return since - math.floor(since[0] / self.fit.waves.period[0]) * self.fit.waves.period

    @property
    def phase(self) -> Measurement:
        return Measurement.of(self.phases()) if self.is_rhythmic else UNKNOWN

    @property
    def amplitude(self) -> Measurement:
        if self.fit.waves is None:
            return UNKNOWN
        estimate = Measurement.of(self.fit.waves.amplitude)
        return estimate if self.is_rhythmic else estimate._replace(low=0.0)

    @property
    def mean(self) -> Measurement:
        plain = UNKNOWN._replace(value=float(self.samples.values.mean()))
        return Measurement.of(self.fit.waves.mean) if self.fit.waves else plain


def stretches_of(record: Record, gene: str, expected: float, seed: int) -> list[Stretch]:
    """One for each light regime that was sampled a few times. A record with no light is taken to run freely."""
    times, values = record.samples(gene)
    spells = (record.light or Light.parse("DD")).spells
    owner = np.searchsorted([spell.start for spell in spells], times + 1e-9) - 1
    sizes = [np.unique(times[owner == place]).size for place in range(len(spells))]
    kept = [place for place, size in enumerate(sizes) if size >= max(min(_FEWEST_TIMES, max(sizes)), 1)]
    parts = [(Samples(times[owner == place], values[owner == place]), spells[place]) for place in kept]
    return [Stretch.fitted(samples, spell, expected, [seed]) for samples, spell in parts]


class MeasuredRun(NamedTuple):
    """The rhythm that a record's genes share in constant conditions."""

    rhythm_p: float
    periods: np.ndarray  # the estimate, followed by draws

    @property
    def is_rhythmic(self) -> bool:
        return self.rhythm_p <= cutoffs.SIGNIFICANCE

    @property
    def period(self) -> Measurement:
        return Measurement.of(self.periods) if self.is_rhythmic else UNKNOWN


def _independent_series(roughness: Sequence[Samples]) -> float:
    """How many independent series these are worth. Genes of one sample share its errors of handling."""
    times = np.unique(np.concatenate([each.times for each in roughness]))
    rows = np.zeros((len(roughness), times.size))
    for row, (own_times, values) in zip(rows, roughness, strict=True):
        row[np.searchsorted(times, own_times)] = values / (np.linalg.norm(values) or 1)
    pairs = len(rows) * (len(rows) - 1)
    squared_correlation = (np.sum((rows.T @ rows) ** 2) - len(rows)) / pairs - _CHANCE_CORRELATION / times.size
    return len(rows) / (1 + (len(rows) - 1) * max(float(squared_correlation), 0))


def _peak(log_periods: np.ndarray, ratios: np.ndarray) -> tuple[float, float]:
    """The top of the parabola through a profile's best value and its neighbours, and its standard error."""
    best = int(np.clip(ratios.argmax(), 1, ratios.size - 2))
    before, middle, after = ratios[best - 1 : best + 2]
    spacing, curvature = log_periods[1] - log_periods[0], max(2 * middle - before - after, 1e-3)
    offset = np.clip((after - before) / (2 * curvature), -1, 1)
    return float(log_periods[best] + spacing * offset), float(spacing / np.sqrt(curvature))


def free_run_of(stretches: Sequence[Stretch], seed: int) -> MeasuredRun | None:
    """The genes' likelihoods, pooled at each period. None if no free run is long enough to measure one.

    The interval is the wider of the pooled likelihood's and the jackknife's over genes.
    """
    searched = [(each, each.fit.profile) for each in stretches if each.fit.profile is not None]
    if not searched:
        return None
    first = searched[0][0]
    if len(searched) == 1 and first.fit.waves:
        return MeasuredRun(first.fit.rhythm_p, first.fit.waves.period)
    worth = _independent_series([each.fit.roughness for each, _ in searched if each.fit.roughness])
    ratios = np.array([profile.ratios for _, profile in searched])
    count = round(worth)
    null = sum(np.roll(profile.null, place, -1) for place, (_, profile) in enumerate(searched[:count]))
    pooled = PeriodProfile(count * ratios.mean(0), np.asarray(null))

    log_periods = np.log(periods_around(first.expected))
    centre, error = _peak(log_periods, worth * ratios.mean(0))
    without_each = np.array([_peak(log_periods, ratios.sum(0) - own)[0] for own in ratios])
    error = max(error, np.sqrt((len(ratios) - 1) * without_each.var()))
    freedom = max(np.unique(first.samples.times).size - 6, 3)
    deviations = stdtrit(freedom, np.random.default_rng(seed).permutation((np.arange(DRAWS) + 0.5) / DRAWS))
    return MeasuredRun(pooled.rhythm_p(), np.exp(centre + error * np.append(0, deviations)))


@dataclass(frozen=True, eq=False)
class RecordRhythms:
    record: Record
    label: str
    genes: dict[str, list[Stretch]]
    free_run: MeasuredRun | None

    @classmethod
    def of(cls, record: Record, label: str, expected: float, is_control: bool) -> "RecordRhythms":
        """Controls and other records get their own random draws, so that their differences have the right spread."""
        seed = int(is_control)
        measured = [gene for gene in record.values if record.series(gene)[0].size]
        genes = {gene: stretches_of(record, gene, expected, seed) for gene in measured}
        mutated = {*record.knockout, *record.overexpress}
        last = [stretches[-1] for gene, stretches in genes.items() if gene not in mutated]
        return cls(record, label, genes, free_run_of(last, seed))

    @property
    def phenotype(self) -> str:
        """Under its last light regime, `rhythmic` or `unclear`. Only beside a wild type is a rhythm seen to be lost."""
        if self.free_run:
            return "rhythmic" if self.free_run.is_rhythmic else "unclear"
        pooled = fisher_combined([stretches[-1].fit.rhythm_p for stretches in self.genes.values()] or [1.0])
        return "rhythmic" if pooled <= cutoffs.SIGNIFICANCE else "unclear"

    def p_values(self, gene: str) -> tuple[float, float]:
        """Of a rhythm and of any change, over all the light regimes."""
        fits = [stretch.fit for stretch in self.genes[gene]]
        return fisher_combined([fit.rhythm_p for fit in fits]), fisher_combined([fit.change_p for fit in fits])
