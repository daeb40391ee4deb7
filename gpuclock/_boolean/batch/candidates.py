"""A batch of candidates: the user's own arrays, and how each variable in them is to be encoded.

The host never passes over a large batch. It looks at a sample to choose the quantisers, and the device checks the rest
as it encodes them. Only if that finds a value which the sample did not foresee does the host look at them all.

A quantiser is chosen from the *distinct* values that were seen, as whole ticks. It accepts only what is known to be
allowed, and the device reports anything else.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._core.arguments import parse_grid
from ..._core.circuit import Circuit, gene_index
from ..._core.wiring import WORD
from ..._errors import InputError
from ..._runtime.tiles import MEDIUM_BATCH
from ..kernels.bits import Batch, words_for
from ..kernels.encode import BatchAxis, EncoderLayout, InputArray, Quantiser, codes_of
from ..problem import MAX_DELAY_STEPS, TOLERANCE, Problem
from .arguments import Gates, ParameterSets, UserArray, Values, gate_array, given_arrays, is_range
from .grid import Along, Grid

MAX_LIGHT_DELAYS = 4096
_FEW = 64  # values; a table for so many is small whatever the records
_SMALL_TABLE, _LARGEST_TABLE = 3e7, 1e9  # bits of shifted data, for one gene
_STEP_SLACK = 1e-4
_SINGLE_TICKS, _DOUBLE_TICKS = 1e6, 1e12  # per unit, in each precision
_GRID_SLACK = 50  # ticks, in single precision
_SAMPLE = 2048


class Unforeseen(Exception):
    """The device met a value that the quantisers have no mark for."""


class Streamed(NamedTuple):
    """A batch whose host arrays with a row for each candidate are taken a chunk at a time."""

    layout: EncoderLayout
    sources: tuple[InputArray, ...]  # without those arrays
    streams: list[np.ndarray | None]  # per source: [candidate, variable]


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


def _distinct(values: np.ndarray, name: str, complete: bool) -> Seen:
    # Single precision cannot hold 0.35, so take the decimal that it stands for.
    ticks_per_unit = _SINGLE_TICKS if values.dtype == np.float32 else _DOUBLE_TICKS
    with np.errstate(over="ignore"):
        ticks = np.unique(np.rint(np.unique(values).astype(float) * ticks_per_unit))
    if not np.isfinite(ticks).all():
        raise InputError(f"{name} has a value that is not a finite number.")
    return Seen(ticks, ticks_per_unit, complete)


def _quantiser(
    ticks_per_unit: float, lowest: float, highest: float, origin: float, spacing: float, slack: float
) -> Quantiser:
    return Quantiser(*np.array([ticks_per_unit, lowest, highest, origin, spacing, slack, 1 / spacing]))


def _multiples(seen: Seen, unit: float, first: int, last: int, slack: float) -> Encoding:
    """Codes that count `unit`s from 0. The slack is in units too."""
    spacing = unit * seen.ticks_per_unit
    quantiser = _quantiser(
        seen.ticks_per_unit, (first - 0.25) * spacing, (last + 0.25) * spacing, 0, spacing, slack * spacing
    )
    return Encoding(quantiser, None, unit * np.arange(last + 1))


def _between_marks(seen: Seen, marks: np.ndarray, highest: float, slack: float) -> Encoding:
    return Encoding(_quantiser(seen.ticks_per_unit, marks[0], highest, 0, 1, slack), marks, marks / seen.ticks_per_unit)


def _exactly(seen: Seen) -> Encoding:
    """A code for each value seen. If they lie on a short even grid, that is used, since it needs no search."""
    first, last = seen.ticks[0], seen.ticks[-1]
    if last < 2**53:
        spacing = max(int(np.gcd.reduce((seen.ticks - first).astype(np.int64))), 1)
        count = int(last - first) // spacing + 1
        if count <= min(2 * seen.ticks.size, MAX_LIGHT_DELAYS):
            values = (first + spacing * np.arange(count)) / seen.ticks_per_unit
            return Encoding(_quantiser(seen.ticks_per_unit, first, last, first, spacing, 0), None, values)
    return _between_marks(seen, seen.ticks, last, 0)


def grid_encoding(grid: np.ndarray) -> Encoding:
    """For values that cannot be looked at beforehand, and must lie on a grid to within single precision."""
    ticks = grid * _SINGLE_TICKS
    lowest, highest = ticks[0] - _GRID_SLACK, ticks[-1] + _GRID_SLACK
    gaps = np.diff(ticks) if grid.size > 1 else np.array([_SINGLE_TICKS])
    if np.ptp(gaps) < 1e-2:
        return Encoding(_quantiser(_SINGLE_TICKS, lowest, highest, ticks[0], gaps.mean(), _GRID_SLACK), None, grid)
    return Encoding(_quantiser(_SINGLE_TICKS, lowest, highest, 0, 1, 2 * _GRID_SLACK), ticks - _GRID_SLACK, grid)


def _relay_edges(problem: Problem | None) -> list[int]:
    """The edges into unmeasured relays."""
    edges = problem.circuit.edges if problem else ()
    return [e for e, edge in enumerate(edges) if problem and edge.target in problem.relays]


def _relay_error(circuit: Circuit, e: int) -> InputError:
    edge = circuit.edges[e]
    return InputError(
        f"{edge.target} is unmeasured, so it passes {edge.source} straight on: {circuit.link_delays[e]} and "
        f"g{edge.gate + 1} must be 0. Move them to its outgoing edge."
    )


def _gate_encoding(seen: Seen, circuit: Circuit, problem: Problem | None, gate: int) -> Encoding:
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


def _edge_delay_encoding(seen: Seen, circuit: Circuit, problem: Problem | None, name: str, step: float) -> Encoding:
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


def _light_delay_encoding(seen: Seen, name: str) -> Encoding:
    if seen.ticks[0] < 0:
        raise InputError(f"{name} is a delay, and must not be negative. For light that acts early, add a day to it.")
    if seen.ticks.size > MAX_LIGHT_DELAYS:
        raise InputError(f"{name} must take at most {MAX_LIGHT_DELAYS:,} distinct values. Round it.")
    return _exactly(seen)


def _first_ticks_above(samples: np.ndarray, ticks_per_unit: float) -> np.ndarray:
    """For each sample, the lowest threshold at which it is OFF."""
    ticks = np.floor((samples + TOLERANCE) * ticks_per_unit) - 1
    for _ in range(4):
        ticks += samples >= ticks / ticks_per_unit - TOLERANCE
    return ticks


def _threshold_encoding(seen: Seen, problem: Problem, gene: int) -> Encoding:
    if gene not in problem.wiring.measured:  # an unmeasured gene has no use for its own
        return Encoding(_quantiser(seen.ticks_per_unit, -1e300, 1e300, 0, 1e305, math.inf), None, np.zeros(1))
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


@partial(jax.jit, static_argnums=2)
def _device_rows(array: jax.Array, rows: jax.Array, variables: int) -> jax.Array:
    return array.reshape(-1, variables)[rows]


def _surveyed_rows(given: UserArray, thorough: bool) -> np.ndarray:
    """[row, variable]: all of an array, or a sample that holds its two ends."""
    array, count = given.array, math.prod(given.shape)
    on_host = isinstance(array, np.ndarray)
    if thorough or count <= (MEDIUM_BATCH if on_host else _SAMPLE):
        return jax.device_get(array).reshape(count, given.variables)
    rows = np.append(np.random.default_rng(0).integers(0, count, _SAMPLE - 2), [0, count - 1])
    if on_host:
        shape = array.shape[:-1] if given.variables != 1 else array.shape
        return array[np.unravel_index(rows, shape)].reshape(rows.size, -1)
    return jax.device_get(_device_rows(array, jax.device_put(rows), given.variables))


def encoder_layout(
    circuit: Circuit, problem: Problem | None, axes: tuple[tuple[BatchAxis, ...], ...] = ()
) -> EncoderLayout:
    """The variables are the gates, the distinct delays, and with data the thresholds, in that order."""
    gates, edges = len(circuit.pattern), len(circuit.edges)
    links = tuple(gates + circuit.delay_names.index(name) for name in circuit.link_delays)
    carriers = problem.wiring.carriers if problem else ()
    thresholds = tuple(gates + len(circuit.delay_names) + carrier for carrier in carriers)
    return EncoderLayout(axes, tuple(range(gates)), links[:edges], links[edges:], thresholds)


def input_array(encodings: Sequence[Encoding], array: Any = None) -> InputArray:
    """For an array that has a column for each of these variables."""
    fields = np.reshape([encoding.quantiser for encoding in encodings], (-1, len(Quantiser._fields))).T
    marks: Any = tuple(encoding.marks for encoding in encodings)
    return InputArray(Quantiser(*fields[:, None, :, None]), marks, array)


@dataclass(frozen=True)
class Candidates:
    """The user's arrays, with an encoding for each variable in the order of `encoder_layout`."""

    circuit: Circuit
    step: float
    problem: Problem | None
    shape: tuple[int, ...]
    arrays: list[UserArray]
    encodings: list[Encoding]  # per variable

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def longest(self) -> int:
        """No regulatory delay has more steps."""
        return max((self.encodings[v].values.size - 1 for v in self.layout().delays), default=0)

    @property
    def light_delays(self) -> list[np.ndarray]:
        """Per light input, the hours that its codes stand for."""
        return [self.encodings[v].values for v in self.layout().lights]

    @property
    def levels(self) -> list[np.ndarray]:
        """Per gene, the thresholds that its codes stand for."""
        return [self.encodings[v].values for v in self.layout().thresholds]

    def _axes(self, given: UserArray) -> tuple[BatchAxis, ...]:
        if math.prod(given.shape) == self.size > 1:
            return (BatchAxis(self.size, 1),)
        padded = (1,) * (len(self.shape) - len(given.shape)) + given.shape
        return tuple(BatchAxis(size, math.prod(self.shape[axis + 1 :])) for axis, size in enumerate(padded) if size > 1)

    def layout(self) -> EncoderLayout:
        axes = tuple(self._axes(given) for given in self.arrays if given.variables)
        return encoder_layout(self.circuit, self.problem, axes)

    def sources(self) -> tuple[InputArray, ...]:
        sources, first = [], 0
        for given in self.arrays:
            if encodings := self.encodings[first : first + given.variables]:
                sources.append(input_array(encodings, given.array))
            first += given.variables
        return tuple(sources)

    def streamed(self) -> Streamed:
        layout, sources, streams = self.layout(), [], []
        for source in self.sources():
            array: Any = source.array
            is_streamed = isinstance(array, np.ndarray) and array.size == self.size * len(source.marks)
            streams.append(array.reshape(self.size, -1) if is_streamed else None)
            sources.append(source._replace(array=None) if is_streamed else source)
        # The size of a streamed batch is left out of the layout, so that another size needs no compilation.
        axes = tuple(axes if rows is None else () for axes, rows in zip(layout.axes, streams, strict=True))
        return Streamed(layout._replace(axes=axes), tuple(sources), streams)

    @property
    def is_grid(self) -> bool:
        """Whether each array lies along one axis, which is short beside the batch."""
        shapes = [given.shape for given in self.arrays]
        return all(max(shape, default=1) == math.prod(shape) <= self.size // 4 for shape in shapes)

    def as_grid(self) -> Grid:
        """For a batch that `is_grid`, and has been `surveyed`."""
        arrays, columns = [given for given in self.arrays if given.variables], []
        for given, source in zip(arrays, self.sources(), strict=True):
            codes = codes_of(source, np.reshape(jax.device_get(given.array), (1, -1, given.variables)))[0]
            axis = len(self.shape) - len(given.shape) + int(np.argmax((*given.shape, 0)))
            columns += [Along(axis, np.asarray(row)) for row in codes]
        rows = {field: getattr(self.layout(), field) for field in Batch._fields}
        variables = {(field, row): columns[v] for field, own in rows.items() for row, v in enumerate(own)}
        return Grid(self.shape, variables)

    def surveyed(self) -> "Candidates":
        """The same, after a look at every value. It raises if one is not allowed."""
        encodings = _survey(self.circuit, self.step, self.problem, self.arrays, thorough=True)
        return Candidates(self.circuit, self.step, self.problem, self.shape, self.arrays, encodings)


def _survey(
    circuit: Circuit, step: float, problem: Problem | None, arrays: list[UserArray], thorough: bool
) -> list[Encoding]:
    gates = [f"g{gate + 1}" for gate in range(len(circuit.pattern))]
    names = iter([*gates, *circuit.delay_names, *(f"The threshold of {gene}" for gene in circuit.genes)])
    seen = []
    for given in arrays:
        rows = _surveyed_rows(given, thorough)
        seen += [_distinct(column, next(names), len(rows) == math.prod(given.shape)) for column in rows.T]

    variables, light_names = iter(seen), circuit.link_delays[len(circuit.edges) :]
    encodings = [_gate_encoding(next(variables), circuit, problem, gate) for gate in range(len(gates))]
    for name in circuit.delay_names:
        if name in light_names:
            encodings.append(_light_delay_encoding(next(variables), name))
        else:
            encodings.append(_edge_delay_encoding(next(variables), circuit, problem, name, step))
    if problem:
        encodings += [_threshold_encoding(levels, problem, gene) for gene, levels in enumerate(variables)]
    return encodings


def make_candidates(
    circuit: Circuit,
    step: float,
    problem: Problem | None,
    parameters: ParameterSets | None,
    gates: Gates,
    delays: Values,
    thresholds: Values,
    grid: bool,
) -> Candidates:
    """The arguments are those of `score`. Without a problem there are no thresholds."""
    unmeasured = problem.settings.unmeasured if problem else None
    arrays = given_arrays(circuit, unmeasured, parameters, gates, delays, thresholds, grid)
    shapes = {given.shape for given in arrays}
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(
            f"Batches of shapes {sorted(shapes - {()})} do not broadcast, or are too large together. Match them, or "
            "pass grid=True for every combination."
        ) from None
    if not math.prod(shape):
        raise InputError("The batch is empty. Give at least one candidate.")
    return Candidates(circuit, step, problem, shape, arrays, _survey(circuit, step, problem, arrays, thorough=False))


def grid_axes(
    circuit: Circuit, gates: str | None, delays: Mapping[str, str], thresholds: Mapping[str, str] | None = None
) -> dict[str, list[Any]]:
    """The values along each axis of the grid that these command-line strings describe."""
    axes: dict[str, list[Any]] = {}
    if gates and (bits := gate_array(circuit, gates)).ndim > 1:
        axes["gates"] = ["".join(map(str, row)) for row in bits]
    texts = dict(delays)
    for gene, text in (thresholds or {}).items():
        texts[f"T_{circuit.genes[gene_index(circuit, gene)]}"] = text
    for name in (*circuit.delay_names, *(f"T_{gene}" for gene in circuit.genes)):
        if is_range(texts.get(name)):
            axes[name] = list(parse_grid(texts[name], name))
    return axes
