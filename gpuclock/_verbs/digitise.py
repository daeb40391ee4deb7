"""`digitise`: the Boolean twin of an ODE clock."""

import math
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._boolean.kernels.settle import Status
from .._boolean.ranking import Configuration
from .._boolean.search.anneal import ISLANDS
from .._core.arguments import check_flags, check_number, checked_seed
from .._core.circuit import Circuit
from .._core.record import Record
from .._errors import DataWarning, InputError
from .._files import PathLike, csv_text, refuse_existing, write_text
from .._io.model_file import circuit_toml
from .._report.twin_text import twin_summary
from .._runtime.devices import describe_devices, is_writer
from .._twin.circuit import (
    PARAMETER_SET,
    STEP,
    droppable,
    kept_influences,
    lit_genes,
    tuned_circuit,
    twin_aim,
    twin_choices,
    unlit_circuit,
)
from .._twin.comparison import BooleanRun, KnockoutRow, PhaseRow, TwinComparison
from .._twin.observe import Observed, observe, with_chosen_genes
from .._twin.target import day_of
from .._twin.tuning import Beginning, Effort, tune
from .._twin.wiring import influences
from ..ode._files import AnyModel, load
from .batch import simulate
from .fit import fit

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FILES = ("twin.toml", "phases.csv", "knockouts.csv", "report.html")
_EFFORT = Effort(chains=512, rounds=32, steps=20, hottest=0.4, coldest=0.015)
_MOST_EFFORT = 100
_FIT = {"step": 1, "thresholds": (0.3, 0.5, 0.7), "max_cells": 2e10, "candidates": 0, "verdicts": False}


