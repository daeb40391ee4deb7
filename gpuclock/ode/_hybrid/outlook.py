"""What an ensemble says of one experiment: curves with bands, the rhythm, and when each gene peaks."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..._core import cutoffs
from ..._core.circuit import Activities
from ..._core.light import Light
from ..._core.rhythm import entrainment, judge
from .discrepancy import discrepancy, nearest_light
from .ensemble import Ensemble, in_units, run_members, transformed
from .measurements import Measurements
from .protocol import STEPS_PER_DAY

_NORMAL_90 = 1.645
_LEAST_DOUBT = 0.15  # of a measurement's usual error: no ensemble is taken to be tighter
_RHYTHM_DAYS = 12
_FLAT = 0.25  # of a gene's standard deviation in the wild type: a gene that moves less has no peak to speak of


class Estimate(NamedTuple):
    """A figure in hours, with a 90% range: that of the models, widened by their errors on left-out records.

    A peak's range also allows for half the time between samples.

    Attributes:
        value: The median.
        low: The lower end.
        high: The upper end.
    """

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:z.1f} h ({self.low:z.1f} to {self.high:z.1f})"


class Outlook(NamedTuple):
    """Arrays are [time, gene], in the units of the first wild type."""

    times: np.ndarray
    centre: np.ndarray
    low: np.ndarray
    high: np.ndarray
    spread: np.ndarray  # [gene]: the members' standard deviation, over that of the curve in time
    rhythms: Counter[str]  # how many members give each verdict
    period: Estimate | None
    peaks: dict[int, Estimate]
    left_out: int  # members that do not follow the light from day to day


def _estimate(values: np.ndarray) -> Estimate:
    return Estimate(*(round(float(value), 2) for value in np.percentile(values, [50, 5, 95])))


def _widened(estimate: Estimate, factor: float, shared: float = 0.0) -> Estimate:
    """`shared` is an error, in hours, that all members may make alike."""
    below = math.hypot(factor * (estimate.value - estimate.low), shared)
    above = math.hypot(factor * (estimate.high - estimate.value), shared)
    return Estimate(estimate.value, round(estimate.value - below, 2), round(estimate.value + above, 2))


def _peak_resolution(data: Measurements) -> float:
    """Half the usual time between samples. Between them, a peak's place rests on the form that the members share."""
    gaps = np.concatenate([np.diff(record.times) for record in data.records])
    return max(float(np.median(gaps)), data.day / STEPS_PER_DAY) / 2


def widening(ensemble: Ensemble, mutant: bool) -> float:
    """The factor on the members' spread, from the errors on left-out records of this kind; at least 1.

    Members share the form of their equations, so their spread cannot show an error in that form. Left-out records
    do, but overstate it, since a fit without one lacks much of what a small study knows. So the factor lies half
    way, on a log scale, between 1 and the ratio of those errors to the spread.
    """
    data, errors, spreads = ensemble.fitter.data, [], []
    folds = [fold for fold in ensemble.folds if data.grouping.units[fold.record] == 0 and fold.fitted.shape[1] > 1]
    for fold in [fold for fold in folds if data.records[fold.record].mutant == mutant] or folds:
        own = data.record == fold.record
        usual = data.usual_error[data.gene[own]]
        noise = (data.noise[data.gene[own]] / usual) ** 2 / (data.weights[:, own] > 0).sum(0)
        errors.append(np.mean(((np.median(fold.fitted, 1) - data.means[own]) / usual) ** 2 - noise))
        spreads.append(np.mean(fold.fitted.var(1, ddof=1) / usual**2) + _LEAST_DOUBT**2)
    return float(max(np.median(np.divide(errors, spreads)), 1) ** 0.25) if errors else 1.0


def _peaks(hours: np.ndarray, curves: np.ndarray, start: float, length: float) -> Estimate:
    """When curves [time, member] are highest within one cycle, in hours from its start."""
    inside = np.flatnonzero((hours >= start) & (hours < start + length))
    top = np.clip(inside[curves[inside].argmax(0)], 1, hours.size - 2)
    before, here, after = (curves[top + k, np.arange(top.size)] for k in (-1, 0, 1))
    vertex = np.clip((after - before) / np.maximum(2 * (2 * here - before - after), 1e-9), -0.5, 0.5)
    times = hours[top] + vertex * (hours[1] - hours[0]) - start
    middle = np.angle(np.exp(2j * np.pi * times / length).sum()) / (2 * np.pi) * length
    unwrapped = (times - middle + length / 2) % length + middle - length / 2
    return _estimate(unwrapped - length * np.floor(np.median(unwrapped) / length))


class _Rhythms(NamedTuple):
    verdicts: Counter[str]
    period: Estimate | None
    cycle: tuple[float, float] | None  # the start and the length of the one in which to look for peaks


