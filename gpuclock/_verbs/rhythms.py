"""`rhythms`: the period, phase, amplitude and mean of every series, and how each mutant differs from its wild type."""

import re
import textwrap
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from .._core.arguments import positive_hours
from .._core.cosinor import MOST_CYCLES
from .._core.measured import DAY
from .._core.mutants import Survey, control_of, survey
from .._core.record import Record, record_labels
from .._core.wording import aligned, listed
from .._errors import DataWarning, InputError, choices
from .._files import PathLike, csv_text, refuse_existing, replacing, write_text
from .._report.rhythm_text import Row, data_sentences, gene_rows, gene_table, mutant_rows, record_rows
from .inputs import Data, gather

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FILES = ("genes.csv", "mutants.csv", "records.csv", "rhythms.png")
MAX_SERIES = 5000
_MOST_PRINTED = 60
_WILD_TYPE = re.compile(r"(?<![a-z])(wt|wild[ _-]?type|control|ctrl|col[ _-]?0)(?![a-z])", re.IGNORECASE)


def _frame(rows: Iterable[Row]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(list(rows))


class Rhythms:
    """What some records show, with no circuit. Get one from `rhythms`.

    Each estimate in its tables has a 90% interval, in the columns that end in `_low` and `_high`. NaN is not known.

    Attributes:
        notes: What was assumed, or left out.
    """

    def __init__(self, found: Survey, notes: Sequence[str]) -> None:
        self._survey, self.notes = found, tuple(notes)

    @cached_property
    def genes(self) -> "pd.DataFrame":
        """A row for each `record`, `gene` and `light` regime.

        The `verdict` is `rhythmic`, `changing` or `flat`; or `unknown` with too few samples. `p` is the chance that
        noise looks as rhythmic. `period` is in hours, and `phase` is the hours from dawn, or from the change of light,
        to a peak. `amplitude`, from the baseline to the peak, and `mean` are averages over the series, in its units.
        """
        return _frame(gene_rows(self._survey))

    @cached_property
    def mutants(self) -> "pd.DataFrame":
        """The same rows for each mutant, beside its `wild_type`. It is empty if there is none.

        The `rhythm` is `kept`, `weakened`, `lost`, `gained`, `unclear` or `none`. `period_change` and `phase_shift` are
        in hours, and `amplitude_ratio` and `mean_ratio` in linear units. `batch_p` is the chance that a batch would
        make the gene differ as much.
        """
        return _frame(mutant_rows(self._survey))

    @cached_property
    def records(self) -> "pd.DataFrame":
        """A row for each record, with the free-running `period` that its genes share and its `period_change`.

        The `phenotype` is `short`, `long` or `arrhythmic` beside the `wild_type`; or else `rhythmic` or `unclear`.
        """
        return _frame(record_rows(self._survey))

    def plot(self) -> "Figure":
        """Each gene in each record, with mutants drawn over their wild types."""
        from .._report.overlays import overlay_plot

        return overlay_plot(self._survey)

    def write(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write what `gpuclock rhythms --out` does: the three tables and the plot.

        Args:
            folder: Where to write.
            overwrite: Replace files that exist.
        """
        refuse_existing([Path(folder) / name for name in FILES], overwrite)
        write_tables(self._survey, Path(folder))
        with replacing(Path(folder) / FILES[-1]) as scratch:
            self.plot().savefig(scratch, dpi=120)

    def __repr__(self) -> str:
        sentences = [textwrap.fill(each, 110, subsequent_indent="  ") for each in data_sentences(self._survey)]
        table = gene_table(self._survey)
        hidden = len(table) - 1 - _MOST_PRINTED
        rest = [f"  And {hidden:,} more rows, which --out and --json give."] if hidden > 0 else []
        lines = [*sentences, "", *aligned(table[: _MOST_PRINTED + 1]), *rest, "", "Brackets hold 90% intervals."]
        return "\n".join([*lines, *self.notes])


def tables_of(found: Survey) -> dict[str, list[Row]]:
    return {"genes": list(gene_rows(found)), "mutants": list(mutant_rows(found)), "records": list(record_rows(found))}


def write_tables(found: Survey, folder: Path) -> None:
    for name, rows in tables_of(found).items():
        cells = [[None if value != value else value for value in row.values()] for row in rows]  # NaN is left blank
        write_text(folder / f"{name}.csv", csv_text([rows[0].keys(), *cells] if rows else []))


def _controls(records: Sequence[Record], wild_type: str | None, notes: list[str]) -> dict[int, int]:
    """By the position of each record that has one, that of its wild type."""
    labels = record_labels(records)
    if wild_type is not None and wild_type not in labels:
        raise InputError(f"There is no record '{wild_type}' to be the wild type. {choices(str(wild_type), labels)}")
    if wild_type is not None:
        return {place: labels.index(wild_type) for place, label in enumerate(labels) if label != wild_type}
    wild = [record for record in records if not record.mutant]
    if len(wild) == len(records):  # nothing is declared, so only the names tell
        wild = [record for record in records if _WILD_TYPE.search(record.name)]
    found = {place: control_of(record, wild) for place, record in enumerate(records) if record not in wild}
    alone = [labels[place] for place, control in found.items() if control is None]
    if alone and len(records) > 1:
        notes.append(f"No wild type in the same light was found for {listed(alone)}. Name one with --wild-type.")
    return {place: records.index(wild[control]) for place, control in found.items() if control is not None}


def find_rhythms(records: Sequence[Record], wild_type: str | None, period: float) -> tuple[Survey, list[str]]:
    """The survey, and notes on it."""
    period, notes = positive_hours(period, "expected period"), []
    if (count := sum(len(record.values) for record in records)) > MAX_SERIES:
        raise InputError(
            f"There are {count:,} series, and the limit is {MAX_SERIES:,}. Choose with --gene (columns= in Python)."
        )
    controls = _controls(records, wild_type, notes)
    for mutant, control in ((records[place], records[control]) for place, control in controls.items()):
        if (mutant.log, mutant.detrend) != (control.log, control.detrend):
            raise InputError(f"{mutant.name} and {control.name} differ in --log or --detrend. Prepare them alike.")
    found = survey(records, period, controls)
    if unlit := [rhythms.label for rhythms in found.records if rhythms.record.light is None]:
        notes.append(f"No light is given for {listed(unlit)}, so a free run is assumed. Give --light otherwise.")
    if period != DAY and all(record.light and all(each.cyclic for each in record.light.spells) for record in records):
        warnings.warn("--period is not used: in a light cycle the period is the light's.", DataWarning, stacklevel=3)
    if any(record.log for record in records):
        notes.append("Amplitudes and means are in base-2 logarithms where those were taken.")
    for rhythms in found.records:
        if empty := [gene for gene in rhythms.record.values if gene not in rhythms.genes]:
            notes.append(f"{rhythms.label} has no values for {listed(empty)}.")
        stretches = [stretch for own in rhythms.genes.values() for stretch in own]
        if any(stretch.cycles > MOST_CYCLES for stretch in stretches):
            notes.append(
                f"Only the first {MOST_CYCLES} cycles of {rhythms.label} are used. Choose others with --window."
            )
        if all(stretch.fit.waves is None for stretch in stretches):
            advice = "That takes four times over most of a cycle; check --time-unit and --period."
            warnings.warn(
                f"{rhythms.label} is too short or too sparse to show a rhythm. {advice}", DataWarning, stacklevel=3
            )
        elif rhythms.free_run is None and not stretches[-1].spell.cyclic:
            notes.append(f"{rhythms.label} is too short to measure a period, so one of {period:g} h is assumed.")
    return found, notes


def rhythms(
    data: Data,
    *,
    light: str | Sequence[str] | None = None,
    columns: Sequence[str] | Mapping[str, str] | None = None,
    wild_type: str | None = None,
    period: float = DAY,
) -> Rhythms:
    """Measure the rhythm of each gene in each record, and how each mutant differs from its wild type.

    It fits a cosinor with a trend and damping, and takes its noise from the replicates. No circuit is needed.

    Args:
        data: One record or a list of them: paths, data frames, arrays (time first), `Record`s or a study file.
        light: The light regime, one for all records or one for each. A record with none is taken to run freely.
        columns: The genes to use, or a mapping from gene to series; by default all.
        wild_type: The name of the record to compare the others with. By default each declared mutant gets the wild
            type in its light; and if none is declared, the others are compared with one named like `WT`.
        period: In hours. A free-running period is sought from 2/3 to 3/2 of it.
    """
    return Rhythms(*find_rhythms(gather(None, data, light, columns, in_hours=True), wild_type, period))
