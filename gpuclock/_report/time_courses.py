"""The data beside a Boolean model's free simulation."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._boolean.pieces import Piece
from .._boolean.predictions import closed_loop_states
from .._boolean.problem import Problem
from .._core.circuit import Parameters
from .canvas import DARK, Canvas, draw_replicates, gene_colours, in_own_units, shade_dark
from .findings import gene_labels
from .panel_grid import label_row, panel_grid, record_title

MOST_PIECES, MOST_PANELS = 12, 72


def _draw_simulation(ax: Axes, times: np.ndarray, states: Bool[np.ndarray, "time"], colour: str) -> None:
    """A bar along the top of the panel wherever the gene is ON."""
    step = times[1] - times[0]
    ends = np.flatnonzero(np.diff(states, prepend=False, append=False)).reshape(-1, 2)
    spans = [(float(times[start]), float(step * (stop - start))) for start, stop in ends]
    ax.broken_barh(spans, (0.89, 0.11), transform=ax.get_xaxis_transform(), color=colour, linewidth=0)


def _draw_panel(ax: Axes, problem: Problem, piece: Piece, gene: int, threshold: float, colour: str) -> None:
    record = problem.records[piece.record]
    if gene in piece.held:
        shade_dark(ax, record.light, record.times[0], record.times[-1])
        held = "overexpressed" if piece.held[gene] else "knocked down" if record.knockdown else "knocked out"
        ax.text(0.5, 0.45, held, ha="center", color="#555555", transform=ax.transAxes)
        ax.set_yticks([])
        return
    draw_replicates(ax, record, problem.circuit.genes[gene], colour)
    level = in_own_units(record, piece.scales[gene].unscaled(np.array(threshold)))
    ax.axhline(float(level), color="#444444", linestyle="--", linewidth=0.7)
    if not record.periodic:
        ax.axvline(piece.times[problem.history], color="#444444", linestyle=":", linewidth=1)


def _leave_room_for_bars(panels: Sequence[Axes]) -> None:
    """Give panels that share a scale the same limits, with a free strip at the top."""
    scale = panels[0].yaxis.get_transform()
    limits = scale.transform(np.array([ax.get_ylim() for ax in panels]).ravel())
    low, high = limits.min(), limits.max()
    bottom, top = scale.inverted().transform(np.array([low, high + 0.15 * (high - low)]))
    for ax in panels:
        ax.set_ylim(bottom, top)


def _legend(figure: Canvas, hidden: int) -> None:
    entries = {
        "measured (line: mean)": Line2D([], [], color="#444444", marker="o", markersize=3, linewidth=1),
        "model is ON": Patch(color="#444444"),
        "threshold": Line2D([], [], color="#444444", linestyle="--", linewidth=0.7),
        "simulation starts": Line2D([], [], color="#444444", linestyle=":"),
        "dark": Patch(color=DARK),
    }
    if hidden:
        entries[f"{hidden} more records not shown"] = Patch(visible=False)
    figure.legend(entries.values(), entries.keys(), loc="lower center", ncols=len(entries), frameon=False, fontsize=9)


def fit_plot(problem: Problem, parameters: Parameters) -> Canvas:
    circuit, genes = problem.circuit, problem.wiring.measured
    pieces = problem.pieces[: max(min(MOST_PIECES, MOST_PANELS // len(genes)), 1)]
    simulations = closed_loop_states(problem, parameters)
    colours, labels = gene_colours(circuit.genes), gene_labels(problem)
    figure, grid = panel_grid(len(genes), len(pieces))
    by_scale: dict[tuple[int, str], list[Axes]] = {}
    for piece, states, column in zip(pieces, simulations, grid, strict=False):
        record = problem.records[piece.record]
        column[0].set_title(record_title(record), size=9.5)
        if states is None:
            column[-1].set_xlabel("time (h); a loop has no delay, so no simulation", size=9)
        for gene, ax in zip(genes, column, strict=True):
            name = circuit.genes[gene]
            _draw_panel(ax, problem, piece, gene, parameters.thresholds[name], colours[name])
            label_row(ax, labels[name], colours[name])
            if gene in piece.held:
                continue
            by_scale.setdefault((gene, record.scale_as or record.name), []).append(ax)
            if states is not None:
                _draw_simulation(ax, piece.times[problem.history :], states[gene], colours[name])
    for panels in by_scale.values():
        _leave_room_for_bars(panels)
    _legend(figure, len(problem.pieces) - len(pieces))
    return figure
