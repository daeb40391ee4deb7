"""Genes on a ring, joined by arrows whose labels do not overlap.

Everything is laid out in inches on axes that fill the figure, so the size of a text is known before it is placed.
"""

from collections.abc import Sequence
from itertools import islice, permutations
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from .canvas import Canvas

Points = Float[np.ndarray, "point 2"]

_POINTS_PER_CURVE = 120
_HEAD = 0.11  # inches
_LABEL_PLACES = (0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18, 0.82)  # along a curve, in order of preference
_LABEL_SHIFTS = (0.0, 0.13, -0.13, 0.26, -0.26, 0.4, -0.4)  # inches across it
_GROWTHS = (1.0, 1.2, 1.45, 1.8)


class DiagramNode(NamedTuple):
    name: str
    colour: str
    caption: str = ""


class Arrow(NamedTuple):
    source: str | None  # None for an input from outside the ring, which its label then names
    target: str
    head: Literal["arrow", "bar", "dot"]
    colour: str = "black"
    width: float = 1.4
    dashed: bool = False
    label: str = ""


def _ring_order(names: Sequence[str], arrows: Sequence[Arrow]) -> tuple[str, ...]:
    """Whichever of the first 720 orders has the fewest crossing arrows."""
    links = {(arrow.source, arrow.target) for arrow in arrows if arrow.source is not None}

    def crossings(order: tuple[str, ...]) -> int:
        chords = [sorted(map(order.index, link)) for link in links]
        return sum(first < other < last < other_last for first, last in chords for other, other_last in chords)

    tried = 720 if len(links) <= 40 else 1
    return min(((names[0], *rest) for rest in islice(permutations(names[1:]), tried)), key=crossings)


def _towards(angle: float) -> Float[np.ndarray, "2"]:
    return np.array([np.cos(angle), np.sin(angle)])


def _across(direction: Float[np.ndarray, "2"]) -> Float[np.ndarray, "2"]:
    return np.array([direction[1], -direction[0]]) / max(float(np.hypot(*direction)), 1e-9)


def _half_size(box: Bbox) -> Float[np.ndarray, "2"]:
    return np.array(box.size) / 2


def _inside(points: Points, box: Bbox) -> np.ndarray:
    return np.asarray(((points >= box.min) & (points <= box.max)).all(axis=1))


