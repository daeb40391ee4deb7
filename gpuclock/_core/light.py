"""Light regimes."""

import math
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._errors import InputError

_EPS = 1e-9
_MOST_DAYS = 1_000_000
_NUMBER = r"\d+(?:\.\d*)?|\.\d+"
_PART = re.compile(rf"(?:(?P<constant>DD|LL)|LD(?P<on>{_NUMBER}):(?P<off>{_NUMBER}))(?:@(?P<start>-?\d+(?:\.\d*)?))?")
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
        f"Cannot read the light regime {shown}. Write DD, LL, LD12:12 (hours of light, then of dark), or a switch "
        "with its time in hours, such as LD12:12,LL@48."
    )


@dataclass(frozen=True)
class Spell:
    """One unchanging regime, from `start` until the next spell."""

    start: float  # hours; minus infinity for the first
    on: float  # hours of light in a day
    off: float
    dawn: float  # the time of any one dawn

    @property
    def cyclic(self) -> bool:
        return self.on > 0 and self.off > 0

    @property
    def day(self) -> float:
        return self.on + self.off

    def __str__(self) -> str:
        regime = regime_name(self)
        return regime if math.isinf(self.start) else f"{regime}@{self.start:.12g}"


def regime_name(spell: Spell) -> str:
    return f"LD{spell.on:.12g}:{spell.off:.12g}" if spell.cyclic else "LL" if spell.on else "DD"


@dataclass(frozen=True)
class Light:
    """A light regime: `DD`, `LL`, `LD16:8`, or a sequence such as `LD12:12,LL@48`.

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
            on, off = _CONSTANT.get(match["constant"]) or (float(match["on"]), float(match["off"]))
            start = float(match["start"]) if spells else -math.inf
            if not 0 < on + off < math.inf or (spells and start <= spells[-1].start):
                raise InputError(
                    f"In the light regime '{spec}', a day must have a length and switches must be in order of time."
                )
            spells.append(Spell(start, on, off, dawn=start if spells else float(dawn)))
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

    def signal(self, hours: np.ndarray, pulse: float | None = None) -> np.ndarray:
        """Whether an input is ON. In a cycle it lasts the photoperiod, or `pulse` hours from dawn."""
        on = np.zeros(np.shape(hours), bool)
        for spell in self.spells:
            lasts = spell.on if pulse is None else pulse
            now = (hours - spell.dawn + _EPS) % spell.day < lasts if spell.cyclic else spell.on > 0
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
                times += [dawns, dawns + (spell.on if pulse is None else pulse)]
        found = np.unique(np.round(np.concatenate(times), 9))
        found = found[(found > start + _EPS) & (found < stop - _EPS)]
        return found[self.signal(found, pulse) != self.signal(found - 1e-6, pulse)]


def whole_steps(hours: float, step: float) -> int | None:
    """`hours` in steps, or None if it is not a whole number of them."""
    steps = hours / step
    return round(steps) if math.isfinite(steps) and abs(steps - round(steps)) < 1e-4 else None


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
