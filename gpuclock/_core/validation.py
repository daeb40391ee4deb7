"""The plain facts of a validation: held-out scores, full nulls and decoys."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .evidence import NullTest


@dataclass(frozen=True)
class Skill:
    """How well one predictor did on data that it had not seen, as a mean over genes.

    Attributes:
        agreement: The share of measurements whose ON or OFF it got right. A Boolean model is judged on this.
        correlation: Pearson's correlation with the measurements. A smooth model is judged on this.
    """

    agreement: float
    correlation: float


@dataclass(frozen=True)
class HeldOut:
    """One record, or block of time, predicted by a fit that did not see it.

    Attributes:
        left_out: The record's name, or the block of time.
        repeats: What the baseline repeats.
        baseline: The skill of the baseline. None if there is no wild type to repeat.
        boolean: The skill of the refitted Boolean model. None if it could not be fitted or simulated.
        smooth: The skill of the refitted smooth model. None if it was not asked for, or could not be fitted.
        note: Why a skill is missing, or what else to know about this row.
    """

    left_out: str
    repeats: str
    baseline: Skill | None
    boolean: Skill | None
    smooth: Skill | None = None
    note: str = ""


@dataclass(frozen=True)
class Decoy:
    """A measured gene from outside the circuit, tried in the place of one regulator.

    Attributes:
        decoy: The series that was tried.
        source: The regulator that it replaced.
        target: The regulated gene.
        cost: The target's least cost with the decoy.
        own_cost: The same with its own regulator.
        as_good: The regulator fails to beat the decoy in more than 5% of resamples.
    """

    decoy: str
    source: str
    target: str
    cost: float
    own_cost: float
    as_good: bool


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _held_out_table(rows: Sequence[HeldOut]) -> list[str]:
    def agreement(skill: Skill | None) -> str:
        return f"{skill.agreement:.0%}" if skill else "-"

    def correlation(skill: Skill | None) -> str:
        return f"{skill.correlation:.2f}" if skill else "-"

    cells = [
        ["", "", "ON/OFF", "right", "Correlation", "", ""],
        ["Left out", "Baseline repeats", "baseline", "Boolean", "baseline", "Boolean", "ODE"],
    ]
    for row in rows:
        correlations = map(correlation, (row.baseline, row.boolean, row.smooth))
        cells.append([row.left_out, row.repeats or "-", agreement(row.baseline), agreement(row.boolean), *correlations])
    notes = [f"  {row.left_out}: {row.note}" for row in rows if row.note]
    return ["", "Data left out of the fit", *_table(cells), *notes] if rows else []


def _null_table(nulls: Sequence[NullTest]) -> list[str]:
    cells = [["Gene", "Signal", "Cost", "With bare rhythms", "p", "Beats its null"]]
    for test in nulls:
        numbers = f"{test.cost:.3f}", f"{test.null_cost:.3f}", f"{test.p:.2g}"
        cells.append([test.gene, test.signal, *numbers, "yes" if test.beats_null else "no"])
    return ["", "Null tests", *_table(cells)]


def _decoy_table(decoys: Sequence[Decoy]) -> list[str]:
    as_good: dict[str, list[str]] = {}
    for decoy in decoys:
        as_good.setdefault(f"{decoy.source} -> {decoy.target}", []).extend([decoy.decoy] * decoy.as_good)
    cells = [[edge, ", ".join(names) or "none"] for edge, names in as_good.items()]
    return ["", "Decoys that do as well as the regulator", *_table(cells)] if decoys else []


@dataclass(frozen=True)
class Validation:
    """What `validate` found. Print it to read the conclusions and tables.

    Attributes:
        held_out: A row for each record or block of time.
        nulls: The null tests, with more surrogates and a finer search than a fit's own.
        decoys: A row for each decoy and edge.
        conclusions: The outcome in plain sentences, the most important first.
        notes: What could not be done, and why.
        seed: The seed of the surrogates and resamples.
    """

    held_out: tuple[HeldOut, ...]
    nulls: tuple[NullTest, ...]
    decoys: tuple[Decoy, ...]
    conclusions: tuple[str, ...]
    notes: tuple[str, ...]
    seed: int

    def __str__(self) -> str:
        lines = [textwrap.fill(sentence, 110, subsequent_indent="  ") for sentence in self.conclusions]
        lines += _held_out_table(self.held_out) + _null_table(self.nulls) + _decoy_table(self.decoys)
        return "\n".join([*lines, *[""] * bool(self.notes), *self.notes])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
