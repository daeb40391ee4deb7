"""`simulate` and `score`."""

import json
import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Option

import gpuclock as gc

from .._errors import InputError
from .._files import csv_text, write_text
from .options import (
    Candidate,
    ClosedLoop,
    FilesArgument,
    Given,
    Json,
    Knockouts,
    ModelSource,
    Overexpressed,
    Overwrite,
    Scoring,
    SourceArgument,
    comma_separated,
    grouped,
    names_of,
    pairs,
    start_jax,
)
from .output import check_output, check_picture, may_fail, save_plot, warn, without_nan
from .reading import ReadingFlags

if TYPE_CHECKING:
    from .._core.circuit import Circuit
    from .._core.record import Record
    from .._verbs.batch import Simulation

_MOST_LISTED = 100_000
Cell = str | float | bool | None
Columns = Mapping[str, Sequence[Cell]]


def _check_listable(axes: Columns) -> None:
    if math.prod(map(len, axes.values())) > _MOST_LISTED:
        raise InputError(f"The command lists at most {_MOST_LISTED:,} candidates. Use Python, or scripts/sweep.py.")


def _text(cell: Cell) -> str:
    if isinstance(cell, float):
        return "-" if math.isnan(cell) else f"{cell:.6g}"
    return str(cell)


def _print_grid(axes: Columns, outcomes: Columns, as_json: bool) -> None:
    """`axes` holds the values of whatever varies, and `outcomes` an entry for each of their combinations."""
    header = [*axes, *outcomes]
    points, results = product(*axes.values()), zip(*outcomes.values(), strict=True)
    rows = [point + result for point, result in zip(points, results, strict=True)]
    if as_json:
        candidates = [dict(zip(header, row, strict=True)) for row in rows]
        print(json.dumps(without_nan({"candidates": candidates} if axes else candidates[0])))
        return
    lines = [header, *([_text(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


@dataclass
class Levels:
    """Changes to the thresholds of a parameter set."""

    threshold: Annotated[list[str] | None, Option(metavar="GENE=T", help="One threshold.")] = None
    thresholds: Annotated[str | None, Option(metavar="T,T,...", help="All thresholds, in the order of the genes.")] = (
        None
    )

    def changed(self, circuit: "Circuit", records: Sequence["Record"], unmeasured: Sequence[str]) -> dict[str, str]:
        from .._core.circuit import gene_index

        relays = {gene_index(circuit, name) for name in unmeasured}
        changed = comma_separated(self.thresholds, circuit.genes, "--thresholds")
        for name, text in pairs(self.threshold, "--threshold", "frq=0.4", circuit.genes).items():
            index = gene_index(circuit, name)
            gene = circuit.genes[index]
            if index in relays or not any(gene in record.values for record in records):
                warn(f"--threshold {name} has no effect, because {gene} is not measured.")
            changed[gene] = text
        return changed


class _Grid(NamedTuple):
    """Candidates as they were written."""

    gates: str | None
    delays: dict[str, str]
    thresholds: dict[str, str]

    def axes(self, circuit: "Circuit") -> Columns:
        from .._boolean.batch.candidates import grid_axes

        axes = grid_axes(circuit, self.gates, self.delays, self.thresholds)
        _check_listable(axes)
        return axes


def _announce(source: ModelSource, as_json: bool, simulates: bool) -> None:
    from .._runtime.backends import describe_backend
    from .._runtime.devices import describe_devices

    named = [name for name, parameters in source.circuit.parameters.items() if parameters is source.parameters]
    origin = f" from '{named[0]}'" if named else ""
    where = describe_devices() + (f", simulating with {describe_backend()}" if simulates else "")
    print(f"{source.circuit.name}{origin}, on {where}", file=sys.stderr if as_json else sys.stdout)


def _scoring_keywords(scoring: Scoring, source: ModelSource) -> dict[str, Any]:
    """The options as given, with those left out taken from a result."""
    return (source.result.options if source.result else {}) | scoring.keywords()


@grouped
def score(
    model: SourceArgument,
    files: FilesArgument,
    *,
    candidate: Candidate,
    levels: Levels,
    closed_loop: ClosedLoop = False,
    as_json: Json = False,
    scoring: Scoring,
    reading: ReadingFlags,
) -> None:
    """Give the cost of a parameter set. An x in --gates, or LOW:HIGH:STEP as a value, makes a grid."""
    start_jax()
    source = candidate.resolve(model)
    candidate.check_complete(source)
    circuit, keywords = source.circuit, _scoring_keywords(scoring, source)
    records = reading.records(circuit, files)
    thresholds = levels.changed(circuit, records, keywords.get("unmeasured", ()))
    grid = _Grid(candidate.gates, candidate.changed_delays(circuit), thresholds)
    axes = grid.axes(circuit)
    keywords |= grid._asdict()
    costs = gc.score(circuit, records, source.parameters, grid=True, closed_loop=closed_loop, **keywords)
    _announce(source, as_json, closed_loop)
    _print_grid(axes, {"cost": costs.ravel().tolist()}, as_json)


def _records_to_simulate(
    source: ModelSource, data: Sequence[str], reading: ReadingFlags, given: Given
) -> list["Record"]:
    """Those of --data, or else a result's own. Says which options have nothing to act on without them."""
    from .._verbs.inputs import is_study

    if data:
        # A study sets its own light, so --light and --dawn are left for the simulation.
        for_files = replace(reading, light=None, dawn=None) if all(map(is_study, data)) else reading
        records = for_files.records(source.circuit, data)
    elif source.result:
        because = "a result's records are already read and prepared; to read files afresh, give --data"
        given.warn(*names_of(ReadingFlags, but=["light", "dawn"]), because=because)
        records = list(source.result.records)
    else:
        given.refuse("period", "max_delay", "unmeasured", because="there are no data", remedy="Add --data FILE.")
        unused = ["cost", *names_of(Levels), *names_of(ReadingFlags, but=["light", "dawn"])]
        given.warn(*unused, because="there are no data; add --data FILE")
        records = []
    if all(map(is_study, data)) and len(set(reading.light or ())) > 1:
        raise InputError("A simulation has one --light. For a change of regime, write it as in LD12:12,LL@48.")
    return records


def _check_hours(hours: float, writes: bool, given: Given) -> None:
    from .._core.cutoffs import HORIZON_HOURS

    if not 0 < hours < math.inf:
        raise InputError(f"--hours must be a positive number, not {hours:g}.")
    if not writes:
        idle = ["overwrite"] if hours > HORIZON_HOURS else ["overwrite", "hours"]
        given.warn(*idle, because="no trajectory is written; add --out or --plot")


def _regime(reading: ReadingFlags, circuit: "Circuit", has_files: bool, given: Given) -> tuple[str | None, float]:
    """The light of the simulation, and its dawn. Any further --light is for the files."""
    from .._core.light import Light

    light = reading.light[0] if reading.light else None
    regime = Light.parse(circuit.free_run if light is None else light)
    if regime.spells[0].cyclic:
        return light, reading.dawn or 0.0
    if not has_files:
        given.warn("dawn", because=f"{regime} does not start with a light cycle")
    return light, 0.0


def _write_trajectory(run: "Simulation", hours: float, out: Path | None, plot: Path | None) -> None:
    if run.status.item() == gc.Status.UNDEFINED:
        raise InputError("A cycle has no delay, so there is no trajectory to write. Give one of its edges a delay.")
    if out:
        frame = run.to_frame()
        with may_fail(out):
            write_text(out, csv_text([frame.columns, *frame[frame.time < hours].itertuples(index=False)]))
    save_plot(lambda: run.plot(hours), plot)


def _outcomes(run: "Simulation") -> Columns:
    columns = {
        "light": [str(run.light)] * run.status.size,
        "status": [gc.Status(code).name.lower() for code in run.status.ravel().tolist()],
        "period": [round(hours, 4) for hours in run.period.ravel().tolist()],
        "transient": [round(hours, 4) for hours in run.transient.ravel().tolist()],
        "entrained": run.entrained.ravel().tolist(),
    }
    return columns if run.cost is None else columns | {"cost": run.cost.ravel().tolist()}


@grouped
def simulate(
    model: SourceArgument,
    *,
    candidate: Candidate,
    hours: Annotated[
        float, Option(help="How much trajectory to write. The period is sought over at least 40 days.")
    ] = 120,
    history: Annotated[
        str | None, Option(metavar="off|on|data", help="What came before. [default: data if there are any, else off]")
    ] = None,
    knockout: Knockouts = None,
    overexpress: Overexpressed = None,
    data: Annotated[
        list[str] | None, Option(metavar="FILE", help="Also give the closed-loop cost against these data.")
    ] = None,
    levels: Levels,
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Write the trajectory.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the trajectory.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    scoring: Scoring,
    reading: ReadingFlags,
    given: Given,
) -> None:
    """Run the rules freely under --light. An x in --gates, or LOW:HIGH:STEP as a value, makes a grid."""
    start_jax()
    from .._core.cutoffs import HORIZON_HOURS

    writes = bool(out or plot)
    check_picture(plot)
    check_output([out, plot], overwrite)
    _check_hours(hours, writes, given)
    source = candidate.resolve(model)
    candidate.check_complete(source)
    circuit, keywords = source.circuit, _scoring_keywords(scoring, source)
    records = _records_to_simulate(source, data or (), reading, given)
    if not records:
        keywords.pop("cost", None)
    thresholds = levels.changed(circuit, records, keywords.get("unmeasured", ())) if records else {}
    grid = _Grid(candidate.gates, candidate.changed_delays(circuit), thresholds)
    axes = grid.axes(circuit)
    if writes and math.prod(map(len, axes.values())) > 1:
        raise InputError("--out and --plot take the trajectory of a single candidate. Give one value of each.")
    light, dawn = _regime(reading, circuit, bool(data), given)

    run = gc.simulate(
        circuit,
        source.parameters,
        gates=grid.gates,
        delays=grid.delays,
        thresholds=thresholds or None,
        grid=True,
        hours=max(hours, HORIZON_HOURS),
        light=light,
        dawn=dawn,
        history=("data" if records else "off") if history is None else history,
        knockout=knockout or (),
        overexpress=overexpress or (),
        data=records or None,
        **keywords,
    )
    if writes:
        _write_trajectory(run, hours, out, plot)
    _announce(source, as_json, simulates=True)
    _print_grid(axes, _outcomes(run), as_json)
