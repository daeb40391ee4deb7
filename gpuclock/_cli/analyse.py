"""`analyse`."""

import json
import math
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Argument, Option

import gpuclock as gc

from .._errors import InputError
from .._files import csv_text, write_text
from .options import Candidate, Given, Json, Overwrite, Seed, grouped, numbers_in, pairs, start_jax
from .output import check_output, check_picture, may_fail, save_plot, without_nan
from .sbml import SbmlFlags, is_ode_file, refuse_sbml_flags

if TYPE_CHECKING:
    from .._core.circuit import Circuit, Parameters
    from ..analysis import Analysis
    from ..ode import Model


class AnalysisKind(StrEnum):
    PHOTOPERIODS = "photoperiods"
    ENTRAINMENT = "entrainment"
    PHASE_RESPONSE = "phase-response"
    MUTANTS = "mutants"
    JET_LAG = "jet-lag"
    PERIOD_LAW = "period-law"
    TEMPERATURE = "temperature"
    REFIT = "refit"


@dataclass
class Particulars:
    """The options that belong to some kinds of analysis only."""

    ode: Annotated[str | None, Option(metavar="MODEL", help="An ODE clock or SBML file, beside MODEL or alone.")] = None
    photoperiods: Annotated[str, Option(metavar="LOW:HIGH:STEP", help="photoperiods: the hours of light.")] = "2:22:1"
    days: Annotated[str, Option(metavar="LOW:HIGH:STEP", help="entrainment: the day lengths.")] = "16:32:1"
    fractions: Annotated[str, Option(metavar="LOW:HIGH:STEP", help="entrainment: the fractions of light.")] = (
        "0.1:0.9:0.1"
    )
    pulse: Annotated[float, Option(metavar="HOURS", help="phase-response: the length of the pulse.")] = 2.0
    shifts: Annotated[str, Option(metavar="LOW:HIGH:STEP", help="jet-lag: the advances of dawn.")] = "-11:12:1"
    light: Annotated[
        str | None, Option(metavar="SPEC", help="mutants, jet-lag: the light. [default: the free run; LD12:12]")
    ] = None
    q10: Annotated[
        list[str] | None, Option(metavar="Q10|tau1=Q10", help="temperature: for all delays, or for one.")
    ] = None
    reference: Annotated[float, Option(help="temperature: where the delays have their given values.")] = 25.0
    temperatures: Annotated[str, Option(metavar="LOW:HIGH:STEP", help="temperature: degrees Celsius.")] = "15:35:1"
    seed: Seed = 0


_OWN_OPTIONS = {
    AnalysisKind.PHOTOPERIODS: ["photoperiods"],
    AnalysisKind.ENTRAINMENT: ["days", "fractions"],
    AnalysisKind.PHASE_RESPONSE: ["pulse"],
    AnalysisKind.JET_LAG: ["shifts"],
    AnalysisKind.TEMPERATURE: ["q10", "reference", "temperatures"],
    AnalysisKind.REFIT: ["seed"],
}
_SPANS = {
    AnalysisKind.PHOTOPERIODS: "photoperiods that entrain",
    AnalysisKind.ENTRAINMENT: "day lengths that entrain with half light",
    AnalysisKind.PHASE_RESPONSE: "advances",
}
_BOOLEAN_ONLY = (AnalysisKind.PERIOD_LAW, AnalysisKind.TEMPERATURE)


class _Clock(NamedTuple):
    """What is analysed."""

    circuit: "Circuit"
    parameters: "Parameters"
    step: float
    history: Any  # as `simulate` takes it


def _check_options(kind: AnalysisKind, writes: bool, given: Given) -> None:
    if kind in _BOOLEAN_ONLY:
        given.refuse("ode", because=f"{kind} analyses only the Boolean model", remedy="Leave it out.")
    if kind in (AnalysisKind.PERIOD_LAW, AnalysisKind.REFIT):
        given.refuse("out", "plot", because=f"{kind} has no table or plot", remedy="Use --json to keep its answer.")
    for owner, names in _OWN_OPTIONS.items():
        if owner != kind:
            given.warn(*names, because=f"it is for {owner}, not {kind}")
    if kind not in (AnalysisKind.MUTANTS, AnalysisKind.JET_LAG):
        given.warn("light", because=f"it is for mutants and jet-lag, not {kind}")
    if not writes:
        given.warn("overwrite", because="nothing is written")


