"""From the paths, frames and records that a verb is given to the problem that they pose."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._formats.model_file import Model, load_model
from .._model.circuit import Circuit
from .._model.columns import pick_columns
from .._model.light import Light
from .._model.record import Record
from .._problem.grids import DEFAULT_THRESHOLDS, Grid
from .._problem.problem import Problem
from .._problem.setup import make_problem
from .read import read
from .study import load_study

Data = Any
"""A path, a data frame, a mapping of columns, a 2-D array, a `Record` or a study file; or a list of those."""


def is_study(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".toml"


def lights_for(light: str | Sequence[str] | None, count: int) -> list[str | None]:
    lights: list[str | None] = [light] if light is None or isinstance(light, str) else list(light)
    if len(lights) not in (1, count):
        raise InputError(f"{len(lights)} light regimes for {count} records. Give one --light for each, or one for all.")
    return lights * (count // len(lights)) if count else []


def gather(
    circuit: Circuit, data: Data, light: str | Sequence[str] | None, columns: Mapping[str, str] | None
) -> list[Record]:
    """The records that a verb's `data`, `light` and `columns` describe, with series named by gene."""
    several = isinstance(data, list | tuple) and not (data and isinstance(data[0], list | tuple))
    given: Sequence[Any] = data if several else [data]
    sources = []
    for source in given:
        sources += load_study(source, circuit) if is_study(source) else [source]
    if not sources:
        raise InputError("There are no data. Give at least one record.")
    records = []
    for i, (source, spec) in enumerate(zip(sources, lights_for(light, len(sources)), strict=True)):
        if isinstance(source, Record):
            known = {g: c for g, c in (columns or {}).items() if c in source.values or g not in source.values}
            picked = pick_columns(circuit, list(source.values), known, source.name)
            record = replace(
                source,
                values={gene: source.values[column] for gene, column in picked.items()},
                light=source.light if spec is None else Light.parse(spec, source.light.dawn if source.light else 0),
                unused=source.unused + tuple(c for c in source.values if c not in picked.values()),
            ).with_samples({gene: source.samples(column) for gene, column in picked.items()})
        else:
            name = None if isinstance(source, str | os.PathLike) or not several else f"record {i + 1}"
            record = read(source, spec, model=circuit, columns=columns, name=name)
        if record.light is None:
            raise InputError(f"The light regime of {record.name} is not set. Give --light DD, LL or LD12:12.")
        records.append(record)
    return records


def open_problem(
    model: Model,
    data: Data,
    *,
    light: str | Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    step: float | None = None,
    period: float | str | None = None,
    max_delay: float | None = None,
    cost: str = "correlation",
    unmeasured: Sequence[str] = (),
    gates: str | None = None,
    thresholds: Grid | Mapping[str, Grid] = DEFAULT_THRESHOLDS,
    delays: Mapping[str, Grid] | None = None,
    short: bool = False,
) -> Problem:
    """Load the model and the data, and pose their problem. The keywords are those of `make_problem`."""
    circuit = load_model(model)
    records = gather(circuit, data, light, columns)
    return make_problem(
        circuit,
        records,
        step=step,
        period=period,
        max_delay=max_delay,
        cost=cost,
        unmeasured=unmeasured,
        gates=gates,
        thresholds=thresholds,
        delays=delays,
        short=short,
    )
