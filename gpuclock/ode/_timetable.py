"""What a model does at set times: its events, and the jumps of its formulas of time. It is all found on the host."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._errors import InputError
from ._formula import TIME, evaluate

_SPACING, _WINDOW = 0.02, 24.0  # hours: between the times at which formulas are sampled, and searched at once
_PARTS, _REFINEMENTS = 32, 6  # a jump is narrowed to one of so many parts, so many times
_DECIMALS = 9
_MOST_JUMPS, _MOST_AT_ONCE = 50_000, 1000


class Event(NamedTuple):
    """As in SBML, it fires when its trigger turns true. Its formulas read only the time and what events set."""

    trigger: str
    assignments: tuple[tuple[str, str], ...]
    starts_true: bool  # so that it does not fire at time 0
    is_persistent: bool  # it fires even if another at the same time makes its trigger false
    uses_trigger_values: bool  # and not those that another at the same time has left


class Timetable(NamedTuple):
    initial: tuple[tuple[str, float], ...] = ()  # each quantity that events set, with its value before time 0
    events: tuple[Event, ...] = ()

    @classmethod
    def of(cls, lists: Sequence[Any]) -> "Timetable":
        """From the same in lists, as JSON has it."""
        initial, events = lists
        return cls(
            tuple((name, float(value)) for name, value in initial),
            tuple(Event(trigger, tuple(map(tuple, changes)), *flags) for trigger, changes, *flags in events),
        )


class Piecewise(NamedTuple):
    """Quantities that are constant between some times."""

    switches: Float[np.ndarray, "switch"]
    levels: Float[np.ndarray, "switch+1 quantity"]  # before, between and after them

    def at(self, times: np.ndarray) -> Float[np.ndarray, "time quantity"]:
        return self.levels[np.searchsorted(self.switches, times, "right")]


def _too_many() -> InputError:
    return InputError(f"The model switches over {_MOST_JUMPS:,} times, the limit. Run it for a shorter time.")


def _stepped_values(formulas: Sequence[tuple[str, str]], values: Mapping[str, Any], times: np.ndarray) -> np.ndarray:
    """[operation, *time]. Each formula may read the earlier ones by their names."""
    known, steps = {**values, TIME: times}, [np.zeros(())]
    with np.errstate(all="ignore"):
        for name, formula in formulas:
            known[name] = evaluate(formula, known, steps)
    return np.nan_to_num([np.broadcast_to(step, times.shape) for step in steps])


def _jumps(stepped: Callable[[np.ndarray], np.ndarray], start: float, stop: float) -> Float[np.ndarray, "jump"]:
    """The first times with new values. Each comparison is watched apart, so that a pulse shows however short it is."""
    grid = np.linspace(start, stop, math.ceil((stop - start) / _SPACING) + 1)[None]
    for _ in range(_REFINEMENTS):
        changes = np.diff(stepped(grid)).any(0)
        if changes.sum() > _MOST_JUMPS:
            raise _too_many()
        grid = np.linspace(grid[:, :-1][changes], grid[:, 1:][changes], _PARTS + 1, axis=-1)
        if not grid.size:
            return np.empty(0)
    after, rounded = grid[:, -1], grid[:, -1].round(_DECIMALS)
    has_changed = (stepped(rounded) == stepped(after)).all(0)
    return np.unique(np.where(has_changed, rounded, rounded + 10.0**-_DECIMALS).round(_DECIMALS))


def jump_times(formulas: Sequence[tuple[str, str]], values: Mapping[str, Any], start: float, stop: float) -> np.ndarray:
    """When a comparison, a floor or a ceiling changes. A value that is not known beforehand is given as NaN."""
    times = _jumps(partial(_stepped_values, formulas, values), start, stop)
    return times[(times > start + 1e-8) & (times < stop - 1e-8)]


class _History:
    """The course of a timetable, worked out as far as it has been asked for."""

    def __init__(self, timetable: Timetable) -> None:
        self._events, self._values = timetable.events, dict(timetable.initial)
        self._were_true = [event.starts_true for event in self._events]
        self._reached, self._switches, self._levels = 0.0, [], [list(self._values.values())]
        self._extending = threading.Lock()
        self._fire(0.0)

    def _assigned(self, event: Event, time: float) -> dict[str, float]:
        return {name: float(evaluate(formula, self._values | {TIME: time})) for name, formula in event.assignments}

    def _fire(self, time: float) -> None:
        """Every event that is due, and those that they set off, in the order of the file."""
        due: list[tuple[int, dict[str, float]]] = []
        for _ in range(_MOST_AT_ONCE):
            are_true = [bool(evaluate(event.trigger, self._values | {TIME: time})) for event in self._events]
            due = [(e, values) for e, values in due if are_true[e] or self._events[e].is_persistent]
            turned = [e for e, is_true in enumerate(are_true) if is_true and not self._were_true[e]]
            due += [(e, self._assigned(self._events[e], time)) for e in turned]
            self._were_true = are_true
            if not due:
                break
            e, values = due.pop(0)
            self._values |= values if self._events[e].uses_trigger_values else self._assigned(self._events[e], time)
        else:
            raise InputError(f"The model's events set each other off without end at {time:g} h. Check their triggers.")
        if (levels := list(self._values.values())) != self._levels[-1]:
            self._switches.append(time)
            self._levels.append(levels)

    def until(self, stop: float) -> Piecewise:
        triggers = [("", event.trigger) for event in self._events]
        with self._extending:
            while self._reached <= stop:
                start, known = self._reached, len(self._switches)
                if known > _MOST_JUMPS:
                    raise _too_many()
                self._reached = start + _WINDOW
                for time in _jumps(partial(_stepped_values, triggers, self._values), start, self._reached).tolist():
                    self._fire(time)
                    if len(self._switches) > known:  # the triggers may now turn at other times
                        self._reached = time
                        break
            return Piecewise(np.array(self._switches), np.array(self._levels))


_history = lru_cache(16)(_History)


def event_steps(timetable: Timetable, stop: float) -> Piecewise:
    """What the events have set, at least until `stop`."""
    return _history(timetable).until(stop) if timetable.events else Piecewise(np.empty(0), np.empty((1, 0)))
