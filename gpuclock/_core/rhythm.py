"""Whether a smooth trajectory is a sustained or a damped rhythm, and whether it is entrained.

Each gene is reduced to its falls, from a peak to the next trough. Their spacing gives the period whatever
its length, and their depths tell whether the rhythm lasts. Neither minds a drifting baseline.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from . import cutoffs

Verdict = Literal["sustained", "damped", "arrhythmic", "failed"]
Entrainment = Literal["entrained", "not entrained", "arrhythmic"]
Series = Float[np.ndarray, "time"]

_NOISE, _ABSOLUTE_NOISE = 1e-6, 1e-8  # the solver's error: of a gene's highest level, and in the model's units
_MOST_PEAKS = 8  # in one cycle


@dataclass(frozen=True)
class Rhythm:
    """What a model's genes do in the long run.

    Attributes:
        verdict: `sustained`; `damped`, for a rhythm that dies away; `arrhythmic`, for a steady state, a drift
            or irregular movement; or `failed`, if the solver did, so that nothing is known.
        period: In hours, of a sustained or damped rhythm; else NaN.
        retained: The share of its amplitude that such a rhythm keeps over one cycle; else NaN.
        reason: What was seen, in words.
        settled: False if a longer run might change the verdict.
    """

    verdict: Verdict
    period: float = math.nan
    retained: float = math.nan
    reason: str = ""
    settled: bool = True

    def __str__(self) -> str:
        period = "" if math.isnan(self.period) else f", period {self.period:.4g} h"
        return f"{self.verdict}{period}" + (f": {self.reason}" if self.reason else "")


class _Falls(NamedTuple):
    times: Float[np.ndarray, "fall"]  # half way down
    depths: Float[np.ndarray, "fall"]
    blur: Float[np.ndarray, "fall"]  # the share of the depth that may lie between the samples

    def later(self, at_least: int) -> "_Falls":
        """The later half, to leave out the transient."""
        count = max(self.times.size // 2, at_least)
        return _Falls(*(field[-count:] for field in self))


def _floor(values: Series) -> Series:
    """The least movement that is real, at each time."""
    size = np.abs(values)
    return cutoffs.SMALLEST_SWING * size + _NOISE * size.max() + _ABSOLUTE_NOISE


def _turning_points(values: Series) -> list[int]:
    """Peak, trough, peak, ...: each confirmed by a real movement away from it. The start is none of them."""
    floor, rising = _floor(values), np.diff(values) > 0
    candidates = [*(np.flatnonzero(rising[1:] != rising[:-1]) + 1).tolist(), values.size - 1]
    turns, extreme, direction = [], 0, -1  # to begin with, look for a trough to rise from
    for i in candidates:
        onwards = direction * (values[i] - values[extreme])
        if onwards > 0:
            extreme = i
        elif -onwards > floor[extreme]:
            turns.append(extreme)
            extreme, direction = i, -direction
    # The last trough of a dying rhythm is followed by too small a rise, but it is a trough all the same.
    is_trough = direction < 0 and extreme < values.size - 1
    return [*turns, extreme][1:] if is_trough else turns[1:]


def _falls(times: Series, values: Series) -> _Falls:
    turns, rows = _turning_points(values), []
    bend = np.abs(np.diff(values, 2, prepend=values[0], append=values[-1]))
    for peak, trough in zip(turns[::2], turns[1::2], strict=False):
        depth = values[peak] - values[trough]
        middle = values[peak] - depth / 2
        below = peak + int(np.argmax(values[peak : trough + 1] < middle))
        time = np.interp(middle, values[[below, below - 1]], times[[below, below - 1]])
        rows.append((time, depth, (bend[peak] + bend[trough]) / 2 / depth))
    return _Falls(*np.array(rows).reshape(-1, 3).T)


def _dying(times: Float[np.ndarray, "cycle"], depths: Float[np.ndarray, "cycle"], settled: bool) -> Rhythm:
    retained = float((depths[-1] / depths[0]) ** (1 / (depths.size - 1)))
    if retained < cutoffs.LEAST_RETAINED:
        return Rhythm("arrhythmic", reason="it overshoots, and settles within a cycle")
    loss = f"each cycle loses {100 * (1 - retained):.2g}% of the amplitude"
    return Rhythm("damped", float(np.median(np.diff(times))), retained, loss, settled)


def _repeats_after(falls: _Falls, peaks: int, sampling: float) -> bool:
    """Whether cycles of so many peaks are alike, but for a steady growth or decay."""
    lengths = falls.times[peaks:] - falls.times[:-peaks]
    growth = np.log(falls.depths[peaks:] / falls.depths[:-peaks])
    doubt = cutoffs.MOST_JITTER + falls.blur[peaks:] + falls.blur[:-peaks]
    one_way = (growth < doubt).all() or (growth > -doubt).all()
    return bool(one_way and (np.abs(np.diff(lengths)) < cutoffs.MOST_JITTER * lengths.mean() + sampling).all())


def _trend(times: Float[np.ndarray, "cycle"], depths: Float[np.ndarray, "cycle"]) -> Rhythm:
    """Of regular cycles. A falling amplitude may be nearing a limit cycle, so its limit is extrapolated."""
    period = float((times[-1] - times[0]) / (times.size - 1))
    third = depths.size // 3
    first, middle, last = depths[-3 * third :].reshape(3, third).mean(axis=1)
    if abs(last - first) < cutoffs.STEADY_CHANGE * last:
        return Rhythm("sustained", period, 1.0)
    retained = float((last / first) ** (1 / (2 * third)))
    if last > first:
        return Rhythm("sustained", period, retained, "the amplitude is still growing", settled=False)
    earlier_loss, later_loss = first - middle, middle - last
    # Aitken's sum of all the further losses, if each is the same fraction of the one before.
    to_come = later_loss**2 / (earlier_loss - later_loss) if earlier_loss > later_loss else math.inf
    if last - to_come > cutoffs.LEAST_LASTING * last:
        return Rhythm("sustained", period, retained, "the amplitude is still levelling off", settled=False)
    return _dying(times, depths, settled=False)


def _ongoing(falls: _Falls, sampling: float, driven: bool) -> Rhythm:
    """Of a gene that is still moving at the end."""
    for peaks in range(1, _MOST_PEAKS + 1):
        late = falls.later(at_least=3 * peaks)
        if late.times.size >= 3 * peaks and _repeats_after(late, peaks, sampling):
            deepest = int(late.depths[:peaks].argmax())
            found = _trend(late.times[deepest::peaks], late.depths[deepest::peaks])
            if not driven or found.settled:
                return found
            break
    late = falls.later(at_least=3)
    lengths = np.diff(late.times[late.depths > late.depths.max() / 3])
    if driven and lengths.size > 2 and lengths.std() < cutoffs.MOST_BEATING * lengths.mean():
        return Rhythm("sustained", float(lengths.mean()), 1.0, "its cycles vary, and this is their mean", False)
    return Rhythm("arrhythmic", reason="it keeps moving, but no cycle repeats", settled=False)


def _of_gene(times: Series, values: Series, falls: _Falls, driven: bool) -> Rhythm:
    if falls.times.size >= 2:
        has_stopped = times[-1] - falls.times[-1] > 2 * np.diff(falls.later(at_least=2).times).max()
        if has_stopped:
            late = falls.later(at_least=3)
            return _dying(late.times, late.depths, settled=True)
        if falls.times.size >= 3:
            return _ongoing(falls, float(times[1] - times[0]), driven)
    late = slice(values.size // 2, None)
    if np.ptp(values[late]) <= _floor(values)[-1]:
        return Rhythm("arrhythmic", reason="it settles to a steady state")
    reason = f"it is still moving after {times[-1] - times[0]:,.0f} h, but has not been through three cycles"
    return Rhythm("arrhythmic", reason=reason, settled=False)


def _may_be_a_beat(falls: _Falls, period: float) -> bool:
    """Whether a cycle has many peaks, as when a gene follows two loops that keep different times."""
    return round(period / np.diff(falls.later(at_least=3).times).mean()) >= cutoffs.FEWEST_PEAKS_IN_A_BEAT


def judge(times: Series, genes: Float[np.ndarray, "time gene"], *, driven: bool = False) -> Rhythm:
    """The verdict on a noise-free trajectory: that of its most rhythmic gene.

    Args:
        times: Evenly spaced hours, at least ten to a cycle. A sustained rhythm needs three whole cycles.
        genes: With the transient, since a damped rhythm shows nowhere else.
        driven: Light cycles throughout. The amplitude of a clock that does not follow it then waxes and wanes,
            which is neither damping nor the loss of a rhythm.
    """
    times, genes = np.asarray(times, float), np.asarray(genes, float)
    if not (finite := np.isfinite(genes).all(axis=1)).all():
        return Rhythm("failed", reason=f"there is no solution from {times[finite.argmin()]:.4g} h on")
    falls = [_falls(times, values) for values in genes.T]
    rhythms = [_of_gene(times, values, own, driven) for values, own in zip(genes.T, falls, strict=True)]
    if lasting := [(rhythm, own) for rhythm, own in zip(rhythms, falls, strict=True) if rhythm.verdict == "sustained"]:
        plain = [rhythm for rhythm, own in lasting if not _may_be_a_beat(own, rhythm.period)]
        sustained = plain or [rhythm for rhythm, _ in lasting]
        # A gene with two like peaks in each cycle shows half the period.
        longest = max(rhythm.period for rhythm in sustained)
        whole = [rhythm for rhythm in sustained if rhythm.period > (1 - cutoffs.MOST_JITTER) * longest]
        return max(whole, key=lambda rhythm: rhythm.settled)
    if damped := [rhythm for rhythm in rhythms if rhythm.verdict == "damped"]:
        return sorted(damped, key=lambda rhythm: rhythm.period)[len(damped) // 2]
    return min(rhythms, key=lambda rhythm: rhythm.settled, default=Rhythm("arrhythmic", reason="there is no gene"))


def entrainment(times: Series, curves: Float[np.ndarray, "time any"], day: float) -> Entrainment:
    """Whether noise-free curves end by repeating each day: `arrhythmic` if they do so by not moving at all.

    Whole days are compared, since a drift in phase does not show at an hour when the curves are flat.
    """
    last = times >= times[-1] - day
    days = range(1, cutoffs.ENTRAINED_DAYS)
    moves = False
    for values in np.asarray(curves, float).T:
        swing, floor = np.ptp(values[last]), _floor(values[last]).max()
        drift = np.max([np.abs(values[last] - np.interp(times[last] - k * day, times, values)).mean() for k in days])
        if not drift <= cutoffs.MOST_DRIFT * swing + floor:
            return "not entrained"
        moves |= swing > floor
    return "entrained" if moves else "arrhythmic"
