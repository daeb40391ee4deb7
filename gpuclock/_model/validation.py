"""The plain facts of a validation: held-out scores, full nulls and decoys."""

from dataclasses import dataclass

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


@dataclass(frozen=True)
class Validation:
    """What `validate` found.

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
