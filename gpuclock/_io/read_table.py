"""The steps of reading: open the table, pick the series, measure them, and prepare the record."""

import gc
import shlex
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._core.arguments import checked_shares, unmasked
from .._core.circuit import Circuit, activities, clamps
from .._core.columns import (
    ColumnChoice,
    Finder,
    as_mapping,
    combined,
    describe,
    missing_column,
    on_common_times,
    other_names,
    pick_columns,
    pick_named,
)
from .._core.light import Light
from .._core.prepare import in_base_two, prepare
from .._core.record import MOST_OTHERS, Record
from .._errors import DataWarning, InputError
from .read_options import ReadOptions, is_path
from .tables.cells import Cells
from .tables.checks import doubts
from .tables.layout import Hints, Role, some
from .tables.measure import Meter
from .tables.numbers import decimal_mark
from .tables.select import group_names, join_days, select_group, split_blocks
from .tables.sheet import Sheet, read_sheet
from .tables.sources import frame_cells, load_cells, plain_name
from .tables.table import Table, open_table

if TYPE_CHECKING:
    import pandas as pd

MAX_SERIES = 2000


class Explained(NamedTuple):
    record: Record
    roles: list[Role]  # what each part of the source was taken for


def _as_frame(source: Any) -> "pd.DataFrame | np.ndarray":
    """A data frame, or an array if the source has no names."""
    import pandas as pd

    try:
        if isinstance(source, pd.DataFrame | pd.Series | Mapping):
            return pd.DataFrame(dict(source) if isinstance(source, Mapping) else source)
        if np.asarray(source).dtype.names:
            return pd.DataFrame(source)
        if np.ndim(source) > 0:
            return unmasked(source)
        cause = f"{type(source).__name__} is not a table"
    except (TypeError, ValueError) as error:
        cause = str(error)
    raise InputError(f"Cannot use these data: {cause}. Pass a path, a data frame or an array.")


def _array_frame(array: np.ndarray, circuit: Circuit | None) -> "pd.DataFrame":
    import pandas as pd

    width = array.shape[1] - 1 if array.ndim == 2 else 0
    namings = [[str(column + 2) for column in range(width)]]
    if circuit:
        namings = [list(circuit.genes), [gene for gene in circuit.genes if gene not in circuit.optional]]
    for genes in namings:
        if len(genes) == width > 0:
            return pd.DataFrame(array, columns=pd.Index(["time", *genes]))
    raise InputError(
        f"An array of shape {array.shape} does not suit: it needs a row per sample, with the time in hours and "
        f"then {', '.join(circuit.genes) if circuit else 'the genes'}."
    )


def _sample_sheet(samples: Any, encoding: str | None) -> Sheet | None:
    if samples is None:
        return None
    if is_path(samples):
        return read_sheet(load_cells(samples, encoding=encoding, as_sheet=True))
    frame = _as_frame(samples)
    if isinstance(frame, np.ndarray):
        raise InputError("A sample sheet needs headings. Pass a path or a data frame as samples=.")
    return read_sheet(frame_cells(frame, "the sample sheet"))


def _cells(source: Any, circuit: Circuit | None, options: ReadOptions, name: str) -> tuple[Cells, str | None]:
    """The source as cells, and its layout if that is known."""
    if is_path(source):
        return load_cells(source, options.sheet, options.encoding), options.layout
    frame = _as_frame(source)
    for option in ("sheet", "encoding"):
        if getattr(options, option) is not None:
            warnings.warn(f"{option}= has no effect, because the data are not a file.", DataWarning, stacklevel=4)
    if isinstance(frame, np.ndarray):
        return frame_cells(_array_frame(frame, circuit), name), "columns"
    return frame_cells(frame, name), options.layout


def _table(source: Any, circuit: Circuit | None, options: ReadOptions, name: str, light: Light | None) -> Table:
    cells, layout = _cells(source, circuit, options, name)
    from_the_bottom = (row.cells for row in reversed(cells.rows[1:]) if len(row.cells) > 1 or cells.width == 1)
    hints = Hints(
        layout=layout,
        time_column=None if options.time_column is None else str(options.time_column),
        time_unit=options.time_unit,
        interval=options.hours_between,
        decimal=options.decimal or decimal_mark(from_the_bottom, cells.source, cells.delimiter),
        header_line=options.header_line,
        pool=options.names("pool"),
        select=options.names("select"),
        days=tuple(label.strip() for entry in options.names("days") for label in entry.split(",") if label.strip()),
        day=light.days[0] if light and light.days else 24,
        value_column=None if options.value_column is None else str(options.value_column),
        block=options.block,
        non_detects=options.non_detects_as,
        log=bool(options.log),
        logged=options.logged is not None,
        ct=options.ct,
        references=options.names("reference"),
        has_dawn=options.dawn != 0,
        any_scale=options.any_scale or not is_path(source),
    )
    table = open_table(cells, hints, _sample_sheet(options.samples, options.encoding))
    table = select_group(table, hints.select)
    return join_days(table, hints.days) if len(hints.days) > 1 else table


