"""Figures that need no display and leave Matplotlib's global state alone, and measurements drawn as they were made."""

import io
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from .._core.light import Light
from .._core.record import Record

BLUE, ORANGE, GREEN, GREY, RED = "#0072B2", "#E69F00", "#009E73", "#999999", "#D55E00"
DARK = "#e6e6e6"
"""The shade of the hours without light."""
# Okabe and Ito's colours, which most colour-blind readers can tell apart, without their faint yellow.
_GENE_COLOURS = (BLUE, RED, GREEN, "#CC79A7", ORANGE, "#56B4E9", "#6A3D9A", "#8C6D31", "#444444", "#99A800")

MOST_SERIES = 24


class Canvas(Figure):
    """Shows itself in a notebook, and never reads a gene's name as mathematics."""

    def draw(self, renderer: Any) -> None:
        for text in self.findobj(Text):
            if isinstance(text, Text) and "$" in text.get_text() and "mathdefault" not in text.get_text():
                text.set_parse_math(False)
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return png_of(self)


def png_of(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def gene_colours(genes: Sequence[str]) -> dict[str, str]:
    """Give it all of a circuit's genes, in their order, and a gene has the same colour in every plot."""
    return dict(zip(genes, cycle(_GENE_COLOURS)))


def panels(rows: int, columns: int, width: float, height: float, **sharing: Any) -> tuple[Canvas, np.ndarray]:
    """A figure with a 2-D array of axes, each about `width` by `height` inches."""
    figure = Canvas((width * columns + 0.6, height * rows + 0.8), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def wrapped(count: int, columns: int, width: float, height: float, **sharing: Any) -> tuple[Canvas, list[Axes]]:
    """`count` axes that wrap onto as many rows as they need."""
    columns = max(min(columns, count), 1)
    figure, axes = panels(max(-(-count // columns), 1), columns, width, height, **sharing)
    for ax in axes.flat[count:]:
        ax.set_visible(False)
    return figure, list(axes.flat[:count])


def shade_dark(ax: Axes, light: Light | None, start: float, stop: float) -> None:
    if light is not None:
        ends = np.concatenate([[start], light.switches(start, stop), [stop]])
        for begin, end in zip(ends[:-1], ends[1:], strict=True):
            if not light.signal(np.array((begin + end) / 2)):
                ax.axvspan(begin, end, color=DARK, linewidth=0, zorder=0)
    ax.set_xlim(start, stop)
    if 12 <= stop - start <= 300:
        spacing = 24 if stop - start >= 48 else 12 if stop - start > 24 else 6
        ax.set_xticks(np.arange(np.ceil(start / spacing) * spacing, stop + 1e-9, spacing))


def legend_below(figure: Figure, columns: int = 5) -> None:
    entries = {
        label: handle for ax in figure.axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns, frameon=False)


def _has_log_axis(record: Record) -> bool:
    """Logarithms can be undone unless a trend was then taken out of them."""
    return record.log and record.detrend == "none"


def in_own_units(record: Record, values: np.ndarray) -> np.ndarray:
    """From prepared values to the units of the file, as far as the preparation can be undone."""
    return np.exp2(values) if _has_log_axis(record) else values


def draw_replicates(ax: Axes, record: Record, gene: str, colour: str, mean: bool = True, shaded: bool = True) -> None:
    """A point for each measurement, and with `mean` a line through their means."""
    times, values = record.samples(gene)
    point_size = 3.2 if times.size <= 150 else 1.6
    ax.plot(
        times,
        in_own_units(record, values),
        "o",
        color=colour,
        markersize=point_size,
        markeredgewidth=0,
        alpha=0.75,
        clip_on=False,
    )
    if mean:
        times, means = record.series(gene)
        ax.plot(times, in_own_units(record, means), color=colour, linewidth=1)
    if shaded:
        shade_dark(ax, record.light, record.times[0], record.times[-1])
    if not _has_log_axis(record):
        ax.yaxis.set_major_locator(MaxNLocator(3))
        return
    ax.set_yscale("log")
    spans_decades = ax.dataLim.y1 > 30 * ax.dataLim.y0
    ax.yaxis.set_major_locator(LogLocator(subs=(1,) if spans_decades else (1, 2, 5), numticks=5))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))


def record_plot(record: Record) -> Canvas:
    names = list(record.values)[:MOST_SERIES]
    colours = gene_colours(names)
    figure, axes = wrapped(len(names), 3, 3.6 if len(names) > 1 else 7, 1.9)
    for ax, name in zip(axes, names, strict=True):
        draw_replicates(ax, record, name, colours[name])
        ax.set_title(name[:40], size=10)
    figure.supxlabel("time (h)", size=10)
    is_cut = len(names) < len(record.values)
    figure.suptitle(record.name + (f" (first {len(names)} of {len(record.values)} series)" if is_cut else ""))
    return figure
