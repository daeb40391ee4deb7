"""The plain facts of a fit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from .._core.circuit import Circuit, Parameters
from .._core.evidence import Evidence, SignCall, Validation
from .._core.record import Record
from .._errors import InputError
from .problem import Problem


@dataclass(frozen=True, kw_only=True)
class Configuration(Parameters):
    """A logic configuration with fitted parameters. `simulate` and `score` take it as it is.

    Attributes:
        cost: From 0, a perfect fit, to 1.
        viable: It is a viable clock.
        period: The period of its free run in hours; None without a rhythm.
        reason: `viable`, or the first test that it fails.
        clock: If it is not viable, the cheapest viable candidate found with these gates.
    """

    cost: float
    viable: bool
    period: float | None
    reason: str
    clock: "Configuration | None" = None


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    """Every configuration's optimum, best first.

    Attributes:
        configurations: Best first.
        exact: The optima are proven, and every configuration is listed.
        clock_bound: No viable clock costs less. None if the search proves nothing.
        search: How the search ran.
        warnings: What to know before trusting the fit.
        versions: The versions of the software that ran it.
        model: The circuit.
        records: The data, as prepared.
        tolerance: Costs that differ by no more than this are tied; it is the rounding of the integer sums.
        evidence: The verdicts as they were stored, if they were. Read them through `Result.confidence`.
        validation: What `validate` found, where it has been stored with the result.
        signs: The sign that each edge would have, as it was stored. Read them through `Result.confidence`.
        shown: The model with the decided gates, where neither the best clock nor the optimum has them.
    """

    configurations: tuple[Configuration, ...]
    exact: bool
    clock_bound: float | None
    search: dict[str, Any]
    warnings: tuple[str, ...]
    versions: dict[str, str]
    model: Circuit
    records: tuple[Record, ...]
    tolerance: float
    evidence: Evidence | None = field(default=None, kw_only=True)
    validation: Validation | None = field(default=None, kw_only=True)
    signs: tuple[SignCall, ...] = field(default=(), kw_only=True)
    shown: Configuration | None = field(default=None, kw_only=True)

    @property
    def best(self) -> Configuration:
        """The configuration of least cost, viable or not."""
        return self.configurations[0]

    @property
    def ties(self) -> int:
        """How many configurations share the best cost, the best included."""
        return sum(c.cost <= self.best.cost + self.tolerance for c in self.configurations)

    @cached_property
    def clocks(self) -> tuple[Configuration, ...]:
        """The best viable candidate found for each configuration that has one, best first."""
        found = (optimum if optimum.viable else optimum.clock for optimum in self.configurations)
        return tuple(sorted(filter(None, found), key=lambda clock: clock.cost))

    @property
    def best_clock(self) -> Configuration | None:
        """The viable clock of least cost, if one was found."""
        return self.clocks[0] if self.clocks else None

    @property
    def described(self) -> Configuration:
        """The model that plots show: the best viable clock with the decided gates, or else the best fit with them."""
        return self.shown or self.best_clock or self.best

    @property
    def has_verdicts(self) -> bool:
        """False for a fit with `verdicts=False`, whose summary and folder then do without them."""
        return self.evidence is not None or self.search.get("verdicts", True)

    @property
    def clock_proven(self) -> bool:
        """Whether it is proven that no viable clock beats `best_clock` (or, without one, that none exists)."""
        cost = self.best_clock.cost if self.best_clock else float("inf")
        return self.clock_bound is not None and cost <= self.clock_bound + self.tolerance

    def __iter__(self) -> Iterator[Configuration]:
        return iter(self.configurations)

    def __getitem__(self, gates: str) -> Configuration:
        for configuration in self.configurations:
            if configuration.gates == gates:
                return configuration
        raise InputError(f"The result has no configuration '{gates}'. Write gates such as {self.best.gates}.")


class Fit(NamedTuple):
    """What the layers below the verbs are given in place of a `Result`."""

    ranking: Ranking
    problem: Problem


def ranked(ranking: Ranking) -> Iterator[tuple[int, Configuration]]:
    """Each configuration with its rank, best first. Ties share a rank."""
    rank, cost_of_rank = 0, -math.inf
    for place, configuration in enumerate(ranking.configurations, 1):
        if configuration.cost > cost_of_rank + ranking.tolerance:
            rank, cost_of_rank = place, configuration.cost
        yield rank, configuration
