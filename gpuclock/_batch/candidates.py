"""Users' arrays and grids of candidates, held as small codes and expanded a chunk at a time."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, choices
from .._kernels.bits import Batch
from .._model.circuit import Circuit, Parameters, check_pattern, gene_index, named_parameters
from .._problem.batches import make_batch
from .._problem.grids import parse_grid
from .._problem.problem import MAX_DELAY_STEPS, TOLERANCE, Problem

Gates = Any
"""A string (`x` expands to both values), a list of strings, or an array of bits with the gates last."""
Values = Any
"""An array with the delays or genes last, or a mapping from their names to numbers or arrays."""
ParameterSets = str | Parameters | Sequence[str | Parameters]

MAX_LIGHT_DELAYS = 4096
_MAX_PATTERN = 24


class Column(NamedTuple):
    values: np.ndarray  # distinct
    codes: np.ndarray  # positions in `values`; broadcasts against the other columns

    def recoded(self, keys: np.ndarray) -> "Column":
        """Merge the values that have the same key."""
        _, first, merged = np.unique(keys, return_index=True, return_inverse=True)
        return Column(self.values[first], merged.astype(np.min_scalar_type(first.size))[self.codes])


def _numbers(raw: Any, what: str) -> np.ndarray:
    try:
        array = np.asarray(raw)
        return array if array.dtype.kind in "fiub" else array.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"The {what} must be numbers in a rectangular array.") from None


def _encode(array: np.ndarray, name: str) -> Column:
    if array.size < 100_000:
        values, codes = np.unique(array.reshape(-1), return_inverse=True)
    else:
        import pandas as pd

        codes, values = pd.factorize(array.reshape(-1), use_na_sentinel=False)
    if not np.isfinite(values).all():
        raise InputError(f"{name} has a value that is not a finite number.")
    # Single precision cannot hold 0.35, so take the decimal that it stands for.
    values = np.round(np.asarray(values, float), 6 if array.dtype == np.float32 else 12)
    return Column(values, codes.astype(np.min_scalar_type(values.size)).reshape(array.shape))


def _gate_array(circuit: Circuit, gates: Gates) -> np.ndarray:
    def expand(pattern: str) -> np.ndarray:
        pattern = check_pattern(circuit, pattern)
        free = [g for g, digit in enumerate(pattern) if digit == "x"]
        if len(free) > _MAX_PATTERN:
            raise InputError(f"A pattern may leave {_MAX_PATTERN} gates free, not {len(free)}. Fix more of them.")
        bits = np.tile(np.array([digit == "1" for digit in pattern], np.uint8), (1 << len(free), 1))
        for place, g in enumerate(reversed(free)):
            bits[:, g] = np.arange(len(bits)) >> place & 1
        return bits

    if isinstance(gates, str):
        return expand(gates) if "x" in gates.lower() else expand(gates)[0]
    if np.ndim(gates) == 1 and len(gates) and isinstance(next(iter(gates)), str):
        return np.concatenate([expand(pattern) for pattern in gates])
    bits = _numbers(gates, "gates")
    whole = bits.dtype.kind != "f" or (bits % 1 == 0).all()
    if bits.shape[-1:] != (len(circuit.pattern),) or not whole or bits.min(initial=0) < 0 or bits.max(initial=0) > 1:
        raise InputError(
            f"The gates must be a string, or an array of 0 and 1 whose last axis has {len(circuit.pattern)} "
            f"entries; this has shape {bits.shape}."
        )
    for g, digit in enumerate(circuit.pattern):
        if digit != "x" and (bits[..., g] != int(digit)).any():
            raise InputError(f"{circuit.name} fixes g{g + 1} at {digit}. Free it in the model file to vary it.")
    return bits


def _is_range(value: Any) -> bool:
    return isinstance(value, str) and (":" in value or "," in value)


def _named_arrays(given: Values, base: Mapping[str, Any], names: Sequence[str], what: str) -> list[np.ndarray]:
    if given is not None and not hasattr(given, "keys"):
        array = _numbers(given, what)
        if array.shape[-1:] != (len(names),):
            raise InputError(
                f"The {what} have shape {array.shape}, but their last axis must have {len(names)} entries: "
                f"{', '.join(names)}."
            )
        return [array[..., j] for j in range(len(names))]
    merged = {**base, **({} if given is None else {name: given[name] for name in given.keys()})}
    for name in merged:
        if name not in names:
            raise InputError(f"'{name}' is not among the {what}. {choices(str(name), names)}")
    if missing := [name for name in names if name not in merged]:
        raise InputError(f"The {what} of {', '.join(missing)} are missing. Give them, or name a parameter set.")
    ranged = {n: parse_grid(v, n) for n, v in merged.items() if _is_range(v)}
    return [_numbers((merged | ranged)[name], what) for name in names]


def _stacked(circuit: Circuit, parameters: ParameterSets | None) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    if parameters is None:
        return (None if "x" in circuit.pattern else circuit.pattern), {}, {}
    if isinstance(parameters, str | Parameters):
        one = named_parameters(circuit, parameters)
        return one.gates, one.delays, one.thresholds
    sets = [named_parameters(circuit, p) for p in parameters]

    def stack(tables: list[dict[str, float]]) -> dict[str, Any]:
        return {name: [t[name] for t in tables] for name in tables[0] if all(name in t for t in tables)}

    if not sets:
        raise InputError("The list of parameter sets is empty.")
    return [p.gates for p in sets], stack([p.delays for p in sets]), stack([p.thresholds for p in sets])


@dataclass(frozen=True)
class Candidates:
    shape: tuple[int, ...]
    gates: list[np.ndarray]
    steps: list[np.ndarray]  # per edge, broadcasting like codes
    lights: list[Column]
    thresholds: list[Column]  # empty when there are no data

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def longest(self) -> int:
        return max((int(steps.max(initial=0)) for steps in self.steps), default=0)

    @property
    def light_delays(self) -> list[np.ndarray]:
        return [column.values for column in self.lights]

    @property
    def levels(self) -> list[np.ndarray]:
        return [column.values for column in self.thresholds]

    def chunks(self, size: int) -> Iterator[tuple[slice, Callable[[], Batch]]]:
        """Each chunk's place in the flattened batch, and a function that builds it."""
        for start in range(0, self.size, size):
            rows = slice(start, min(start + size, self.size))
            yield rows, lambda rows=rows: self._batch(rows)

    def _batch(self, rows: slice) -> Batch:
        count, position = rows.stop - rows.start, []

        def part(codes: np.ndarray) -> np.ndarray:
            if codes.size == 1:
                return np.broadcast_to(codes.reshape(1), count)
            if codes.shape == self.shape:
                return codes.reshape(-1)[rows]
            if not position:
                position.extend(np.unravel_index(np.arange(rows.start, rows.stop), self.shape))
            axes = [axis - codes.ndim for axis, size in enumerate(codes.shape) if size > 1]
            return codes.squeeze()[tuple(position[axis] for axis in axes)]

        fields = self.gates, self.steps, [c.codes for c in self.lights], [c.codes for c in self.thresholds]
        return make_batch([[part(codes) for codes in field] for field in fields], count)


