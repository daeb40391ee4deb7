"""The many ways to give gates, delays and thresholds, brought to one: arrays with a column for each variable."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.core
import numpy as np

from ..._core.arguments import parse_grid
from ..._core.circuit import Circuit, Parameters, check_pattern, gene_index, named_parameters
from ..._core.logic import all_strings
from ..._errors import InputError, choices

Gates = Any
"""A string (`x` expands to both values), a list of strings, or an array of bits with the gates last."""
Values = Any
"""An array with the delays or genes last, or a mapping from their names to numbers or arrays."""
ParameterSets = str | Parameters | Sequence[str | Parameters]
Numbers = np.ndarray | jax.Array

_MAX_PATTERN = 24


class UserArray(NamedTuple):
    """One array, as the user gave it: it is neither copied nor moved between host and device."""

    array: Numbers  # [..., variable], or [...] for a lone variable
    variables: int
    shape: tuple[int, ...]  # the same without the variables; it broadcasts against the others


def _numbers(raw: Any, what: str) -> Numbers:
    if isinstance(raw, jax.core.Tracer):
        raise InputError(f"The {what} are being traced. Inside jit or vmap, use gpuclock.Scorer or gpuclock.Simulator.")
    if np.ma.is_masked(raw):
        raise InputError(f"Some of the {what} are masked. Leave those candidates out, or fill them in.")
    try:
        array = raw if isinstance(raw, jax.Array) else np.asarray(raw)
        if array.dtype.kind in "fiub" and array.dtype.isnative and array.dtype.itemsize <= 8:
            return array
        if array.dtype.kind not in "cmM":
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"The {what} must be numbers in a rectangular array.")


def _expand(circuit: Circuit, pattern: str) -> np.ndarray:
    """Every string of gates that suits a pattern: [string, gate]."""
    pattern = check_pattern(circuit, pattern)
    free = pattern.count("x")
    if free > _MAX_PATTERN:
        raise InputError(f"A pattern may leave {_MAX_PATTERN} gates free, not {free}. Fix more of them.")
    return np.ascontiguousarray(all_strings(pattern).T, np.uint8)


def gate_array(circuit: Circuit, gates: Gates) -> Numbers:
    """[..., gate]"""
    if isinstance(gates, str):
        strings = _expand(circuit, gates)
        return strings if "x" in gates.lower() else strings[0]
    is_list = isinstance(gates, list | tuple) or getattr(gates, "ndim", 0) == 1 and not isinstance(gates, jax.Array)
    if is_list and isinstance(next(iter(gates), None), str):
        return np.concatenate([_expand(circuit, pattern) for pattern in gates])
    bits = _numbers(gates, "gates")
    if bits.shape[-1:] != (len(circuit.pattern),):
        raise InputError(
            f"The gates must be a string, or an array of 0 and 1 whose last axis has {len(circuit.pattern)} "
            f"entries; this has shape {bits.shape}."
        )
    return bits


def is_range(value: Any) -> bool:
    return isinstance(value, str) and (":" in value or "," in value)


def _is_mapping(values: Values) -> bool:
    return hasattr(values, "keys")  # a data frame is one too


def _whole_array(values: Values, names: Sequence[str], what: str) -> UserArray:
    array = _numbers(values, what)
    if array.shape[-1:] != (len(names),):
        raise InputError(
            f"The {what} have shape {array.shape}, but their last axis must have {len(names)} entries: "
            f"{', '.join(names)}."
        )
    return UserArray(array, len(names), array.shape[:-1])


def _named_arrays(values: Values, base: Mapping[str, Any], names: Sequence[str], what: str) -> list[UserArray]:
    """The arrays for `names`, in their order. `base` supplies what a mapping leaves out."""
    if values is not None and not _is_mapping(values):
        return [_whole_array(values, names, what)]
    merged = dict(base) | ({} if values is None else {name: values[name] for name in values.keys()})
    for name in merged:
        if name not in names:
            raise InputError(f"'{name}' is not among the {what}. {choices(str(name), names)}")
    if missing := [name for name in names if name not in merged]:
        raise InputError(f"The {what} of {', '.join(missing)} are missing. Give them, or name a parameter set.")
    listed = [parse_grid(merged[name], name) if is_range(merged[name]) else merged[name] for name in names]
    arrays = [_numbers(raw, what) for raw in listed]
    return [UserArray(array, 1, array.shape) for array in arrays]


class _Base(NamedTuple):
    """What named parameter sets supply. For a list of sets, each value is a list."""

    gates: str | list[str] | None
    delays: Mapping[str, Any]
    thresholds: Mapping[str, Any]


def _common(tables: Sequence[Mapping[str, float]]) -> dict[str, list[float]]:
    names = [name for name in tables[0] if all(name in table for table in tables)]
    return {name: [table[name] for table in tables] for name in names}


def _base(circuit: Circuit, parameters: ParameterSets | None) -> _Base:
    if parameters is None:
        return _Base(None if "x" in circuit.pattern else circuit.pattern, {}, {})
    if isinstance(parameters, str | Parameters):
        one = named_parameters(circuit, parameters)
        return _Base(one.gates, one.delays, one.thresholds)
    members = list(parameters) if isinstance(parameters, Iterable) and not _is_mapping(parameters) else [parameters]
    if not members:
        raise InputError("The list of parameter sets is empty.")
    for member in members:
        if not isinstance(member, str | Parameters):
            raise InputError(
                f"A parameter set is a name or a configuration such as result.best, not a {type(member).__name__}. "
                "Give other values as gates=, delays= and thresholds=."
            )
    sets = [named_parameters(circuit, member) for member in members]  # type: ignore[arg-type]
    return _Base([p.gates for p in sets], _common([p.delays for p in sets]), _common([p.thresholds for p in sets]))


def _on_own_axes(arrays: list[UserArray]) -> list[UserArray]:
    """For a grid: each list, and each column of an array of several variables, gets an axis to itself."""
    if any(len(given.shape) > 1 for given in arrays):
        raise InputError("In a grid, start from one parameter set, and give each variable a number or a flat list.")
    lists = arrays[:1]
    for given in arrays[1:]:
        if given.shape and given.variables > 1:
            lists += [UserArray(given.array[:, column], 1, given.shape) for column in range(given.variables)]
        else:
            lists.append(given)
    placed, later = [], sum(len(given.shape) for given in lists)
    for given in lists:
        later -= len(given.shape)
        placed.append(given._replace(shape=given.shape + (1,) * later) if given.shape else given)
    return placed


def given_arrays(
    circuit: Circuit,
    unmeasured: Sequence[str] | None,
    parameters: ParameterSets | None,
    gates: Gates,
    delays: Values,
    thresholds: Values,
    grid: bool,
) -> list[UserArray]:
    """The gates, then the delays, then the thresholds. `unmeasured` is None without data, and so without those."""
    base = _base(circuit, parameters)
    if gates is None and base.gates is None:
        raise InputError("Give the gates, or name a parameter set.")
    if grid and isinstance(base.gates, list):
        raise InputError("In a grid, start from one parameter set, and give each variable a number or a flat list.")
    bits = gate_array(circuit, base.gates if gates is None else gates)
    arrays = [UserArray(bits, bits.shape[-1], bits.shape[:-1])]
    arrays += _named_arrays(delays, base.delays, circuit.delay_names, "delays")
    if unmeasured is not None:
        if _is_mapping(thresholds):
            thresholds = {circuit.genes[gene_index(circuit, gene)]: thresholds[gene] for gene in thresholds.keys()}
        known = dict.fromkeys(unmeasured, 0.5) | dict(base.thresholds)
        arrays += _named_arrays(thresholds, known, circuit.genes, "thresholds")
    return _on_own_axes(arrays) if grid else arrays
