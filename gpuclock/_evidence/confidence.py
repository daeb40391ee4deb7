"""What the data decide about a fit, and what they leave open."""

from dataclasses import dataclass
from functools import cached_property

from .._boolean.ranking import Configuration, Fit
from .._core.evidence import DelayInterval, EdgeCall, Evidence, GateCall, NullTest, SeriesCheck
from .calls import after_full_nulls
from .diagnostics import Diagnostics, Profile, narrow_margin
from .experiments import Experiment, leaders_of, rank_experiments
from .verdicts import weigh_evidence

__all__ = ["Confidence", "GateCall", "Profile", "narrow_margin"]


@dataclass(frozen=True, eq=False, init=False)
class Confidence(Diagnostics):
    """What the data decide about a fit, and what they leave open.

    The verdicts are about `result.described`. `profiles`, `at_bounds`, `fits`, `idle_edges` and `rivals` are
    about `result.best`; `described` has the same five for `result.described`.
    """

    def __init__(self, _fit: Fit) -> None:
        super().__init__(_fit, _fit.ranking.best)

    @cached_property
    def evidence(self) -> Evidence:
        """All the verdicts: as they were stored, or worked out now for a result that has none.

        Where `validate` has run, those that its full null tests do not confirm are withdrawn.
        """
        ranking = self._fit.ranking
        evidence = ranking.evidence or weigh_evidence(self._fit)
        return after_full_nulls(evidence, ranking.validation.nulls, ranking.model) if ranking.validation else evidence

    @property
    def warnings(self) -> tuple[str, ...]:
        """The result's warnings, with those about its data if it was stored without them."""
        return tuple(dict.fromkeys([*self.evidence.warnings, *self._fit.ranking.warnings]))

    @property
    def checks(self) -> list[SeriesCheck]:
        """Whether each gene is rhythmic in each record, and how much of it is scored."""
        return list(self.evidence.checks)

    @property
    def nulls(self) -> list[NullTest]:
        """Whether each gene is predicted better than its surrogates are."""
        return list(self.evidence.nulls)

    @property
    def gates(self) -> list[GateCall]:
        """The verdict on each gate."""
        return list(self.evidence.gates)

    @property
    def edges(self) -> list[EdgeCall]:
        """Whether the data call for each edge, even one whose sign was fixed."""
        return list(self.evidence.edges)

    @property
    def delays(self) -> list[DelayInterval]:
        """An interval for each delay."""
        return list(self.evidence.delays)

    @cached_property
    def described(self) -> Diagnostics:
        """The diagnostics of the model that the verdicts are about."""
        model = self._fit.ranking.described
        return self if model is self._subject else Diagnostics(self._fit, model)

    @cached_property
    def leaders(self) -> list[Configuration]:
        """Those whom `experiments` compares: the tied viable clocks, or else the nearest to a tie."""
        return leaders_of(self._fit, any(call.verdict in ("narrow", "undecided") for call in self.gates))

    @cached_property
    def experiments(self) -> list[Experiment]:
        """Experiments not yet done, the most telling first."""
        return rank_experiments(self._fit.problem, self.leaders)