class Twin:
    """A Boolean clock that stands for an ODE model. Get one from `digitise`.

    Attributes:
        circuit: With the parameters as its set `twin`.
        parameters: They hold for `simulate` and the analyses at their default step and history.
        doubts: Why the twin is poor or no clock, gravest first. There are none about a good one.
        viable: It free-runs near the ODE's period, every rhythmic gene switches, and it follows 12:12 if the ODE does.
        period: Of its free run, in hours; NaN if it has no rhythm.
        ode_period: The same for the ODE, whose rhythm may be damped.
        error: The mean error of its switch-offs, in hours, on photoperiods that it was not tuned on. It is NaN
            without light.
        baseline_error: The same for the ODE's own switch-offs in 12:12, kept unchanged.
    """

    def __init__(self, found: TwinComparison) -> None:
        self._found = found
        self.circuit, self.parameters, self.doubts = found.circuit, found.parameters, tuple(found.doubts)
        self.viable, self.period, self.ode_period = not found.fault, found.free.period, found.observed.rhythm.period
        self.error, self.baseline_error = found.error(), found.baseline_error

    @property
    def phases(self) -> "pd.DataFrame":
        """A row for each gene and photoperiod that the ODE follows, with both models' switch-offs and the errors."""
        import pandas as pd

        return pd.DataFrame(self._found.phases, columns=pd.Index(PhaseRow._fields))

    @property
    def knockouts(self) -> "pd.DataFrame":
        """A row for each gene, with what both models do without it."""
        import pandas as pd

        return pd.DataFrame(self._found.knockouts, columns=pd.Index(KnockoutRow._fields))

    def plot(self) -> "Figure":
        """The time courses of both models."""
        from .._report.twin import courses_plot

        return courses_plot(self._found)

    def write(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write what `gpuclock digitise --out` does: the circuit, the two tables and the report.

        Args:
            folder: Where to write.
            overwrite: Replace files that exist.
        """
        if is_writer():
            refuse_existing([Path(folder) / name for name in FILES], overwrite)
            write_tables(self, Path(folder))
            write_report(self, Path(folder))

    def __repr__(self) -> str:
        return twin_summary(self._found)


def comparison_of(twin: Twin) -> TwinComparison:
    return twin._found


def _cell(value: Any) -> Any:
    if isinstance(value, tuple):
        return " ".join(f"{hours:g}" for hours in value)
    return ("" if math.isnan(value) else round(value, 3)) if isinstance(value, float) else value


def write_tables(twin: Twin, folder: Path) -> None:
    found = comparison_of(twin)
    write_text(
        folder / "twin.toml", "".join(f"# {doubt}\n" for doubt in _one_line(twin.doubts)) + circuit_toml(twin.circuit)
    )
    for name, kind, rows in (("phases.csv", PhaseRow, found.phases), ("knockouts.csv", KnockoutRow, found.knockouts)):
        write_text(folder / name, csv_text([kind._fields, *(map(_cell, row) for row in rows)]))


def _one_line(sentences: Sequence[str]) -> list[str]:
    return [" ".join(sentence.split()) for sentence in sentences]


def write_report(twin: Twin, folder: Path) -> None:
    from .._report.twin import twin_html

    write_text(folder / "report.html", twin_html(comparison_of(twin)))


def _leading_fits(circuit: Circuit, records: list[Record], seed: int) -> list[Configuration]:
    """Delays stay under half the period, so that a repression cannot pass for a late activation."""
    with warnings.catch_warnings():  # these are about data that the user never sees, and the twin is judged afterwards
        warnings.simplefilter("ignore")
        found = fit(circuit, records, max_delay=circuit.period // 2, effort=0.1, seed=seed, progress=False, **_FIT)
    return list(found.configurations[:ISLANDS])


def _run(circuit: Circuit, light: str | None = None, knockout: Sequence[str] = ()) -> BooleanRun:
    run = simulate(circuit, PARAMETER_SET, light=light, knockout=knockout, trajectories=True, progress=False)
    period = float(run.period)
    steps = round((24 if light or math.isnan(period) else period) / STEP)
    return BooleanRun(Status(int(run.status)).name.lower(), period, np.asarray(run.states)[-steps:])


def _find_twin(observed: Observed, free_signs: bool, effort: Effort, seed: int, progress: bool) -> TwinComparison:
    model, tuned_on = observed.model, [observed.driven[hours] for hours in observed.tuned_on]
    found = influences(model, [*filter(None, [observed.free]), *tuned_on])
    edges = kept_influences(found, model.genes)
    if not edges:
        raise InputError(
            f"No gene of {model.name} acts on any other, or on itself. Choose genes from its feedback loops."
        )
    period, free = observed.rhythm.period if observed.free else 24, observed.free or tuned_on[0]
    optional = droppable(edges, [gene for gene, moves in zip(model.genes, free.moves, strict=True) if moves])
    whole, unlit = (unlit_circuit(model, edges, period, free_signs, own) for own in ((), optional))
    lit = lit_genes(found, edges) if tuned_on else []
    if progress and is_writer():
        print(f"Fitting {len(edges)} edges, and then simulating {effort.candidates:,} candidates.", file=sys.stderr)
    fits = _leading_fits(whole, observed.records, seed)
    choices = twin_choices(unlit, edges, lit, fits[0].gates)
    all_kept = "1" * sum(optional)  # those gates come last
    beginnings = [Beginning(each.gates + all_kept, [each.delays[name] for name in unlit.link_delays]) for each in fits]
    circuit = tuned_circuit(choices, tune(choices, twin_aim(observed), beginnings, effort, seed, progress))
    driven = {hours: _run(circuit, day_of(hours)) for hours in observed.driven}
    mutants = {gene: _run(circuit, knockout=[gene]) for gene in model.genes}
    return TwinComparison(observed, edges, circuit, _run(circuit), driven, mutants, free_signs, effort.candidates)


def digitise(
    model: AnyModel, *, free_signs: bool = False, effort: float = 1.0, seed: int = 0, progress: bool = True
) -> Twin:
    """Make the Boolean twin of an ODE clock, and compare the two.

    The wiring and the light inputs are derived from the equations. The circuit is fitted to simulated data, and then
    tuned by simulation against the ODE's period, the rhythms of its knockouts, and its switch-offs
    with 6, 9, 12, 15 and 18 h of light.

    Args:
        model: An `ode.Model`, as from `ode.read_sbml`, or a name or a path. Its genes become the twin's: at most ten.
        free_signs: Let the search choose the signs that the equations fix, to see whether it recovers them.
        effort: A factor on the length of the tuning.
        seed: Of the search.
        progress: Show the stages and their progress on standard error.

    Returns:
        The best twin found. If it is poor or no clock, there is a `DataWarning` for each of its `doubts`.
    """
    check_flags(free_signs=free_signs, progress=progress)
    check_number(effort, "effort")
    if not 0 < effort <= _MOST_EFFORT:
        raise InputError(f"The effort must be above 0 and at most {_MOST_EFFORT}, not {effort}.")
    model, seed = with_chosen_genes(load(model)), checked_seed(seed)
    if progress and is_writer():
        print(f"Solving {model.name} on {describe_devices()}.", file=sys.stderr)
    length = _EFFORT._replace(rounds=math.ceil(effort * _EFFORT.rounds))
    twin = Twin(_find_twin(observe(model, progress), free_signs, length, seed, progress))
    for doubt in twin.doubts:
        warnings.warn(doubt, DataWarning, stacklevel=2)
    return twin
