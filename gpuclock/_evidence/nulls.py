"""Do a gene's regulators help to predict it more than they help to predict surrogates of it?

Their *gain* is how much lower the gene's cost is with them than with their bare rhythms in their place. Costs
alone would not do: a surrogate is another series, and may be easier or harder to fit for reasons of its own.

The search tries signs, delays and thresholds afresh on each surrogate, so its freedom is counted.

A surrogate is the gene as it would look if the others had nothing to do with it. It keeps its own rhythm in every
record, at the same phase, and its own response to light. It does not share their fluctuations, and their mutants leave
it near the wild type's level and amplitude. Keeping the phase is the point: any two daily rhythms predict each other.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._boolean.problem import TOLERANCE
from .._core import cutoffs
from .._core.evidence import NullTest, SeriesCheck
from .._core.harmonic import orthonormal, periodogram, periods_around, polynomials, sinusoids
from .._core.light import Light
from .._core.record import read_around
from .checks import signal_of, wild_type_of
from .single_gene import (
    GeneTarget,
    Resolution,
    SingleGeneFit,
    SingleGeneLanes,
    cost_from_counts,
    joined,
    real_target,
    regulator_input,
    single_gene_fit,
    telling_thresholds,
    thinned,
)
from .timeline import Timeline

_MOST_HARMONICS = 12

_LONGEST_STRETCH = 6  # cycles

_SERIES_AT_ONCE = 128
_REAL_STARTS = 24


class FittedRhythm(NamedTuple):
    fitted: np.ndarray  # [time]
    fluctuations: np.ndarray  # [time]
    basis: np.ndarray  # [time, column]: orthonormal, spanning all that the rhythm could have been


def _fit_rhythm(times: np.ndarray, values: np.ndarray, periods: np.ndarray) -> FittedRhythm:
    """Split a series into its own rhythm, at the best of `periods`, and the fluctuations around it.

    The rhythm has any waveform, and its baseline, amplitude and phase may drift. It is generous on purpose: whatever it
    leaves out could pass for regulation, if two genes merely share it. A series too short to repeat is all rhythm.
    """
    cycles = np.ptp(times) / np.median(periods)
    if cycles < 1.5 or times.size < 8:
        return FittedRhythm(values, np.zeros_like(values), np.ones((times.size, 1)) / np.sqrt(times.size))
    period = periods[periodogram(times, values[None], periods, degree=round(cycles), harmonics=2, ridge=1e-3).argmax()]
    harmonics = int(np.clip(period / np.median(np.diff(times)) / 2 + 0.25, 1, _MOST_HARMONICS))
    waves = sinusoids(times / period, harmonics)
    steady = np.hstack([waves, polynomials(times, round(cycles))])
    cosines, sines = np.linalg.lstsq(steady, values, rcond=1e-2)[0][: 2 * harmonics].reshape(2, -1)
    order = np.arange(1, harmonics + 1)
    waveform = waves @ np.concatenate([cosines, sines])
    slope = waves @ np.concatenate([order * sines, -order * cosines])

    # Adding a multiple of the waveform changes the amplitude, and adding one of its slope moves the phase.
    drift = polynomials(times, int(np.ceil(cycles / 2 + 0.25)))[:, 1:]
    basis = orthonormal(np.hstack([steady, waveform[:, None] * drift, slope[:, None] * drift]))
    fitted = basis @ (basis.T @ values)
    return FittedRhythm(fitted, values - fitted, basis)


def _wild_bootstrap(rhythm: FittedRhythm, count: int, rng: np.random.Generator) -> np.ndarray:
    """[count, time]: new fluctuations, unrelated to any other gene's.

    This is a wild bootstrap (Wu 1986) of the innovations of an AR(1) model. Each keeps its size and gets a random
    sign, so the noise stays as persistent as it was, and as much larger at the peaks. Like the real fluctuations,
    the new ones hold nothing of the rhythm.
    """
    real = rhythm.fluctuations
    energy = real @ real
    if energy < 1e-18:
        return np.zeros((count, real.size))
    memory = max(real[1:] @ real[:-1] / energy, 0)
    innovations = real - memory * np.concatenate([[0], real[:-1]])
    new = innovations[:, None] * rng.choice([-1.0, 1.0], (real.size, count))
    for now in range(1, real.size):
        new[now] += memory * new[now - 1]
    new -= rhythm.basis @ (rhythm.basis.T @ new)
    return (new * np.sqrt(energy / np.maximum((new**2).sum(0), 1e-30))).T


class _Stretch(NamedTuple):
    positions: np.ndarray
    rhythm: FittedRhythm


def _periods(light: Light, hour: float, bound: float) -> np.ndarray:
    spell = [spell for spell in light.spells if spell.start <= hour][-1]
    free = periods_around(bound)
    return np.append(free, spell.day) if spell.cyclic else free


def _stretches(timeline: Timeline, gene: int, piece: int) -> list[_Stretch]:
    """A rhythm for each spell of light, and a new one every few cycles."""
    light, bound = timeline.problem.pieces[piece].light, timeline.problem.settings.period
    positions = timeline.measured(gene, piece)
    switches = np.searchsorted(timeline.times[positions], [spell.start for spell in light.spells[1:]])
    stretches = []
    for spell in filter(len, np.split(positions, switches)):
        parts = math.ceil(np.ptp(timeline.times[spell]) / (_LONGEST_STRETCH * bound))
        for part in np.array_split(spell, np.clip(parts, 1, spell.size)):
            times = timeline.times[part]
            rhythm = _fit_rhythm(times, timeline.levels[gene, part], _periods(light, times[0], bound))
            stretches.append(_Stretch(part, rhythm))
    return stretches


def _brought_near(own: np.ndarray, wild: np.ndarray, scored: np.ndarray, distance: float, factor: float) -> np.ndarray:
    """A mutant's rhythm, with its mean within `distance` of the wild type's and its amplitude within `factor`.

    It keeps its own phase and period. Amplitude that it lacks is filled in with the wild type's rhythm.
    """
    wild_mean, wild_spread = wild[scored].mean(), max(wild[scored].std(), 1e-9)
    own_mean, amplitude = own[scored].mean(), max(own[scored].std(), 1e-9) / wild_spread
    level = np.clip(own_mean, wild_mean - distance, wild_mean + distance)
    shrink = min(factor / amplitude, 1)
    missing = np.sqrt(max(factor**-2 - amplitude**2, 0))
    return level + shrink * (own - own_mean) + missing * (wild - wild_mean)


class NullModel:
    """One gene under the null that no other gene regulates it.

    Attributes:
        rhythm: [position]: its bare rhythm, with no fluctuations, and the wild type's level and amplitude in mutants.
    """

    def __init__(self, timeline: Timeline, gene: int, rhythmic: bool) -> None:
        """Unless it is `rhythmic`, a gene wanders so freely that its level in a mutant says nothing, and is kept."""
        self._timeline, self._gene = timeline, gene
        self._stretches: list[_Stretch] = []
        self.rhythm = timeline.levels[gene].copy()
        pieces = timeline.problem.pieces
        for piece in range(len(pieces)):
            if not timeline.clamped(gene, piece):
                self._smooth(piece)
        self._expected = self.rhythm.copy()  # what surrogates fluctuate around
        for piece in range(len(pieces)):
            control = wild_type_of(timeline.problem, piece) if rhythmic and pieces[piece].held else None
            if control is not None:
                self._undo_mutation(piece, control)

    def _smooth(self, piece: int) -> None:
        stretches = _stretches(self._timeline, self._gene, piece)
        self._stretches += stretches
        positions = np.concatenate([stretch.positions for stretch in stretches])
        fitted = np.concatenate([stretch.rhythm.fitted for stretch in stretches])
        # Outside these lies the history of a periodic record, which is a copy of its end.
        between = np.arange(positions[0], positions[-1] + 1)
        self.rhythm[between] = np.interp(between, positions, fitted)

    def _control_rhythm(self, piece: int, control: int) -> np.ndarray:
        """The control's rhythm at a piece's times, reading whole cycles on or back where it has none."""
        timeline, pieces = self._timeline, self._timeline.problem.pieces
        times = pieces[piece].times + pieces[control].light.dawn - pieces[piece].light.dawn
        last = pieces[control].light.spells[-1]
        day = last.day if last.cyclic else timeline.problem.settings.period
        return read_around(pieces[control].times, self.rhythm[timeline.span(control)], times, day)

    def _wandering(self, control: int) -> float:
        """How much the control's mean over one cycle moves, as a standard deviation."""
        levels = self._timeline.levels[self._gene, self._timeline.span(control)]
        cycle = min(self._timeline.problem.bound, levels.size)
        return float(np.convolve(levels, np.ones(cycle) / cycle, "valid").std())

    def _undo_mutation(self, piece: int, control: int) -> None:
        """Surrogates keep as much of a mutant's difference as any two cultures might show, so that is no evidence."""
        span = self._timeline.span(piece)
        wild = self._control_rhythm(piece, control)
        if self._timeline.clamped(self._gene, piece):
            self.rhythm[span] = wild
            return
        own, scored = self.rhythm[span].copy(), self._timeline.scored[span]
        allowance = cutoffs.LEVEL_ALLOWANCE * wild[scored].std() + self._wandering(control)
        self._expected[span] = _brought_near(own, wild, scored, allowance, cutoffs.AMPLITUDE_ALLOWANCE)
        self.rhythm[span] = _brought_near(own, wild, scored, 0, 1)

    def surrogates(self, positions: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """[count, position]: the rhythm with new fluctuations."""
        levels = np.tile(self._expected[positions], (count, 1))
        for stretch in self._stretches:
            _, wanted, present = np.intersect1d(positions, stretch.positions, return_indices=True)
            levels[:, wanted] += _wild_bootstrap(stretch.rhythm, count, rng)[:, present]
        return levels


class Thoroughness(NamedTuple):
    surrogates: int
    starts: int  # a factor on their number
    sweeps: int
    resolution: Resolution


QUICK = Thoroughness(surrogates=99, starts=1, sweeps=2, resolution=Resolution(thresholds=5, delays=24))
FULL = Thoroughness(surrogates=999, starts=2, sweeps=3, resolution=Resolution(thresholds=9, delays=48))


def null_models(timeline: Timeline, checks: Sequence[SeriesCheck]) -> list[NullModel]:
    """Every gene of the circuit as it would look unregulated."""
    genes, carriers = timeline.problem.circuit.genes, timeline.problem.wiring.carriers
    rhythmic = [signal_of(checks, genes[carrier]) == "rhythmic" for carrier in carriers]
    return [NullModel(timeline, gene, rhythmic[gene]) for gene in range(len(genes))]


def _null_fit(timeline: Timeline, gene: int, levels: Sequence[np.ndarray], resolution: Resolution) -> SingleGeneFit:
    """The gene's fit from these `levels` [gene, position], never reading a regulator from the gene's own sample.

    Two genes in one sample share its errors of handling, and so predict each other without any regulation.
    """
    problem = timeline.problem
    fit = single_gene_fit(timeline, gene, resolution)
    for place, edge in enumerate(fit.edges):
        source, delays = problem.wiring.sources[edge], problem.delays[edge]
        later = delays[delays * problem.step >= timeline.interval(source) - 1e-6]
        delays = thinned(later if later.size else delays[-1:], resolution.delays)
        thresholds = thinned(problem.thresholds[source], resolution.thresholds)
        fit = fit.with_input(place, regulator_input(timeline, fit.positions, levels[source], thresholds, delays))
    return fit


def _best_of(fit: SingleGeneFit, found: SingleGeneLanes, series: np.ndarray) -> SingleGeneLanes:
    """For each of `series` [series, sample], the lane that suits it best, at the threshold that does."""
    predicted = fit.predicted(found).astype(np.float32)
    observed = (series[:, None] >= fit.thresholds[:, None] - TOLERANCE).astype(np.float32)
    counts = observed.sum(-1, keepdims=True), predicted.sum(1), observed @ predicted.T
    costs = cost_from_counts(fit.problem.cost, np.array(fit.positions.size, np.float32), *counts) + fit.charge(found)
    threshold, lane = np.divmod(costs.reshape(len(series), -1).argmin(1), len(predicted))
    return found.take(lane)._replace(threshold=fit.thresholds[threshold])


def least_costs(fit: SingleGeneFit, series: np.ndarray, how: Thoroughness, rng: np.random.Generator) -> np.ndarray:
    """[series]: the least cost for each of `series` [series, sample], of which the first is the real one.

    Each is offered the fits found for all the others. The surrogates resemble one another, so each of them gains
    hundreds of starts in this way. The real series may resemble none, and has many of its own.
    """
    weights, costs = np.ones((1, fit.positions.size), np.float32), []
    choices = sum(len(each.bits) > 1 for each in fit.inputs)

    def search(levels: np.ndarray, starts: int) -> SingleGeneLanes:
        target = GeneTarget(np.repeat(levels, starts, 0), weights)
        return fit.improved(fit.random_lanes(len(target.levels), rng), target, how.sweeps, rng)

    for_the_real = search(series[:1], how.starts * _REAL_STARTS * max(choices, 1))
    for group in np.array_split(series, -(-len(series) // _SERIES_AT_ONCE)):
        found = joined(for_the_real, search(group, how.starts * max(choices - 1, 1)))
        target = GeneTarget(group, weights)
        costs.append(fit.costs(fit.improved(_best_of(fit, found, group), target, 1, rng), target))
    return np.concatenate(costs)


def null_test(
    timeline: Timeline, gene: int, unregulated: Sequence[NullModel], signal: str, how: Thoroughness, seed: int
) -> NullTest:
    """One gene's test, corrected for the number of genes, since any of them could beat its null by chance."""
    problem = timeline.problem
    tested = len(problem.scored)
    count = max(how.surrogates, round(tested / cutoffs.SIGNIFICANCE) - 1)
    rhythms = [each.rhythm for each in unregulated]
    # A gene's own past predicts it whether or not it regulates itself, so that is no gain.
    is_self = [carrier == gene for carrier in problem.wiring.carriers]
    regulators = [rhythms[source] if itself else timeline.levels[source] for source, itself in enumerate(is_self)]
    fit, bare_fit = (_null_fit(timeline, gene, levels, how.resolution) for levels in (regulators, rhythms))

    rng = np.random.default_rng([seed, gene])
    surrogates = unregulated[gene].surrogates(fit.positions, count, rng)
    series = np.vstack([real_target(timeline, fit).levels, surrogates])
    thresholds = telling_thresholds(fit.thresholds, series)
    costs = least_costs(replace(fit, thresholds=thresholds), series, how, rng)
    bare_costs = least_costs(replace(bare_fit, thresholds=thresholds), series, how, rng)
    gains = bare_costs - costs
    least_lead = max(cutoffs.LEAST_GAIN, 1 / fit.positions.size)  # nor does one sample count
    as_good = np.maximum(gains[1:], 0) >= gains[0] - least_lead
    p = min(tested * (1 + int(as_good.sum())) / (1 + count), 1.0)
    return NullTest(
        gene=problem.circuit.genes[gene],
        signal=signal,
        cost=round(max(float(costs[0]), 0.0), 4),
        null_cost=round(max(float(bare_costs[0]), 0.0), 4),
        p=p,
        surrogates=count,
        beats_null=signal != "flat" and p <= cutoffs.SIGNIFICANCE + 1e-12,
    )
