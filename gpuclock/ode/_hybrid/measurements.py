"""The records as the smooth model is fitted to them: every replicate, on a scale where errors are alike."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.circuit import OVEREXPRESSED, Activities, Circuit, activities
from ..._core.harmonic import LONGEST, SHORTEST, free_period
from ..._core.light import Light, origin_of
from ..._core.phenotype import stated_phenotypes
from ..._core.record import Record, read_around
from .._scales import LevelScale, RecordGroups, group_records, noise_of, replicate_table, scale_of, tolerance_of
from .kernel import SmoothProtocol
from .phenotypes import SAMPLE_STEPS
from .protocol import STEPS_PER_DAY, Guide, Scenario, make_protocol

MAX_DAYS = 60
_MOST_PER_DAY = 36  # denser measurements of a gene share their errors, and count as this many
_LONGEST_WAIT = 4  # days between the release into constant conditions and the first sample, for it to be simulated
_PROBE_DAY, _PROBES_PER_DAY = 1 / 8, 4
_SAME_PHASE = 0.2  # of a day
_BLOCK = STEPS_PER_DAY // 4


def natural_day(period: float) -> float:
    """24 h for a circadian clock. Any other oscillator is treated as one that runs faster or slower."""
    return 24.0 if SHORTEST <= period / 24 <= LONGEST else period


def _guide(record: Record, genes: Sequence[str], scales: Sequence[LevelScale], period: float) -> Guide:
    """Interpolates the record, and extends it by repeating its first and last periods."""

    def levels(times: np.ndarray) -> np.ndarray:
        out = np.full((times.size, len(genes)), -1.0)
        for g, gene in enumerate(genes):
            if gene in record.values:
                known, values = record.series(gene)
                out[:, g] = read_around(known, np.maximum(scales[g].level(values), 0), times, period)
        return out

    return levels


def _first_harmonic(experiment: Scenario, start: float, day: float) -> np.ndarray:
    """By gene, the phase and strength of the rhythm in the day from `start`, as a complex number."""
    assert experiment.guide is not None
    times = start + day * np.arange(24) / 24
    levels = experiment.guide(times)
    scores = (levels - levels.mean(0)) / (levels.std(0) + 1e-9)
    return np.exp(2j * np.pi * (times - experiment.origin) / day) @ scores


class Sampled(NamedTuple):
    """One gene of one record, by the step of the model at which it was measured."""

    where: np.ndarray  # [sample, 3]: step, gene, record
    values: np.ndarray  # [replicate, sample], NaN where there are fewer


def _sampled(record: Record, gene: str, origin: float, step: float, indices: tuple[int, int]) -> Sampled:
    times, values = record.samples(gene)
    steps, table = replicate_table(np.rint((times - origin) / step).astype(int), values)
    return Sampled(np.column_stack([steps, np.tile(indices, (steps.size, 1))]), table)


def _repeats(record: Record, day: float) -> list[int]:
    """By how many steps to shift each copy of the samples.

    One periodic day stands for every day. Fitted only once, it would let the model do something else on the next.
    """
    days = record.light.days if record.periodic and record.light else ()
    if days and np.ptp(record.times) <= days[0]:
        return [0, round(days[0] / day * STEPS_PER_DAY)]
    return [0]


class Expected(NamedTuple):
    """Made-up samples of an experiment that was not run, transformed as the first wild type's are."""

    experiment: Scenario
    step: np.ndarray
    gene: np.ndarray
    values: np.ndarray
    tolerance: np.ndarray


