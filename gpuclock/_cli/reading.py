"""The options that say how to read and prepare a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from .._errors import InputError

if TYPE_CHECKING:
    from .._model.circuit import Circuit
    from .._model.record import Record
from .options import pairs


@dataclass
class Reading:
    light: Annotated[
        list[str] | None, Option(metavar="SPEC", help="DD, LL, LD12:12 or LD12:12,LL@48; one per file or one for all.")
    ] = None
    map: Annotated[list[str] | None, Option(metavar="GENE=COLUMN", help="The series that holds a gene.")] = None
    dawn: Annotated[float | None, Option(metavar="HOURS", help="The time of a dawn. [default: 0]")] = None
    select: Annotated[
        str | None, Option(metavar="GROUP", help="Use the series labelled with this word, as WT in 'WT LHY'.")
    ] = None
    sheet: Annotated[str | None, Option(help="The Excel sheet or MATLAB variable.")] = None
    layout: Annotated[str | None, Option(metavar="columns|rows|long", help="Where the genes are.")] = None
    time_column: Annotated[str | None, Option(metavar="NAME|NUMBER", help="The column of times.")] = None
    time_unit: Annotated[str | None, Option(metavar="s|min|h|d", help="The unit of the times.")] = None
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")] = None
    encoding: Annotated[str | None, Option(help="The text encoding.")] = None
    header_line: Annotated[int | None, Option(help="The line that holds the header.")] = None
    window: Annotated[str | None, Option(metavar="START:END", help="The hours to keep.")] = None
    log: Annotated[bool, Option("--log", help="Take logarithms.")] = False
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
        """For `read`, the light aside."""
        given = {name: value for name, value in vars(self).items() if value is not None and value is not False}
        given.pop("light", None)
        if given.pop("map", None):
            given["columns"] = pairs(self.map, "--map", "LHY=CCA1", genes)
        if self.window is not None:
            try:
                start, end = self.window.split(":")
                given["window"] = float(start or "-inf"), float(end or "inf")
            except ValueError:
                raise InputError(
                    f"Cannot use --window {self.window}. Write START:END in hours, as in 24:120."
                ) from None
        return given

    def records(self, circuit: "Circuit", files: Sequence[str]) -> list["Record"]:
        from .._verbs.inputs import is_study, lights_for
        from .._verbs.read import read
        from .._verbs.study import load_study

        keywords = self.keywords(circuit.genes)
        if all(map(is_study, files)) and (keywords or self.light):
            raise InputError("A study file sets its own light, columns and preparation. Put those options in the file.")
        lights = iter(lights_for(self.light, sum(not is_study(file) for file in files)))
        return [
            record
            for file in files
            for record in (
                load_study(file, circuit) if is_study(file) else [read(file, next(lights), model=circuit, **keywords)]
            )
        ]
