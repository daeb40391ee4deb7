"""`predict`: what an ensemble of fitted ODE models expects of a new experiment, and whether to believe it."""

import json
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from .._boolean.ranking import Fit
from .._core.arguments import checked_seed, checked_shares
from .._core.circuit import OVEREXPRESSED, Activities, Circuit, activities, clamps
from .._core.light import Light
from .._core.record import Record
from .._core.wording import mutations, plural
from .._errors import InputError
from .._evidence.trust import Trial, doubts_about, trials_of
from .._files import PathLike, csv_text, refuse_existing, replacing, write_text
from ..ode._hybrid.ensemble import Ensemble, fit_ensemble
from ..ode._hybrid.measurements import MAX_DAYS, natural_day
from ..ode._hybrid.outlook import Estimate, look_ahead
from ..ode._hybrid.store import stored_ensemble
from .result import Result, fit_of, load_result, result_path

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FILES = ("prediction.csv", "prediction.json", "prediction.png")
_COLUMNS = ("time", "gene", "level", "low", "high", "known")
_NOTABLE_REMNANT = 0.03
_ensembles: WeakKeyDictionary[Result, dict[int, Ensemble]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """What the fitted ODE models expect of one experiment. Check `known` before using the rest.

    Levels are in the units of the fit's first wild-type record, as prepared: logarithms if it was logged.
    Mutated and unmeasured genes have none.

    Attributes:
        light: The light regime.
        knockout: Genes that make no protein.
        overexpress: Genes that are held high.
        times: Hours, on the time axis of `light`.
        levels: By gene, the median of the models at each time.
        low: By gene, the lower edge of a 90% band for the true level. Measurements scatter further.
        high: By gene, its upper edge.
        rhythm: What most models do in the end: `entrained` or `not entrained` in a light cycle, and else
            `sustained` or `damped`. In either, `arrhythmic` if nothing cycles.
        period: Of that rhythm; None if there is none.
        phases: By gene, the time of its peak: hours after dawn in a light cycle, and else hours into the second
            cycle after the release. A gene that hardly moves has none.
        doubts: Every reason not to believe the prediction.
        trials: How well each record was predicted when left out, beside the baseline.
        members: How many models there are.
        notes: What else to know in reading the curves.
        knockdown: By gene, the share of its activity that is left.
    """

    light: str
    knockout: tuple[str, ...]
    overexpress: tuple[str, ...]
    times: np.ndarray
    levels: dict[str, np.ndarray]
    low: dict[str, np.ndarray]
    high: dict[str, np.ndarray]
    rhythm: str
    period: Estimate | None
    phases: dict[str, Estimate]
    doubts: tuple[str, ...]
    trials: tuple[Trial, ...]
    members: int
    notes: tuple[str, ...]
    _circuit: Circuit = field(repr=False)
    _units: Record = field(repr=False)
    _measured: Record | None = field(repr=False)
    knockdown: dict[str, float] = field(default_factory=dict)

    @property
    def known(self) -> bool:
        """Whether there is no doubt: the models agree, and beat the baseline on like records that were left out."""
        return not self.doubts

    @property
    def title(self) -> str:
        """The genotype and the light, in words."""
        changes = mutations(self.knockout, self.overexpress, self.knockdown)
        return f"{', '.join(changes) or 'Wild type'} in {self.light}"

    def _rows(self) -> list[tuple[Any, ...]]:
        rows = []
        for gene in self.levels:
            for time, *levels in zip(self.times, self.levels[gene], self.low[gene], self.high[gene], strict=True):
                rows.append((float(time), gene, *(float(f"{level:.6g}") for level in levels), self.known))
        return rows

    def to_frame(self) -> "pd.DataFrame":
        """The curves: a row for each gene and time, with `level`, `low`, `high` and `known`."""
        import pandas as pd

        return pd.DataFrame(self._rows(), columns=pd.Index(_COLUMNS))

    def summary(self) -> dict[str, Any]:
        """Everything but the curves, in plain types that JSON can hold."""
        return {
            "light": self.light,
            "knockout": list(self.knockout),
            "overexpress": list(self.overexpress),
            "knockdown": self.knockdown,
            "known": self.known,
            "doubts": list(self.doubts),
            "rhythm": self.rhythm,
            "period": self.period and self.period._asdict(),
            "phases": {gene: phase._asdict() for gene, phase in self.phases.items()},
            "trials": [trial._asdict() for trial in self.trials],
            "members": self.members,
            "notes": list(self.notes),
        }

    def plot(self) -> "Figure":
        """The curves with their bands, over the measurements if this experiment was among the fit's records."""
        from .._report.smooth_plots import Band, prediction_plot

        bands = {gene: Band(self.low[gene], level, self.high[gene]) for gene, level in self.levels.items()}
        return prediction_plot(
            self.title,
            self.doubts,
            self._circuit,
            Light.parse(self.light),
            self.times,
            bands,
            self._units,
            self._measured,
        )

    def write(self, folder: PathLike, *, overwrite: bool = False, plot: bool = True) -> None:
        """Write `prediction.csv`, `prediction.json` and `prediction.png`.

        Args:
            folder: Where to write.
            overwrite: Replace existing files.
            plot: False leaves out the picture.
        """
        table, summary, picture = (Path(folder) / name for name in FILES)
        refuse_existing([table, summary, picture], overwrite)
        write_text(table, csv_text([_COLUMNS, *self._rows()]))
        write_text(summary, json.dumps(self.summary(), indent=1) + "\n")
        if plot:
            with replacing(picture) as scratch:
                self.plot().savefig(scratch, dpi=120)

    def __repr__(self) -> str:
        if self.known:
            lines = [f"{self.title}: {self.members} models agree, and such models beat the baseline on unseen records."]
        else:
            lines = [f"{self.title}: the model does not know.", *(f"- {doubt}" for doubt in self.doubts)]
            lines += ["What follows is a guess."]
        is_free = self.rhythm != "entrained" and self.period
        lines += ["", f"Rhythm: {self.rhythm}" + (f", period {self.period}" if is_free else "")]
        if self.phases:
            lines.append(f"Peaks, {'into the second free cycle' if is_free else 'after dawn'} (with 90% ranges):")
            lines += [f"  {gene:<{max(map(len, self.phases))}}  {phase}" for gene, phase in self.phases.items()]
        if self.trials:
            width = max(len(trial.record) for trial in self.trials)
            lines += ["", "Correlation with each record when it was left out (and of repeating a wild type):"]
            lines += [f"  {t.record:<{width}}  {t.skill:5.2f} ({t.baseline:.2f})" for t in self.trials]
        lines += ["", *self.notes] if self.notes else []
        return "\n".join(textwrap.fill(line, 118, subsequent_indent="  ") for line in lines)


def _records_of(ensemble: Ensemble, light: Light, held: Activities) -> list[int]:
    """Which fitted records are of this very experiment."""
    experiments = ensemble.fitter.data.experiments
    return [r for r, experiment in enumerate(experiments) if (experiment.light, experiment.held) == (light, held)]


def _notes(ensemble: Ensemble, light: Light, held: Activities, left_out: int) -> tuple[str, ...]:
    data, notes = ensemble.fitter.data, []
    if left_out:
        notes.append(f"Left out {plural(left_out, 'model')} whose curves would differ from one day to the next.")
    if _records_of(ensemble, light, held):
        notes.append("This experiment is among the fitted records, so the curves are a fit to it, not a test.")
    if data.records[data.reference].log:
        notes.append("Levels in the table are base-2 logarithms, as in the fit.")
    elif all(data.scales[0][gene].shift > 0 for gene in np.flatnonzero(data.usual_error)):
        notes.append("No gene falls near zero. If the data are logarithms already, fit again with --logged 2.")
    if data.new_experiment(light, held).anchor:
        notes.append("The run starts from the state in which a fitted record began, whose light history is unknown.")
    elif ensemble.fitter.prior.value("switched", ensemble.members.parameters)[int(bool(held))].mean() > 0.5:
        kind = "mutants" if held else "wild types"
        notes.append(
            f"The fitted {kind} behave as if they were wild types in 12:12 until time 0, and so does this run."
        )
    remnants = np.median(ensemble.fitter.prior.value("remnant", ensemble.members.parameters), 1)
    for gene in [gene for gene, share in held.items() if share < 1 and remnants[gene] > _NOTABLE_REMNANT]:
        name = data.circuit.genes[gene]
        notes.append(
            f"Going by the fitted mutants, about {remnants[gene]:.0%} of {name}'s activity survives even a knockout."
        )
    return tuple(notes)


def _names(genes: Sequence[str] | str, argument: str) -> list[str]:
    names = [genes] if isinstance(genes, str) else genes
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"`{argument}` takes the name of a gene or a list of names, not {genes!r}.")
    return list(names)


