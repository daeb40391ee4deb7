"""`read`: from a file, a data frame or an array to a record."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, choices
from .._files import bundled
from .._formats.model_file import Model, load_model
from .._model.circuit import Circuit, gene_index
from .._model.columns import missing_column, pick_columns
from .._model.light import Light
from .._model.prepare import prepare
from .._model.record import SCALINGS, Record, Samples
from .._tables.cells import frame_cells, load_cells
from .._tables.layout import LAYOUTS, Hints, Table, find_series
from .._tables.values import HOURS_IN

MAX_SERIES = 2000


def _check(option: str, value: str | None, allowed: Sequence[str]) -> None:
    if value is not None and value not in allowed:
        raise InputError(f"Unknown {option} '{value}'. {choices(str(value), allowed)}")


def open_table(
    source: Any,
    circuit: Circuit | None = None,
    *,
    name: str = "data",
    select: str | None = None,
    sheet: str | int | None = None,
    layout: str | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
) -> Table:
    _check("layout", layout, LAYOUTS)
    _check("time unit", time_unit, list(HOURS_IN))
    _check("decimal mark", decimal, ".,")
    on_disk = isinstance(source, str | os.PathLike)
    if on_disk:
        cells = load_cells(source, sheet, encoding)
    else:
        frame, layout = _as_frame(source, circuit, layout)
        cells = frame_cells(frame, name)
    column = None if time_column is None else str(time_column)
    table = find_series(cells, Hints(layout, column, time_unit, decimal, header_line, not on_disk))
    if select is not None:
        word = re.compile(rf"^{re.escape(select)}[ _:-]+|[ _:-]+{re.escape(select)}$")
        kept = {word.sub("", label, 1): traces for label, traces in table.traces.items() if word.search(label)}
        if not kept:
            raise InputError(f"No series of {cells.source} starts or ends with '{select}'. {choices('', table.traces)}")
        table.traces = kept
    return table


def _as_frame(source: Any, circuit: Circuit | None, layout: str | None) -> tuple[Any, str | None]:
    import pandas as pd

    try:
        if isinstance(source, pd.DataFrame | Mapping) or np.asarray(source).dtype.names:
            return pd.DataFrame(source), layout
        array = np.asarray(source, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot use these data as a table: {error}. Pass a path, a data frame or an array.") from None
    width = array.shape[1] - 1 if array.ndim == 2 else 0
    names = [[str(c + 2) for c in range(width)]]
    if circuit:
        names = [list(circuit.genes), [gene for gene in circuit.genes if gene not in circuit.optional]]
    for genes in names:
        if len(genes) == width > 0:
            return pd.DataFrame(array, columns=pd.Index(["time", *genes])), "columns"
    raise InputError(
        f"An array of shape {array.shape} does not suit: it needs a row per sample, with the time in hours and "
        f"then {', '.join(circuit.genes) if circuit else 'the genes'}."
    )


def _averaged(table: Table, name: str) -> tuple[np.ndarray, np.ndarray, int]:
    """The times, the mean of the replicates at each, and the most replicates at any."""
    traces = [(np.array(trace[2]), table.values(name, trace)) for trace in table.traces[name]]
    traces = [(t[seen], v[seen]) for t, v in traces if (seen := ~np.isnan(v)).any()] or [(np.empty(0), np.empty(0))]
    times, where, counts = np.unique(np.concatenate([t for t, _ in traces]), return_inverse=True, return_counts=True)
    if counts.max(initial=0) < len(traces) > 1 and all((np.diff(t) > 0).all() for t, _ in traces):
        # Replicates that are never all read together would zigzag if they were pooled time by time.
        spread = [np.interp(times, t, v, np.nan, np.nan) for t, v in traces]
        return times, np.nanmean(spread, 0), len(traces)
    sums = np.bincount(where, np.concatenate([v for _, v in traces]), times.size)
    return times, sums / counts, int(counts.max(initial=0))


def _samples(table: Table, name: str) -> Samples:
    times = np.concatenate([trace[2] for trace in table.traces[name]])
    values = np.concatenate([table.values(name, trace) for trace in table.traces[name]])
    order = np.argsort(times, kind="stable")
    order = order[~np.isnan(values[order])]
    return Samples(times[order], values[order])


def table_record(table: Table, picked: Mapping[str, str], name: str) -> Record:
    series = {gene: _averaged(table, column) for gene, column in picked.items()}
    times = np.unique(np.concatenate([t for t, _, _ in series.values()]))
    if times.size < 2:
        raise InputError(f"{table.cells.source} has fewer than two times with values. Check --layout.")
    values = {gene: np.full(times.size, np.nan) for gene in series}
    for gene, (t, v, _) in series.items():
        values[gene][np.searchsorted(times, t)] = v
    notes = list(table.notes)
    if averaged := [f"{picked[gene]} ({most})" for gene, (_, _, most) in series.items() if most > 1]:
        more = f" and {len(averaged) - 12} more" * (len(averaged) > 12)
        notes.append(f"Averaged replicates, up to this many per time: {', '.join(averaged[:12])}{more}.")
    if renamed := [f"{gene} from '{column}'" for gene, column in picked.items() if gene != column]:
        notes.append(f"Took {', '.join(renamed)}.")
    samples = {gene: _samples(table, column) for gene, column in picked.items()}
    return Record(times, values, name=name, notes=tuple(notes)).with_samples(samples)


def read(
    source: Any,
    light: str | None = None,
    *,
    model: Model | None = None,
    columns: Sequence[str] | Mapping[str, str] | None = None,
    name: str | None = None,
    dawn: float = 0.0,
    knockout: Sequence[str] | str = (),
    overexpress: Sequence[str] | str = (),
    window: Sequence[float] | None = None,
    log: bool = False,
    detrend: str = "none",
    scaling: str = "minmax",
    scale_as: str | None = None,
    periodic: bool = False,
    max_gap: float | None = None,
    first: int | None = None,
    select: str | None = None,
    sheet: str | int | None = None,
    layout: str | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
) -> Record:
    """Read one experiment, average its replicates and prepare it.

    Args:
        source: A CSV, TSV, Excel or MATLAB file, a data frame, a mapping of columns, or an array with the
            time first.
        light: `DD`, `LL`, `LD12:12`, or a switch such as `LD12:12,LL@48`.
        model: Keep only this circuit's genes, found by name, by other name or through `columns`.
        columns: The series to keep, or a mapping from gene to series.
        name: What messages and `scale_as` call this record.
        dawn: The time of a dawn, in hours.
        knockout, overexpress: Genes held OFF or ON, and not scored, in this record.
        window: The first and last hour to keep.
        log: Take base-2 logarithms.
        detrend: `none`, `baseline`, or `both` for baseline and amplitude.
        scaling: `minmax`, or `robust` to ignore the most extreme 2.5% of samples at each end.
        scale_as: The name of a record, usually the wild type, whose scale this one shares.
        periodic: The record covers whole days of a light cycle, so its end is its own history.
        max_gap: The longest gap in hours to bridge. A longer one splits the record.
        first: If no series are chosen, keep this many from the top instead of all.
        select: Use the series labelled with this word, as `WT` in `WT LHY`.
        sheet: The Excel sheet or MATLAB variable.
        layout: Where the genes are: `columns`, `rows` or `long`.
        time_column: The name or number of the column of times.
        time_unit: `s`, `min`, `h` or `d`.
        decimal: The decimal mark.
        encoding: The text encoding.
        header_line: The line that holds the header, from 1.
    """
    _check("scaling", scaling, SCALINGS)
    if max_gap is not None and not max_gap > 0:
        raise InputError(f"The longest gap must be a positive number of hours, not {max_gap}.")
    circuit = None if model is None else load_model(model)
    name = name or (Path(source).stem if isinstance(source, str | os.PathLike) else "data")
    table = open_table(
        source,
        circuit,
        name=name,
        select=select,
        sheet=sheet,
        layout=layout,
        time_column=time_column,
        time_unit=time_unit,
        decimal=decimal,
        encoding=encoding,
        header_line=header_line,
    )
    available, place = list(table.traces), table.cells.source
    columns = [columns] if isinstance(columns, str) else columns
    picked = dict(columns) if isinstance(columns, Mapping) else {c: c for c in columns or ()}
    held = [[genes] if isinstance(genes, str) else list(genes) for genes in (knockout, overexpress)]
    if circuit:
        picked = pick_columns(circuit, available, picked, place)
        spared = {circuit.genes[gene_index(circuit, gene)] for gene in held[0] + held[1]}
        picked = {gene: column for gene, column in picked.items() if gene not in spared}
        if not picked:
            raise missing_column(next(g for g in circuit.genes if g not in spared), place, available)
    elif not picked and first:
        picked = {c: c for c in available[:first]}
    elif not picked and len(available) > MAX_SERIES:
        raise InputError(
            f"{place} has {len(available):,} series. Choose some with --gene (columns= or model= in Python)."
        )
    for column in picked.values():
        if column not in table.traces:
            raise InputError(f"{place} has no column '{column}'. {choices(column, available)}")
    record = replace(
        table_record(table, picked or {c: c for c in available}, name),
        light=None if light is None else Light.parse(light, dawn),
        knockout=tuple(held[0]),
        overexpress=tuple(held[1]),
        periodic=periodic,
        scaling=scaling,
        scale_as=scale_as,
        max_gap=max_gap,
        unused=tuple(c for c in available if c not in picked.values())[:MAX_SERIES] if picked else (),
    )
    return prepare(record, window, log, detrend)


def example(model: str) -> list[Record]:
    """The bundled synthetic records of one of the paper's four circuits: 12:12 LD, then the free run."""
    known = sorted({path.stem.rpartition("_")[0] for path in bundled("examples").glob("*.csv")})
    if model not in known:
        raise InputError(f"There are no example data for '{model}'. {choices(model, known)}")
    free_run = load_model(model).free_run
    return [
        read(bundled("examples") / f"{model}_{suffix}.csv", light)
        for suffix, light in (("LD", "LD12:12"), (free_run, free_run))
    ]
