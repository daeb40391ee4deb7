"""Plots of records, fits and simulations."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._evidence.confidence import Profile
from .._model.circuit import Parameters
from .._model.light import Light
from .._model.ranking import Configuration, Ranking
from .._problem.predict import closed_loop_states
from .._problem.problem import Problem
from .canvas import BLUE, GREEN, GREY, ORANGE, RED, Canvas, legend_below, panels, shade_dark, wrapped
from .records import record_plot as record_plot


def draw_scores(ax: Axes, result: Ranking, by_index: bool, marked: Collection[str] = ()) -> None:
    """Each configuration's optimum against its rank or its decimal index. `marked` ones are red."""
    ranked = result.configurations
    x = np.array([float(int(c.gates or "0", 2)) if by_index else place for place, c in enumerate(ranked, 1)])
    cost, viable = np.array([c.cost for c in ranked]), np.array([c.viable for c in ranked])
    near = np.array([c.clock.cost if c.clock else np.nan for c in ranked])
    size = 45 if len(ranked) <= 64 else 14
    ax.scatter(x[~viable], cost[~viable], size, GREY, linewidths=0, label="optimum, not viable")
    ax.scatter(x[viable], cost[viable], size, BLUE, marker="^", linewidths=0, label="optimum, viable clock")
    if not np.isnan(near).all():
        ax.scatter(x, near, size, "none", marker="^", edgecolors=GREEN, label="viable clock behind an optimum")
    for shape, rows in (("o", ~viable), ("^", viable)):
        if (rows := rows & np.array([c.gates in marked for c in ranked])).any():
            ax.scatter(x[rows], cost[rows], 60, RED, marker=shape, label="signs of the ODE model" * (shape == "^"))
    ax.set(xlabel="configuration (decimal index)" if by_index else "rank", ylabel="cost")
    ax.locator_params("x", integer=True)


def score_plot(result: Ranking) -> Canvas:
    indexed = len(result.best.gates) <= 40
    figure, axes = panels(1, 1 + indexed, 4.6, 3.2, sharey=True)
    for ax, by_index in zip(axes.flat, (False, True), strict=False):
        draw_scores(ax, result, by_index)
    if len(result.configurations) > 64:
        axes[0, 0].set_xscale("log")
    figure.suptitle(f"{result.model.name}: the best cost of each logic configuration")
    legend_below(figure, 3)
    return figure


def fit_plot(problem: Problem, parameters: Parameters, smooth: Sequence[np.ndarray] | None = None) -> Canvas:
    """`smooth` adds an ODE model's trajectory [gene, time] for each piece."""
    genes = sorted(set(problem.wiring.carriers))
    pieces, states = problem.pieces[:8], closed_loop_states(problem, parameters)
    figure, axes = panels(len(genes), len(pieces), max(9 / len(pieces), 3.4), 1.25, sharex="col", sharey="row")
    for i, piece in enumerate(pieces):
        start = piece.times[problem.history]
        title = f"{problem.records[piece.record].name} ({piece.light})"
        axes[0, i].set_title(
            title + ("" if states[i] is not None else "\nno simulation: a cycle has no delay"), size=10
        )
        axes[-1, i].set_xlabel("time (h)")
        for ax, g in zip(axes[:, i], genes, strict=True):
            gene = problem.circuit.genes[g]
            shade_dark(ax, piece.light, piece.times[0], piece.times[-1])
            ax.set_ylabel(gene if i == 0 else "")
            if g in piece.held:
                ax.text(0.5, 0.5, f"held {'ON' if piece.held[g] else 'OFF'}", ha="center", transform=ax.transAxes)
                continue
            if (bits := states[i]) is not None:
                ax.fill_between(
                    piece.times[problem.history :],
                    bits[g],
                    step="post",
                    color=ORANGE,
                    alpha=0.45,
                    linewidth=0,
                    label="Boolean simulation ON",
                )
            ax.plot(piece.times, piece.scaled[g], color="black", linewidth=1, label="data (scaled)")
            if smooth is not None:
                ax.plot(piece.times, smooth[i][g], color=BLUE, linewidth=1.6, label="ODE model")
            ax.axhline(parameters.thresholds[gene], color=GREY, linestyle="--", linewidth=0.8, label="threshold")
            ax.axvline(start, color=GREY, linestyle=":", label="end of history")
    more = f" (first {len(pieces)} of {len(problem.pieces)} records)" * (len(pieces) < len(problem.pieces))
    figure.suptitle(f"{problem.circuit.name} {parameters.gates}: data against simulation{more}")
    legend_below(figure)
    return figure


def draw_bits(ax: Axes, genes: Sequence[str], light: Light, times: np.ndarray, states: np.ndarray) -> None:
    shade_dark(ax, light, times[0], times[-1] + 1e-9)
    for g in range(len(genes)):
        ax.fill_between(times, -g, 0.75 * states[:, g] - g, step="post", color=f"C{g}")
    ax.set_yticks(0.35 - np.arange(len(genes)), genes)
    ax.set_xlabel("time (h)")


def trajectory_plot(genes: Sequence[str], light: Light, times: np.ndarray, states: np.ndarray) -> Canvas:
    figure, axes = panels(1, 1, 8, 0.45 * len(genes) + 0.5)
    draw_bits(axes[0, 0], genes, light, times, states)
    axes[0, 0].set_title(f"Simulation in {light}")
    return figure


def profile_plot(profiles: Mapping[str, Profile], best: Configuration, meanings: Mapping[str, str]) -> Canvas:
    chosen: dict[str, Any] = best.delays | {f"T_{gene}": level for gene, level in best.thresholds.items()}
    figure, axes = wrapped(len(profiles), 4, 2.5, 1.7, sharey=True)
    for ax, (name, profile) in zip(axes, profiles.items(), strict=True):
        ax.plot(
            profile.values, profile.costs, ".-", color=BLUE if name in meanings else GREEN, markersize=3, linewidth=1
        )
        ax.plot(chosen[name], best.cost, "o", color=RED)
        ax.set_title(f"{name}: {meanings[name]} (h)" if name in meanings else f"threshold of {name[2:]}", size=9)
    figure.supylabel("least cost", size=10)
    return figure