def _check_without_circuit(kind: AnalysisKind, asked: Particulars, given: Given) -> None:
    if asked.ode is None or kind in (*_BOOLEAN_ONLY, AnalysisKind.REFIT):
        or_ode = "" if kind in (*_BOOLEAN_ONLY, AnalysisKind.REFIT) else " Or give an ODE model with --ode."
        raise InputError(f"{kind} needs a Boolean MODEL: a built-in name, a model file or a result of fit.{or_ode}")
    given.warn("parameters", "gates", "delay", "delays", "step", because="there is no Boolean model")


def _clock(model: str, candidate: Candidate, step: float | None) -> _Clock:
    from .._boolean.dynamics import start_history
    from .._core.light import check_step
    from .._verbs.result import fit_of

    source = candidate.resolve(model)
    candidate.check_complete(source)
    circuit, result = source.circuit, source.result
    base = source.parameters or gc.Parameters(circuit.pattern, {})
    gates = base.gates if candidate.gates is None else candidate.gates
    delays = base.delays | numbers_in(candidate.changed_delays(circuit), "--delay")
    parameters = gc.Parameters(gates, delays, base.thresholds)
    if step is None:
        fitted_at = float(result.options["step"]) if result else 0.5
        step = 0.5 if fitted_at % 0.5 == 0 else fitted_at
    check_step(step, ())
    history = start_history(fit_of(result).problem, parameters, step) if result else "off"
    return _Clock(circuit, parameters, step, history)


def _q10_by_delay(texts: list[str] | None, circuit: "Circuit") -> dict[str, float]:
    shared = {text for text in texts or () if "=" not in text}
    if not texts or len(shared) > 1:
        raise InputError("Give the delays' temperature dependence, as one --q10 2 or as --q10 tau1=2 --q10 tau2=0.6.")
    for_all = {name: text for text in shared for name in circuit.link_delays[: len(circuit.edges)]}
    return numbers_in(for_all | pairs([text for text in texts if "=" in text], "--q10", "tau1=2"), "--q10")


def _tabulate(kind: AnalysisKind, clock: _Clock | None, ode: "Model | None", asked: Particulars) -> "Analysis":
    of: dict[str, Any] = {}
    if clock:
        of = {"model": clock.circuit, "parameters": clock.parameters, "step": clock.step, "history": clock.history}
    match kind:
        case AnalysisKind.PHOTOPERIODS:
            return gc.analysis.photoperiods(ode=ode, hours=asked.photoperiods, **of)
        case AnalysisKind.ENTRAINMENT:
            return gc.analysis.entrainment(ode=ode, days=asked.days, fractions=asked.fractions, **of)
        case AnalysisKind.PHASE_RESPONSE:
            return gc.analysis.phase_response(ode=ode, pulse=asked.pulse, **of)
        case AnalysisKind.JET_LAG:
            return gc.analysis.jet_lag(ode=ode, shifts=asked.shifts, light=asked.light or "LD12:12", **of)
        case AnalysisKind.TEMPERATURE:
            q10 = _q10_by_delay(asked.q10, of["model"])
            return gc.analysis.temperature(q10=q10, reference=asked.reference, temperatures=asked.temperatures, **of)
    return gc.analysis.mutants(ode=ode, light=asked.light, **of)