def _references(table: Table, options: ReadOptions) -> list[str]:
    if not options.names("reference"):
        return []
    names = [sources[0].name for sources in table.sources.values()] + [part.name for part in table.series_parts]
    finder = Finder(dict.fromkeys(names), table.source)
    return [column for name in options.names("reference") for column in finder.named(name).columns]


def _every_series(table: Table, references: list[str], first: int | None) -> dict[str, ColumnChoice]:
    labels = [label for label in table.labels if table.sources[label][0].name not in references]
    if ambiguous := [label for label in labels if len(table.sources[label]) > 1]:
        table.account.notes.append(f"These names belong to several series, which were not averaged: {some(ambiguous)}.")
        labels = [label for label in labels if len(table.sources[label]) == 1]
    # A row with an identifier and a symbol is one series, and goes by the symbol, which comes last.
    labels = list({table.sources[label][0].corner: label for label in labels}.values())
    if not labels:
        raise InputError(f"{table.source} has times but no named series of numbers. Check --layout and --decimal.")
    if not first and len(labels) > MAX_SERIES:
        raise InputError(
            f"{table.source} has {len(labels):,} series. Choose some with --gene (columns= or model= in Python)."
        )
    return {label: ColumnChoice((label,)) for label in labels[: first or None]}


def _picked(table: Table, circuit: Circuit | None, options: ReadOptions) -> dict[str, ColumnChoice]:
    """The series of the circuit's genes, or those that the user named. Empty if neither was given."""
    finder, mapping = Finder(table.sources, table.source), as_mapping(options.columns)
    knockout, overexpress = options.held_off, options.names("overexpress")
    if circuit is None:
        return pick_named(finder, mapping, knockout + overexpress)
    activities(circuit, knockout, overexpress, checked_shares(options.knockdown))  # refuses an unknown gene
    held = [circuit.genes[gene] for gene in clamps(circuit, knockout, overexpress)]
    wanted = [gene for gene in circuit.genes if gene not in held]
    if not wanted:
        raise InputError(f"Every gene of {circuit.name} is held OFF or ON, so nothing can be scored. Free one.")
    picked = pick_columns(circuit, finder, mapping, skip=held)
    if not picked and (groups := group_names(table)):
        raise InputError(
            f"{table.source} has no column for {wanted[0]} outside its groups. Choose a group with "
            f"{' or '.join(f'--select {shlex.quote(group)}' for group in groups[:6])}, average groups with --pool, "
            f"or if they are days, join them with --days {shlex.quote(','.join(groups[:12]))}."
        )
    if not picked:
        raise missing_column(wanted[0], table.source, table.labels)
    if not mapping and (groups := group_names(table)):
        table.account.warn(f"Took the series that have no group label. --select picks a group: {some(groups)}.")
    return picked


def _record(
    table: Table, picked: Mapping[str, ColumnChoice], references: list[str], name: str, are_chosen: bool
) -> Explained:
    meter = Meter(table, references)
    courses, averaged, renamed = {}, [], []
    for gene, choice in picked.items():
        sets = [choice.columns] if choice.are_replicates else [(column,) for column in choice.columns]
        measured = {labels[0]: meter.measure(labels) for labels in sets}
        averaged += [f"{label} ({each.replicates})" for label, each in measured.items() if each.replicates > 1]
        courses[gene], mean = combined([each.course for each in measured.values()], transformed=table.hints.logged)
        renamed.append(describe(gene, choice, mean))
    times, values = on_common_times(courses)
    if times.size < 2:
        raise InputError(f"{table.source} has fewer than two times with values. Check --layout.")
    labels = list(dict.fromkeys(column for choice in picked.values() for column in choice.columns))
    omissions = table.account.omissions([label for label in labels if table.sources[label][0].spare])
    doubted = [*meter.warnings(), *doubts(meter, labels, are_chosen)]
    if table.hints.pool and not averaged:
        doubted.append(
            f"--pool {some(table.hints.pool)} averages nothing, because no series then repeats a time. "
            "Name a heading or each label in full, or leave it out."
        )
    notes = [*table.account.notes, *(f"Left out {places}: {reason}." for reason, places in omissions.items())]
    notes += [*meter.notes(), *doubted]
    if groups := group_names(table):
        notes.append(
            f"Kept groups apart: {some(groups, 12)}. Choose with --select, average with --pool, or join as --days."
        )
    if averaged:
        notes.append(f"Averaged replicates, up to this many per time: {some(averaged, 12)}.")
    if any(renamed):
        notes.append(f"Took {', '.join(filter(None, renamed))}.")
    record = Record(times, values, name=name, notes=tuple(notes), columns=other_names(picked))
    record = replace(record, warnings=(*table.account.warnings, *doubted))
    left_out = [
        Role(at, "spread" if why == "a spread" else "ignored", f"left out: {why}") for why, at in omissions.items()
    ]
    singles = {gene: course.single for gene, course in courses.items()}
    return Explained(record.with_samples(singles), table.account.roles + left_out)