class _Drawing:
    """One attempt, on a ring of a given radius."""

    def __init__(
        self, nodes: Sequence[DiagramNode], arrows: Sequence[Arrow], order: Sequence[str], radius: float
    ) -> None:
        self.figure = Canvas((1, 1))
        self.renderer = FigureCanvasAgg(self.figure).get_renderer()
        self.ax: Axes = self.figure.add_axes((0, 0, 1, 1))
        self.arrows = arrows
        first = np.pi if len(order) == 2 else np.pi / 2 + np.pi / 4 * (len(order) == 4)
        self.angles = {name: first - 2 * np.pi * place / len(order) for place, name in enumerate(order)}
        self.centres = {name: radius * _towards(angle) for name, angle in self.angles.items()}
        self.boxes = {node.name: self._draw_node(node) for node in nodes}
        self.taken = list(self.boxes.values())
        self.curves = [self._curve(place) for place in range(len(arrows))]
        self.left_out = 0
        for arrow, curve in zip(arrows, self.curves, strict=True):
            self._draw_arrow(arrow, curve)
        for place in sorted(range(len(arrows)), key=lambda place: arrows[place].source is not None):
            self._place_label(place)
        self._crop()

    def _text(self, words: str, size: float, colour: str, face: object, edge: str, pad: float) -> tuple[Text, Bbox]:
        """A text that is not yet placed, and its box around the origin."""
        frame = {"boxstyle": f"round,pad={pad}", "facecolor": face, "edgecolor": edge, "linewidth": 1.6}
        text = self.ax.text(0, 0, words, size=size, color=colour, ha="center", va="center", bbox=frame, zorder=3)
        text.set_parse_math(False)
        half = _half_size(text.get_window_extent(self.renderer)) / self.figure.dpi + pad * size / 72 + 0.015
        return text, Bbox([-half, half])

    def _draw_node(self, node: DiagramNode) -> Bbox:
        tint = tuple(0.85 + 0.15 * channel for channel in to_rgb(node.colour))
        name = node.name if len(node.name) <= 18 else node.name[:17] + "\u2026"
        text, box = self._text(f"{name}\n{node.caption}".strip(), 10.5, "black", tint, node.colour, 0.4)
        text.set_position(tuple(self.centres[node.name]))
        return box.translated(*self.centres[node.name])

    def _outward(self, place: int) -> float:
        """The direction of a loop or an outside input. Those of one gene fan out."""
        target = self.arrows[place].target
        fan = [i for i, arrow in enumerate(self.arrows) if arrow.target == target and arrow.source in (None, target)]
        return self.angles[target] + min(1.25, 3.0 / len(fan)) * (fan.index(place) - (len(fan) - 1) / 2)

    def _beyond_box(self, name: str, angle: float) -> Float[np.ndarray, "2"]:
        """Where a ray from a gene's centre leaves its box."""
        ray = _towards(angle)
        return self.centres[name] + ray * np.min(_half_size(self.boxes[name]) / np.maximum(np.abs(ray), 1e-9))

    def _curve(self, place: int) -> Points:
        arrow = self.arrows[place]
        along = np.linspace(0, 1, _POINTS_PER_CURVE)[:, None]
        end = self.centres[arrow.target]
        if arrow.source is None:
            outward = self._outward(place)
            start = self._beyond_box(arrow.target, outward) + 0.42 * _towards(outward)
            points = start + along * (end - start)
        elif arrow.source == arrow.target:
            outward = self._outward(place)
            middle = self._beyond_box(arrow.target, outward) + 0.12 * _towards(outward)
            turn = outward + np.pi + 2 * np.pi * along
            points = middle + 0.19 * np.hstack([np.cos(turn), np.sin(turn)])
        else:
            start = self.centres[arrow.source]
            two_way = any((other.target, other.source) == (arrow.source, arrow.target) for other in self.arrows)
            bend = (0.5 if len(self.centres) == 2 else 0.32) * two_way
            control = (start + end) / 2 + bend * _across(end - start)
            points = (1 - along) ** 2 * start + 2 * along * (1 - along) * control + along**2 * end
        hidden = _inside(points, self.boxes[arrow.target].padded(0.06))
        if arrow.source is not None:
            hidden |= _inside(points, self.boxes[arrow.source].padded(0.02))
        return points[~hidden] if (~hidden).sum() > 4 else points

    def _draw_arrow(self, arrow: Arrow, curve: Points) -> None:
        tip = curve[-1]
        direction = (tip - curve[-4]) / np.hypot(*(tip - curve[-4]))
        side = _across(direction) * _HEAD
        line = curve[np.hypot(*(curve - tip).T) > 0.8 * _HEAD] if arrow.head != "bar" else curve
        self.ax.plot(*line.T, color=arrow.colour, linewidth=arrow.width, linestyle=(0, (3, 2)) if arrow.dashed else "-")
        if arrow.head == "arrow":
            base = tip - 1.2 * _HEAD * direction
            self.ax.fill(*np.array([tip, base + 0.5 * side, base - 0.5 * side]).T, color=arrow.colour, linewidth=0)
        elif arrow.head == "bar":
            ends = np.array([tip + 0.7 * side, tip - 0.7 * side])
            self.ax.plot(*ends.T, color=arrow.colour, linewidth=arrow.width + 0.5)
        else:
            centre = tip - 0.4 * _HEAD * direction
            self.ax.plot(*centre, "o", color=arrow.colour, markerfacecolor="white", markersize=6)
        self.taken.append(Bbox([tip - 0.7 * _HEAD, tip + 0.7 * _HEAD]))

    def _spots(self, place: int, box: Bbox) -> list[Float[np.ndarray, "2"]]:
        """Where a label may go, the best first."""
        arrow, curve = self.arrows[place], self.curves[place]
        if arrow.source in (None, arrow.target):
            ray = _towards(self._outward(place))
            anchor = curve[0] if arrow.source is None else curve[len(curve) // 2]
            reach = np.min(_half_size(box) / np.maximum(np.abs(ray), 1e-9))
            return [anchor + ray * (reach + extra) for extra in (0.02, 0.15, 0.3, 0.5)]
        across = _across(curve[-1] - curve[0])
        return [curve[int(at * len(curve))] + shift * across for shift in _LABEL_SHIFTS for at in _LABEL_PLACES]

    def _place_label(self, place: int) -> None:
        """Take the free spot that hides least of the other arrows."""
        arrow = self.arrows[place]
        if not arrow.label:
            return
        face = "#ffe9a8" if arrow.source is None else "white"
        colour = "black" if arrow.source is None else arrow.colour
        text, box = self._text(arrow.label, 8.5, colour, face, "none", 0.25 if arrow.source is None else 0.1)
        others = np.vstack([np.empty((0, 2)), *self.curves[:place], *self.curves[place + 1 :]])
        options = [box.translated(*spot) for spot in self._spots(place, box)]
        free = [option for option in options if not option.count_overlaps(self.taken)]
        if not free:
            text.remove()
            self.left_out += 1
            return
        hidden = [_inside(others, option).sum() + 0.25 * rank for rank, option in enumerate(free)]
        chosen = free[int(np.argmin(hidden))]
        text.set_position(tuple(chosen.get_points().mean(axis=0)))
        self.taken.append(chosen)

    def _crop(self) -> None:
        corners = np.vstack([*self.curves, *(box.get_points() for box in self.taken)])
        (left, bottom), (right, top) = corners.min(axis=0) - 0.1, corners.max(axis=0) + 0.1
        self.figure.set_size_inches(right - left, top - bottom)
        self.ax.set(xlim=(left, right), ylim=(bottom, top))
        self.ax.set_axis_off()


def network_plot(nodes: Sequence[DiagramNode], arrows: Sequence[Arrow]) -> Canvas:
    """The ring grows until every label has room. A label that still has none is left out."""
    order = _ring_order([node.name for node in nodes], arrows)
    radius = max(1.15, 0.24 * len(nodes), 0.6 + 0.085 * min(len(arrows), 30))
    for growth in _GROWTHS[:-1] if len(arrows) <= 60 else ():
        drawing = _Drawing(nodes, arrows, order, radius * growth)
        if not drawing.left_out:
            return drawing.figure
    return _Drawing(nodes, arrows, order, radius * _GROWTHS[-1]).figure