def _edge_steps(column: Column, name: str, step: float) -> np.ndarray:
    steps = np.rint(column.values / step)
    if (odd := (np.abs(column.values / step - steps) > 1e-4) | (steps < 0) | (steps > MAX_DELAY_STEPS)).any():
        raise InputError(
            f"{name} = {column.values[odd][0]:g} h is not a whole number of {step:g} h steps from 0 to "
            f"{MAX_DELAY_STEPS}. Round it, or choose another --step."
        )
    return steps.astype(np.min_scalar_type(int(steps.max(initial=0))))[column.codes]


def _check_against(problem: Problem, gates: list[np.ndarray], steps: list[np.ndarray]) -> None:
    for e, (edge, delays) in enumerate(zip(problem.circuit.edges, steps, strict=True)):
        if edge.target in problem.settings.unmeasured and (delays.any() or gates[edge.gate].any()):
            raise InputError(
                f"{edge.target} is unmeasured, so it passes {edge.source} straight on: tau{e + 1} and "
                f"g{edge.gate + 1} must be 0. Move them to its outgoing edge."
            )
        if delays.max(initial=0) > problem.history:
            raise InputError(
                f"tau{e + 1} = {delays.max() * problem.step:g} h reaches past the {problem.history * problem.step:g} h "
                "of history. Raise --period or --max-delay."
            )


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
    base_gates, base_delays, base_thresholds = _stacked(circuit, parameters)
    if gates is None and base_gates is None:
        raise InputError("Give the gates, or name a parameter set.")
    bits = _gate_array(circuit, base_gates if gates is None else gates)
    names, arrays = list(circuit.delay_names), _named_arrays(delays, base_delays, circuit.delay_names, "delays")
    if problem:
        if hasattr(thresholds, "keys"):
            thresholds = {circuit.genes[gene_index(circuit, gene)]: thresholds[gene] for gene in thresholds.keys()}
        spare = dict.fromkeys(problem.settings.unmeasured, 0.5)
        arrays += _named_arrays(thresholds, spare | base_thresholds, circuit.genes, "thresholds")
        names += [f"The threshold of {gene}" for gene in circuit.genes]
    shapes = [bits.shape[:-1], *(array.shape for array in arrays)]
    if grid:
        if any(len(shape) > 1 for shape in shapes) or not isinstance(parameters, str | Parameters | None):
            raise InputError("In a grid, start from one parameter set, and give each variable a number or a flat list.")
        after = [sum(map(len, shapes[j + 1 :])) for j in range(len(shapes))]
        shapes = [shape + (1,) * ones if shape else () for shape, ones in zip(shapes, after, strict=True)]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(
            f"Batches of shapes {sorted(set(shapes) - {()})} do not broadcast. Match them, or pass grid=True "
            "for every combination."
        ) from None
    digits = [bits[..., g].astype(np.uint8).reshape(shapes[0]) for g in range(bits.shape[-1])]
    columns = [_encode(array.reshape(s), name) for array, s, name in zip(arrays, shapes[1:], names, strict=True)]
    edges, links = len(circuit.edges), len(circuit.link_delays)
    places = [*map(circuit.delay_names.index, circuit.link_delays), *range(len(circuit.delay_names), len(names))]
    columns, names = [columns[place] for place in places], [names[place] for place in places]
    steps = [_edge_steps(columns[e], names[e], step) for e in range(edges)]
    for name, column in zip(names[edges:], columns[edges:links], strict=False):
        if column.values.size > MAX_LIGHT_DELAYS or (column.values < 0).any():
            raise InputError(f"{name} must take at most {MAX_LIGHT_DELAYS:,} distinct values, none negative. Round it.")
    levels = []
    if problem:
        _check_against(problem, digits, steps)
        for g, carrier in enumerate(problem.wiring.carriers):
            column = columns[links + carrier]
            if ((column.values < 0) | (column.values > 1)).any():
                raise InputError(f"{names[links + g]} is a fraction of the gene's range. Keep it from 0 to 1.")
            if column.values.size > 64:  # thresholds between the same two samples give the same bits
                samples = np.unique(np.concatenate([piece.scaled[carrier] for piece in problem.pieces]))
                column = column.recoded(np.searchsorted(samples, column.values - TOLERANCE))
            if column.values.size * (problem.history + 1) * problem.samples.get(carrier, 0) > 1e9:
                raise InputError(f"{names[links + g]} takes too many distinct values for records this long. Round it.")
            levels.append(column)
    return Candidates(shape, digits, steps, columns[edges:links], levels)


def grid_axes(
    circuit: Circuit, gates: str | None, delays: Mapping[str, str], thresholds: Mapping[str, str] | None = None
) -> dict[str, list[Any]]:
    """The values along each axis of the grid that these command-line strings describe."""
    axes: dict[str, list[Any]] = {}
    if gates and (bits := _gate_array(circuit, gates)).ndim > 1:
        axes["gates"] = ["".join(map(str, row)) for row in bits]
    levels = {f"T_{circuit.genes[gene_index(circuit, gene)]}": text for gene, text in (thresholds or {}).items()}
    texts = {**delays, **levels}
    names = (*circuit.delay_names, *(f"T_{gene}" for gene in circuit.genes))
    return axes | {name: list(parse_grid(texts[name], name)) for name in names if _is_range(texts.get(name))}
