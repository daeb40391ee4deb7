"""From a problem's records to the arrays of the level model: what each gene does as a regulator, and as a target."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import gammaincinv, logit

from .._boolean.problem import Problem
from .._core import cutoffs
from .._core.circuit import OVEREXPRESSED, Activities, activities
from .._core.light import Light
from .._core.measured import RecordRhythms, verdict_of
from .._core.mutants import in_linear_units
from .._core.record import Record, Samples, read_around
from .._core.replicates import binned, means_of, without_outliers
from .._core.scaling import Scale
from ..ode._posterior import IndependentPrior, Observations
from .level_model import DELAYS, HARMONICS, RUN_IN, STEPS_PER_CYCLE, LevelInputs, LevelReadout, LevelUnknowns

MOST_CYCLES = 6
_SHORTEST_DELAY, _LONGEST_DELAY = 0.07, 0.5  # in cycles. With less, genes that only peak together would fit
_AGES = gammaincinv(4, (np.arange(16) + 0.5) / 16) / 4  # equally likely, of a protein made in four steps, of mean 1
_OVEREXPRESSED_ACTIVITY = 3.0
_ANY_SHIFT = 2.0  # cycles
_DAWN_HOURS = 2.0
_KNEES = (0.02, 0.06, 0.2, 0.6, 2.0, 20.0)  # as shares of a gene's largest level
_LOG_KNEE = 0.003  # of the wild type's range
_DRIVE_WIDTHS = (0.3, 0.25, 0.1)  # by harmonic. The first is sparse: most often absent, but it may be large
_MISFIT = 0.08  # of the wild type's range: the error that even the right rule is expected to have
_BLOCK = 3  # steps that are resampled together


class LevelExperiment(NamedTuple):
    """A record that the level model can use."""

    rhythms: RecordRhythms
    donor: RecordRhythms  # the record that sets its scale
    held: Activities
    period: float  # of its free run, as far as it is known

    @property
    def record(self) -> Record:
        return self.rhythms.record

    @property
    def light(self) -> Light:
        assert self.record.light is not None
        return self.record.light


def _experiments(problem: Problem) -> list[LevelExperiment]:
    """In an order that does not depend on the user's. A mutant on a scale of its own has no levels to compare."""
    survey = problem.survey
    by_name = {each.record.name: each for each in survey.records}
    periods = [each.free_run.period.value if each.free_run else math.nan for each in survey.records]
    wild = [period for each, period in zip(survey.records, periods, strict=True) if not each.record.mutant]
    usual = float(np.median([period for period in wild if period > 0] or [problem.expected_period]))
    found = []
    for rhythms, period in zip(survey.records, periods, strict=True):
        record = rhythms.record
        if record.scale_as or not record.mutant:
            held = activities(problem.circuit, record.knockout, record.overexpress, record.knockdown)
            found.append(
                LevelExperiment(
                    rhythms, by_name.get(record.scale_as or "", rhythms), held, period if period > 0 else usual
                )
            )

    def content(experiment: LevelExperiment) -> tuple[bool, str, list[bytes]]:
        record = experiment.record
        return record.mutant, str(record.light), [record.values[gene].tobytes() for gene in sorted(record.values)]

    return sorted(found, key=content)


def upstream(problem: Problem, edge: int) -> list[int]:
    """An edge's source; and, if that is an unmeasured relay, the genes that it passes on."""
    wiring = problem.wiring
    chain = [wiring.sources[edge]]
    while wiring.carriers[chain[-1]] != chain[-1]:
        chain.append(wiring.sources[wiring.rules[chain[-1]].edges[0]])
    return chain


def _measurements(record: Record, name: str) -> Samples:
    """Of a gene or a decoy, without wild values."""
    if name in record.values:
        return without_outliers(record.samples(name))
    seen = ~np.isnan(record.others[name])
    return without_outliers(Samples(record.times[seen], record.others[name][seen]))


def _range(record: Record, name: str) -> Scale:
    levels = in_linear_units(record, means_of(_measurements(record, name)).values)
    return Scale.spanning(levels) if Scale.trimmed(levels).is_flat else Scale.trimmed(levels)


