"""The plain facts of a fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._errors import InputError
from .circuit import Circuit, Parameters
from .record import Record


@dataclass(frozen=True, kw_only=True)
class Configuration(Parameters):
    """A logic configuration with fitted parameters. `simulate` and `score` take it as it is."""

    cost: float
    viable: bool
    period: float | None  # of the free run, in hours; None without a rhythm
    reason: str  # "viable", or the first test that it fails
    clock: "Configuration | None" = None  # if it is not viable: the cheapest viable candidate found with these gates


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    """Every configuration's optimum, best first."""

    configurations: tuple[Configuration, ...]
    exact: bool  # the optima are proven, and every configuration is listed
    clock_bound: float | None  # no viable clock costs less; None if the search proves nothing
    search: dict[str, Any]  # how the search ran
    warnings: tuple[str, ...]
    versions: dict[str, str]
    model: Circuit
    records: tuple[Record, ...]
    tolerance: float  # costs that differ by no more than this are tied; it is the rounding of the integer sums

    @property
    def best(self) -> Configuration:
        return self.configurations[0]

    @property
    def ties(self) -> int:
        """How many configurations share the best cost, the best included."""
        return sum(c.cost <= self.best.cost + self.tolerance for c in self.configurations)

    @cached_property
    def clocks(self) -> tuple[Configuration, ...]:
        """The best viable candidate found for each configuration that has one, best first."""
        found = [clock for c in self.configurations if (clock := c if c.viable else c.clock)]
        return tuple(sorted(found, key=lambda clock: clock.cost))

    @property
    def best_clock(self) -> Configuration | None:
        return self.clocks[0] if self.clocks else None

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
