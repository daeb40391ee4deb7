"""The layout of a table in which time runs across: a column for each sample, and a row for each gene."""

import re
from typing import NamedTuple

from ..._errors import InputError
from .anchor import Anchor, Basis
from .blanks import carried, check_unheaded, is_regular, is_written_once
from .cells import HEAD, Cells
from .groups import has_wild_type
from .header import FACT_KINDS, could_be_times, refuse_long_rows, row_label, rows_above, section_title, title_above
from .labels import read_labels
from .layout import Account, Hints, Layout, Line, tells_apart
from .names import counts_replicates
from .numbers import holds_numbers, is_failed, is_missing, is_number
from .sheet import Sheet
from .words import ACCESSION, CONTROL, GROUP_KINDS, MARK_KINDS, MEAN, SPREAD, TIME_KINDS, TOTAL, Kind, kind_of


class _Rows(NamedTuple):
    """The rows beneath the row of times, by role."""

    series: list[int]
    headers: list[int]
    sections: list[str]  # for each series


def _probe_rows(cells: Cells, header: int) -> list[int]:
    """Rows of data from all through the table, to tell what a column holds."""
    below = range(header + 1, len(cells.rows))
    return [r for r in below[:: 1 + len(below) // HEAD] if len(cells.rows[r].cells) > 1]


def _known_columns(cells: Cells, anchor: Anchor, hints: Hints, sheet: Sheet | None) -> list[int]:
    """The columns whose heading is a time or a sample."""
    header = -1 if anchor.header is None else anchor.header
    headings = cells.rows[header].cells if header >= 0 else [""] * cells.width
    if anchor.basis == Basis.NONE:
        probe = _probe_rows(cells, header)
        named = [c for c in range(1, len(headings)) if kind_of(headings[c]) not in (Kind.REMARK, Kind.IDENTIFIER)]
        return [c for c in named if holds_numbers(cells.column(c, probe))]
    if sheet and anchor.basis == Basis.SHEET:
        return [c for c, rows in enumerate(sheet.match(headings).rows) if rows]
    insist = hints.time_unit is not None
    return [c for c, label in enumerate(read_labels(headings, hints.decimal, True, insist)) if label]


def _resembles(heading: str, times: list[str]) -> bool:
    """Whether a heading that could not be read is a mistyped time, rather than an annotation such as log2FC."""
    if is_missing(heading) or is_failed(heading) or re.search(r" \d+$", heading):
        return True
    return bool(re.search(r"\d", heading)) and (heading[0].isdigit() or any(time[:2] == heading[:2] for time in times))


def _sample_columns(cells: Cells, anchor: Anchor, known: list[int], hints: Hints, account: Account) -> dict[int, str]:
    """Each column of samples with its heading. One without a heading repeats the sample before it."""
    if anchor.header is None:
        return dict.fromkeys(known, "")
    header, probe = cells.rows[anchor.header], _probe_rows(cells, anchor.header)
    samples = {c: header.at(c) for c in known}
    times, by_sheet = list(samples.values()), anchor.basis == Basis.SHEET
    longest = max((len(cells.rows[r].cells) for r in probe), default=0)
    for c in range(min(known[0], 1), min(header.written, longest)):
        heading, column = header.at(c), cells.column(c, probe)
        if c in samples or not any(map(is_number, column)) or not holds_numbers(column):
            continue
        if kind_of(heading) is Kind.BLANK:
            if c - 1 in samples:
                samples[c] = samples[c - 1]
        elif SPREAD.fullmatch(heading) or MEAN.fullmatch(heading) or CONTROL.fullmatch(heading):
            account.leave_out(f"column {c + 1} '{heading}'", "not a sample")
        elif c < known[0] and (kind_of(heading) is not Kind.UNKNOWN or not (by_sheet or _resembles(heading, times))):
            continue  # a fact about the genes, such as their length
        elif by_sheet:
            account.leave_out(f"column {c + 1} '{heading[:30]}'", "not in the sample sheet")
        elif c < known[-1] or _resembles(heading, times):
            raise InputError(
                f"{cells.place(anchor.header)}: cannot read '{heading[:60]}' as a time. Write 4, 4h or ZT4_rep1, "
                "or list the samples to use in a sheet for --samples."
            )
    return dict(sorted(samples.items()))


def _left_of(samples: list[int]) -> range:
    return range(samples[0] - 1, -1, -1)


def _is_header_row(cells: Cells, header: int, row: int, samples: list[int]) -> bool:
    """Whether a row just beneath the times says more about the samples."""
    values = [cells.rows[row].at(c) for c in samples]
    label = row_label(cells, row, _left_of(samples))
    if not holds_numbers(values):
        return True
    if kind_of(label) in (Kind.BLANK, Kind.GENE, Kind.IDENTIFIER):
        return counts_replicates(filter(None, values))
    if kind_of(label) in (Kind.PHASE, Kind.MAYBE_TIME, Kind.DAY):  # Hr, T and ct are genes too
        times = [cells.rows[header].at(c) for c in samples]
        return len(set(values)) < 3 or could_be_times(label, values, times, "," if "," in "".join(values) else ".")
    return kind_of(label) in FACT_KINDS and kind_of(label) is not Kind.WELL


def _is_clutter(row: list[str], samples: list[int]) -> bool:
    is_setting = row[0].endswith(":") and len(row) < samples[-1]
    return len(row) <= samples[0] or row[0].startswith("# ") or is_setting or bool(TOTAL.fullmatch(row[0]))


def _corner_titles(cells: Cells, header: int) -> dict[int, str]:
    """By row, the corners of stacked tables that nothing else titles, if each has a different one."""
    times = cells.rows[header].cells[1:]
    if header < 0 or any(map(is_number, times)):
        return {}
    head = enumerate(cells.rows[header : header + HEAD], header)
    corners = {r: row.cells[0] for r, row in head if row.cells[1:] == times}
    has_titles = any(section_title(cells, r) for r in range(header, max(corners)))
    return corners if 1 < len(corners) == len(set(corners.values()) - {""}) and not has_titles else {}


def _accession_row(cells: Cells, header: int, samples: list[int]) -> int:
    """The row of accessions that ends GEO's header, or else `header`. Any numbers above it describe the samples."""
    below = range(header + 1, min(header + HEAD, len(cells.rows)))
    return next((r for r in below if all(ACCESSION.fullmatch(cells.rows[r].at(c)) for c in samples)), header)


def _sort_rows(cells: Cells, header: int, samples: list[int]) -> _Rows:
    rows = _Rows([], [], [])
    corners = _corner_titles(cells, header)
    section = corners.get(header) or section_title(cells, header - 1) or ""
    top = cells.rows[header].cells if header >= 0 else []
    header_cells = [top]  # a section may repeat these
    last_header = _accession_row(cells, header, samples)
    for r in range(header + 1, len(cells.rows)):
        row = cells.rows[r].cells
        if title := corners.get(r) or (len(row) <= samples[0] and section_title(cells, r)):
            section = title
        elif _is_clutter(row, samples) or row in header_cells:
            continue
        elif not rows.series and (r <= last_header or _is_header_row(cells, header, r, samples)):
            rows.headers.append(r)
            header_cells.append(row)
        elif top and row[: samples[0] or 1] == top[: samples[0] or 1] and _starts_table(row, top):
            raise InputError(f"{cells.place(r)} starts a table with other times. Keep one table in a file.")
        else:
            rows.series.append(r)
            rows.sections.append(section)
    return rows


def _starts_table(row: list[str], header: list[str]) -> bool:
    """Whether a row that begins as the header does is another header, which must not pass for a gene."""
    return bool(row[0]) and kind_of(header[0]) is not Kind.UNKNOWN


def _sections(rows: _Rows, labels: list[Line]) -> list[Line]:
    """A row with only a name is a title if the names beneath it recur. Otherwise it is a gene without values."""
    if not any(rows.sections):
        return []
    names = [line.cells for line in labels if line.kind not in MARK_KINDS] or [labels[0].cells]
    recur = tells_apart(rows.sections, zip(*names, strict=True))
    if recur or len(set(rows.sections)) == 1 or has_wild_type(rows.sections):
        return [Line.of_sections(rows.sections)]
    return []


def _label_lines(cells: Cells, header_rows: list[int], samples: list[int], series: list[int]) -> list[Line]:
    """The columns beside the samples, as facts about the series. Numbers on the right, such as p-values, are not."""
    longest = max([len(cells.rows[r].cells) for r in header_rows] or [0])
    right = range(samples[-1] + 1, min(longest, samples[-1] + 60))
    lines = []
    for c in [*range(samples[0])[:60], *right]:
        headings = [cells.rows[r].at(c) for r in header_rows]
        naming = [h for h in headings if kind_of(h) in (Kind.GENE, Kind.IDENTIFIER, Kind.WELL)]
        heading = (naming or headings[:1] or [""])[0]
        line = Line.of(heading, cells.column(c, series), f"column {c + 1}", c)
        numbers_days = line.kind is Kind.DAY and c > 0 and any(line.cells)
        if line.kind in TIME_KINDS and c == samples[0] - 1 and not numbers_days:
            line.kind = Kind.BLANK  # that cell labels the row of times
        useful = c < samples[0] or not samples[0] or line.kind in (Kind.GENE, Kind.IDENTIFIER, *GROUP_KINDS)
        if any(line.cells) and (useful or not holds_numbers(line.cells[:HEAD])):
            lines.append(line)
    for line in lines:
        beside = len(lines) > 1 and (line.kind in GROUP_KINDS or line is lines[0])
        if is_regular(line.cells) or (beside and is_written_once(line.cells)):
            line.cells = carried(line.cells)
    return lines


def _sample_lines(cells: Cells, header_rows: list[int], samples: list[int], times: list[str]) -> list[Line]:
    lines = []
    for r in header_rows:
        labels = [cells.rows[r].at(c) for c in samples]
        line = Line.of(row_label(cells, r, _left_of(samples)), labels, cells.line(r), r)
        heads_blocks = all(times[s] == times[0] != times[s - 1] for s, label in enumerate(labels) if label)
        if is_written_once(labels) or heads_blocks:
            line.cells = carried(labels)
        if line.kind in (Kind.GENE, Kind.IDENTIFIER, Kind.BLANK):  # that cell heads the genes, not this row
            names_samples = len(set(labels)) > len(labels) / 2 or counts_replicates(filter(None, labels))
            line.kind = Kind.SAMPLE if names_samples else Kind.UNKNOWN
        lines.append(line)
    return lines


def _check_widths(cells: Cells, header_rows: list[int], samples: list[int], rows: _Rows, hints: Hints) -> None:
    width = max(samples[-1] + 1, *(len(cells.rows[r].cells) for r in header_rows))
    overflows = max(cells.rows[r].written for r in rows.series) > cells.rows[header_rows[0]].written
    if cells.delimiter == " " or (cells.delimiter and overflows):
        refuse_long_rows(cells, rows.series, width, exact=cells.delimiter == " ")
    headed = {c: any(cells.rows[r].at(c) for r in header_rows) for c in samples}
    check_unheaded(cells, rows.series, headed, hints.decimal)


def _anchor_line(
    cells: Cells, lines: list[Line], header: int, headings: list[str], day_columns: list[str]
) -> Line | None:
    """The row of times among the lines. It keeps its heading only if that is about it, and not about the genes."""
    line = next((line for line in lines if line.position == header), None)
    if line is None:
        return None
    line.cells = headings
    corner = cells.rows[header].at(0)
    if line.kind not in (*TIME_KINDS, Kind.COUNTER, Kind.LABEL) or line.heading in day_columns:
        line.heading, line.kind = (corner, kind_of(corner)) if kind_of(corner) in TIME_KINDS else ("", Kind.SAMPLE)
    return line


def lay_out_across(cells: Cells, anchor: Anchor, hints: Hints, sheet: Sheet | None, account: Account) -> Layout:
    header = -1 if anchor.header is None else anchor.header
    known = _known_columns(cells, anchor, hints, sheet)
    if not known:
        raise InputError(f"{cells.source}: no row lists times such as 0, 4, 8 or ZT0, ZT4. Try --layout columns.")
    headings = _sample_columns(cells, anchor, known, hints, account)
    samples = list(headings)
    rows = _sort_rows(cells, header, samples)
    if not rows.series:
        raise InputError(f"{cells.place(max(header, 0))} lists times, but no series follow. Check --layout.")
    header_rows, title = [], ""
    if header >= 0:
        _check_widths(cells, [header, *rows.headers], samples, rows, hints)
        header_rows = [header, *rows.headers, *rows_above(cells, header, _left_of(samples), samples)]
        title = f"{title_above(cells, min(header_rows))} {cells.rows[header].at(0)}"
    labels = _label_lines(cells, header_rows, samples, rows.series)
    if not labels or all(map(is_missing, labels[0].cells)):
        place = cells.place(max(header, 0))
        raise InputError(f"{place} lists times, but no column names the genes. Add one on the left.")
    sample_facts = _sample_lines(cells, sorted(header_rows), samples, list(headings.values()))
    day_columns = [line.heading for line in labels if line.kind is Kind.DAY]
    time = _anchor_line(cells, sample_facts, header, list(headings.values()), day_columns)
    series_facts = _sections(rows, labels) + labels
    return Layout(cells, True, samples, rows.series, sample_facts, series_facts, time, labels[0], title)
