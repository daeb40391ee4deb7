"""Small pieces of English."""

from collections.abc import Iterable

from .._boolean.ranking import Configuration
from .._core.evidence import DelayInterval


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str], most: int = 8) -> str:
    """`A, B and C`, cut short after `most`."""
    parts = list(names)
    if len(parts) > most + 1:
        parts = [*parts[:most], f"{len(parts) - most} more"]
    return " and ".join([", ".join(parts[:-1]), parts[-1]]) if len(parts) > 1 else "".join(parts)


def percent(share: float) -> str:
    """Rounded down, so that a call just short of a cut-off is not shown as reaching it."""
    return f"{int(100 * share + 1e-9)}%"


def hours_range(interval: DelayInterval, between: str = " to ") -> str:
    if interval.low == interval.high:
        return f"{interval.low:g} h"
    return f"{interval.low:g}{between}{interval.high:g} h"


def behaviour(configuration: Configuration) -> str:
    period = "" if configuration.period is None else f", period {configuration.period:g} h"
    return f"viable clock{period}" if configuration.viable else f"not viable: {configuration.reason}{period}"
