"""From the paths, frames and records that a verb is given to the problem that they pose."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._boolean.problem import Problem
from .._boolean.setup import make_problem
from .._core.arguments import DEFAULT_THRESHOLDS, Grid, unmasked
from .._core.circuit import Circuit
from .._core.columns import Columns, Finder, as_mapping, by_gene, pick_columns, pick_named
from .._core.light import Light
from .._core.record import Record
from .._errors import DataWarning, InputError
from .._io.model_file import Model, load_model
from .._io.read_options import ReadOptions, check_light, is_path, is_study, lights_for
from .._io.read_table import read_table
from .._io.study import read_study

Data = Any
"""A path, a data frame, a mapping of columns, a 2-D array, a `Record` or a study file; or a list of those."""


def _checked(record: Record) -> Record:
    """A record that the user may have built by hand, with arrays of the right kind."""
    mistake = InputError(
        f"The record {record.name} needs increasing times and, for each gene, as many finite values or NaN. "
        "Make it with gpuclock.read."
    )
    try:
        times = unmasked(record.times)
        values = {gene: unmasked(series) for gene, series in record.values.items()}
    except (TypeError, ValueError, AttributeError):
        raise mistake from None
    if times.ndim != 1 or times.size < 2 or not np.isfinite(times).all() or (np.diff(times) < 0).any():
        raise mistake
    if any(series.shape != times.shape or np.isinf(series).any() for series in values.values()):
        raise mistake
    check_light(record.light)
    return replace(record, times=times, values=values, light=record.light and Light.parse(record.light))


def _applicable(record: Record, columns: Columns | None) -> dict[str, str | list[str]]:
    """`columns` for a record. One that has a gene already keeps it if it lacks the column that the gene is mapped to.

    The mapping is then meant for other sources, or was applied when the record was read.
    """
    mapping = as_mapping(columns)
    for gene in mapping.keys() & record.values.keys():
        try:
            Finder(record.values, record.name).named(mapping[gene])
        except InputError:
            if mapping[gene] in record.unused:
                advice = f"so it keeps its own {gene}. Pass columns= to read."
                warnings.warn(f"{record.name} was read without '{mapping[gene]}', {advice}", DataWarning, stacklevel=2)
            mapping[gene] = gene
    return mapping


def _from_record(circuit: Circuit | None, record: Record, light: str | None, columns: Columns | None) -> Record:
    record = _checked(record)
    if light is not None:
        given = Light.parse(light, record.light.dawn if record.light else 0)
        if record.light and str(record.light) != str(given):
            message = f"{record.name} was read as {record.light}, but light= makes it {given}."
            warnings.warn(f"{message} Leave out light= to keep the record's own.", DataWarning, stacklevel=2)
        record = replace(record, light=given)
    finder, mapping = Finder(record.values, record.name), _applicable(record, columns)
    if circuit:
        return by_gene(record, pick_columns(circuit, finder, mapping))
    return by_gene(record, pick_named(finder, mapping, record.knockout + record.overexpress)) if mapping else record


class _Source(NamedTuple):
    data: Any
    columns: Columns | None  # still to be applied


def _sources(circuit: Circuit | None, given: Sequence[Any], columns: Columns | None, any_scale: bool) -> list[_Source]:
    """The data, with each study replaced by its records."""
    sources = []
    for source in given:
        if is_study(source):
            experiments = read_study(source, circuit, {"columns": columns, "any_scale": any_scale})
            sources += [_Source(experiment.record, None) for experiment in experiments]
        else:
            sources.append(_Source(source, columns))
    if not sources:
        raise InputError("There are no data. Give at least one record.")
    return sources


def gather(
    circuit: Circuit | None,
    data: Data,
    light: str | Sequence[str] | None,
    columns: Columns | None,
    in_hours: bool = False,
) -> list[Record]:
    """The records that a verb's `data`, `light` and `columns` describe, with series named by gene.

    Without a circuit, every series is kept unless `columns` lists some, the light may stay unset, and times
    with no unit are taken as they stand unless they must be `in_hours`.
    """
    several = isinstance(data, list | tuple) and not (data and _is_row(data[0]))
    any_scale = circuit is None and not in_hours
    sources = _sources(circuit, _flattened(data) if several else [data], columns, any_scale)
    records = []
    for number, (source, regime) in enumerate(zip(sources, lights_for(light, len(sources)), strict=True), 1):
        if isinstance(source.data, Record):
            record = _from_record(circuit, source.data, regime, source.columns)
        else:
            name = None if is_path(source.data) or not several else f"record {number}"
            options = ReadOptions(light=regime, columns=columns, name=name, any_scale=any_scale)
            record = read_table(source.data, circuit, options)[0].record
        if circuit and record.light is None:
            raise InputError(
                f"The light regime of {record.name} is not set. Give --light DD, LL or LD12:12 (light= in Python or "
                "in a study)."
            )
        records.append(record)
    return records


def _is_row(item: Any) -> bool:
    """Whether the first item of a list makes it a table of numbers, rather than a list of sources."""
    return isinstance(item, list | tuple) and not any(isinstance(each, Record) for each in item)


def _flattened(data: Sequence[Any]) -> list[Any]:
    """Lists of records, as `load_study` gives, may stand among the sources."""
    nested = [item if isinstance(item, list | tuple) and not _is_row(item) else [item] for item in data]
    return [source for sources in nested for source in sources]


def open_problem(
    model: Model,
    data: Data,
    *,
    light: str | Sequence[str] | None = None,
    columns: Columns | None = None,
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
