"""The options that say how to read and prepare a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from .._errors import InputError
from .options import pairs

if TYPE_CHECKING:
    from .._core.circuit import Circuit
    from .._core.record import Record
    from .._io.read_table import Explained


@dataclass
class ReadingFlags:
    light: Annotated[
        list[str] | None,
        Option(metavar="SPEC", help="DD, LL, LD12:12, LD3:6:3:12 or LD12:12,LL@48; for each file, or all."),
    ] = None
    map: Annotated[
        list[str] | None, Option(metavar="GENE=COLUMN", help="The series that holds a gene; A+B combines two.")
    ] = None
    dawn: Annotated[float | None, Option(metavar="HOURS", help="The time of a dawn. [default: 0]")] = None
    select: Annotated[
        list[str] | None, Option(metavar="GROUP", help="Use the series labelled with this word, as WT in 'WT LHY'.")
    ] = None
    pool: Annotated[
        list[str] | None, Option(metavar="HEADING|GROUP", help="Average over this column or label, as replicates.")
    ] = None
    block: Annotated[
        str | None, Option(metavar="NUMBER|all", help="Of stacked experiments or repeated rows, read one, or each.")
    ] = None
    days: Annotated[
        str | None, Option(metavar="HEADING|A,B|order|none", help="What gives the day, if the times start again.")
    ] = None
    samples: Annotated[
        str | None, Option(metavar="FILE", help="A sample sheet: the time and group of each sample or well.")
    ] = None
    interval: Annotated[
        str | None, Option(metavar="HOURS", help="The time between samples, if the table has no times: 2 or 30min.")
    ] = None
    ct: Annotated[
        bool | None, Option("--ct/--no-ct", help="Whether the values are qPCR cycles. [default: as the headings say]")
    ] = None
    reference: Annotated[
        list[str] | None, Option(metavar="GENE", help="A qPCR reference gene, to which expression is relative.")
    ] = None
    non_detects: Annotated[
        str | None, Option(metavar="missing|lowest|NUMBER", help="What Undetermined, <0.01 and their kin stand for.")
    ] = None
    value_column: Annotated[
        str | None, Option(metavar="NAME|NUMBER", help="The column of values, or a word such as dCt in their headings.")
    ] = None
    sheet: Annotated[str | None, Option(help="The Excel sheet or MATLAB variable.")] = None
    layout: Annotated[str | None, Option(metavar="columns|rows|long", help="Where the genes are.")] = None
    time_column: Annotated[str | None, Option(metavar="NAME|NUMBER", help="The column of times.")] = None
    time_unit: Annotated[str | None, Option(metavar="s|min|h|d|hhmm", help="The unit of the times.")] = None
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")] = None
    encoding: Annotated[str | None, Option(help="The text encoding.")] = None
    header_line: Annotated[int | None, Option(help="The line that holds the header.")] = None
    window: Annotated[str | None, Option(metavar="START:END", help="The hours to keep.")] = None
    log: Annotated[bool, Option("--log", help="Take logarithms.")] = False
    logged: Annotated[str | None, Option(metavar="2|10|e", help="The values are logarithms already, to this base.")] = (
        None
    )
    detrend: Annotated[
        str | None, Option(metavar="none|baseline|both", help="Remove the trend in baseline, or in amplitude too.")
    ] = None
    scaling: Annotated[str | None, Option(metavar="minmax|robust", help="Robust scaling ignores outliers.")] = None
    periodic: Annotated[
        bool, Option("--periodic", help="The record is whole days of a light cycle, and wraps round.")
    ] = False
    max_gap: Annotated[
        float | None, Option(metavar="HOURS", help="The longest gap to bridge; longer ones split the record.")
    ] = None

    def keywords(self, genes: Sequence[str] = ()) -> dict[str, Any]:
        """The options that were given, as keywords of `read`, the light aside."""
        given = {name: value for name, value in vars(self).items() if value is not None and value is not False}
        given.pop("light", None)
        if self.ct is not None:
            given["ct"] = self.ct
        if given.pop("map", None):
            given["columns"] = pairs(self.map, "--map", "LHY=CCA1", genes)
        return given

    def explained(self, circuit: "Circuit | None", files: Sequence[str], extra: Mapping[str, Any]) -> list["Explained"]:
        """Each record with the roles of its rows and columns. `extra` holds further fields of `ReadOptions`."""
        from .._io.read_options import ReadOptions, is_study, lights_for
        from .._io.read_table import read_table
        from .._io.study import read_study

        keywords = self.keywords(circuit.genes if circuit else ())
        keywords |= dict(extra) | {"columns": extra.get("columns", {}) | keywords.get("columns", {})}
        tables = [file for file in files if not is_study(file)]
        lights = iter(lights_for(self.light, len(tables) or 1))
        # Beside tables, the options are meant for those, and a study keeps its own.
        for_studies = extra if tables else keywords | {"light": next(lights)}
        found = []
        for file in files:
            if is_study(file):
                found += read_study(file, circuit, for_studies)
            else:
                found += read_table(file, circuit, ReadOptions(light=next(lights), **keywords))
        return found

    def records(
        self, circuit: "Circuit | None", files: Sequence[str], genes: Sequence[str] = (), in_hours: bool = False
    ) -> list["Record"]:
        """The records of a circuit's genes. Without a circuit, those of `genes` or of all, `in_hours` or as timed."""
        from .._io.read_options import is_study

        if all(map(is_study, files)) and (self.keywords(circuit.genes if circuit else ()) or self.light):
            raise InputError(
                "A study file sets its own light, columns and preparation. Put those options in the file, as keys "
                "such as log = true or logged = 2."
            )
        extra = {"columns": {gene: gene for gene in genes}, "any_scale": circuit is None and not in_hours}
        return [each.record for each in self.explained(circuit, files, extra)]
