"""`inspect`."""

import json
import math
import sys
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import gpuclock as gc

from .._errors import InputError
from .options import Given, Json, Overwrite, gene_names, grouped
from .output import check_output, check_picture, save_plot
from .reading import ReadingFlags

if TYPE_CHECKING:
    from .._core.circuit import Circuit
    from .._core.record import Record
    from .._io.read_table import Explained

_MOST_SHOWN = 100
_MOST_ROLES = 30
_ROLE_ORDER = ("time", "gene", "group", "replicate", "value", "spread", "ignored")
_BARS = "\u2581\u2582\u2583\u2584\u2585\u2586\u2587\u2588"


def _facts(explained: "Explained") -> dict[str, Any]:
    from .._core.harmonic import estimate_period
    from .._core.prepare import trend_warning

    record = explained.record
    period = None
    with suppress(InputError):
        period = estimate_period(record)
    roles = sorted(explained.roles, key=lambda role: _ROLE_ORDER.index(role.role))
    return {
        "name": record.name,
        "light": record.light and str(record.light),
        "times": record.times.tolist(),
        "series": {name: [None if math.isnan(x) else x for x in v.tolist()] for name, v in record.values.items()},
        "other_series": record.unused,
        "period": period,
        "roles": [role._asdict() for role in roles],
        "notes": record.notes,
        "doubts": record.warnings,
        "warning": trend_warning(record, period or 24),
    }


def _sparkline(record: "Record", name: str) -> str:
    import numpy as np

    times, values = record.series(name)
    if not values.size:
        return "no values"
    levels = np.interp(np.linspace(record.times[0], record.times[-1], min(record.times.size, 48)), times, values)
    heights = np.interp(levels, [values.min(), values.max()], [0, 7.99 * (values.max() > values.min())])
    bars = _BARS if "utf" in (sys.stdout.encoding or "").lower() else "_.-~=+*#"
    line = "".join(bars[int(height)] for height in np.nan_to_num(heights).clip(0, 7))
    return f"{line}  {values.size} values, {values.min():.4g} to {values.max():.4g}"


def _print_record(record: "Record", facts: dict[str, Any]) -> None:
    light = f" in {facts['light']}" if facts["light"] else ""
    period = f"; period about {facts['period']:g} h" if facts["period"] else ""
    span = f"{record.times[0]:g} to {record.times[-1]:g} h"
    print(f"{record.name}: {len(record.values)} series at {record.times.size} times, {span}{light}{period}")
    width = min(max(map(len, record.values)), 30)
    for name in record.values:
        print(f"  {name:{width}}  {_sparkline(record, name)}")
    if record.unused:
        print(f"Not shown: {', '.join(record.unused[:8])}{' and more' * (len(record.unused) > 8)}. Choose with --gene.")
    print("Roles:")
    for role in facts["roles"][:_MOST_ROLES]:
        print(f"  {role['role']:9}  {role['where']}: {role['detail']}".removesuffix(": "))
    if facts["roles"][_MOST_ROLES:]:
        print(f"  and {len(facts['roles']) - _MOST_ROLES} more, which --json lists")
    for note in record.notes:
        print(f"Warning: {note}" if note in record.warnings else note)
    if facts["warning"]:
        print(f"Warning: {facts['warning']}")


def _only(explained: "Explained", circuit: "Circuit", genes: list[str]) -> "Explained":
    """A circuit's record with only some of its genes."""
    from .._core.circuit import gene_index

    record = explained.record
    wanted = [circuit.genes[gene_index(circuit, gene)] for gene in genes]
    values = {gene: record.values[gene] for gene in wanted if gene in record.values}
    if not values:
        raise InputError(f"{record.name} has no series for {' or '.join(wanted)}. Leave out --gene to see what it has.")
    return explained._replace(record=replace(record, values=values))


def _with_gaps_noted(explained: "Explained", circuit: "Circuit") -> "Explained":
    from .._core.circuit import clamps

    record = explained.record
    held = clamps(circuit, record.knockout, record.overexpress)
    absent = [gene for g, gene in enumerate(circuit.genes) if gene not in record.values and g not in held]
    notes = [f"Found no series for {', '.join(absent)}. Name one with --map GENE=COLUMN."] if absent else []
    return explained._replace(record=replace(record, notes=(*record.notes, *notes)))


def _draw(record: "Record") -> Any:
    from .._report.canvas import record_plot

    return record_plot(record)


@grouped
def inspect(
    file: Annotated[str, Argument(metavar="FILE", help="A table of time series, or a study .toml.")],
    *,
    gene: Annotated[list[str] | None, Option(metavar="NAME,NAME...", help="Show only these series.")] = None,
    model: Annotated[
        str | None, Option("--model", metavar="MODEL", help="Show the series that this circuit would use.")
    ] = None,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the series as well.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    reading: ReadingFlags,
    given: Given,
) -> None:
    """Show what is read from a file, the role of each row and column, and what was left out."""
    gene = gene_names(gene)
    check_picture(plot)
    check_output([plot], overwrite)
    given.warn("scaling", "periodic", "max_gap", because="it matters only when a circuit is fitted")
    if plot is None:
        given.warn("overwrite", because="there is no --plot")
    if model:
        circuit = gc.load_model(model)
        found = [_with_gaps_noted(each, circuit) for each in reading.explained(circuit, [file], {})]
        found = [_only(each, circuit, gene) for each in found] if gene else found
    else:
        extra = {"columns": {name: name for name in gene or ()}, "first": None if as_json else _MOST_SHOWN}
        found = reading.explained(None, [file], extra)
    if not any(each.record.light and each.record.light.days for each in found):
        given.warn("dawn", because="there is no light cycle")
    facts = list(map(_facts, found))
    if plot:
        paths = [plot.with_stem(f"{plot.stem}-{i + 1}") for i in range(len(found))] if found[1:] else [plot]
        check_output(paths, overwrite)
        for each, path in zip(found, paths, strict=True):
            save_plot(partial(_draw, each.record), path)
    if as_json:
        print(json.dumps({"records": facts}))
        return
    for each, its_facts in zip(found, facts, strict=True):
        _print_record(each.record, its_facts)
