"""Plots of fitted ODE models, and of what they predict."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._boolean.predictions import closed_loop_states
from .._boolean.problem import Problem
from .._core.circuit import Circuit, Parameters
from .._core.light import Light
from .._core.record import Record
from .canvas import (
    BLUE,
    GREY,
    RED,
    Canvas,
    draw_replicates,
    gene_colours,
    in_own_units,
    legend_below,
    panels,
    shade_dark,
    wrapped,
)

if TYPE_CHECKING:
    import pandas as pd

    from ..ode._uncertainty import Interval

_MOST_RECORDS = 8


class Curves(NamedTuple):
    """A model's run through one record, in the units of the record's values."""

    times: np.ndarray
    values: np.ndarray  # [time, gene]


class Band(NamedTuple):
    low: np.ndarray
    centre: np.ndarray
    high: np.ndarray


def refined_plot(problem: Problem, boolean: Parameters, curves: Sequence[Curves], title: str) -> Canvas:
    """Every replicate, the ODE model, and a bar wherever the Boolean model is ON."""
    circuit, records = problem.circuit, problem.records[:_MOST_RECORDS]
    genes = [g for g, gene in enumerate(circuit.genes) if any(gene in record.values for record in records)]
    colours, states = gene_colours(circuit.genes), closed_loop_states(problem, boolean)
    figure, axes = panels(len(genes), len(records), max(9 / len(records), 2.8), 1.35, sharex="col")
    for r, record in enumerate(records):
        axes[0, r].set_title(record.name, size=10)
        axes[-1, r].set_xlabel("time (h)")
        runs = [(p.times[problem.history :], s) for p, s in zip(problem.pieces, states, strict=True) if p.record == r]
        for ax, g in zip(axes[:, r], genes, strict=True):
            gene = circuit.genes[g]
            ax.set_ylabel(gene if r == 0 else "")
            if gene not in record.values:
                ax.text(0.5, 0.5, "mutated", ha="center", color=GREY, transform=ax.transAxes)
                ax.set_yticks([])
                continue
            ax.plot(curves[r].times, in_own_units(record, curves[r].values[:, g]), "k", lw=1.1, label="ODE model")
            draw_replicates(ax, record, gene, colours[gene], mean=False)
            for times, bits in runs:
                if bits is not None:
                    style = {"color": GREY, "linewidth": 0, "step": "post", "transform": ax.get_xaxis_transform()}
                    ax.fill_between(times, 0.04 * bits[g], label="Boolean model ON", **style)
    is_cut = len(records) < len(problem.records)
    figure.suptitle(title + (f" (first {len(records)} of {len(problem.records)} records)" if is_cut else ""))
    legend_below(figure)
    return figure


def prediction_plot(
    title: str,
    doubts: Sequence[str],
    circuit: Circuit,
    light: Light,
    times: np.ndarray,
    bands: Mapping[str, Band],
    units: Record,
    measured: Record | None,
) -> Canvas:
    """A panel for each gene, in the units of the record `units`. A doubted curve is dashed, under a warning."""
    colours = gene_colours(circuit.genes)
    figure, axes = wrapped(len(bands), 2 if len(bands) in (2, 4) else 3, max(3.8, 7.6 / len(bands)), 2.1)
    for ax, (gene, band) in zip(axes, bands.items(), strict=True):
        low, centre, high = (in_own_units(units, values) for values in band)
        ax.fill_between(times, low, high, color=colours[gene], alpha=0.22, linewidth=0)
        ax.plot(times, centre, color=colours[gene], linestyle="--" if doubts else "-")
        if measured is not None and gene in measured.values:
            draw_replicates(ax, replace(measured, light=None), gene, colours[gene], mean=False)
        shade_dark(ax, light, times[0], times[-1])
        if units.log and units.detrend == "none":
            ax.set_yscale("log")
        ax.set_xlim(times[0], times[-1])
        ax.set_title(gene, size=10)
    dots = "" if measured is None else "; dots are measurements that were fitted"
    figure.supxlabel(f"time (h); the median of the models, and a 90% band{dots}", size=10)
    figure.supylabel("level, with the logarithms undone" if units.log and units.detrend == "none" else "level", size=10)
    if doubts:
        reason = textwrap.fill(doubts[0] + (f" (And {len(doubts) - 1} more.)" if doubts[1:] else ""), 100)
        figure.suptitle(f"{title}: the model does not know\n{reason}", color=RED, size=10)
    else:
        figure.suptitle(title)
    return figure


class FittedSeries(NamedTuple):
    """What a model gives for one series of one record, in the units of its values."""

    record: int
    name: str
    times: np.ndarray
    values: np.ndarray


def constants_plot(records: Sequence[Record], fitted: Sequence[FittedSeries], title: str) -> Canvas:
    """A row for each series, and a column for each record."""
    names, shown = list(dict.fromkeys(series.name for series in fitted)), records[:_MOST_RECORDS]
    colours = gene_colours(names)
    figure, axes = panels(len(names), len(shown), max(9 / len(shown), 2.8), 1.5, sharex="col")
    for r, record in enumerate(shown):
        axes[0, r].set_title(record.name, size=10)
        axes[-1, r].set_xlabel("time (h)")
    for ax, name in zip(axes[:, 0], names, strict=True):
        ax.set_ylabel(name)
    for r, name, times, values in (series for series in fitted if series.record < len(shown)):
        ax = axes[names.index(name), r]
        ax.plot(times, in_own_units(records[r], values), "k", lw=1.1, label="ODE model")
        draw_replicates(ax, records[r], name, colours[name], mean=False)
    figure.suptitle(title + (f" (first {len(shown)} of {len(records)} records)" if len(shown) < len(records) else ""))
    legend_below(figure)
    return figure


def profiles_plot(table: "pd.DataFrame", intervals: "Mapping[str, Interval]", cutoff: float) -> Canvas:
    """A panel for each constant, with its interval shaded. One that the data do not fix is red."""
    figure, axes = wrapped(len(intervals), 4, max(2.7, 6 / len(intervals)), 2.1)
    for ax, (name, interval) in zip(axes, intervals.items(), strict=True):
        rows, colour = table.loc[table["constant"] == name], BLUE if interval.fixed else RED
        first, last = rows["value"].min(), rows["value"].max()
        ax.plot(rows["value"], np.minimum(rows["rise"], 1e3), "o-", color=colour, markersize=3)
        ax.axvspan(max(interval.low, first), min(interval.high, last), color=colour, alpha=0.12, linewidth=0)
        ax.axhline(cutoff, color=GREY, linestyle="--", linewidth=0.8)
        ax.set(ylim=(-0.5, 5 * cutoff), xscale="log")
        digits = max(3, 1 - int(np.log10(max(last / first - 1, 1e-9))))
        ax.set_xticks([first, interval.value, last], [f"{x:.{digits}g}" for x in (first, interval.value, last)], size=8)
        ax.minorticks_off()
        ax.set_title(name if interval.fixed else f"{name}: not fixed", size=10)
    figure.supxlabel("value; the 90% interval is shaded", size=10)
    figure.supylabel("rise in \u2212log likelihood", size=10)
    return figure
