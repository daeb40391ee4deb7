"""Plots of costs, profiles and simulations."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from jaxtyping import Bool
from matplotlib.axes import Axes

from .._boolean.ranking import Configuration, Ranking
from .._core.circuit import Circuit, delay_meanings
from .._core.light import Light
from .._evidence.confidence import Profile
from .canvas import Canvas, gene_colours, legend_below, panels, shade_dark, wrapped

_MOST_INDEXED_GATES = 40  # a float holds the index of a longer configuration only roughly
_MOST_PROFILES = 40
_FAINT, _MARKED = "#b3b3b3", "#B0004F"


def draw_scores(ax: Axes, ranking: Ranking, by_index: bool, marked: Collection[str] = ()) -> None:
    """Each configuration's optimum against its rank or its decimal index. `marked` ones stand out."""
    ranked = ranking.configurations
    places = np.arange(1.0, len(ranked) + 1)
    if by_index:
        places = np.array([float(int(each.gates or "0", 2)) for each in ranked])
    costs = np.array([each.cost for each in ranked])
    viable = np.array([each.viable for each in ranked])
    clock_costs = np.array([each.clock.cost if each.clock else np.nan for each in ranked])
    is_marked = np.array([each.gates in marked for each in ranked])
    size = 6.5 if len(ranked) <= 64 else 3.5

    def points(rows: np.ndarray, heights: np.ndarray, shape: str, face: str, edge: str, label: str | None) -> None:
        if rows.any():
            ax.plot(places[rows], heights[rows], shape, markersize=size, mfc=face, mec=edge, label=label)

    points(~viable, costs, "o", _FAINT, "none", "optimum, not viable")
    points(viable, costs, "^", "black", "none", "optimum, viable clock")
    points(~np.isnan(clock_costs), clock_costs, "^", "none", "black", "viable clock behind an optimum")
    size = 8
    points(is_marked & ~viable, costs, "o", _MARKED, "none", None)
    points(is_marked & viable, costs, "^", _MARKED, "none", "signs of the ODE model")
    ax.set(xlabel="configuration (decimal index)" if by_index else "rank", ylabel="cost")
    ax.locator_params("x", integer=True)


def score_plot(ranking: Ranking) -> Canvas:
    is_indexed = len(ranking.best.gates) <= _MOST_INDEXED_GATES
    figure, axes = panels(1, 2 if is_indexed else 1, 4.6, 3.0, sharey=True)
    for ax, by_index in zip(axes.flat, (False, True), strict=False):
        draw_scores(ax, ranking, by_index)
    if len(ranking.configurations) > 64:
        axes[0, 0].set_xscale("log")
    figure.suptitle(f"{ranking.model.name}: the best cost of each logic configuration")
    legend_below(figure, 3)
    return figure


def draw_bits(
    ax: Axes, genes: Sequence[str], light: Light, times: np.ndarray, states: Bool[np.ndarray, "time gene"]
) -> None:
    shade_dark(ax, light, times[0], times[-1] + 1e-9)
    for row, colour in enumerate(gene_colours(genes).values()):
        ax.fill_between(times, -row, 0.75 * states[:, row] - row, step="post", color=colour)
    ax.set_yticks(0.35 - np.arange(len(genes)), genes)
    ax.set_xlabel("time (h)")


def trajectory_plot(
    genes: Sequence[str], light: Light, times: np.ndarray, states: Bool[np.ndarray, "time gene"]
) -> Canvas:
    figure, axes = panels(1, 1, 8, 0.45 * len(genes) + 0.5)
    draw_bits(axes[0, 0], genes, light, times, states)
    axes[0, 0].set_title(f"Simulation in {light}")
    return figure


def profile_plot(circuit: Circuit, profiles: Mapping[str, Profile], model: Configuration) -> Canvas:
    """A curve has the colour of the gene whose threshold it is, or that the delay acts on."""
    colours = gene_colours(circuit.genes)
    meanings = dict(zip(circuit.delay_names, delay_meanings(circuit), strict=True))
    links = (*circuit.edges, *circuit.lights)
    targets = {name: link.target for name, link in zip(circuit.link_delays, links, strict=True)}
    shown = list(profiles.items())[:_MOST_PROFILES]
    figure, axes = wrapped(len(shown), 4, 2.5, 1.6, sharey=True)
    for ax, (name, profile) in zip(axes, shown, strict=True):
        if name in meanings:
            is_shared = circuit.link_delays.count(name) > 1
            colour = "black" if is_shared else colours[targets[name]]
            chosen, title = model.delays[name], f"{name}: {meanings[name][:28]} (h)"
        else:
            gene = name.removeprefix("T_")
            colour, chosen, title = colours[gene], model.thresholds[gene], f"threshold of {gene[:20]}"
        ax.plot(profile.values, profile.costs, ".-", color=colour, markersize=3, linewidth=1)
        ax.axvline(chosen, color="black", linestyle=":", linewidth=1)
        ax.set_title(title, size=9)
    figure.supylabel("least cost", size=10)
    return figure
