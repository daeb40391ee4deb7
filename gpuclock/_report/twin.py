"""A twin beside its ODE model, as pictures and as a page."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._io.model_file import circuit_toml
from .._twin.circuit import STEP
from .._twin.comparison import TwinComparison
from .._twin.target import OdeCycle
from .canvas import BLUE, DARK, GREEN, GREY, ORANGE, Canvas, gene_colours, panels, png_of, shade_dark, wrapped
from .network import Arrow, DiagramNode, network_plot
from .page import render
from .twin_text import edge_cells, outcome_words, twin_findings, twin_rules

_SHOWN_PHOTOPERIODS = (8, 12, 16)
_HEADS = {"activates": "arrow", "represses": "bar"}


def counts_plot(found: TwinComparison) -> Canvas:
    figure, axes = panels(1, 1, 4.6, 1.2)
    ax, total = axes[0, 0], 0
    ax.bar_label(ax.barh("ODE", found.ode_count, color=GREY), padding=3)
    for (kind, count), colour in zip(found.counts.items(), (BLUE, ORANGE, GREEN), strict=True):
        bars = ax.barh("twin", count, left=total, color=colour, label=kind if count else None)
        total += count
    ax.bar_label(bars, [str(total)], padding=3)  # type: ignore[reportPossiblyUnbound]
    ax.set(xlabel="parameters", ylim=(1.6, -0.6), xlim=(0, 1.1 * max(found.ode_count, total)))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def diagram_plot(found: TwinComparison) -> Canvas:
    kept = [edge for edge in found.edges if edge.twin != "dropped"]
    arrows = [Arrow(edge.source, edge.target, _HEADS[edge.twin], "#444444") for edge in kept]  # type: ignore[arg-type]
    lit = dict.fromkeys(light.target for light in found.circuit.lights)
    arrows += [Arrow(None, gene, "arrow", ORANGE, label="light") for gene in lit]
    return network_plot([DiagramNode(*pair) for pair in gene_colours(found.circuit.genes).items()], arrows)


def _draw_course(ax: Axes, cycle: OdeCycle, bits: np.ndarray, gene: int, threshold: float, colour: str) -> None:
    """Two cycles of each, at their own periods."""
    length = cycle.times[-1]
    shade_dark(ax, cycle.light, 0, 2 * length)
    ax.stairs(np.tile(bits[:, gene], 2), STEP * np.arange(2 * len(bits) + 1), fill=True, color=colour, alpha=0.3)
    ax.plot(np.append(cycle.times, length + cycle.times), np.tile(cycle.scaled[:, gene], 2), color=colour)
    ax.axhline(threshold, color="#444444", linestyle=":", linewidth=0.8)
    ax.set(ylim=(-0.04, 1.06), yticks=[0, 1])


def courses_plot(found: TwinComparison) -> Canvas:
    observed, colours = found.observed, gene_colours(found.circuit.genes)
    columns = (
        [(f"free run, {found.circuit.free_run}", observed.free, found.aligned_free_cycle)] if observed.free else []
    )
    nearest = (
        min(observed.driven, key=lambda own: abs(own - hours)) for hours in _SHOWN_PHOTOPERIODS if observed.driven
    )
    for hours in dict.fromkeys(nearest):
        mark = "tuned on" if hours in observed.tuned_on else "not tuned on"
        mark += "" if found.driven[hours].period == 24 else "; twin not entrained"
        columns.append((f"{hours:g} h of light\n{mark}", observed.driven[hours], found.driven[hours].cycle))
    figure, axes = panels(len(colours), len(columns), max(2.5, 6 / len(columns)), 0.95, sharex="col", sharey=True)
    for column, (title, cycle, bits) in zip(axes.T, columns, strict=True):
        column[0].set_title(title, size=10)
        column[-1].set_xlabel("time (h)")
        for gene, (ax, colour) in enumerate(zip(column, colours.values(), strict=True)):
            _draw_course(ax, cycle, bits, gene, found.thresholds[gene], colour)
    for ax, (gene, colour) in zip(axes[:, 0], colours.items(), strict=True):
        ax.set_ylabel(gene[:16], color=colour, weight="bold", rotation=0, ha="right", va="center")
    keys = {"ODE": Line2D([], [], color=GREY), "twin ON": Patch(color=BLUE, alpha=0.3)}
    keys |= {"threshold": Line2D([], [], color="#444444", linestyle=":"), "dark": Patch(color=DARK)}
    figure.legend(keys.values(), keys.keys(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def phases_plot(found: TwinComparison) -> Canvas:
    colours = gene_colours(found.circuit.genes)
    figure, axes = wrapped(len(colours), 5 if len(colours) in (5, 9, 10) else 4, 2.2, 2.5, sharey=True)
    for ax, (gene, colour) in zip(axes, colours.items(), strict=True):
        ax.fill_betweenx([0, 24], [0, 24], 24, color=DARK, linewidth=0)
        for row in (row for row in found.phases if row.gene == gene):
            ax.plot(
                row.ode, [row.photoperiod] * len(row.ode), ".", color="black", markersize=4, zorder=3, clip_on=False
            )
            face = colour if row.tuned_on else "white"
            ax.plot(row.twin, [row.photoperiod] * len(row.twin), "o", color=colour, markerfacecolor=face, clip_on=False)
        ax.set(xlim=(0, 24), ylim=(5, 19), xticks=range(0, 25, 6), yticks=range(6, 19, 3), xlabel="switch-off (h)")
        ax.set_title(gene[:20], color=colour, weight="bold", size=10)
    figure.supylabel("hours of light", size=10)
    keys = {
        "ODE": Line2D([], [], color="black", marker=".", linestyle=""),
        "twin, tuned on": Line2D([], [], color=GREY, marker="o", linestyle=""),
        "twin, not tuned on": Line2D([], [], color=GREY, marker="o", markerfacecolor="white", linestyle=""),
    }
    figure.legend(keys.values(), keys.keys(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def knockouts_plot(found: TwinComparison) -> Canvas:
    wild_type = ("wild type", found.observed.rhythm.verdict, found.observed.rhythm.period, found.free.period)
    rows = [wild_type, *((row.gene[:20], row.ode, row.ode_period, row.twin_period) for row in found.knockouts)]
    figure, axes = panels(1, 1, 4.6, 0.42 * len(rows) + 0.3)
    ax, places = axes[0, 0], np.arange(len(rows))
    for shift, column, label, colour in ((-0.2, 2, "ODE", GREY), (0.2, 3, "twin", BLUE)):
        periods = np.array([row[column] for row in rows])
        words = ["no rhythm" if np.isnan(hours) else f"{hours:.1f}" for hours in periods]
        if label == "ODE":
            words = [f"{word}, damped" if row[1] == "damped" else word for word, row in zip(words, rows, strict=True)]
        bars = ax.barh(places + shift, np.nan_to_num(periods), 0.38, color=colour, label=label)
        ax.bar_label(bars, words, padding=3, size=8.5, color=colour if label == "twin" else "#555555")
    ax.set_yticks(places, [row[0] for row in rows])
    ax.set(xlabel=f"period in {found.circuit.free_run} (h)", xlim=(0, 1.3 * max(ax.get_xlim()[1], 24)))
    ax.invert_yaxis()
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def twin_html(found: TwinComparison) -> str:
    plots = {"counts": counts_plot, "diagram": diagram_plot, "courses": courses_plot, "knockouts": knockouts_plot}
    plots |= {"phases": phases_plot} if found.driven else {}
    return render(
        "twin.html",
        found=found,
        findings=twin_findings(found),
        rules=twin_rules(found),
        pictures={name: png_of(draw(found)) for name, draw in plots.items()},
        edges=[*map(edge_cells, found.edges)],
        outcome_words=outcome_words,
        circuit=circuit_toml(found.circuit),
    )
