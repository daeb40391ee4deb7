"""What a fit returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .._files import PathLike
from .._model.circuit import Circuit, Parameters
from .._model.record import Record
from .._problem.problem import Problem

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from .._evidence.confidence import Confidence


@dataclass(frozen=True, kw_only=True)
class Configuration(Parameters):
    """A logic configuration with fitted parameters. `simulate` and `score` take it as it is."""

    cost: float
    viable: bool
    period: float | None  # of the free run, in hours; None without a rhythm
    reason: str  # "viable", or the first test that it fails
    clock: "Configuration | None" = None  # if it is not viable: the cheapest viable candidate found with these gates


@dataclass(frozen=True, eq=False)
class Result:
    """Every configuration's optimum, best first, with everything needed to repeat or extend the fit."""

    configurations: tuple[Configuration, ...]
    exact: bool  # the optima are proven, and every configuration is listed
    clock_bound: float | None  # no viable clock costs less; None if the search proves nothing
    search: dict[str, Any]  # how the search ran
    warnings: tuple[str, ...]
    versions: dict[str, str]
    _problem: Problem = field(repr=False)

    @property
    def model(self) -> Circuit:
        return self._problem.circuit

    @property
    def records(self) -> tuple[Record, ...]:
        return self._problem.records

    @property
    def options(self) -> dict[str, Any]:
        """Keywords with which `score(result.model, result.records, ...)` gives this fit's costs."""
        settings = self._problem.settings
        return {name: getattr(settings, name) for name in ("step", "period", "max_delay", "cost", "unmeasured")}

    @property
    def best(self) -> Configuration:
        return self.configurations[0]

    @property
    def tolerance(self) -> float:
        """Costs that differ by no more than this are tied; it is the rounding of the integer sums."""
        return (self._problem.tie + 0.5) / self._problem.scale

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

    def to_frame(self) -> "pd.DataFrame":
        """The ranking, a row per configuration."""
        import pandas as pd

        from .._formats.result_file import ranking_rows

        return pd.DataFrame(ranking_rows(self))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the result as JSON that `load_result` reads."""
        from .._formats.result_file import save_result

        save_result(self, path, overwrite)

    def write(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write what `gpuclock fit --out` does: the result, the ranking, the plots and the HTML report."""
        from .._report.folder import write_folder

        write_folder(self, folder, overwrite)

    def plot_scores(self) -> "Figure":
        from .._report.plots import score_plot

        return score_plot(self)

    def plot_fit(self, configuration: Parameters | None = None) -> "Figure":
        """Data against simulation, by default for the best viable clock."""
        from .._report.plots import fit_plot

        return fit_plot(self, configuration or self.best_clock or self.best)

    @cached_property
    def confidence(self) -> "Confidence":
        """What the data decide and what they leave open."""
        from .._evidence.confidence import Confidence

        return Confidence(self)

    def __repr__(self) -> str:
        from .._report.summary import summary

        return summary(self)

    def _repr_html_(self) -> str:
        from .._report.html import notebook_html

        return notebook_html(self)
