"""What a fit returns: its facts, and the ways to keep and show them."""

import os
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import _report
from .._boolean.problem import Problem
from .._boolean.ranking import Fit, Ranking
from .._core.circuit import Parameters
from .._core.evidence import Validation
from .._errors import InputError
from .._evidence.confidence import Confidence
from .._files import PathLike
from .._io.result_file import ranking_rows, read_fit, save_fit

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result(Ranking):
    """Every configuration's optimum, best first, with everything needed to repeat or extend the fit."""

    _problem: Problem

    @property
    def options(self) -> dict[str, Any]:
        """Keywords with which `score(result.model, result.records, ...)` gives this fit's costs."""
        settings = self._problem.settings
        return {name: getattr(settings, name) for name in ("step", "period", "max_delay", "cost", "unmeasured")}

    @cached_property
    def confidence(self) -> Confidence:
        """What the data decide and what they leave open."""
        return Confidence(fit_of(self))

    def with_validation(self, validation: Validation) -> "Result":
        """A copy that stores, and shows in its report, what `validate` found.

        Args:
            validation: What `validate` returned for this result.
        """
        if not isinstance(validation, Validation):
            raise InputError(f"Expected what validate(result) returns, not {type(validation).__name__}.")
        return replace(
            self, validation=validation, evidence=self.confidence.evidence, signs=tuple(self.confidence.signs)
        )

    def to_frame(self) -> "pd.DataFrame":
        """The ranking, a row per configuration."""
        import pandas as pd

        return pd.DataFrame(ranking_rows(self))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the result as JSON that `load_result` reads.

        Args:
            path: The file to write.
            overwrite: Replace it if it exists.
        """
        _check_path(path, "file to write")
        save_fit(fit_of(self), path, overwrite)

    def write(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write what `gpuclock fit --out` does: the result, the ranking, the plots and the HTML report.

        Args:
            folder: Where to write them.
            overwrite: Replace files that exist.
        """
        _check_path(folder, "folder to write")
        _report.write_folder(fit_of(self), self.confidence, folder, overwrite)

    def plot_scores(self) -> "Figure":
        """The best cost of every configuration."""
        return _report.score_plot(self)

    def plot_data(self) -> "Figure":
        """Each gene in each record, with mutants drawn over their wild types."""
        return _report.data_plot(self._problem)

    def plot_circuit(self) -> "Figure":
        """The circuit with its verdicts. Save it as SVG or PDF with `savefig`."""
        return _report.support_plot(fit_of(self), self.confidence)

    def plot_fit(self, configuration: Parameters | None = None) -> "Figure":
        """Data against simulation.

        Args:
            configuration: The model to simulate; by default `described`.
        """
        return _report.fit_plot(self._problem, configuration or self.described)

    def __repr__(self) -> str:
        return _report.summary_text(fit_of(self), self.confidence)

    def _repr_html_(self) -> str | None:
        return _report.notebook_html(fit_of(self), self.confidence) if self.has_verdicts else None


def _check_path(path: object, what: str) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of the {what}, not {type(path).__name__}.")


def fit_of(result: Result) -> Fit:
    return Fit(result, result._problem)


def result_of(fit: Fit) -> Result:
    facts = {field.name: getattr(fit.ranking, field.name) for field in fields(Ranking)}
    return Result(**facts, _problem=fit.problem)


def result_path(path: PathLike) -> Path:
    return Path(path) / "result.json" if Path(path).is_dir() else Path(path)


def load_result(path: PathLike) -> Result:
    """Read a stored result, with the verdicts that it was stored with.

    Args:
        path: A JSON file, or the folder that `fit --out` wrote.
    """
    _check_path(path, "result to read")
    return result_of(read_fit(result_path(path)))