def _genotype(circuit: Circuit, knockout: list[str], overexpress: list[str], knockdown: object) -> Activities:
    shares = checked_shares(knockdown)
    for gene in clamps(circuit, knockout, overexpress).keys() & clamps(circuit, list(shares), ()):
        raise InputError(f"{circuit.genes[gene]} is knocked down, and also knocked out or overexpressed. Choose one.")
    return activities(circuit, knockout, overexpress, shares)


def _ensemble_of(source: Result | PathLike, fit: Fit, seed: int, progress: bool) -> Ensemble:
    if not isinstance(source, Result):
        return stored_ensemble(fit, result_path(source), seed, progress)
    fitted = _ensembles.setdefault(source, {})
    if seed not in fitted:
        fitted[seed] = fit_ensemble(fit, seed, folds=True, progress=progress)
    return fitted[seed]


def _checked_hours(hours: float | None, light: Light, day: float) -> float:
    """By default two days of a light cycle or four of constant conditions, after any switch."""
    last, most = light.spells[-1], MAX_DAYS * day
    if max([abs(spell.start) for spell in light.spells[1:]], default=0) > most or max([0, *light.days]) > 5 * day:
        raise InputError(
            f"In a prediction, the light must switch within {most:g} h, and a day last at most {5 * day:g} h."
        )
    if hours is None:
        return min(max(last.start, 0) + (2 * last.day if last.cyclic else 4 * day), most)
    if not (isinstance(hours, Real) and math.isfinite(hours) and day / 24 <= float(hours) <= most):
        raise InputError(f"The hours to predict must be a number from {day / 24:g} to {most:g}, not {hours!r}.")
    return float(hours)


