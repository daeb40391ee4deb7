"""A panel for each gene in each record. They are placed by hand, since an automatic layout would take seconds."""

import math
import textwrap

from matplotlib.axes import Axes

from .._core.record import Record
from .._core.wording import mutations
from .canvas import Canvas

_COLUMNS = 3  # records side by side; more go in further blocks below
# Inches.
_WIDTH, _LEFT, _RIGHT, _GAP = 10.6, 1.55, 0.15, 0.6
_PANEL, _ROW_GAP = 0.95, 0.16
_ABOVE_BLOCK, _BELOW_BLOCK, _LEGEND = 0.42, 0.5, 0.4
_LABEL_LETTERS, _TITLE_LETTERS = 10, 38


def panel_grid(genes: int, records: int) -> tuple[Canvas, list[list[Axes]]]:
    """A column of panels for each record."""
    blocks = math.ceil(records / _COLUMNS)
    columns = math.ceil(records / blocks)
    block_height = _ABOVE_BLOCK + genes * (_PANEL + _ROW_GAP) + _BELOW_BLOCK
    height = blocks * block_height + _LEGEND
    width = (_WIDTH - _LEFT - _RIGHT + _GAP) / columns - _GAP
    figure, grid = Canvas((_WIDTH, height)), []
    for place in range(records):
        block, column = divmod(place, columns)
        left = (_LEFT + column * (width + _GAP)) / _WIDTH
        top = height - block * block_height - _ABOVE_BLOCK
        bottoms = [(top - (row + 1) * (_PANEL + _ROW_GAP)) / height for row in range(genes)]
        grid.append([figure.add_axes((left, bottom, width / _WIDTH, _PANEL / height)) for bottom in bottoms])
        for ax in grid[-1]:
            ax.spines[["top", "right"]].set_visible(False)
            ax.tick_params(labelsize=8.5, labelbottom=ax is grid[-1][-1])
        grid[-1][-1].set_xlabel("time (h)", size=9)
    return figure, grid


def _shortened(text: str, letters: int) -> str:
    return text if len(text) <= letters else text[: letters - 1] + "\u2026"


def label_row(ax: Axes, label: str, colour: str) -> None:
    """Name a gene in the margin, if this panel is the first of its row. The label's first line is its name."""
    box = ax.get_position()
    if math.isclose(box.x0, _LEFT / _WIDTH):
        lines = [
            part for line in label.splitlines() for part in textwrap.wrap(line, _LABEL_LETTERS, break_long_words=True)
        ]
        ax.set_ylabel("\n".join(lines[:5]), color=colour, size=9, weight="bold", rotation=0, ha="left", va="center")
        ax.yaxis.set_label_coords((0.06 - _LEFT) / (box.width * _WIDTH), 0.5)


def record_title(record: Record, beside: str | None = None) -> str:
    name = f"{record.name} over {beside}" if beside else record.name
    facts = [
        *([str(record.light)] if record.light else []),
        *mutations(record.knockout, record.overexpress, record.knockdown),
    ]
    return f"{_shortened(name, _TITLE_LETTERS)}\n{_shortened(', '.join(facts), _TITLE_LETTERS)}".strip()