def _in_words(kind: AnalysisKind, summary: dict[str, Any]) -> list[str]:
    if kind == AnalysisKind.TEMPERATURE:
        remedies = ", ".join(f"{name} {q10:.4g}" for name, q10 in summary["balancing_q10"].items())
        return [
            f"The period's Q10 is {summary['q10']:.4g}. The balance, which is 0 for a compensated clock, is "
            f"{summary['balance']:.3g} h.",
            f"Any one of these Q10 values would balance the rest: {remedies}.",
        ]
    if kind == AnalysisKind.MUTANTS:
        return [f"{name}, rhythmic genotypes: {', '.join(kinds) or 'none'}" for name, kinds in summary.items()]
    if kind == AnalysisKind.JET_LAG:
        counts = {name: ["over 55" if math.isnan(n) else f"{n:g}" for n in span] for name, span in summary.items()}
        return [f"{name}, days to re-entrain: {fewest} to {most}" for name, (fewest, most) in counts.items()]
    lines = []
    for name, span in summary.items():
        hours = f"{span[0]:g} to {span[1]:g} h" if span and not math.isnan(span[0]) else "none"
        lines.append(f"{name}, {_SPANS[kind]}: {hours}")
    return lines


def _print_table(kind: AnalysisKind, found: "Analysis", as_json: bool) -> None:
    if as_json:
        rows = json.loads(found.table.to_json(orient="records") or "[]")
        print(json.dumps({"summary": without_nan(found.summary), "table": rows}))
        return
    if len(found.table):
        print(found.table.to_string(index=False, max_rows=40, float_format="{:.4g}".format, na_rep="-"))
    print("\n".join(_in_words(kind, found.summary)))


def _print_law(clock: _Clock, as_json: bool) -> None:
    law = gc.analysis.period_law(clock.circuit, clock.parameters, step=clock.step, history=clock.history)
    print(json.dumps({"coefficients": law.coefficients, "region": law.region.tolist()}) if as_json else law)


def _print_refit(clock: _Clock, ode: "Model | None", seed: int, as_json: bool) -> None:
    fitted = gc.analysis.refit(clock.circuit, clock.parameters, ode or clock.circuit.name, step=clock.step, seed=seed)
    if as_json:
        print(json.dumps(without_nan(vars(fitted))))
        return
    print(f"cost {fitted.cost:.4f}, period {fitted.period:g} h")
    print("\n".join(clock.circuit.rules(fitted.gates, fitted.delays)))
    print("thresholds: " + ", ".join(f"{gene} {level:g}" for gene, level in fitted.thresholds.items()))


@grouped
def analyse(
    kind: Annotated[AnalysisKind, Argument(metavar="KIND", help=f"One of: {', '.join(AnalysisKind)}.")],
    model: Annotated[
        str | None,
        Argument(metavar="MODEL", help="A built-in name, a result of fit, or a model or ODE file."),
    ] = None,
    *,
    candidate: Candidate,
    asked: Particulars,
    sbml: SbmlFlags,
    step: Annotated[
        float | None, Option(metavar="HOURS", help="The time step. [default: 0.5, or what suits the result]")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Write the table.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw it.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    given: Given,
) -> None:
    """Work out what a clock predicts. A result's clock starts from its data, and any other from all OFF."""
    _check_options(kind, bool(out or plot), given)
    check_picture(plot)
    check_output([out, plot], overwrite)
    start_jax()
    if model is not None and asked.ode is None and is_ode_file(model):
        model, asked = None, replace(asked, ode=model)
    if model is None:
        _check_without_circuit(kind, asked, given)
    if asked.ode is None:
        refuse_sbml_flags(given, "no SBML file is named")
    ode = None if asked.ode is None else sbml.load(asked.ode, given)
    clock = None if model is None else _clock(model, candidate, step)
    if clock and kind == AnalysisKind.PERIOD_LAW:
        _print_law(clock, as_json)
    elif clock and kind == AnalysisKind.REFIT:
        _print_refit(clock, ode, asked.seed, as_json)
    else:
        found = _tabulate(kind, clock, ode, asked)
        if out:
            with may_fail(out):
                write_text(out, csv_text([found.table.columns, *found.table.itertuples(index=False)]))
        save_plot(found.plot, plot)
        _print_table(kind, found, as_json)
