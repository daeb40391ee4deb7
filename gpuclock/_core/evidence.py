"""The plain facts of how far the data support a fit."""

from dataclasses import dataclass
from typing import NamedTuple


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
    """Whether a gene's regulators help to predict it more than they help to predict surrogates of it.

    Attributes:
        gene: The gene's name.
        signal: The best verdict of the data checks over its records: `rhythmic`, `changing` or `flat`.
        cost: The gene's least cost, when it is fitted alone.
        null_cost: The same, with only the bare rhythms of its regulators to go on.
        p: The chance that a surrogate gains as much from its regulators, times the number of genes tested.
        surrogates: How many surrogates were fitted.
        beats_null: The gene has a signal, and `p` is at most 0.05.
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
        value: Its value in the model described, in a word such as `represses` or `AND`.
        margin: How much more the best fit with this gate flipped costs than the best fit of all.
        verdict: `decided`, `narrow` (the data lean that way), `undecided`, or `fixed` by the user.
        support: The share of resamples in which the call beats its strongest rival. None if it is fixed.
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
        support: The share of resamples in which it beats both having no such edge and a bare rhythm in its place.
        reason: Why it has that verdict, as a clause.
    """

    source: str
    target: str
    verdict: str
    support: float
    reason: str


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
    """The verdicts on one model: the best viable clock, or the optimum if there is none.

    Attributes:
        checks: One for each measured gene in each record.
        nulls: One for each scored gene.
        gates: One for each gate, in order.
        edges: One for each edge, in order.
        delays: One for each delay, in order.
        instant_cycle: The model has a cycle with no delay, so it decides nothing.
        warnings: Why the data cannot support the fit, if they cannot.
    """

    checks: tuple[SeriesCheck, ...]
    nulls: tuple[NullTest, ...]
    gates: tuple[GateCall, ...]
    edges: tuple[EdgeCall, ...]
    delays: tuple[DelayInterval, ...]
    instant_cycle: bool
    warnings: tuple[str, ...]
