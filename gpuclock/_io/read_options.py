"""The options of `read`, checked once, whether they came from Python, a study or the command line."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from .._core.arguments import as_list, checked_shares
from .._core.columns import Columns, as_mapping
from .._core.light import Light
from .._core.prepare import DETRENDS, LOG_BASES
from .._core.record import SCALINGS
from .._errors import InputError, choices
from .tables.layout import LAYOUTS
from .tables.stamps import HOURS_IN, to_stamp, unit_named


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def _wrong(option: str, value: object, wanted: str) -> InputError:
    return InputError(f"Cannot use {option}={value!r:.80}. Give {wanted}.")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _is_flag(value: object) -> bool:
    return getattr(value, "ndim", 0) == 0 and value in (None, True, False)


def _names(option: str, value: Any) -> tuple[str, ...]:
    """One name or several. A group may be a number, as a temperature is."""
    names = as_list(value)
    if not all((isinstance(name, str) and name.strip()) or _is_number(name) for name in names):
        raise _wrong(option, value, "a name or a list of names")
    return tuple(name.strip() if isinstance(name, str) else f"{name:g}" for name in names)


def _window(window: Any) -> tuple[float, float] | None:
    if window is None:
        return None
    try:
        start, end = window.split(":") if isinstance(window, str) else window
        return float("-inf" if start in (None, "") else start), float("inf" if end in (None, "") else end)
    except (TypeError, ValueError):
        raise InputError(
            f"Cannot use the window {window!r:.80}. Write START:END in hours, as in 24:120, or (24, 120) in Python."
        ) from None


def _hours_between(interval: Any, unit: str | None) -> float | None:
    """An interval such as 0.5, `30min` or `0:30`. A bare number is in the unit of the times."""
    if interval is None:
        return None
    hours = math.nan
    if match := re.fullmatch(r"(\d*\.?\d+(?:e-?\d+)?) ?([a-zA-Z]*)", str(interval).strip()):
        own_unit = unit_named(match[2]) if match[2] else unit or "h"
        hours = float(match[1]) * HOURS_IN.get(own_unit or "", math.nan)
    elif isinstance(interval, str) and (stamp := to_stamp(interval, ".")) and stamp.kind == "clock":
        hours = stamp.value
    if not 1e-6 < hours < 1e6:
        raise InputError(f"Cannot use the interval {interval!r:.80}. Give a positive number of hours, or write 30min.")
    return hours


def _non_detects(meaning: Any) -> float | str | None:
    if meaning is None or (isinstance(meaning, str) and meaning in ("missing", "lowest")):
        return meaning
    if not re.fullmatch(r"-?\d*\.?\d+(?:e-?\d\d?)?", str(meaning)):
        raise _wrong("non_detects", meaning, "missing, lowest, or the number to put in their place, such as 40")
    return float(meaning)


def check_light(light: object) -> None:
    if light is not None and not isinstance(light, str | Light):
        raise _wrong("light", light, "a regime as text: 'DD', 'LL' or 'LD12:12'")


def is_study(source: Any) -> bool:
    return is_path(source) and Path(source).suffix.lower() == ".toml"


def lights_for(light: str | Sequence[str] | None, count: int) -> list[str | None]:
    several = isinstance(light, Iterable) and not isinstance(light, str | bytes | Mapping)
    lights: list[Any] = list(light) if several and light is not None else [light]
    for each in lights:
        check_light(each)
    if len(lights) not in (1, count):
        raise InputError(f"{len(lights)} light regimes for {count} records. Give one --light for each, or one for all.")
    return lights * (count // len(lights)) if count else []


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read`, which describes them."""

    light: str | None = None
    columns: Columns | None = None
    name: str | None = None
    dawn: float = 0.0
    knockout: Sequence[str] | str = ()
    overexpress: Sequence[str] | str = ()
    window: Sequence[float] | str | None = None
    log: bool = False
    detrend: str = "none"
    scaling: str = "minmax"
    scale_as: str | None = None
    periodic: bool = False
    max_gap: float | None = None
    first: int | None = None
    select: Sequence[str] | str | None = None
    pool: Sequence[str] | str = ()
    samples: Any = None
    interval: float | str | None = None
    ct: bool | None = None
    reference: Sequence[str] | str = ()
    sheet: str | int | None = None
    layout: str | None = None
    time_column: str | int | None = None
    time_unit: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    logged: int | str | None = None
    knockdown: Mapping[str, float] | None = None
    days: Sequence[str] | str = ()
    value_column: str | int | None = None
    non_detects: float | str | None = None
    block: int | str | None = None
    any_scale: bool = False  # not a keyword of `read`: times with no unit are taken as they stand

    def __post_init__(self) -> None:
        check_light(self.light)
        as_mapping(self.columns)
        self._check_choices()
        self._check_types()
        for option in ("knockout", "overexpress", "select", "pool", "reference", "days"):
            self.names(option)
        self._check_logged()
        self._check_knockdown()
        _window(self.window)
        _non_detects(self.non_detects)
        _hours_between(self.interval, self.time_unit)

    def _check_choices(self) -> None:
        for what, value, allowed in (
            ("scaling", self.scaling, SCALINGS),
            ("detrending", self.detrend, DETRENDS),
            ("layout", self.layout, (None, *LAYOUTS)),
            ("time unit", self.time_unit, (None, *HOURS_IN, "hhmm")),
            ("decimal mark", self.decimal, (None, ".", ",")),
        ):
            if not isinstance(value, str | None) or value not in allowed:
                raise InputError(f"Unknown {what} '{value}'. {choices(str(value), filter(None, allowed))}")

    def _check_types(self) -> None:
        for options, fits, wanted in (
            (("name", "scale_as", "encoding"), lambda value: isinstance(value, str), "text"),
            (
                ("sheet", "time_column", "value_column"),
                lambda value: isinstance(value, str) or _is_whole(value),
                "a name or a number",
            ),
            (("first", "header_line"), lambda value: _is_whole(value) and value >= 0, "a whole number, from 1"),
            (("log", "periodic", "ct"), _is_flag, "True or False"),
        ):
            for option in options:
                if getattr(self, option) is not None and not fits(getattr(self, option)):
                    raise _wrong(option, getattr(self, option), wanted)
        if self.block is not None and not re.fullmatch(r"all|[1-9]\d{0,8}", str(self.block)):
            raise _wrong("block", self.block, "the number of a block, from 1, or all")
        if not _is_number(self.dawn):
            raise InputError(f"Dawn must be a time in hours, not {self.dawn!r}.")
        if self.max_gap is not None and not (_is_number(self.max_gap) and self.max_gap > 0):
            raise InputError(f"The longest gap must be a positive number of hours, not {self.max_gap!r}.")

    def _check_logged(self) -> None:
        if self.logged is not None and str(self.logged) not in LOG_BASES:
            raise _wrong("logged", self.logged, "the base of the logarithms that the table holds: 2, 10 or 'e'")
        if self.logged is not None and (self.log or self.ct):
            raise InputError("--logged says that the values are logarithms. Leave out --log and --ct.")

    def _check_knockdown(self) -> None:
        for gene in checked_shares(self.knockdown).keys() & {*self.names("knockout"), *self.names("overexpress")}:
            raise InputError(f"{gene} is knocked down, and also knocked out or overexpressed. Choose one.")

    @property
    def held_off(self) -> tuple[str, ...]:
        """A Boolean model rounds a knock-down: to OFF if it leaves half or less, and else to no change."""
        strong = [gene for gene, share in checked_shares(self.knockdown).items() if share <= 0.5]
        return (*self.names("knockout"), *strong)

    def names(self, option: str) -> tuple[str, ...]:
        """An option that takes one name or several, as a tuple."""
        return _names(option, getattr(self, option))

    @property
    def non_detects_as(self) -> float | str | None:
        return _non_detects(self.non_detects)

    @property
    def hours_kept(self) -> tuple[float, float] | None:
        return _window(self.window)

    @property
    def hours_between(self) -> float | None:
        return _hours_between(self.interval, self.time_unit)
