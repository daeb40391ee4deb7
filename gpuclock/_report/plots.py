"""Plots of a Boolean fit: its circuit, costs, profiles and simulations."""

import textwrap
from collections.abc import Collection, Mapping, Sequence
from typing import Literal

import numpy as np
from jaxtyping import Bool
from matplotlib.axes import Axes

from .._boolean.problem import Problem
from .._boolean.ranking import Configuration, Fit, Ranking
from .._core.circuit import Circuit, delay_meanings, edge_signs, gate_kinds, wiring_of
from .._core.evidence import EdgeCall, GateCall
from .._core.light import Light
from .._core.logic import AtLeast
from .._core.wording import percent
from .._evidence.confidence import Confidence, Profile
from .canvas import ORANGE, Canvas, gene_colours, legend_below, panels, shade_dark, wrapped
from .findings import called_gates, gene_labels, gene_members
from .network import Arrow, DiagramNode, network_plot
from .overlays import overlay_plot

_HEADS: dict[str, Literal["arrow", "bar", "dot"]] = {"activates": "arrow", "represses": "bar"}
_OPEN = "#777777"

_MOST_INDEXED_GATES = 40  # a float holds the index of a longer configuration only roughly
_MOST_PROFILES = 40
_FAINT, _MARKED = "#b3b3b3", "#B0004F"


def _edge_arrow(arrow: Arrow, call: GateCall | EdgeCall, is_sign_given: bool) -> Arrow:
    """The firmer the verdict, the heavier the line. An open sign gets neither an arrow nor a bar."""
    support = percent(call.support or 0)
    if call.verdict == "decided":
        return arrow._replace(width=2.6, label=support)
    if call.verdict == "narrow":
        return arrow._replace(dashed=True, label=support)
    if is_sign_given:
        return arrow._replace(colour=_OPEN, width=0.9)
    return arrow._replace(head="dot", colour=_OPEN, dashed=True, label="?")


def _logic_caption(circuit: Circuit, gates: str, calls: list[GateCall], gene: int) -> str:
    """A word or two for how a gene's regulators combine; nothing for a rule that needs brackets."""
    wiring, kinds = wiring_of(circuit), gate_kinds(circuit)
    verdicts = {calls[gate].verdict for gate in wiring.gates_of(gene) if kinds[gate] in ("join", "count")}
    if "undecided" in verdicts:
        return "logic open"
    rule = wiring.resolve(gene, gates)
    if not isinstance(rule, AtLeast) or len(rule.parts) < 2 or any(isinstance(part, AtLeast) for part in rule.parts):
        return ""
    word = {1: "OR", len(rule.parts): "AND"}.get(rule.least, f"{rule.least} of {len(rule.parts)}")
    return f"{word}?" if "narrow" in verdicts else word


def support_plot(fit: Fit, confidence: Confidence) -> Canvas:
    """The circuit, with the support for each edge."""
    circuit, calls, gates = fit.ranking.model, confidence.gates, called_gates(fit, confidence)
    signs = edge_signs(circuit, gates)
    arrows = []
    for edge, sign, need in zip(circuit.edges, signs, confidence.edges, strict=True):
        arrow = Arrow(edge.source, edge.target, _HEADS.get(sign, "dot"))
        call = calls[edge.gate]
        if call.verdict == "fixed" or sign == "dropped":
            call = need if edge.keep is None else calls[edge.keep]
        if sign != "dropped":
            arrows.append(_edge_arrow(arrow, call, calls[edge.gate].verdict == "fixed"))
        elif call.verdict in ("narrow", "undecided"):
            arrows.append(arrow._replace(colour=_OPEN, width=0.7, dashed=True, label="dropped?"))
    for light in circuit.lights:
        arrows.append(
            Arrow(None, light.target, "arrow", ORANGE, label="light" if light.pulse is None else "dawn pulse")
        )
    members, nodes = gene_members(fit.problem), []
    for place, (gene, colour) in enumerate(gene_colours(circuit.genes).items()):
        logic = (
            "not measured" if gene in fit.problem.settings.unmeasured else _logic_caption(circuit, gates, calls, place)
        )
        nodes.append(
            DiagramNode(
                gene, colour, "\n".join([*textwrap.wrap(", ".join(members.get(gene, ())), 18, max_lines=2), logic])
            )
        )
    return network_plot(nodes, arrows)


def data_plot(problem: Problem) -> Canvas:
    return overlay_plot(problem.survey, gene_labels(problem))


def structure_plot(circuit: Circuit) -> Canvas:
    """A circuit before any fit, with the names of its gates and delays."""
    arrows = []
    for edge, sign, delay in zip(circuit.edges, edge_signs(circuit), circuit.link_delays, strict=False):
        arrows.append(Arrow(edge.source, edge.target, _HEADS.get(sign, "dot"), label=f"g{edge.gate + 1}, {delay}"))
    for light, delay in zip(circuit.lights, circuit.link_delays[len(circuit.edges) :], strict=True):
        arrows.append(Arrow(None, light.target, "arrow", ORANGE, label=f"{light.name}, {delay}"))
    kinds, colours, nodes = gate_kinds(circuit), gene_colours(circuit.genes), []
    for place, gene in enumerate(circuit.genes):
        logic = [f"g{gate + 1}" for gate in wiring_of(circuit).gates_of(place) if kinds[gate] in ("join", "count")]
        nodes.append(DiagramNode(gene, colours[gene], " ".join(logic)))
    return network_plot(nodes, arrows)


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
    # The margins are set by hand, since an automatic layout would take longer than finding the profiles.
    margin = 0.2 / -(-len(shown) // 4)
    spacing = {"left": 0.3 / min(len(shown), 4), "right": 0.98, "bottom": margin, "top": 1 - margin, "hspace": 0.55}
    figure, axes = wrapped(len(shown), 4, 2.5, 1.6, sharey=True, gridspec_kw=spacing)
    figure.set_layout_engine("none")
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
        ax.set_title(title, size=9, y=1)
        ax.locator_params(nbins=4)
    figure.supylabel("least cost", size=10, x=0.01)
    return figure