class Measurements:
    """Some records, ready to be fitted.

    A *sample* is one gene of one record at one step of the model.

    Attributes:
        reference: A record in the units in which the model reports.
        scales: By kind of units, then gene.
        step, gene, record: Of each sample.
        blocks: Of each sample, a number for its series and quarter of a day. Neighbours share the model's errors.
        probed: The gene of each sample in a day of the probe; see `protocol`.
        phenotypes: Those that the study states.
        values: The transformed replicates, [replicate, sample].
        weights: Likewise; 0 where a sample has fewer replicates.
        noise: By gene, the standard deviation of a transformed measurement.
        swing: By gene, the standard deviation of its transformed measurements within a record.
        usual_error: By gene, the error that a good fit is expected to have; 0 if it was not measured.
        tolerance: By sample, the error that a good fit is expected to have.
    """

    def __init__(self, circuit: Circuit, records: Sequence[Record], period: float) -> None:
        self.circuit, self.records, self.day = circuit, tuple(records), natural_day(period)
        self.grouping = group_records(records)
        self.reference = self.grouping.batch.index(0)
        self.scales: list[list[LevelScale]] = []
        for kind in range(max(self.grouping.units) + 1):
            alike = [record for record, units in zip(records, self.grouping.units, strict=True) if units == kind]
            self.scales.append([scale_of(alike, gene) for gene in circuit.genes])
        self.experiments, self.standard_guide = self._experiments()
        self._gather_samples()
        self.phenotypes = stated_phenotypes(circuit, records)
        measured = np.flatnonzero(self.usual_error)
        self.probed = np.tile(measured, 0 if self.standard_guide is None else _PROBES_PER_DAY)

    @property
    def has_other_cycles(self) -> bool:
        """Whether any wild type was kept in a light cycle other than 12:12."""
        spells = [experiment.light.spells[0] for experiment in self.experiments if not experiment.held]
        return any(spell.cyclic and (spell.skeleton or not spell.on == spell.off == self.day / 2) for spell in spells)

    def protocol(self, fineness: int = 1) -> SmoothProtocol:
        """The records; if any has a light cycle, a probe that has no data; and two runs for each phenotype.

        The probe is the wild type in the photoperiod furthest from its free run, sampled at the same hours of three
        days running. Real clocks do not skip beats there, but a fit that is not asked often does.
        """
        experiments, where = list(self.experiments), np.column_stack([self.step, self.gene, self.record])
        if self.probed.size:
            lit = self.day * (_PROBE_DAY if self.circuit.free_run == "LL" else 1 - _PROBE_DAY)
            experiments.append(self.new_experiment(Light.parse(f"LD{lit:.9f}:{self.day - lit:.9f}"), {}))
            steps = range(0, 3 * STEPS_PER_DAY, STEPS_PER_DAY // _PROBES_PER_DAY)
            where = np.vstack([where, *((s, g, len(self.experiments)) for s in steps for g in np.unique(self.probed))])
        for phenotype in self.phenotypes:
            for light, held in ((phenotype.light, phenotype.held), (self.circuit.free_run, {})):
                samples = [
                    (step, gene, len(experiments)) for step in SAMPLE_STEPS for gene in range(len(self.circuit.genes))
                ]
                shares = {gene: OVEREXPRESSED if is_on else 0.0 for gene, is_on in held.items()}
                experiments.append(self.new_experiment(Light.parse(light), shares))
                where = np.vstack([where, np.array(samples)])
        protocol = make_protocol(
            experiments, where, len(self.circuit.genes), self.day, fineness=fineness, standard_guide=self.standard_guide
        )
        protocol.kind[:, len(self.experiments) :] = False  # these have no history to find out
        return protocol

    def extended(self, expected: Expected) -> "Measurements":
        """A copy with one more experiment, whose samples are fitted as single replicates."""
        more, count = copy.copy(self), expected.step.size
        is_first = np.arange(len(self.values))[:, None] == 0
        more.experiments = [*self.experiments, expected.experiment]
        more.grouping = RecordGroups(batch=[*self.grouping.batch, 0], units=[*self.grouping.units, 0])
        more.step, more.gene = np.append(self.step, expected.step), np.append(self.gene, expected.gene)
        more.record = np.pad(self.record, (0, count), constant_values=len(self.experiments))
        more.units = np.pad(self.units, (0, count))
        more.values = np.hstack([self.values, is_first * expected.values], dtype=np.float32)
        more.weights = np.hstack([self.weights, np.repeat(is_first, count, 1)], dtype=np.float32)
        more.tolerance = np.hstack([self.tolerance, expected.tolerance], dtype=np.float32)
        return more

    def _experiment(self, r: int, period: float | None = None) -> Scenario:
        """With a `period`, the record is started from its own data instead of a light cycle."""
        record = self.records[r]
        assert record.light is not None
        first = record.light.spells[0]
        repeats = period or (first.day if first.cyclic else self.day)
        guide = _guide(record, self.circuit.genes, self.scales[self.grouping.units[r]], repeats)
        held = activities(self.circuit, record.knockout, record.overexpress, record.knockdown)
        origin = origin_of(record.light, record.times[0], self.day, released=period is None)
        return Scenario(record.light, held, float(origin), guide, period)

    def _experiments(self) -> tuple[list[Scenario], Guide | None]:
        """Every record's experiment, and a guide for the wild type in 12:12.

        A record in constant conditions is started from 12:12 only if a light cycle was measured too, and the
        wild type's first day is in phase with it. A release at dusk, for one, would not be.
        """
        plain = [self._experiment(r) for r in range(len(self.records))]
        cycles = [e for e in plain if e.light.spells[0].cyclic]
        nearest = min(cycles, key=lambda e: (bool(e.held), abs(2 * e.light.spells[0].on - self.day)), default=None)
        unknown = set()
        for record, experiment in zip(self.records, plain, strict=True):
            if not experiment.light.spells[0].cyclic and not self._follows(experiment, record.times[0], nearest):
                unknown.add(experiment.light.spells[0].on)
        for r, experiment in enumerate(plain):
            if not experiment.light.spells[0].cyclic and experiment.light.spells[0].on in unknown:
                plain[r] = self._experiment(r, free_period(self.records[r], self.day))
        if nearest is None or (guide := nearest.guide) is None:
            return plain, None
        return plain, lambda times: guide(times + nearest.origin)

    def _follows(self, constant: Scenario, start: float, cycle: Scenario | None) -> bool:
        if cycle is None or start - constant.origin > _LONGEST_WAIT * self.day:
            return False
        overlap = np.vdot(_first_harmonic(cycle, cycle.origin, self.day), _first_harmonic(constant, start, self.day))
        drift = 0.1 * (start - constant.origin) / self.day  # a free run leaves the cycle's phase as it goes
        return bool(constant.held or abs(np.angle(overlap)) <= 2 * np.pi * (_SAME_PHASE + drift))

    def _gather_samples(self) -> None:
        wheres, blocks, values, weights, noises = [], [], [], [], {}
        for r, record in enumerate(self.records):
            origin = self.experiments[r].origin
            for g, gene in enumerate(self.circuit.genes):
                if gene not in record.values or g in self.experiments[r].held:
                    continue
                scale = self.scales[self.grouping.units[r]][g]
                where, table = _sampled(record, gene, origin, self.day / STEPS_PER_DAY, (g, r))
                table = scale.transformed(table)
                present = np.isfinite(table)
                per_day = present.sum() / (np.ptp(where[:, 0]) + 4) * STEPS_PER_DAY
                shifts = _repeats(record, self.day)
                for shift in shifts:
                    wheres.append(where + [shift, 0, 0])
                    blocks.append(where // [_BLOCK, 1, 1])
                    values.append(table)
                    weights.append(present * min(1, _MOST_PER_DAY / per_day) / len(shifts))
                noises[r, g] = noise_of(table), float(np.nanstd(table))
        self.step, self.gene, self.record = np.concatenate(wheres).T
        self.blocks = np.unique(np.concatenate(blocks), axis=0, return_inverse=True)[1].ravel()
        used = np.concatenate(weights, 1).any(1)
        self.values = np.nan_to_num(np.concatenate(values, 1)[used]).astype(np.float32)
        self.weights = np.concatenate(weights, 1)[used].astype(np.float32)
        self.units = np.array(self.grouping.units)[self.record]
        self._set_tolerances(noises)

    def _set_tolerances(self, noises: dict[tuple[int, int], tuple[float, float]]) -> None:
        """From the noise and the standard deviation of each record and gene; of the wild types, where there are any."""
        table = np.zeros((2, len(self.scales), len(self.circuit.genes)))
        for units, g in set(zip(self.units.tolist(), self.gene.tolist(), strict=True)):
            alike = [r for r, gene in noises if gene == g and self.grouping.units[r] == units]
            alike = [r for r in alike if not self.records[r].mutant] or alike
            table[:, units, g] = np.mean([noises[r, g] for r in alike], 0)
        self.noise, self.swing = table[:, 0]
        tolerances = tolerance_of(*table)
        self.usual_error = np.where(table[1, 0] > 0, tolerances[0], 0)
        self.tolerance = tolerances[self.units, self.gene].astype(np.float32)

    def new_experiment(self, light: Light, held: Activities, first_time: float | None = None) -> Scenario:
        """Other conditions, with the past that the records had. Without `first_time`, from the earliest dawn."""
        first = light.spells[0]
        anchored = [e for e in self.experiments if e.anchor and e.light.spells[0].on == first.on and not first.cyclic]
        if anchored:
            model = min(anchored, key=lambda e: (e.held != held, bool(e.held)))
            shift, guide = light.dawn - model.light.dawn, model.guide
            origin = model.origin + shift
            if first_time is not None or len(light.spells) > 1:
                origin = min(origin, origin_of(light, origin if first_time is None else first_time, self.day, False))
            return Scenario(light, held, origin, guide and (lambda times: guide(times - shift)), model.anchor)
        origin = origin_of(light, light.dawn if first_time is None else first_time, self.day)
        standard = self.standard_guide
        return Scenario(light, held, origin, standard and (lambda times: standard(times - origin)))

    def of_scales(self, field: str) -> np.ndarray:
        """A field of every `LevelScale`, [units, gene]."""
        return np.array([[getattr(scale, field) for scale in row] for row in self.scales], np.float32)

    def hours_in(self, record: int) -> np.ndarray:
        """The time of each sample. It is right for the samples of that record."""
        return self.experiments[record].origin + self.step * self.day / STEPS_PER_DAY

    def scale(self, record: int, gene: int) -> LevelScale:
        return self.scales[self.grouping.units[record]][gene]

    @property
    def is_measured(self) -> np.ndarray:
        """By sample, whether it comes from a record, not from what is `Expected`."""
        return self.record < len(self.records)

    @property
    def means(self) -> np.ndarray:
        """Of each sample's replicates."""
        return (self.values * self.weights).sum(0) / self.weights.sum(0)
