"""Light regimes."""

import math
import re
from dataclasses import dataclass
from itertools import accumulate
from numbers import Real
from typing import Any

import numpy as np

from .._errors import InputError

_EPS = 1e-9
_MOST_DAYS = 1_000_000
_NUMBER = r"\d+(?:\.\d*)?|\.\d+"
_PAIR = rf"(?:{_NUMBER}):(?:{_NUMBER})"
_PART = re.compile(rf"(?:(?P<constant>DD|LL)|LD(?P<hours>{_PAIR}(?::{_PAIR}){{0,23}}))(?:@(?P<start>-?\d+(?:\.\d*)?))?")
_CONSTANT = {"DD": (0.0, 24.0), "LL": (24.0, 0.0)}


def _is_number(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except TypeError:
        return False


def _unreadable(spec: object) -> InputError:
    if isinstance(spec, Real) and 0 < float(spec) < 24:
        hours = float(spec)
        return InputError(
            f"A light regime is text. For {hours:g} h of light a day, write 'LD{hours:g}:{24 - hours:g}'."
        )
    shown = f"'{spec}'" if isinstance(spec, str) else repr(spec)
    return InputError(
        f"Cannot read the light regime {shown}. Write DD, LL, LD12:12 (hours of light, then of dark), a skeleton "
        "such as LD3:6:3:12, or a switch with its time in hours, such as LD12:12,LL@48."
    )


@dataclass(frozen=True)
class Spell:
    """One unchanging regime, from `start` until the next spell."""

    start: float  # hours; minus infinity for the first
    on: float  # hours of light in a day
    off: float
    dawn: float  # the time of any one dawn
    skeleton: tuple[float, ...] = ()  # if light comes on more than once a day: hours of light and of dark, in turn

    @property
    def cyclic(self) -> bool:
        return self.on > 0 and self.off > 0

    @property
    def day(self) -> float:
        return self.on + self.off

    def stretches(self, pulse: float | None = None) -> list[tuple[float, float]]:
        """When an input is ON in a cycle, as hours after dawn and a length. A `pulse` starts whenever light does."""
        hours = self.skeleton or (self.on, self.off)
        onsets = [0.0, *accumulate(hours)][:-1:2]
        return [(onset, lit if pulse is None else pulse) for onset, lit in zip(onsets, hours[::2], strict=True)]

    def __str__(self) -> str:
        regime = regime_name(self)
        return regime if math.isinf(self.start) else f"{regime}@{self.start:.12g}"


def regime_name(spell: Spell) -> str:
    if not spell.cyclic:
        return "LL" if spell.on else "DD"
    return "LD" + ":".join(f"{hours:.12g}" for hours in spell.skeleton or (spell.on, spell.off))


@dataclass(frozen=True)
class Light:
    """A light regime: `DD`, `LL`, `LD16:8`, `LD3:6:3:12`, or a sequence such as `LD12:12,LL@48`.

    The first spell reaches back for ever, with a dawn at `dawn`. A later cycle starts with a dawn.
    """

    spells: tuple[Spell, ...]

    @classmethod
    def parse(cls, spec: "str | Light", dawn: float = 0.0) -> "Light":
        if isinstance(spec, Light):
            return spec
        if not isinstance(spec, str):
            raise _unreadable(spec)
        if not _is_number(dawn):
            raise InputError(f"Dawn must be a time in hours, not {dawn!r}.")
        spells: list[Spell] = []
        for part in re.sub(r"\s+", "", spec).upper().split(","):
            match = _PART.fullmatch(part)
            # Every spell but the first says when it starts.
            if not match or (match["start"] is None) == bool(spells):
                raise _unreadable(spec)
            hours = _CONSTANT.get(match["constant"]) or tuple(map(float, match["hours"].split(":")))
            on, off, skeleton = sum(hours[::2]), sum(hours[1::2]), hours if len(hours) > 2 else ()
            if not all(skeleton):
                raise InputError(f"In the light regime '{spec}', each part of a skeleton must last more than 0 h.")
            start = float(match["start"]) if spells else -math.inf
            if not 0 < on + off < math.inf or (spells and start <= spells[-1].start):
                raise InputError(
                    f"In the light regime '{spec}', a day must have a length and switches must be in order of time."
                )
            spells.append(Spell(start, on, off, start if spells else float(dawn), skeleton))
        return cls(tuple(spells))

    def __str__(self) -> str:
        return ",".join(map(str, self.spells))

    @property
    def dawn(self) -> float:
        return self.spells[0].dawn

    @property
    def days(self) -> tuple[float, ...]:
        """The length of the day in each light cycle."""
        return tuple(spell.day for spell in self.spells if spell.cyclic)

    @property
    def constant(self) -> bool:
        return len(self.spells) == 1 and not self.days

    def signal(self, hours: np.ndarray, pulse: float | None = None, acute: bool = False) -> np.ndarray:
        """Whether an input is ON: in a cycle for the photoperiod or `pulse` hours, and in LL unless it is `acute`."""
        on = np.zeros(np.shape(hours), bool)
        for spell in self.spells:
            lit = [(hours - spell.dawn - onset + _EPS) % spell.day < lasts for onset, lasts in spell.stretches(pulse)]
            now = np.any(lit, axis=0) if spell.cyclic else spell.on > 0 and not acute
            on = np.where(hours + _EPS >= spell.start, now, on)
        return on

    def switches(self, start: float, stop: float, pulse: float | None = None) -> np.ndarray:
        """The times strictly between `start` and `stop` at which an input changes."""
        times = [np.array([spell.start for spell in self.spells[1:]])]
        for spell in self.spells:
            if spell.cyclic:
                first, last = (math.floor((t - spell.dawn) / spell.day) for t in (start, stop))
                if last - first > _MOST_DAYS:
                    raise InputError(f"{self} has over {_MOST_DAYS:,} days in this time. Give the regime in hours.")
                dawns = spell.dawn + spell.day * np.arange(first - 1, last + 1)
                for onset, lasts in spell.stretches(pulse):
                    times += [dawns + onset, dawns + onset + lasts]
        found = np.unique(np.round(np.concatenate(times), 9))
        found = found[(found > start + _EPS) & (found < stop - _EPS)]
        return found[self.signal(found, pulse) != self.signal(found - 1e-6, pulse)]


def light_difference(light: Light, other: Light, hours: np.ndarray) -> float:
    """The share of these hours of `light` for which the two are lit differently, with their dawns aligned."""
    return float(np.mean(light.signal(hours) != other.signal(hours + other.dawn - light.dawn)))


def origin_of(light: Light, first_time: float, day: float, released: bool = True) -> float:
    """The dawn from which to simulate: the last before the first sample, and before any change of regime.

    If constant light or darkness is `released` from a light cycle, it is the dawn of the release.
    """
    first = light.spells[0]
    latest = min([first_time, *(spell.start for spell in light.spells[1:2])])
    if released and not first.cyclic and latest >= first.dawn:
        return first.dawn
    length = first.day if first.cyclic else day
    return first.dawn + length * math.floor((latest - first.dawn) / length + 1e-9)


def standard_cycle(day: float, dawn: float = 0.0) -> Light:
    return Light.parse(f"LD{day / 2:.9f}:{day / 2:.9f}", dawn)


def whole_steps(hours: float, step: float) -> int | None:
    """`hours` in steps, or None if it is not a whole number of them."""
    steps = hours / step
    return round(steps) if math.isfinite(steps) and abs(steps - round(steps)) < 1e-4 else None


def check_light_is_seen(step: float, light: Light) -> None:
    """Refuse a step that does not divide a day, or between whose samples a part of a skeleton could hide."""
    check_step(step, light.days)
    shortest = min((hours for spell in light.spells for hours in spell.skeleton), default=math.inf)
    if step > shortest + _EPS:
        raise InputError(f"A step of {step:g} h could miss {shortest:g} h of {light}. Choose a shorter --step.")


def check_step(step: float, days: tuple[float, ...]) -> None:
    """Refuse a step that does not divide each of these day lengths."""
    if not (_is_number(step) and step > 0):
        raise InputError(f"The step must be a positive number of hours, not {step!r}.")
    for day in days:
        if not whole_steps(day, step):
            fitting = [f"{s:g}" for s in (0.25, 0.5, 1, 1.5, 2, 3, 4) if whole_steps(day, s)]
            raise InputError(
                f"A step of {step:g} h does not divide the {day:g} h day. Choose a --step that does"
                + (f", such as {', '.join(fitting)}." if fitting else ".")
            )