def _peers(table: Table, unused: list[str], picked: Mapping[str, ColumnChoice], references: list[str]) -> Iterator[str]:
    """The unused series of the same group as those picked, other than further names for the same rows."""
    taken = [table.sources[column][0] for choice in picked.values() for column in choice.columns]
    groups = {source.groups for source in taken}
    seen = {source.corner for source in taken}
    for label in unused:
        source = table.sources[label][0]
        if (
            source.groups in groups
            and source.corner not in seen
            and source.name not in references
            and label not in picked
        ):
            seen.add(source.corner)
            yield label


def _others(table: Table, labels: Iterable[str], references: list[str], times: np.ndarray) -> dict[str, np.ndarray]:
    """The first of these series that can be read, at the given times. Nothing is said about them."""
    others = {}
    for label in islice(labels, 3 * MOST_OTHERS):
        with suppress(InputError):
            mean = Meter(table, references).measure([label]).course.mean
            values = np.full(times.size, np.nan)
            values[np.isin(times, mean.times)] = mean.values[np.isin(mean.times, times)]
            if np.isfinite(values).sum() > 1 and len(others) < MOST_OTHERS:
                others[label] = values
    return others


def _rounded(gene: str, share: float, options: ReadOptions) -> str:
    treatment = "hold it OFF" if gene in options.held_off else "take it as measured"
    return f"{gene} is knocked down to {100 * share:.3g}%. ODE models use that share; `fit` and `infer` {treatment}."


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Python's cycle collector would walk millions of cells again and again, for a third of the time, in vain."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _prepared(table: Table, circuit: Circuit | None, options: ReadOptions, name: str, light: Light | None) -> Explained:
    references = _references(table, options)
    chosen = _picked(table, circuit, options)
    picked = chosen or _every_series(table, references, options.first)
    used = {column for choice in picked.values() for column in choice.columns}
    unused = [label for label in table.labels if label not in used][:MAX_SERIES]
    record, roles = _record(table, picked, references, name, bool(chosen))
    knockdown = checked_shares(options.knockdown)
    record = replace(
        record,
        light=light,
        knockout=options.held_off,
        knockdown=knockdown,
        notes=(*record.notes, *(_rounded(gene, share, options) for gene, share in knockdown.items())),
        overexpress=options.names("overexpress"),
        periodic=bool(options.periodic),
        scaling=options.scaling,
        scale_as=options.scale_as,
        max_gap=options.max_gap,
        unused=tuple(unused),
        others=_others(table, _peers(table, unused, picked, references), references, record.times),
    )
    if options.logged is not None:
        record = in_base_two(record, str(options.logged))
    return Explained(prepare(record, options.hours_kept, bool(options.log), options.detrend), roles)


@_without_collecting()
def read_table(source: Any, circuit: Circuit | None, options: ReadOptions) -> list[Explained]:
    """One record, or one for each block if the options ask for all."""
    light = None if options.light is None else Light.parse(options.light, options.dawn)
    name = options.name or (plain_name(source) if is_path(source) else "data")
    table = _table(source, circuit, options, name, light)
    blocks = split_blocks(table, options.block) if options.block else {1: table}
    names = {number: f"{name} block {number}" if len(blocks) > 1 else name for number in blocks}
    found = [_prepared(block, circuit, options, names[number], light) for number, block in blocks.items()]
    for message in dict.fromkeys(message for each in found for message in each.record.warnings):
        warnings.warn(f"{table.source}: {message}", DataWarning, stacklevel=4)
    return found
