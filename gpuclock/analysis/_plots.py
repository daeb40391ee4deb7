"""The plot of each analysis."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from .._report.canvas import BLUE, DARK, GREY, ORANGE, Canvas, gene_colours, legend_below, panels, wrapped
from ._common import Analysis

_MOST_PANELS = 12


def _where(table: pd.DataFrame, column: str, value: str | None) -> pd.DataFrame:
    return table.loc[table[column] == value]


def draw_phases(ax: Axes, table: pd.DataFrame, source: str | None) -> None:
    """One Boolean source as downward triangles, and the ODE as open upward ones."""
    ax.fill_betweenx([0, 24], [0, 24], 24, color=DARK, linewidth=0)
    for gene, colour in gene_colours(sorted(set(table.gene))).items():
        styles = [(source, gene, "v", colour), ("ODE", f"{gene} (ODE)", "^", "none")]
        for name, label, marker, face in styles:
            rows = _where(_where(table, "gene", gene), "source", name)
            if len(rows):
                points = ax.scatter(rows.phase, rows.photoperiod, 34, face, marker=marker, edgecolors=colour)
                points.set(label=label, clip_on=False)
    ax.set(xlim=(0, 24), ylim=(0, 24), xticks=range(0, 25, 6), yticks=range(0, 25, 6))
    ax.set(xlabel="switch-off (h after dawn)", ylabel="photoperiod (h)")


def phases(analysis: Analysis) -> Canvas:
    sources = [name for name in analysis.summary if name != "ODE"][:_MOST_PANELS] or [None]
    figure, axes = wrapped(len(sources), 3, 5.5 if len(sources) == 1 else 3.6, 4)
    for ax, source in zip(axes, sources, strict=True):
        draw_phases(ax, analysis.table, source)
        ax.set_title(source or "ODE")
    if len(analysis.table):
        legend_below(figure, 4)
    return figure


def entrainment(analysis: Analysis) -> Canvas:
    table = analysis.table
    sources, colours = list(analysis.summary)[:_MOST_PANELS], ["#f0f0f0", ORANGE, BLUE]
    figure, axes = wrapped(len(sources), 3, 5.5 if len(sources) == 1 else 3.6, 3.2)
    for ax, source in zip(axes, sources, strict=True):
        rows = _where(table, "source", source)
        kinds = rows.entrained.astype(int) + rows.period.notna().astype(int)  # a position in `colours`
        grid = rows.assign(kind=kinds).pivot(index="fraction", columns="day", values="kind")
        ax.pcolormesh(grid.columns, grid.index, grid, cmap=ListedColormap(colours), vmin=0, vmax=2, edgecolor="white")
        ax.set(title=source, xlabel="day length (h)", ylabel="fraction of light")
    meanings = ("no cycle found", "another period", "entrained")
    keys = [Patch(color=colour, label=meaning) for colour, meaning in zip(colours, meanings, strict=True)]
    figure.legend(handles=keys[::-1], loc="outside lower center", ncols=3, frameon=False)
    return figure


def response(analysis: Analysis, what: str) -> Canvas:
    figure, axes = panels(1, 1, 6, 3)
    ax = axes[0, 0]
    ax.axhline(0, color=GREY, linewidth=0.8)
    table = analysis.table
    for i, (source, rows) in enumerate(table.groupby("source")):
        ax.plot(rows["phase"], rows["shift"], "o", color=f"C{i}", markersize=4, label=source)
        lost = rows.loc[rows["shift"].isna()]
        if len(lost):
            ax.plot(lost["phase"], np.zeros(len(lost)), "x", color=f"C{i}", label=f"{source}: left its cycle")
    ax.set(
        title=f"Response to a {what}",
        xlabel="start of the pulse (h after the first gene switches off)",
        ylabel="advance (h)",
    )
    legend_below(figure, 2)
    return figure


def jet_lag(analysis: Analysis, light: str) -> Canvas:
    figure, axes = panels(1, 1, 6, 3)
    ax = axes[0, 0]
    for i, (source, rows) in enumerate(analysis.table.groupby("source")):
        ax.plot(rows["shift"], rows["days"], "o-", color=f"C{i}", markersize=4, label=source, clip_on=False)
        lost = rows.loc[rows["days"].isna()]
        if len(lost):
            style = {"color": f"C{i}", "transform": ax.get_xaxis_transform(), "label": f"{source}: not re-entrained"}
            ax.plot(lost["shift"], np.full(len(lost), 0.97), "x", **style)
    ax.set(title=f"Jet lag in {light}", xlabel="advance of dawn (h; east is positive)", ylabel="days to re-entrain")
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="y", integer=True)
    legend_below(figure, 2)
    return figure


def mutants(analysis: Analysis) -> Canvas:
    table = analysis.table
    genotypes, sources = list(dict.fromkeys(table.genotype)), list(analysis.summary)[:_MOST_PANELS]
    figure, axes = panels(1, 1, 6, 0.5 + 0.12 * len(genotypes) * (1 + len(sources)))
    ax, height = axes[0, 0], 0.8 / len(sources)
    for i, source in enumerate(sources):
        rows = _where(table, "source", source)
        places = np.array([genotypes.index(genotype) for genotype in rows.genotype])
        bars = ax.barh(places + height * (i + 0.5) - 0.4, rows.period.fillna(0), height, label=source)
        labels = [
            status if np.isnan(period) else f"{period:.4g} h" + ", damped" * (status == "damped")
            for period, status in zip(rows.period, rows.status, strict=True)
        ]
        ax.bar_label(bars, labels, padding=3, size=8)
    ax.set_yticks(range(len(genotypes)), genotypes)
    ax.invert_yaxis()
    ax.margins(x=0.2)
    ax.set_xlabel("period (h)")
    legend_below(figure, 3)
    return figure


def temperature(analysis: Analysis) -> Canvas:
    table = analysis.table
    figure, axes = panels(1, 1, 5.5, 3)
    ax = axes[0, 0]
    ax.plot(table.temperature, table.law, ":", color=GREY, label="linear form")
    ax.plot(table.temperature, table.law.where(table.law_holds), color=BLUE, label="within its region")
    ax.plot(table.temperature, table.period, "o", color=ORANGE, markersize=4, label="simulated")
    ax.set(
        title=f"The period's Q10 is {analysis.summary['q10']:.3g}", xlabel="temperature (\u00b0C)", ylabel="period (h)"
    )
    legend_below(figure)
    return figure
