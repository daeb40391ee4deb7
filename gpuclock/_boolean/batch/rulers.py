"""Checking the values that a variable takes, and choosing the quantiser by which the device will encode them.

Each function here is given the *distinct* values that were seen, as whole ticks. For a large batch those come from
a sample, so the quantiser accepts only what is known to be allowed, and the device reports anything else.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._core.circuit import Circuit
from ..._core.wiring import WORD
from ..._errors import InputError
from ..kernels.bits import words_for
from ..kernels.encode import Quantiser
from ..problem import MAX_DELAY_STEPS, TOLERANCE, Problem

MAX_LIGHT_DELAYS = 4096
_FEW = 64  # values; a table for so many is small whatever the records
_SMALL_TABLE, _LARGEST_TABLE = 3e7, 1e9  # bits of shifted data, for one gene
_STEP_SLACK = 1e-4


class Seen(NamedTuple):
    """The distinct values of a variable, rising."""

    ticks: np.ndarray
    ticks_per_unit: float
    complete: bool  # no value of the batch is missing

    @property
    def values(self) -> np.ndarray:
        return self.ticks / self.ticks_per_unit


class Encoding(NamedTuple):
    """How one variable is encoded."""

    quantiser: Quantiser
    marks: np.ndarray | None  # in ticks, if they are uneven
    values: np.ndarray  # what each code stands for


def distinct(values: np.ndarray, name: str, complete: bool) -> Seen:
    # Single precision cannot hold 0.35, so take the decimal that it stands for.
    ticks_per_unit = 1e6 if values.dtype == np.float32 else 1e12
    with np.errstate(over="ignore"):
        ticks = np.unique(np.rint(np.unique(values).astype(float) * ticks_per_unit))
    if not np.isfinite(ticks).all():
        raise InputError(f"{name} has a value that is not a finite number.")
    return Seen(ticks, ticks_per_unit, complete)


def _quantiser(seen: Seen, lowest: float, highest: float, origin: float, spacing: float, slack: float) -> Quantiser:
    return Quantiser(*np.array([seen.ticks_per_unit, lowest, highest, origin, spacing, slack, 1 / spacing]))


def _multiples(seen: Seen, unit: float, first: int, last: int, slack: float) -> Encoding:
    """Codes that count `unit`s from 0. The slack is in units too."""
    spacing = unit * seen.ticks_per_unit
    quantiser = _quantiser(seen, (first - 0.25) * spacing, (last + 0.25) * spacing, 0, spacing, slack * spacing)
    return Encoding(quantiser, None, unit * np.arange(last + 1))


def _between_marks(seen: Seen, marks: np.ndarray, highest: float, slack: float) -> Encoding:
    return Encoding(_quantiser(seen, marks[0], highest, 0, 1, slack), marks, marks / seen.ticks_per_unit)


def _exactly(seen: Seen) -> Encoding:
    """A code for each value seen. If they lie on a short even grid, that is used, since it needs no search."""
    first, last = seen.ticks[0], seen.ticks[-1]
    if last < 2**53:
        spacing = max(int(np.gcd.reduce((seen.ticks - first).astype(np.int64))), 1)
        count = int(last - first) // spacing + 1
        if count <= min(2 * seen.ticks.size, MAX_LIGHT_DELAYS):
            values = (first + spacing * np.arange(count)) / seen.ticks_per_unit
            return Encoding(_quantiser(seen, first, last, first, spacing, 0), None, values)
    return _between_marks(seen, seen.ticks, last, 0)


def _relay_edges(problem: Problem | None) -> list[int]:
    """The edges into unmeasured genes."""
    edges = problem.circuit.edges if problem else ()
    return [e for e, edge in enumerate(edges) if problem and edge.target in problem.settings.unmeasured]


def _relay_error(circuit: Circuit, e: int) -> InputError:
    edge = circuit.edges[e]
    return InputError(
        f"{edge.target} is unmeasured, so it passes {edge.source} straight on: {circuit.link_delays[e]} and "
        f"g{edge.gate + 1} must be 0. Move them to its outgoing edge."
    )


def gate_encoding(seen: Seen, circuit: Circuit, problem: Problem | None, gate: int) -> Encoding:
    values, digit = seen.values, circuit.pattern[gate]
    if (odd := values[(values != 0) & (values != 1)]).size:
        raise InputError(f"The gates must be a string, or an array of 0 and 1; g{gate + 1} is {odd[0]:g} here.")
    if digit != "x" and (values != int(digit)).any():
        raise InputError(f"{circuit.name} fixes g{gate + 1} at {digit}. Free it in the model file to vary it.")
    for e in _relay_edges(problem):
        if circuit.edges[e].gate == gate:
            if values.any():
                raise _relay_error(circuit, e)
            digit = "0"
    return _multiples(seen, 1, int(digit == "1"), int(digit != "0"), 0)


def edge_delay_encoding(seen: Seen, circuit: Circuit, problem: Problem | None, name: str, step: float) -> Encoding:
    """The codes are steps."""
    hours = seen.values
    steps = np.rint(hours / step)
    odd = (np.abs(hours / step - steps) > _STEP_SLACK) | (steps < 0) | (steps > MAX_DELAY_STEPS)
    if odd.any():
        raise InputError(
            f"{name} = {hours[odd][0]:g} h is not a whole number of {step:g} h steps from 0 to "
            f"{MAX_DELAY_STEPS}. Round it, or choose another --step."
        )
    longest = problem.history if problem else WORD * words_for(int(steps[-1]))
    for e in _relay_edges(problem):
        if circuit.link_delays[e] == name:
            if steps.any():
                raise _relay_error(circuit, e)
            longest = 0
    if steps[-1] > longest:
        raise InputError(
            f"{name} = {hours[-1]:g} h reaches past the {longest * step:g} h of history. Raise --period or --max-delay."
        )
    return _multiples(seen, step, 0, longest, 0.25 if seen.complete else _STEP_SLACK)


def light_delay_encoding(seen: Seen, name: str) -> Encoding:
    if seen.ticks.size > MAX_LIGHT_DELAYS or seen.ticks[0] < 0:
        raise InputError(f"{name} must take at most {MAX_LIGHT_DELAYS:,} distinct values, none negative. Round it.")
    return _exactly(seen)


def _first_ticks_above(samples: np.ndarray, ticks_per_unit: float) -> np.ndarray:
    """For each sample, the lowest threshold at which it is OFF."""
    ticks = np.floor((samples + TOLERANCE) * ticks_per_unit) - 1
    for _ in range(4):
        ticks += samples >= ticks / ticks_per_unit - TOLERANCE
    return ticks


def threshold_encoding(seen: Seen, problem: Problem, gene: int) -> Encoding:
    if problem.wiring.carriers[gene] != gene:  # an unmeasured gene has no use for its own
        return Encoding(_quantiser(seen, -1e300, 1e300, 0, 1e305, math.inf), None, np.zeros(1))
    name = f"The threshold of {problem.circuit.genes[gene]}"
    if seen.ticks[0] < 0 or seen.values[-1] > 1:
        raise InputError(f"{name} is a fraction of the gene's range. Keep it from 0 to 1.")
    bits_each = (problem.history + 1) * problem.samples.get(gene, 0)
    encoding = _exactly(seen) if seen.ticks.size <= _FEW else _between_samples(seen, problem, gene, bits_each)
    if encoding.values.size * bits_each > _LARGEST_TABLE or encoding.values.size > np.iinfo(np.int16).max:
        raise InputError(f"{name} takes too many distinct values for records this long. Round it.")
    return encoding


def _between_samples(seen: Seen, problem: Problem, gene: int, bits_each: int) -> Encoding:
    """Thresholds between the same two samples give the same bits, so they share a code."""
    samples = np.concatenate([piece.scaled[gene] for piece in problem.pieces])
    starts = np.unique(np.append(_first_ticks_above(samples, seen.ticks_per_unit), 0))
    starts = starts[(starts >= 0) & (starts <= seen.ticks_per_unit)]
    if seen.complete:
        starts = starts[np.unique(np.searchsorted(starts, seen.ticks, "right") - 1)]
    elif starts.size * bits_each > _SMALL_TABLE:
        return _exactly(seen)
    return _between_marks(seen, starts, seen.ticks_per_unit, math.inf)
