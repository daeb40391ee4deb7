"""Times inside names, such as `ZT4`, `leaf 30 min` or `bam/WT_CT12_rep2.bam`."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from .stamps import HOURS_IN, Stamp, to_stamp, unit_named
from .words import LONG_UNIT, UNITS


class Label(NamedTuple):
    """A time found in a cell, and the rest of the cell."""

    stamp: Stamp
    before: str = ""
    after: str = ""
    prefix: str = ""  # ZT, CT, LL, DD or LD
    digits: str = ""  # the number as it was written
    sure: bool = True  # whether the cell itself says that this is a time
    is_mangled: bool = False  # its minus is a dot


class _Form(NamedTuple):
    pattern: re.Pattern[str]
    sure: bool


_START = r"(?<![^\W_])"  # not after a letter or a digit
_NUMBER = r"(?P<number>-?\d{1,9}(?:[.,p]\d{1,12}(?!(?-i:C)|[u\u00b5n]))?)(?!\d)"
_UNSIGNED = r"(?P<number>(?:(?<![^\s_(])-)?(?:(?<![^\W_])\d{1,9}[.,p]\d{1,12}|(?<!\d)\d{1,9}))(?!\d)"
_END = r"(?![^\W\d_])"  # not before a letter
_HOURS = rf"(?: ?(?P<unit>{UNITS['h']}){_END})?"
_FINER = r"(?: ?(?P<minutes>[0-5]?\d) ?(?:min|m)|(?<=h)(?P<joined>[0-5]\d)(?!\d))?"
_MARK = r"(?:[_.-]\d+|[ _.-]?[a-h]|[_-][a-z]\d*|[ _.-]*(?:rep(?:licate)?|r)[ _.-]?\w+)"


def _form(pattern: str, sure: bool = True) -> _Form:
    return _Form(re.compile(pattern, re.IGNORECASE), sure)


_FORMS = [
    _form(
        r"(?P<prefix>zt|(?:(?<![a-z])|(?<=wt)|(?<=ko)|(?<=(?-i:[a-z]))(?=(?-i:CT)))ct)[ _.=:]{0,2}"
        rf"{_NUMBER}(?::(?P<minutes>[0-5]\d))?{_HOURS}"
    ),
    _form(rf"{_UNSIGNED}[ _]?(?P<unit>{UNITS['h']}|secs?|seconds?|mins?|minutes?|minuten){_FINER}{_END}"),
    _form(rf"{_START}(?P<prefix>ll|dd|ld)[ _.=]?{_NUMBER}(?!:){_HOURS}"),
    _form(rf"{_START}(?:time ?[ _.=:]{{0,2}}|(?P<unit>{LONG_UNIT})[ _.=]?){_NUMBER}"),
    _form(rf"{_UNSIGNED}[ _]?(?P<unit>days?|dpi|dpf){_END}"),
    _form(rf"^{_NUMBER} ?(?P<unit>[smd])$"),
    _form(rf"{_START}(?:time[ _.]?point|tp|t|(?-i:h))[ _.=]?{_NUMBER}(?: ?(?P<unit>[smd]){_END})?", sure=False),
    _form(rf"^x\.?{_NUMBER}(?={_MARK}?$)", sure=False),
    _form(rf"^{_NUMBER}(?={_MARK}$)", sure=False),
    _form(rf"{_START}{_UNSIGNED}(?P<unit>[md]){_END}", sure=False),
]
_AFTER_NO_COLON = r"(?<!\b\d:)(?<!\b\d\d:)"  # unlike the 18 of 6:18
_BARE = _form(rf"{_START}{_AFTER_NO_COLON}(?P<number>\d{{1,4}})(?!:?\d){_END}", sure=False)
_CLOCK = re.compile(rf"{_START}(?<!:)\d\d?(?:(?::[0-5]\d){{1,2}}(?: ?[ap]m)?| ?[ap]m)(?![^\W_]|:)", re.IGNORECASE)
_USUAL_STEPS = (2, 3, 4, 6, 8, 12)


def _label(match: re.Match[str], sure: bool) -> Label:
    parts = match.groupdict()
    digits = re.sub("[,pP]", ".", parts["number"])
    prefix = (parts.get("prefix") or "").upper()
    unit = unit_named(parts.get("unit") or "") or ("h" if prefix in ("ZT", "CT") else None)
    minutes = int(parts.get("minutes") or parts.get("joined") or 0)
    value = float(digits) + minutes / 60 * (unit == "h")
    before, after = match.string[: match.start()], match.string[match.end() :]
    return Label(Stamp(value, unit, "label"), before, after, prefix, digits, sure)


def _distinct(labels: Sequence[Label | None]) -> set[float]:
    return {label.stamp.value * HOURS_IN[label.stamp.unit or "h"] for label in labels if label}


def _readings(names: Sequence[str], form: _Form) -> list[list[Label | None]]:
    """The names read by one form, once for each place at which it occurs in them, counted from either end."""
    found = [[_label(match, form.sure) for match in form.pattern.finditer(name)] for name in names]
    most = min(max(map(len, found), default=0), 4)
    places = [*range(most), *range(-most, 0)] if most > 1 else range(most)
    return [[labels[place] if -len(labels) <= place < len(labels) else None for labels in found] for place in places]


def _looks_sampled(labels: Sequence[Label | None]) -> bool:
    """Whether bare numbers, as in `WT_4_1`, step as sampling times do and as nothing else is likely to."""
    values = sorted(_distinct(labels))
    steps = {later - earlier for earlier, later in pairwise(values)}
    return len(values) >= 4 and values[0] <= 48 and len(steps) == 1 and steps.pop() in _USUAL_STEPS


def _clock_label(name: str) -> Label | None:
    """The last clock time in a name such as `Mon 08:30`."""
    for match in reversed(list(_CLOCK.finditer(name))):
        if stamp := to_stamp(match[0], "."):
            return Label(stamp, name[: match.start()], name[match.end() :], digits=match[0])
    return None


def _could_be_photoperiod(clock: Label) -> bool:
    lengths = [int(number) for number in re.findall(r"\d+", clock.digits)]
    return len(lengths) == 2 and all(lengths) and (sum(lengths) == 24 or lengths[0] == lengths[1])


def _best_reading(names: Sequence[str], insist: bool) -> list[Label | None]:
    """Of the forms that fit most names, the surest; of those, the one that tells the most times apart."""
    readings = [reading for form in _FORMS for reading in _readings(names, form) if len(_distinct(reading)) > 1]
    if not any(label and label.sure and label.stamp.unit != "d" for reading in readings for label in reading):
        clocks = list(map(_clock_label, names))
        if len(_distinct([clock for clock in clocks if clock and not _could_be_photoperiod(clock)])) > 2:
            readings.append(clocks)
    if not readings:
        bare = _readings(names, _BARE)
        readings = [reading for reading in bare if _looks_sampled(reading)] or (bare if insist else [])

    def fitted(reading: Sequence[Label | None]) -> int:
        return len(reading) - reading.count(None)

    def merit(reading: Sequence[Label | None]) -> tuple[bool, bool, int, bool, int]:
        may_be_replicates = _distinct(reading) <= {1, 2, 3, 4}  # as in T8_LL_2
        is_sure = all(label.sure for label in reading if label)
        in_days = all(label.stamp.unit == "d" for label in reading if label)
        return not may_be_replicates, is_sure, fitted(reading), not in_days, len(_distinct(reading))

    most = max(map(fitted, readings), default=0)
    return max((reading for reading in readings if 2 * fitted(reading) >= most), key=merit, default=[None] * len(names))


def _alone(name: str) -> Label | None:
    """A name that does not follow its neighbours, as `T0` among `4h` and `8h`, or `LL24` after `ZT20`."""
    for form in _FORMS:
        match = form.pattern.search(name)
        if match and (form.sure or match.start() == 0 or float(re.sub("[,pP]", ".", match["number"])) == 0):
            return _label(match, form.sure)
    return None


def _dots_number_replicates(labels: Sequence[Label]) -> bool:
    """Whether CT2.1, CT2.2, CT4.1 ... count replicates, as R and pandas number repeated names."""
    parts: dict[str, set[int]] = defaultdict(set)
    for label in labels:
        whole, _, part = label.digits.partition(".")
        if not whole or part.startswith("0") or not (part or "0").isdecimal() or (part and label.after[:1] == "h"):
            return False
        parts[whole].add(int(part or 0))
    counted = all(max(found) - min(found) == len(found) - 1 and min(found) <= 1 for found in parts.values())
    tenths = any(found == set(range(10)) for found in parts.values())
    named = all(label.stamp.kind == "label" for label in labels)
    repeated = any(len(found) > 1 or (named and found == {1}) for found in parts.values())
    return counted and repeated and not tenths and len(parts) > 1


def _dots_set_off_groups(labels: Sequence[Label]) -> bool:
    """Whether every time has the same few odd endings, as in ZT0.17, ZT0.27, ZT4.17, ZT4.27."""
    endings: dict[str, set[str]] = defaultdict(set)
    for label in labels:
        whole, _, part = label.digits.partition(".")
        endings[whole].add(part if label.prefix else "")
    kinds = {frozenset(found) for found in endings.values()}
    return len(endings) > 2 and len(kinds) == 1 and not any(found & {"", "0", "00", "5", "50"} for found in kinds)


def _with_value(label: Label, value: float) -> Label:
    return label._replace(stamp=label.stamp._replace(value=value))


def _without_separators(labels: list[Label | None], headings: bool) -> list[Label | None]:
    """Undo the reading of a separator as part of the number: `ZT-4`, `CT2.1` and `Col.0.4h`."""
    found = [label for label in labels if label]
    named = all(label.stamp.kind == "label" for label in found)
    if named and all(label.digits.startswith("-") for label in found):
        return _without_separators(
            [
                label and _with_value(label, abs(label.stamp.value))._replace(digits=label.digits[1:])
                for label in labels
            ],
            headings,
        )
    if named and (stems := _stems_ending_in_numbers(found)):
        return [label and (_after_point(label) if label.before in stems else label) for label in labels]
    if (named or headings) and _dots_number_replicates(found):
        return [label and _before_point(label, "rep") for label in labels]
    if named and _dots_set_off_groups(found):
        return [label and _before_point(label, "") for label in labels]
    return labels


def _stems_ending_in_numbers(labels: Sequence[Label]) -> set[str]:
    """Starts of names such as `Col-` in `Col-0.4h` and `Col-0.12h`, after which the point is no decimal one."""
    endings: dict[str, set[str]] = defaultdict(set)
    for label in labels:
        if label.stamp.unit and not label.prefix and label.before.endswith((".", "-")):
            endings[label.before].add(label.digits.partition(".")[2])
    usual = {"0", "00", "25", "5", "50", "75"}
    return {stem for stem, found in endings.items() if "" not in found and len(found) > 2 and found - usual}


def _after_point(label: Label) -> Label:
    whole, _, part = label.digits.partition(".")
    return _with_value(label, float(part))._replace(before=f"{label.before}{whole}.")


def _before_point(label: Label, word: str) -> Label:
    part = label.digits.partition(".")[2]
    return _with_value(label, float(math.trunc(label.stamp.value)))._replace(after=f"_{word}{part or 0}{label.after}")


def _with_minus_signs(found: dict[str, Label | None]) -> dict[str, Label | None]:
    """R turns `ZT-4` into `ZT.4`. That shows where other names, such as `ZT4`, have no dot."""
    stems = {
        name: re.match(r"([a-z]+)(\.?)\d", name[len(label.before) :], re.I) for name, label in found.items() if label
    }
    undotted = {stem[1] for stem in stems.values() if stem and not stem[2]}
    dotted = {name for name, stem in stems.items() if stem and stem[2] and stem[1] in undotted}
    return {
        name: _with_value(label, -label.stamp.value)._replace(is_mangled=True) if label and name in dotted else label
        for name, label in found.items()
    }


def read_labels(cells: Sequence[str], decimal: str, headings: bool = False, insist: bool = False) -> list[Label | None]:
    """The time in each cell, if it has one. The cells are read together, since one name alone is often unclear.

    Args:
        cells: A row or a column.
        decimal: The decimal mark.
        headings: The cells head columns, so that `4.1` may be how pandas renamed a second `4`.
        insist: The user says that these hold times, so any number in a name may be one.
    """
    found: dict[str, Label | None] = {}
    names = []
    for cell in dict.fromkeys(cells):
        stamp = to_stamp(cell, decimal)
        found[cell] = stamp and Label(stamp, digits=cell, sure=stamp.kind != "number")
        if stamp is None and len(cell) < 500 and any(map(str.isdigit, cell)):
            names.append(cell)
    if not any(re.fullmatch(r"\d+ ?[AB]", name) for name in names):  # 17C is then a temperature, not a replicate
        names = [name for name in names if not re.fullmatch(r"\d+ ?C", name)]
    for name, label in zip(names, _best_reading(names, insist), strict=True):
        found[name] = label or _alone(name)
    if any(found.values()):
        found = dict(zip(found, _without_separators(list(found.values()), headings), strict=True))
        found = _with_minus_signs(found) if names else found
    return [found[cell] for cell in cells]
