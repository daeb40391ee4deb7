"""Each mutant drawn over its wild type."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._core.measured import RecordRhythms
from .._core.mutants import Survey
from .canvas import DARK, MOST_SERIES, RED, Canvas, draw_replicates, shade_dark
from .panel_grid import label_row, panel_grid, record_title

_WILD = "#4d4d4d"
_MOST_PANELS = 96


class _Column(NamedTuple):
    wild_type: RecordRhythms
    mutant: RecordRhythms | None = None


def _columns(survey: Survey) -> list[_Column]:
    """The mutants, and then the records that are no mutant's wild type."""
    paired = [_Column(comparison.control, comparison.mutant) for comparison in survey.comparisons.values()]
    drawn = [rhythms for column in paired for rhythms in column]
    return paired + [_Column(rhythms) for rhythms in survey.records if rhythms not in drawn]


def _draw_panel(ax: Axes, column: _Column, gene: str) -> None:
    records = [(each.record, colour) for each, colour in zip(column, (_WILD, RED), strict=True) if each]
    measured = [(record, colour) for record, colour in records if gene in record.values and record.series(gene)[0].size]
    for record, colour in measured:
        draw_replicates(ax, record, gene, colour, shaded=False)
    front = records[-1][0]
    times = np.concatenate([record.times for record, _ in records])
    shade_dark(ax, front.light, times.min(), times.max())
    if not measured:
        ax.set_yticks([])


def overlay_plot(survey: Survey, labels: Mapping[str, str] | None = None) -> Canvas:
    """A row for each gene. `labels` are what to call some of them."""
    every_gene = list(dict.fromkeys(gene for rhythms in survey.records for gene in rhythms.genes))
    genes, every_column = every_gene[:MOST_SERIES], _columns(survey)
    columns = every_column[: max(_MOST_PANELS // len(genes), 1)]
    figure, grid = panel_grid(len(genes), len(columns))
    for column, panels in zip(columns, grid, strict=True):
        front = column.mutant or column.wild_type
        panels[0].set_title(record_title(front.record, column.mutant and column.wild_type.label), size=9.5)
        for gene, ax in zip(genes, panels, strict=True):
            _draw_panel(ax, column, gene)
            label_row(ax, (labels or {}).get(gene, gene), "black")
    measured = "wild type" if survey.comparisons else "measured (line: mean)"
    handles: dict[str, Artist] = {measured: Line2D([], [], color=_WILD, marker="o", markersize=3)}
    if survey.comparisons:
        handles["mutant"] = Line2D([], [], color=RED, marker="o", markersize=3)
    if any(each.record.light for each in survey.records):
        handles["dark"] = Patch(color=DARK)
    if len(genes) < len(every_gene) or len(columns) < len(every_column):
        handles[f"only the first {len(genes)} genes and {len(columns)} records are shown"] = Patch(visible=False)
    figure.legend(handles.values(), handles.keys(), loc="lower center", ncols=len(handles), frameon=False, fontsize=9)
    return figure