class LevelTarget(NamedTuple):
    """One gene to be explained."""

    observations: Observations
    readout: LevelReadout
    blocks: np.ndarray  # [row]
    levels: Scale  # the wild type's range, in the units of the model


class LevelData:
    """A study on the level model's grid of times."""

    def __init__(self, problem: Problem) -> None:
        cycle = problem.expected_period
        self.problem, self.cycle, self.step = problem, cycle, cycle / STEPS_PER_CYCLE
        self.experiments = _experiments(problem)
        longest = min(max(np.ptp(each.record.times) for each in self.experiments), MOST_CYCLES * cycle)
        steps = np.arange(math.ceil(longest / self.step) + RUN_IN + 2)
        self._starts = np.array([each.record.times[0] for each in self.experiments]) - RUN_IN * self.step
        self._middles = self._starts + self.step * (steps[:, None] + 0.5)  # [step, record]
        self._last = self._starts + self.step * (steps.size - 2) + 1e-6
        self.delays = cycle * np.linspace(_SHORTEST_DELAY, _LONGEST_DELAY, DELAYS)

    def _course(self, experiment: LevelExperiment, name: str, times: np.ndarray) -> np.ndarray:
        """A regulator's level: 1 at the wild type's peak, and 0 a little under its trough or at none at all."""
        record, donor, first = experiment.record, experiment.donor, experiment.light.spells[0]
        means = binned(means_of(_measurements(record, name)), self.step / 2)
        period = first.day if first.cyclic else experiment.period
        levels = in_linear_units(record, read_around(means.times, means.values, times, period))
        low, high = _range(donor.record, name)
        is_steady = name in donor.genes and verdict_of(*donor.p_values(name)) == "flat"
        zero = low - 0.1 * (high - low)
        zero = (0 if is_steady else max(zero, 0)) if low > 0 else zero
        return np.maximum(Scale(zero, high).scaled(levels), 0)

    def _through_protein(self, experiment: LevelExperiment, name: str, times: np.ndarray, lag: float) -> np.ndarray:
        """[delay, step]: a series as its protein follows it."""
        return self._course(experiment, name, times[:, None] - lag - self.delays[:, None, None] * _AGES).mean(-1)

    def _hidden_rhythm(self, experiment: LevelExperiment, times: np.ndarray) -> np.ndarray:
        """[delay, step]: an unmeasured regulator is taken to be a sinusoid, and its delays span every phase."""
        cycles = sum(self._cycles(experiment, times))
        return 0.5 + 0.5 * np.cos(2 * np.pi * (cycles - 1.2 * np.linspace(0, 1, DELAYS)[:, None]))

    def activity(self, gene: int, lag: float) -> Float[np.ndarray, "delay step record"]:
        """A gene of the circuit as a regulator that acts `lag` hours later than usual. A relay passes its own on."""
        wiring, genes, tables = self.problem.wiring, self.problem.circuit.genes, []
        for experiment, times in zip(self.experiments, self._middles.T, strict=True):
            carrier = gene
            while wiring.carriers[carrier] != carrier and carrier not in experiment.held:
                carrier = wiring.sources[wiring.rules[carrier].edges[0]]
            if genes[carrier] in experiment.record.values:
                tables.append(self._through_protein(experiment, genes[carrier], times, lag))
            elif carrier in experiment.held:
                share = experiment.held[carrier]
                tables.append(
                    np.full((DELAYS, times.size), _OVEREXPRESSED_ACTIVITY if share == OVEREXPRESSED else share / 2)
                )
            else:
                tables.append(self._hidden_rhythm(experiment, times))
        return np.stack(tables, -1)

    def decoy_activity(self, name: str) -> Float[np.ndarray, "delay step record"]:
        pairs = zip(self.experiments, self._middles.T, strict=True)
        return np.stack([self._through_protein(experiment, name, times, 0) for experiment, times in pairs], -1)

    @staticmethod
    def _cycles(experiment: LevelExperiment, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cycles that have passed since the first dawn: under light cycles, and in free runs."""
        spells, passed = experiment.light.spells, {True: np.zeros(times.size), False: np.zeros(times.size)}
        for spell, end in zip(spells, [*(later.start for later in spells[1:]), math.inf], strict=True):
            hours = np.clip(times, spell.start, end) - spell.dawn
            passed[spell.cyclic] += hours / (spell.day if spell.cyclic else experiment.period)
        return passed[True], passed[False]

    def _most_shifts(self, gene: int) -> np.ndarray:
        """In cycles. A light cycle holds the phase in mutants of the gene's regulators, and in their controls.

        Any other mutant may shift the whole clock, and so the drive. If the regulators had to explain that, whichever
        gene peaks with this one would seem to activate it.
        """
        regulators = {gene for edge in self.problem.wiring.rules[gene].edges for gene in upstream(self.problem, edge)}
        tested = [each for each in self.experiments if regulators & each.held.keys() and each.light.spells[0].cyclic]
        firsts = {str(each.light.spells[0]) for each in tested[:1]}
        is_held = [
            str(each.light.spells[0]) in firsts and (bool(regulators & each.held.keys()) or not each.record.mutant)
            for each in self.experiments
        ]
        return np.where(is_held, cutoffs.BATCH_SHIFT / self.cycle, _ANY_SHIFT)

    def conditions(self, sources: Sequence[np.ndarray]) -> LevelInputs:
        """Light counts from that of the free run, so that it changes nothing there."""
        within = self.step * (np.arange(4) - 1.5) / 4
        lights, dawns, cycles = [], [], []
        for experiment, times in zip(self.experiments, self._middles.T, strict=True):
            light, moments = experiment.light, times[:, None] + within
            delays = self.delays - self.delays[0]
            lights.append(
                light.signal(moments - delays[:, None, None]).mean(-1) - (self.problem.circuit.free_run == "LL")
            )
            dawns.append((light.signal(moments) & ~light.signal(moments - _DAWN_HOURS)).mean(-1))
            cycles.append(self._cycles(experiment, times))
        arrays = np.array(sources), np.stack(lights, -1), np.stack(dawns, -1), *np.stack(cycles, -1)
        return LevelInputs(*(array.astype(np.float32) for array in arrays))

    def _samples(self, name: str) -> dict[int, Samples]:
        """By experiment, a gene's linear levels in units of its wild type's range."""
        found = {}
        for place, experiment in enumerate(self.experiments):
            if name in experiment.record.values:
                times, values = _measurements(experiment.record, name)
                low, high = _range(experiment.donor.record, name)
                kept = times <= self._last[place]
                if kept.any():
                    found[place] = Samples(
                        times[kept], in_linear_units(experiment.record, values[kept]) / (high - low or 1)
                    )
        return found

    def target(self, gene: int) -> LevelTarget | None:
        samples = self._samples(self.problem.circuit.genes[gene])
        if not samples:
            return None
        knee, noise = _variance_stabiliser(list(samples.values()), self.experiments[0].record)
        parts = {
            place: binned(means_of(Samples(times, np.arcsinh(values / knee))), self.step)
            for place, (times, values) in samples.items()
        }
        records = np.concatenate([np.full(part.times.size, place) for place, part in parts.items()])
        times, values, counts = (np.concatenate([part[field] for part in parts.values()]) for field in range(3))
        wild = Scale.trimmed(next(iter(parts.values())).values)
        tolerance = np.sqrt(noise**2 / counts + (_MISFIT * (wild.high - wild.low)) ** 2 + 1e-10)
        positions = (times - self._starts[records]) / self.step
        mean = np.abs(next(iter(samples.values())).values).mean() + 1e-3
        return LevelTarget(
            observations=Observations(values[None], np.ones((1, values.size)), tolerance),
            readout=LevelReadout(
                records.astype(np.int32), positions, np.array(knee), np.array(mean), self._most_shifts(gene)
            ),
            blocks=np.unique(records * len(self._middles) + (positions - RUN_IN + 0.01) // _BLOCK, return_inverse=True)[
                1
            ],
            levels=Scale(*(knee * np.sinh(wild)).tolist()),
        )

    def delay_logit(self, hours: float) -> float:
        return float(logit(np.clip((hours - self.delays[0]) / np.ptp(self.delays), 0.04, 0.96)))

    def prior(self, target: LevelTarget, is_measured: Sequence[bool]) -> IndependentPrior:
        """`is_measured` is for each input. Nothing here depends on an edge's sign."""
        inputs, measured = np.ones(len(is_measured)), np.array(is_measured)
        is_donor = np.array([each.donor is each.rhythms for each in self.experiments])
        records, hour = np.ones(is_donor.size), 1 / self.cycle
        low, high = np.arcsinh(np.array(target.levels) / target.readout.knee)
        span = max(target.levels.high - target.levels.low, 0.05)
        centre = LevelUnknowns(
            decay=np.log(1.2),
            scale=np.log(1.3 * span),
            floor=low - 0.05 * (high - low),
            light=np.array([-2, 0, -3, -2]),
            fading=0.2,
            drive=np.zeros(2 * HARMONICS),
            delay=np.where(measured, self.delay_logit(self.cycle / 7), 0),
            threshold=np.log(0.3) * inputs,
            steepness=np.log(2.5) * inputs,
            factor=0 * records,
            background=0 * records,
            phase=0 * records,
            speed=0 * records,
            excess=0 * records,
        )
        width = LevelUnknowns(
            decay=0.7,
            scale=1.2,
            floor=0.3 * (high - low) + 1e-3,
            light=np.array([1.5, 0.7, 1.5, 1.5]),
            fading=0.3,
            drive=np.repeat(_DRIVE_WIDTHS, 2),
            delay=np.where(measured, 1.2, 3),
            threshold=inputs,
            steepness=0.5 * inputs,
            factor=np.where(is_donor, 0.4, 0.7),
            background=np.where(is_donor, 0.4, 0.6),
            phase=np.where(target.readout.most_shift < _ANY_SHIFT, cutoffs.BATCH_SHIFT, 3) * hour,
            speed=0.04 * records,
            excess=np.array([1e-3 if each.record.periodic else 0.1 for each in self.experiments]),
        )
        is_sparse = LevelUnknowns(*(np.zeros_like(field) for field in width))._replace(
            floor=1, phase=records, excess=records, drive=np.arange(2 * HARMONICS) < 2
        )
        return IndependentPrior(centre.point(), width.point(), is_sparse.point() > 0)


def _variance_stabiliser(series: Sequence[Samples], record: Record) -> tuple[float, float]:
    """The knee at which `arcsinh(level / knee)` has the most even noise, and the standard deviation of that noise.

    The noise is that of the replicates; without any, what second differences leave, which is rather more.
    A record of logarithms stays on their scale.
    """
    largest = max(float(np.abs(values).max()) for _, values in series) or 1.0
    has_replicates = any(means_of(samples).pure_freedom for samples in series)

    def noise_at(knee: float) -> tuple[float, float]:
        """Minus the log likelihood of a Laplace distribution, which wild values sway little; and the noise."""
        errors, slopes = [np.zeros(1)], []
        for times, values in series:
            rows, is_replicate = np.arcsinh(values / knee), np.diff(times) == 0
            if has_replicates:
                errors.append(np.diff(rows)[is_replicate] / np.sqrt(2))
                slopes.append(np.hypot((values[1:] + values[:-1]) / 2, knee)[is_replicate])
            else:
                errors.append(np.diff(rows, 2) / np.sqrt(6))
                slopes.append(np.hypot((values[2:] + values[1:-1] + values[:-2]) / 3, knee))
        spread = np.abs(np.concatenate(errors)).mean() + 1e-9
        return np.log(spread) + np.log(np.concatenate(slopes)).mean(), spread * np.sqrt(np.pi / 2)

    knees = [_LOG_KNEE] if record.log and record.detrend == "none" else [share * largest for share in _KNEES]
    knee = min(knees, key=lambda knee: noise_at(knee)[0])
    return knee, noise_at(knee)[1]
