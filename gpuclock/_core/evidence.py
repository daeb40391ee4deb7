"""The plain facts of how far the data support a fit: its verdicts, and what `validate` found."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .wording import aligned


@dataclass(frozen=True)
class SeriesCheck:
    """What one gene does in one record, before any circuit is fitted.

    Attributes:
        gene: The gene's name.
        record: The record's name, numbered if several share it.
        mutant: The record has a knockout or an overexpression, so a flat gene is no fault.
        verdict: `rhythmic`; `changing`, if it moves beyond its noise with no clear rhythm; or `flat`.
        rhythm_p: The chance that slowly wandering noise looks as rhythmic.
        change_p: The chance that white noise looks as orderly.
        period: The best-fitting period in hours, if it is rhythmic.
        cycles: How many periods are scored, after the history.
        samples: How many measured times are scored.
    """

    gene: str
    record: str
    mutant: bool
    verdict: str
    rhythm_p: float
    change_p: float
    period: float | None
    cycles: float
    samples: int


@dataclass(frozen=True)
class NullTest:
    """Whether mutants show that a gene depends on its regulators.

    Attributes:
        gene: The gene's name.
        signal: The verdict of the data checks over its wild-type records: `rhythmic`, `changing` or `flat`.
        cost: The gene's cost in the model described.
        null_cost: Its cost with no regulator, as a constant.
        p: The chance that a batch would change it as much as a mutant of one of its regulators does; 1 without any.
        surrogates: 0, except in a result that an earlier release stored.
        beats_null: `p` is at most 0.05, and its regulators explain its levels better than a rhythm of its own does.
    """

    gene: str
    signal: str
    cost: float
    null_cost: float
    p: float
    surrogates: int
    beats_null: bool


class _GateCallFields(NamedTuple):
    gate: str
    governs: str
    value: str
    margin: float | None
    verdict: str


class GateCall(_GateCallFields):
    """What the data say about one gate. It unpacks to its first five attributes.

    Attributes:
        gate: `g1`, `g2`, ...
        governs: The edge or the inputs that it acts on, such as `LHY -> TOC1`.
        value: A word such as `represses` or `AND`. It is the data's call if that is `decided` or `narrow`, and
            otherwise the value in the model described.
        margin: How much more the best fit with this gate flipped costs than the best fit of all.
        verdict: `decided`, `narrow` (the data lean that way), `undecided`, or `fixed` by the user.
        support: Its probability against its strongest rival, averaged over resamples. None if it is fixed.
        reason: Why it has that verdict, as a clause.
    """

    support: float | None = None
    reason: str = ""

    def __new__(
        _cls,  # as in any named tuple
        gate: str,
        governs: str,
        value: str,
        margin: float | None,
        verdict: str,
        support: float | None = None,
        reason: str = "",
    ) -> "GateCall":
        call = super().__new__(_cls, gate, governs, value, margin, verdict)
        call.support, call.reason = support, reason
        return call


@dataclass(frozen=True)
class EdgeCall:
    """Whether the data call for an edge, whatever its sign.

    Attributes:
        source: The regulator.
        target: The regulated gene.
        verdict: `decided` if they do, `narrow` if they lean that way, or `undecided`.
        support: Its probability against having no such edge, averaged over resamples.
        reason: Why it has that verdict, as a clause.
    """

    source: str
    target: str
    verdict: str
    support: float
    reason: str


@dataclass(frozen=True)
class SignCall:
    """The sign that an edge would have if it exists. That is no evidence that it does.

    Attributes:
        source: The regulator.
        target: The regulated gene.
        sign: `activates` or `represses`, whatever the circuit fixes. Empty if the levels could not be asked.
        support: Its probability against the other sign, from 0.5 to 1.
        basis: `perturbation` if a mutant of the source changes the target by more than a batch could; else `timing`.
    """

    source: str
    target: str
    sign: str
    support: float
    basis: str


@dataclass(frozen=True)
class DelayInterval:
    """A delay of the model described, and the range over which resampling moves it, given the gates.

    Attributes:
        delay: `tau1`, `tau2`, ...
        governs: Its edge or light input, such as `LHY -> TOC1`.
        hours: Its value in the model described.
        low: The start of the 90% interval, in hours.
        high: Its end.
    """

    delay: str
    governs: str
    hours: float
    low: float
    high: float


@dataclass(frozen=True)
class Evidence:
    """The verdicts on a circuit, and the delays of the model described.

    Attributes:
        checks: One for each measured gene in each record.
        nulls: One for each scored gene.
        gates: One for each gate, in order.
        edges: One for each edge, in order.
        delays: One for each delay, in order.
        instant_cycle: The model has a cycle with no delay, so it cannot be simulated.
        warnings: Why the data cannot support the fit, if they cannot.
    """

    checks: tuple[SeriesCheck, ...]
    nulls: tuple[NullTest, ...]
    gates: tuple[GateCall, ...]
    edges: tuple[EdgeCall, ...]
    delays: tuple[DelayInterval, ...]
    instant_cycle: bool
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Skill:
    """How well one predictor did on data that it had not seen, as a mean over genes.

    Attributes:
        agreement: The share of measurements whose ON or OFF it got right. A Boolean model is judged on this.
        correlation: Pearson's correlation with the genes that move beyond their noise; 0 if none does. A smooth model
            is judged on this.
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
        cost: The share of the target's variation in level that is left unexplained with the decoy.
        own_cost: The same with its own regulator.
        as_good: The regulator's support against the decoy is under 0.95.
    """

    decoy: str
    source: str
    target: str
    cost: float
    own_cost: float
    as_good: bool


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
    return ["", "Data left out of the fit", *aligned(cells), *notes] if rows else []


def _null_table(nulls: Sequence[NullTest]) -> list[str]:
    cells = [["Gene", "Signal", "p", "Beats its null"]]
    cells += [[test.gene, test.signal, f"{test.p:.2g}", "yes" if test.beats_null else "no"] for test in nulls]
    return ["", "Null tests", *aligned(cells)]


def _decoy_table(decoys: Sequence[Decoy]) -> list[str]:
    as_good: dict[str, list[str]] = {}
    for decoy in decoys:
        as_good.setdefault(f"{decoy.source} -> {decoy.target}", []).extend([decoy.decoy] * decoy.as_good)
    cells = [[edge, ", ".join(names) or "none"] for edge, names in as_good.items()]
    return ["", "Decoys that do as well as the regulator", *aligned(cells)] if decoys else []


@dataclass(frozen=True)
class Validation:
    """What `validate` found. Print it to read the conclusions and tables.

    Attributes:
        held_out: A row for each record or block of time.
        nulls: The fit's null tests.
        decoys: A row for each decoy and edge.
        conclusions: The outcome in plain sentences, the most important first.
        notes: What could not be done, and why.
        seed: The seed of the resamples.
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
