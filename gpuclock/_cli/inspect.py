"""`inspect`."""

import json
import math
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from .._errors import InputError
from .options import Json, Overwrite, check_output, grouped, save_figure
from .reading import Reading

if TYPE_CHECKING:
    from .._model.record import Record

_MOST_SHOWN = 100


def _facts(record: "Record") -> dict[str, Any]:
    from .._model.prepare import estimate_period, trend_warning

    period = None
    with suppress(InputError):
        period = estimate_period(record)
    return {
        "name": record.name,
        "times": record.times.tolist(),
        "series": {name: [None if math.isnan(x) else x for x in v.tolist()] for name, v in record.values.items()},
        "other_series": record.unused,
        "period": period,
        "notes": record.notes,
        "warning": trend_warning(record, period or 24),
    }


def _sparkline(record: "Record", name: str) -> str:
    import numpy as np

    times, values = record.series(name)
    if not values.size:
        return "no values"
    level = np.interp(np.linspace(record.times[0], record.times[-1], min(record.times.size, 48)), times, values)
    marks = (
        "\u2581\u2582\u2583\u2584\u2585\u2586\u2587\u2588"
        if "utf" in (sys.stdout.encoding or "").lower()
        else "_.-~=+*#"
    )
    line = "".join(marks[int(7.99 * (x - values.min()) / (np.ptp(values) or 1))] for x in level)
    return f"{line}  {values.size} values, {values.min():.4g} to {values.max():.4g}"


@grouped
def inspect(
    file: Annotated[str, Argument(metavar="FILE", help="A table of time series, or a study .toml.")],
    *,
    gene: Annotated[list[str] | None, Option(metavar="NAME", help="Show only these series.")] = None,
    model: Annotated[
        str | None, Option("--model", metavar="MODEL", help="Show the series that this circuit would use.")
    ] = None,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the series as well.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    reading: Reading,
) -> None:
    """Show what is read from a file, and what was averaged, converted or skipped."""
    from .._formats.model_file import load_model
    from .._verbs.inputs import is_study, lights_for
    from .._verbs.read import read
    from .._verbs.study import load_study

    check_output([plot], overwrite)
    if model:
        records = reading.records(load_model(model), [file])
    elif is_study(file):
        records = load_study(file, None)
    else:
        keywords = reading.keywords()
        columns = keywords.pop("columns", {}) | {name: name for name in gene or ()}
        records = [
            read(
                file,
                lights_for(reading.light, 1)[0],
                columns=columns,
                first=None if as_json else _MOST_SHOWN,
                **keywords,
            )
        ]
    facts = list(map(_facts, records))
    if plot:
        from .._report.plots import record_plot

        paths = [plot.with_stem(f"{plot.stem}-{i + 1}") for i in range(len(records))] if records[1:] else [plot]
        check_output(paths, overwrite)
        for record, path in zip(records, paths, strict=True):
            save_figure(record_plot(record), path)
    if as_json:
        print(json.dumps({"records": facts}))
        return
    for record, fact in zip(records, facts, strict=True):
        period = f"; period about {fact['period']:g} h" if fact["period"] else ""
        print(
            f"{record.name}: {len(record.values)} series at {record.times.size} times, {record.times[0]:g} to "
            f"{record.times[-1]:g} h{period}"
        )
        width = min(max(map(len, record.values)), 30)
        for name in record.values:
            print(f"  {name:{width}}  {_sparkline(record, name)}")
        if record.unused:
            print(
                f"Not shown: {', '.join(record.unused[:8])}{' and more' * (len(record.unused) > 8)}. Choose with "
                "--gene."
            )
        for line in (*record.notes, *[f"Warning: {fact['warning']}"] * bool(fact["warning"])):
            print(line)