def _rhythms(hours: np.ndarray, curves: np.ndarray, light: Light) -> _Rhythms:
    """Of curves [time, gene, member], in the last spell of the light."""
    spell, members = light.spells[-1], np.moveaxis(curves, 2, 0)
    if spell.cyclic:
        verdicts = Counter(str(entrainment(hours, member, spell.day)) for member in members)
        last_dawn = spell.dawn + spell.day * ((hours[-1] - spell.dawn) // spell.day - 1)
        if verdicts.most_common(1)[0][0] == "entrained":
            return _Rhythms(verdicts, Estimate(spell.day, spell.day, spell.day), (last_dawn, spell.day))
        return _Rhythms(verdicts, None, None)
    release = max(spell.start, hours[0])
    found = [judge(hours[hours >= release], member[hours >= release]) for member in members]
    periods = np.array([rhythm.period for rhythm in found if np.isfinite(rhythm.period)])
    verdicts = Counter(str(rhythm.verdict) for rhythm in found)
    if periods.size <= len(found) / 2:
        return _Rhythms(verdicts, None, None)
    period = _estimate(periods)
    return _Rhythms(verdicts, period, (release + period.value, period.value))


def _followers(hours: np.ndarray, curves: np.ndarray, errors: np.ndarray, light: Light) -> np.ndarray:
    """Which members have a say, from curves [time, gene, member] and each gene's usual error.

    Some fits lock to the light but repeat only every second day, which real clocks do not. If nearly all repeat
    after two days, to within the error, the light is taken to entrain the clock. Only those that it entrains are kept.
    """
    spell, members = light.spells[-1], np.moveaxis(curves, 2, 0)
    if spell.cyclic:
        daily = np.array([entrainment(hours, member, spell.day) == "entrained" for member in members])
        last = np.flatnonzero(hours > hours[-1] - 2 * spell.day)
        locked = (np.abs(curves[last] - curves[last - last.size]).mean(0) / errors[:, None]).mean(0) < 1
        if (daily | locked).mean() >= cutoffs.MAJORITY and daily.mean() >= cutoffs.LEAST_SURVIVING:
            return daily
    return np.ones(len(members), bool)


def look_ahead(ensemble: Ensemble, light: Light, held: Activities, hours: float) -> Outlook:
    """The first `hours` of an experiment. It is run for longer, to judge its rhythm."""
    fitter, members, data = ensemble.fitter, ensemble.members, ensemble.fitter.data
    experiment = data.new_experiment(light, held)
    last_switch = max(light.spells[-1].start - experiment.origin, 0)
    day = max([data.day, *light.days])
    both = [experiment, data.new_experiment(nearest_light(data, light, hours), held)]
    runs = run_members(fitter, members, both, max(hours, max(last_switch, day) + _RHYTHM_DAYS * day))
    times = experiment.origin + runs.hours
    watched = [gene for gene in np.flatnonzero(data.usual_error).tolist() if gene not in held]
    curves, nearest = (transformed(fitter, members, runs.levels[:, :, i]) for i in range(2))
    has_say = _followers(times, curves[:, watched], data.usual_error[watched], light)
    curves, nearest = curves[..., has_say], nearest[..., has_say]
    shown = slice(round(hours / data.day * STEPS_PER_DAY) + 1)

    centre = np.median(curves[shown], 2)
    deviation = np.sqrt(((curves[shown] - centre[..., None]) ** 2).mean(2))
    factor = widening(ensemble, bool(held))
    shared = discrepancy(ensemble, light, centre - np.median(nearest[shown], 2))
    # No distance can be put on a genotype, so there the errors on left-out mutants stand in for one.
    reach = _NORMAL_90 * np.hypot((factor if held else 1) * deviation, shared)
    size = np.maximum(centre.std(0), 2 * _FLAT * data.swing + 1e-9)
    rhythms, peaks = _rhythms(times, curves[:, watched], light), {}
    if rhythms.cycle:
        start, length = rhythms.cycle
        moves = np.median(curves[(times >= start) & (times < start + length)].std(0), 1) > _FLAT * data.swing
        found = {gene: _peaks(times, curves[:, gene], start, length) for gene in watched if moves[gene]}
        resolution = _peak_resolution(data)
        peaks = {gene: _widened(peak, factor, resolution) for gene, peak in found.items()}
    period = rhythms.period and _widened(rhythms.period, factor)
    middle, low, high = (in_units(fitter, values) for values in (centre, centre - reach, centre + reach))
    spread = np.sqrt((deviation**2).mean(0)) / size
    return Outlook(times[shown], middle, low, high, spread, rhythms.verdicts, period, peaks, int((~has_say).sum()))