def _predicted_genes(result: Result, held: Activities) -> dict[int, str]:
    measured = {gene for record in fit_of(result).problem.records for gene in record.values}
    genes = {g: gene for g, gene in enumerate(result.model.genes) if gene in measured and g not in held}
    if not genes:
        raise InputError("Every measured gene is mutated, so there is nothing to predict. Leave one alone.")
    return genes


def _same_experiment(ensemble: Ensemble, light: Light, held: Activities) -> Record | None:
    """A fitted record of this very experiment, if it is in the units of the prediction."""
    data = ensemble.fitter.data
    for r in _records_of(ensemble, light, held):
        if data.grouping.units[r] == 0:
            return data.records[r]
    return None


def predict(
    result: Result | PathLike,
    light: str | None = None,
    *,
    knockout: Sequence[str] | str = (),
    overexpress: Sequence[str] | str = (),
    knockdown: Mapping[str, float] | None = None,
    hours: float | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Prediction:
    """Predict an experiment with an ensemble of ODE models fitted to the records of a Boolean fit.

    The first call fits the ensemble and tests it on each record in turn. Later calls with the same `Result`
    and seed reuse it. Given a path, it keeps the ensemble in a file beside the result.

    Args:
        result: From `fit`, or the path of a saved one.
        light: The light regime, such as `LD4:20` or `LD12:12,LL@24`; by default the circuit's free run.
            Constant light or darkness follows a dawn of 12:12.
        knockout: Genes that make no protein.
        overexpress: Genes that are held high.
        knockdown: By gene, the share of its activity that a drug or an siRNA leaves, such as `{"FRQ": 0.3}`.
        hours: How long to predict for.
        seed: Of the starts and the resampling.
        progress: Show progress on standard error.

    Returns:
        The curves with their bands, the rhythm, and any reason not to believe them.
    """
    source, result = result, result if isinstance(result, Result) else load_result(result)
    fit, circuit = fit_of(result), result.model
    regime = Light.parse(circuit.free_run if light is None else light)
    held = _genotype(circuit, _names(knockout, "knockout"), _names(overexpress, "overexpress"), knockdown)
    hours = _checked_hours(hours, regime, natural_day(fit.problem.settings.period))
    seed = checked_seed(seed)
    genes = _predicted_genes(result, held)

    ensemble = _ensemble_of(source, fit, seed, progress)
    data = ensemble.fitter.data
    outlook = look_ahead(ensemble, regime, held, hours)
    return Prediction(
        light=str(regime),
        knockout=tuple(circuit.genes[g] for g, share in held.items() if share == 0),
        overexpress=tuple(circuit.genes[g] for g, share in held.items() if share == OVEREXPRESSED),
        knockdown={circuit.genes[g]: share for g, share in held.items() if 0 < share < 1},
        times=outlook.times,
        levels={gene: outlook.centre[:, g] for g, gene in genes.items()},
        low={gene: outlook.low[:, g] for g, gene in genes.items()},
        high={gene: outlook.high[:, g] for g, gene in genes.items()},
        rhythm=outlook.rhythms.most_common(1)[0][0],
        period=outlook.period,
        phases={genes[g]: peak for g, peak in outlook.peaks.items()},
        doubts=tuple(doubts_about(ensemble, outlook, regime, genes, held)),
        trials=trials_of(ensemble),
        members=len(ensemble.members.gates) - outlook.left_out,
        notes=_notes(ensemble, regime, held, outlook.left_out),
        _circuit=circuit,
        _units=data.records[data.reference],
        _measured=_same_experiment(ensemble, regime, held),
    )
