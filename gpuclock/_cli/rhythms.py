"""`rhythms`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from .options import FilesArgument, Given, Json, Overwrite, gene_names, grouped
from .output import check_output, check_picture, may_fail, save_plot, say_written, without_nan
from .reading import ReadingFlags


@grouped
def rhythms(
    files: FilesArgument,
    *,
    gene: Annotated[list[str] | None, Option(metavar="NAME,NAME...", help="The genes to use. [default: all]")] = None,
    wild_type: Annotated[
        str | None, Option(metavar="RECORD", help="The record to compare the others with. [default: as declared]")
    ] = None,
    period: Annotated[float, Option(metavar="HOURS", help="Periods are sought from 2/3 to 3/2 of this.")] = 24.0,
    plot: Annotated[
        Path | None, Option(metavar="FILE.png", help="Draw mutants over wild types; or .svg, .pdf.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write the tables and the plot here.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    reading: ReadingFlags,
    given: Given,
) -> None:
    """Measure each gene's period, phase, amplitude and mean, and how mutants differ from their wild types."""
    from .._verbs.rhythms import FILES, Rhythms, find_rhythms, tables_of, write_tables

    check_picture(plot)
    check_output([plot, *(out / name for name in FILES if out)], overwrite)
    given.warn("scaling", "periodic", "max_gap", because="it matters only when a circuit is fitted")
    if not out and not plot:
        given.warn("overwrite", because="nothing is written without --out or --plot")
    genes = gene_names(gene)
    survey, notes = find_rhythms(reading.records(None, files, genes, in_hours=True), wild_type, period)
    found = Rhythms(survey, notes)
    if out:
        with may_fail(f"the tables in {out}"):
            write_tables(survey, out)
    for path in (plot, out and out / FILES[-1]):
        save_plot(found.plot, path)
    print(json.dumps(without_nan(tables_of(survey) | {"notes": notes})) if as_json else found, flush=True)
    if out:
        say_written(out, FILES)
