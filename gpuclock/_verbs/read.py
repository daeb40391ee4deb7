"""`read`, `load_study` and `example`: from files, data frames or arrays to records."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._core.columns import Columns
from .._core.record import Record
from .._errors import InputError, choices
from .._files import PathLike, bundled
from .._io.model_file import Model, load_model
from .._io.read_options import ReadOptions
from .._io.read_table import read_table
from .._io.study import read_study


def read(
    source: Any,
    light: str | None = None,
    *,
    model: Model | None = None,
    columns: Columns | None = None,
    name: str | None = None,
    dawn: float = 0.0,
    knockout: Sequence[str] | str = (),
    overexpress: Sequence[str] | str = (),
    window: Sequence[float] | str | None = None,
    log: bool = False,
    detrend: str = "none",
    scaling: str = "minmax",
    scale_as: str | None = None,
    periodic: bool = False,
    max_gap: float | None = None,
    first: int | None = None,
    select: Sequence[str] | str | None = None,
    pool: Sequence[str] | str = (),
    samples: Any = None,
    interval: float | str | None = None,
    ct: bool | None = None,
    reference: Sequence[str] | str = (),
    sheet: str | int | None = None,
    layout: str | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    logged: int | str | None = None,
    knockdown: Mapping[str, float] | None = None,
    days: Sequence[str] | str = (),
    value_column: str | int | None = None,
    non_detects: float | str | None = None,
    block: int | None = None,
) -> Record:
    """Read one experiment, average its replicates and prepare it.

    Args:
        source: A text, Excel or MATLAB file, which may be gzipped; a data frame; a mapping of columns; or an
            array with the time first.
        light: `DD`, `LL`, `LD12:12`, a skeleton such as `LD3:6:3:12`, or a switch such as `LD12:12,LL@48`.
        model: Keep only this circuit's genes, found by name, by other name or through `columns`.
        columns: The series to keep, or a mapping from each gene to its series or to a list of series to combine.
        name: What messages and `scale_as` call this record.
        dawn: The time of a dawn, in hours.
        knockout: Genes held OFF, and not scored, in this record.
        overexpress: Genes held ON, and not scored, in this record.
        window: The first and last hour to keep, as a pair or as `"24:120"`.
        log: Take base-2 logarithms.
        detrend: `none`, `baseline`, or `both` for baseline and amplitude.
        scaling: `minmax`, or `robust` to ignore the most extreme 2.5% of samples at each end.
        scale_as: The name of a record, usually the wild type, whose scale this one shares.
        periodic: The record covers whole days of a light cycle, so its end is its own history.
        max_gap: The longest gap in hours to bridge. A longer one splits the record.
        first: If no series are chosen, keep this many from the top instead of all.
        select: The group to use, such as `WT`, or several labels that it must all have.
        pool: Headings, or labels of groups, that only mark replicates.
        samples: A sample sheet, as a file or a data frame, with a row for each sample or well.
        interval: For a table with no times, the hours between samples, or text such as `30min`.
        ct: Whether the values are qPCR cycles. By default, the headings say.
        reference: The reference gene, or several, to which expression is relative.
        sheet: The Excel sheet or MATLAB variable.
        layout: Where the genes are: `columns`, `rows` or `long`.
        time_column: The name or number of the column of times.
        time_unit: `s`, `min`, `h`, `d`, or `hhmm` for times of day such as 630.
        decimal: The decimal mark.
        encoding: The text encoding.
        header_line: The line that holds the header, from 1.
        logged: The values are logarithms already, to this base: 2, 10 or `"e"`.
        knockdown: By gene, the share of its activity that a drug or an siRNA leaves in this record.
        days: Where times start again each day: the heading of the days, their labels, `order` to take them from
            the order of the samples, or `none`.
        value_column: The name or number of the column of values, or a word such as `dCt` in the headings to use.
        non_detects: What a well with no signal means: `missing`, the `lowest` level detected, or a number.
        block: Which to read of several experiments that are stacked, or rows that share a name, from 1.

    Returns:
        The record. Its `notes` say what was averaged, converted or left out. What is in doubt draws a `DataWarning`,
        and is kept in its `warnings`.
    """
    keywords = {key: value for key, value in locals().items() if key not in ("source", "model")}
    if str(block) == "all":
        raise InputError("`read` gives one record. For several, write [read(path, block=n) for n in (1, 2, 3)].")
    return read_table(source, None if model is None else load_model(model), ReadOptions(**keywords))[0].record


def example(model: str) -> list[Record]:
    """The bundled synthetic records of one of the paper's four circuits.

    Args:
        model: The name of the circuit, such as `neurospora-1loop`.

    Returns:
        The record in 12:12 LD, then that of the free run.
    """
    known = sorted({path.stem.rpartition("_")[0] for path in bundled("examples").glob("*.csv")})
    name = getattr(model, "name", model)
    if not isinstance(name, str) or name not in known:
        raise InputError(f"There are no example data for '{name}'. {choices(str(name), known)}")
    free_run = load_model(name).free_run
    return [
        read(bundled("examples") / f"{name}_{suffix}.csv", light)
        for suffix, light in (("LD", "LD12:12"), (free_run, free_run))
    ]


def load_study(path: PathLike, model: Model | None = None) -> list[Record]:
    """The records of a study file.

    Each `[[experiment]]` takes the keywords of `read`. Keys above the first one apply to all.

    Args:
        path: The study, a TOML file.
        model: Read only this circuit's genes.

    Returns:
        A record for each experiment.
    """
    circuit = None if model is None else load_model(model)
    return [reading.record for reading in read_study(path, circuit, {})]
