"""`analyse`."""

import json
import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .._errors import InputError
from .options import (
    Candidate,
    Json,
    Overwrite,
    Seed,
    SourceArgument,
    check_output,
    grouped,
    pairs,
    save_figure,
    start_jax,
)


class Kind(StrEnum):
    PHOTOPERIODS = "photoperiods"
    ENTRAINMENT = "entrainment"
    PHASE_RESPONSE = "phase-response"
    MUTANTS = "mutants"
    PERIOD_LAW = "period-law"
    TEMPERATURE = "temperature"
    REFIT = "refit"


def _in_words(kind: Kind, summary: dict[str, Any]) -> list[str]:
    if kind == Kind.TEMPERATURE:
        remedies = ", ".join(f"{name} {q10:.4g}" for name, q10 in summary["balancing_q10"].items())
        return [
            f"The period's Q10 is {summary['q10']:.4g}. The balance, which is 0 for a compensated clock, is "
            f"{summary['balance']:.3g} h.",
            f"Any one of these Q10 values would balance the rest: {remedies}.",
        ]
    if kind == Kind.MUTANTS:
        return [f"{name}, rhythmic genotypes: {', '.join(kinds) or 'none'}" for name, kinds in summary.items()]
    meaning = {
        Kind.PHOTOPERIODS: "photoperiods that entrain",
        Kind.ENTRAINMENT: "day lengths that entrain with half light",
        Kind.PHASE_RESPONSE: "advances",
    }[kind]
    return [
        f"{name}, {meaning}: " + (f"{span[0]:g} to {span[1]:g} h" if span and not math.isnan(span[0]) else "none")
        for name, span in summary.items()
    ]


def _numbers(texts: dict[str, str], option: str) -> dict[str, float]:
    try:
        return {name: float(text) for name, text in texts.items()}
    except ValueError:
        raise InputError(f"{option} takes plain numbers here.") from None


@grouped
def analyse(
    kind: Annotated[Kind, Argument(metavar="KIND", help=f"One of: {', '.join(Kind)}.")],
    model: SourceArgument,
    *,
    candidate: Candidate,
    ode: Annotated[
        str | None, Option(metavar="MODEL", help="photoperiods, refit: an ODE clock's name or file.")
    ] = None,
    photoperiods: Annotated[str, Option(metavar="LOW:HIGH:STEP", help="photoperiods: the hours of light.")] = "2:22:1",
    days: Annotated[str, Option(metavar="LOW:HIGH:STEP", help="entrainment: the day lengths.")] = "16:32:1",
    fractions: Annotated[
        str, Option(metavar="LOW:HIGH:STEP", help="entrainment: the fractions of light.")
    ] = "0.1:0.9:0.1",
    pulse: Annotated[float, Option(metavar="HOURS", help="phase-response: the length of the pulse.")] = 2.0,
    q10: Annotated[
        list[str] | None, Option(metavar="Q10|tau1=Q10", help="temperature: for all delays, or for one.")
    ] = None,
    reference: Annotated[float, Option(help="temperature: where the delays have their given values.")] = 25.0,
    temperatures: Annotated[str, Option(metavar="LOW:HIGH:STEP", help="temperature: degrees Celsius.")] = "15:35:1",
    step: Annotated[
        float | None, Option(metavar="HOURS", help="The time step. [default: 0.5, or what suits the result]")
    ] = None,
    seed: Seed = 0,
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Write the table.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw it.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Work out what a clock predicts. A result's clock starts from its data, and any other from all OFF."""
    start_jax()
    from .. import analysis
    from .._files import csv_text, write_text
    from .._model.circuit import Parameters
    from .._problem.dynamics import start_history
    from .._verbs.result import fit_of

    check_output([out, plot], overwrite)
    circuit, result, base = candidate.resolve(model)
    changed = candidate.keywords(circuit)
    if not (base or changed["gates"]):
        raise InputError(f"{circuit.name} has no parameter set. Give --gates and --delays, or a result.")
    base = base or Parameters("", {})
    p = Parameters(
        changed["gates"] or base.gates, base.delays | _numbers(changed["delays"], "--delay"), base.thresholds
    )
    options: dict[str, Any] = {
        "step": step or (0.5 if not result or result.options["step"] % 0.5 == 0 else result.options["step"])
    }
    if result:
        options["history"] = start_history(fit_of(result).problem, p, options["step"])
    if kind in (Kind.PERIOD_LAW, Kind.REFIT) and (out or plot):
        raise InputError(f"{kind} has no table or plot. Use --json to keep its answer.")
    if kind == Kind.PERIOD_LAW:
        law = analysis.period_law(circuit, p, **options)
        print(json.dumps({"coefficients": law.coefficients, "region": law.region.tolist()}) if as_json else law)
        return
    if kind == Kind.REFIT:
        fitted = analysis.refit(circuit, p, ode or circuit.name, step=options["step"], seed=seed)
        lines = [f"cost {fitted.cost:.4f}, period {fitted.period:g} h", *circuit.rules(fitted.gates, fitted.delays)]
        lines.append("thresholds: " + ", ".join(f"{gene} {level:g}" for gene, level in fitted.thresholds.items()))
        print(json.dumps(vars(fitted)) if as_json else "\n".join(lines))
        return
    if kind == Kind.TEMPERATURE:
        if not q10:
            raise InputError("Give the delays' temperature dependence, as --q10 2 or --q10 tau1=2 --q10 tau2=0.6.")
        shared = {name: text for text in q10 if "=" not in text for name in circuit.delay_names[: len(circuit.edges)]}
        factors = _numbers(shared | pairs([text for text in q10 if "=" in text], "--q10", "tau1=2"), "--q10")
        found = analysis.temperature(circuit, p, factors, reference=reference, temperatures=temperatures, **options)
    else:
        function, own = {
            Kind.PHOTOPERIODS: (analysis.photoperiods, {"ode": ode, "hours": photoperiods}),
            Kind.ENTRAINMENT: (analysis.entrainment, {"days": days, "fractions": fractions}),
            Kind.PHASE_RESPONSE: (analysis.phase_response, {"pulse": pulse}),
            Kind.MUTANTS: (analysis.mutants, {}),
        }[kind]
        found = function(circuit, p, **own, **options)
    if plot:
        save_figure(found.plot(), plot)
    if out:
        write_text(out, csv_text([found.table.columns, *found.table.itertuples(index=False)]))
    if as_json:
        print(
            json.dumps({"summary": found.summary, "table": json.loads(found.table.to_json(orient="records") or "[]")})
        )
        return
    print(found.table.to_string(index=False, max_rows=40, float_format="{:.4g}".format, na_rep="-"))
    print("\n".join(_in_words(kind, found.summary)))
