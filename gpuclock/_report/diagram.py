"""The circuit diagram."""

from collections.abc import Collection
from itertools import islice, permutations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from .._model.circuit import Circuit, Parameters
from .canvas import BLUE, ORANGE, RED, Canvas, panels

_STYLES = {"0": ("-|>", BLUE), "1": ("-[,widthB=0.45,lengthB=0", RED), "x": ("->", "black")}
_BEND = 0.17


def _ring_order(circuit: Circuit) -> tuple[str, ...]:
    """The genes around the ring, in whichever of the first 720 orders has the fewest crossing edges."""

    def crossings(order: tuple[str, ...]) -> int:
        chords = [sorted(map(order.index, (edge.source, edge.target))) for edge in circuit.edges]
        return sum(a < c < b < d for a, b in chords for c, d in chords)

    first, *rest = circuit.genes
    return min(((first, *order) for order in islice(permutations(rest), 720)), key=crossings)


def draw_circuit(
    ax: Axes, circuit: Circuit, parameters: Parameters | None = None, open_gates: Collection[int] = ()
) -> None:
    """Arrows activate and bars repress. An edge whose gate is open is dashed and grey."""
    gates = parameters.gates if parameters else circuit.pattern
    angles = np.pi * (0.5 + (len(circuit.genes) == 2) / 2) - 2 * np.pi * np.arange(len(circuit.genes)) / len(
        circuit.genes
    )
    at = dict(zip(_ring_order(circuit), angles, strict=True))

    def point(angle: float, radius: float = 1.0) -> np.ndarray:
        return radius * np.array([np.cos(angle), np.sin(angle)])

    def label(j: int) -> str:
        return f"{parameters.delays[f'tau{j + 1}']:g} h" if parameters else f"\u03c4{j + 1}"

    def note(
        xy: np.ndarray, text: str, colour: str = "black", face: str = "white", shape: str = "round,pad=0.1"
    ) -> None:
        box = {"boxstyle": shape, "facecolor": face, "edgecolor": "none"}
        ax.text(xy[0], xy[1], text, ha="center", va="center", size=8, color=colour, bbox=box, zorder=3)

    boxes = {}
    for gene, angle in at.items():
        joins = [
            f"g{g + 1}?" if g in open_gates or gates[g] == "x" else ("OR", "AND")[int(gates[g])]
            for g in circuit.joins.get(gene, ())
        ]
        box = {"boxstyle": "round,pad=0.35", "facecolor": "#f4f4f4", "edgecolor": "black"}
        x, y = point(angle)
        name = "\n".join([gene, *[" ".join(joins)] * bool(joins)])
        # A box knows its place only once it is drawn, so it goes before the arrows that stop at it.
        boxes[gene] = ax.text(x, y, name, ha="center", va="center", size=9, bbox=box, zorder=0).get_bbox_patch()
    for e, edge in enumerate(circuit.edges):
        head, colour = _STYLES[gates[edge.gate]]
        colour, line = ("#666666", "--") if edge.gate in open_gates else (colour, "-")
        shared = sum({other.source, other.target} == {edge.source, edge.target} for other in circuit.edges) > 1
        start, end, bend, gap = point(at[edge.source]), point(at[edge.target]), _BEND * shared, 7
        if edge.source == edge.target:
            start, end, bend, gap = point(at[edge.source] - 0.12, 1.15), point(at[edge.source] + 0.12, 1.15), 1.8, 3
        ax.add_patch(
            FancyArrowPatch(
                tuple(start),
                tuple(end),
                arrowstyle=head,
                connectionstyle=f"arc3,rad={bend}",
                color=colour,
                linestyle=line,
                linewidth=1.4,
                mutation_scale=13,
                patchA=boxes[edge.source],
                patchB=boxes[edge.target],
                shrinkA=gap,
                shrinkB=gap,
            )
        )
        across = np.array([end[1] - start[1], start[0] - end[0]])
        along = 0.55 if shared and across[0] * across[1] > 1e-6 else 0.45  # so that a pair's labels differ in height
        note(start + along * (end - start) + bend * across / 2, f"g{edge.gate + 1}, {label(e)}", colour)
    for k, light in enumerate(circuit.lights):
        before = sum(other.target == light.target for other in circuit.lights[:k])
        total = sum(other.target == light.target for other in circuit.lights)
        source = point(at[light.target] + 0.4 * (before - (total - 1) / 2), 1.52)
        ax.add_patch(
            FancyArrowPatch(
                tuple(source),
                tuple(point(at[light.target])),
                arrowstyle="-|>",
                color=ORANGE,
                mutation_scale=11,
                shrinkA=8,
                patchB=boxes[light.target],
                shrinkB=4,
            )
        )
        note(source, f"{light.name}, {label(len(circuit.edges) + k)}", face="#ffe9a8", shape="round,pad=0.3")
    ax.update_datalim([text.get_position() for text in ax.texts])
    (left, bottom), (right, top) = ax.dataLim.get_points() + np.array([[-0.3], [0.3]])
    ax.set(xlim=(left, right), ylim=(min(bottom, -0.6), max(top, 0.6)), aspect="equal")
    ax.set_axis_off()


def circuit_plot(circuit: Circuit, parameters: Parameters, open_gates: Collection[int]) -> Canvas:
    size = 3.8 + 0.35 * len(circuit.genes)
    figure, axes = panels(1, 1, size, size - 0.9)
    draw_circuit(axes[0, 0], circuit, parameters, open_gates)
    figure.set_figheight(min(size - 0.9, size * axes[0, 0].get_data_ratio()))
    return figure
