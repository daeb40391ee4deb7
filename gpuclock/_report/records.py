"""Measurements as they were made: every replicate, in its own units, with light and dark."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from .._core.record import Record
from .canvas import Canvas, gene_colours, shade_dark, wrapped

MOST_SERIES = 24


def _has_log_axis(record: Record) -> bool:
    """Logarithms can be undone unless a trend was then taken out of them."""
    return record.log and record.detrend == "none"


def in_own_units(record: Record, values: np.ndarray) -> np.ndarray:
    """From prepared values to the units of the file, as far as the preparation can be undone."""
    return np.exp2(values) if _has_log_axis(record) else values


def draw_replicates(ax: Axes, record: Record, gene: str, colour: str, mean: bool = True) -> None:
    """A point for each measurement, and with `mean` a line through their means."""
    times, values = record.samples(gene)
    point_size = 3.2 if times.size <= 150 else 1.6
    ax.plot(
        times, in_own_units(record, values), "o", color=colour, markersize=point_size, markeredgewidth=0, alpha=0.75
    )
    if mean:
        times, means = record.series(gene)
        ax.plot(times, in_own_units(record, means), color=colour, linewidth=1)
    shade_dark(ax, record.light, record.times[0], record.times[-1])
    if not _has_log_axis(record):
        ax.yaxis.set_major_locator(MaxNLocator(3))
        return
    ax.set_yscale("log")
    spans_decades = values.size > 0 and np.ptp(values) > np.log2(30)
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
