"""The commands on ODE models: `generate`, `refine` and `predict`."""

import json
import math
import re
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import gpuclock as gc

from .._errors import InputError
from .._files import csv_text, write_text
from .options import Given, Json, OneLight, Overwrite, Seed, grouped, numbers_in, pairs, start_jax
from .output import check_output, may_fail, save_plot, say_written, warn
from .sbml import OdeArgument, SbmlFlags

if TYPE_CHECKING:
    from .._core.record import Record
    from ..ode import Refined

_TOP = 5


def _plain(name: str) -> str:
    """Fit for a file's name."""
    return re.sub(r"[^\w.-]+", "-", name)


def _file_name(stem: str, number: int, record: "Record") -> str:
    # The number keeps the knockouts of frq and FRQ apart on file systems that ignore case.
    prefix = f"{number}-" if record.mutant else ""
    return f"{stem}_{prefix}{_plain(record.name.replace('LD12:12', 'LD'))}.csv"


def _table_text(record: "Record") -> str:
    rows = zip(record.times, *record.values.values(), strict=True)
    return csv_text([["time", *record.values], *([float(f"{value:.10g}") for value in row] for row in rows)])


def _experiment_text(record: "Record", path: Path) -> str:
    keys = {
        "name": record.name,
        "file": path.name,
        "light": str(record.light),
        "knockout": record.knockout,
        "scale_as": record.scale_as,
    }
    # JSON's strings and lists are TOML's too.
    return "\n[[experiment]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if value)


@grouped
def generate(
    model: OdeArgument,
    *,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write a table per record, and a study file.")],
    light: Annotated[
        list[str] | None, Option(metavar="SPEC", help="One record for each. [default: LD12:12 and the free run]")
    ] = None,
    knockout: Annotated[
        list[str] | None, Option(metavar="GENE", help="Add this knockout, in the last regime; 'all' for every gene.")
    ] = None,
    hours: Annotated[float, Option(help="The length of each record.")] = 120,
    step: Annotated[float, Option(metavar="HOURS", help="The sampling interval.")] = 0.5,
    size: Annotated[float | None, Option(help="The system size. [default: the paper's]")] = None,
    noise: Annotated[bool, Option(help="Gillespie's algorithm, or else the ODE.")] = True,
    seed: Seed = 0,
    overwrite: Overwrite = False,
    sbml: SbmlFlags,
    given: Given,
) -> None:
    """Simulate an ODE clock, and write data that are ready for fit."""
    start_jax()
    clock = sbml.load(model, given)
    stem = _plain(clock.name)
    study = out / f"{stem}_study.toml"
    check_output([study], overwrite)
    if not noise:
        given.warn("size", "seed", because="--no-noise solves the ODE")
        size, seed = None, 0
    lost = [gene for name in knockout or () for gene in (clock.genes if name == "all" else [name])]
    records = gc.ode.generate(clock, light, knockouts=lost, hours=hours, step=step, size=size, noise=noise, seed=seed)

    paths = [out / _file_name(stem, number, record) for number, record in enumerate(records, 1)]
    check_output(paths, overwrite)
    for record, path in zip(records, paths, strict=True):
        write_text(path, _table_text(record))
    write_text(study, "format = 1\n" + "".join(map(_experiment_text, records, paths)))
    wrote = "1 record. Fit it" if len(records) == 1 else f"{len(records)} records. Fit them"
    circuit = model if clock.name == model else "MODEL"
    print(f"Wrote {wrote} with: gpuclock fit {circuit} {shlex.quote(str(study))}")


def _row(refined: "Refined") -> dict[str, Any]:
    return {
        "gates": refined.configuration.gates,
        "loss": refined.loss if math.isfinite(refined.loss) else None,
        "r_squared": refined.r_squared if math.isfinite(refined.r_squared) else None,
        "boolean_cost": getattr(refined.configuration, "cost", None),
        "period": refined.period,
        "entrains": refined.entrains,
        "viable": refined.viable,
        "ode_gates": refined.gates,
        "rhythm": refined.rhythm.verdict,
        "consensus": "; ".join(refined.consensus),
    }


def _line(refined: "Refined") -> str:
    row, rhythm = _row(refined), refined.rhythm
    name = row["gates"] if refined.gates == row["gates"] else f"{row['gates']}, revised to {refined.gates}"
    scores = f"ODE loss {refined.loss:.4f}  R2 {refined.r_squared:.3f}  Boolean cost {row['boolean_cost']:.4f}"
    free_run = rhythm.verdict + ("" if math.isnan(rhythm.period) else f", period {rhythm.period:.2f} h")
    entrains = "entrains" if refined.entrains else "does not entrain"
    return f"{name}  {scores}  {free_run}, {entrains}: {'viable' if refined.viable else 'not viable'}"


def refine(
    result: Annotated[Path, Argument(metavar="RESULT", help="The folder or result.json that fit wrote.")],
    top: Annotated[
        int | None, Option(min=1, help=f"How many of the leading viable clocks to refine. [default: {_TOP}]")
    ] = None,
    gates: Annotated[
        list[str] | None, Option(metavar="BITS", help="Refine this configuration instead, and keep its logic.")
    ] = None,
    starts: Annotated[int, Option(help="Starts per configuration.")] = 8,
    steps: Annotated[int, Option(help="The length of the descent.")] = 400,
    consensus: Annotated[
        bool, Option(help="Also fit to what an ensemble of good fits expects of other photoperiods and knockouts.")
    ] = True,
    seed: Seed = 0,
    light: OneLight = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write. [default: 'refined', beside the result]")
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Turn the leading Boolean clocks into ODE models, fit them, and rank them again.

    Each is written as JSON, as SBML under --light, and as a plot.
    """
    start_jax()
    from .. import ode
    from .._core.light import Light
    from .._files import csv_text, write_text
    from .._runtime.devices import describe_devices
    from .._verbs.result import load_result
    from ..ode._refine import chosen_configurations

    if gates and top:
        warn("--top has no effect beside --gates.")
    if len(Light.parse(light or "DD").spells) > 1:
        raise InputError("--light is built into the SBML, which takes one steady regime. Leave out the switch.")
    fit, wanted = load_result(result), list(dict.fromkeys(gates or ())) or top or _TOP
    out = out or (result if result.is_dir() else result.parent) / "refined"
    names = [configuration.gates for configuration in chosen_configurations(fit, wanted)]
    files = [out / f"{name}.{kind}" for name in names for kind in ("json", "xml", "png")]
    check_output([out / "ranking.csv", *files], overwrite)

    print(f"Refining on {describe_devices()}.", file=sys.stderr)
    ranked = ode.refine(fit, wanted, starts=starts, steps=steps, consensus=consensus, seed=seed)
    rows = [_row(refined) for refined in ranked]
    with may_fail(f"the files in {out}"):
        write_text(out / "ranking.csv", csv_text([rows[0], *(row.values() for row in rows)]))
        for refined in ranked:
            ode.save(refined.model, out / f"{refined.configuration.gates}.json", overwrite=True)
            ode.write_sbml(refined.model, out / f"{refined.configuration.gates}.xml", light, overwrite=True)
    for refined in ranked:
        save_plot(refined.plot, out / f"{refined.configuration.gates}.png")

    if as_json:
        print(json.dumps({"configurations": rows}))
    else:
        print("\n".join(f"{place}. {_line(refined)}" for place, refined in enumerate(ranked, 1)))
        if made_up := max(len(refined.consensus) for refined in ranked):
            print(
                f"Besides the data, the models were fitted to what an ensemble expects of {made_up} experiments that "
                "were not run.\nAgreement with `predict` there is no evidence. --no-consensus fits the data alone."
            )
        print("Even a close fit may predict badly: `gpuclock predict` tests the models on unseen records.")
    say_written(out, ["the ranking", "and each model as JSON, SBML and a plot,"])


def predict(
    result: Annotated[Path, Argument(metavar="RESULT", help="The folder or result.json that fit wrote.")],
    light: OneLight = None,
    knockout: Annotated[list[str] | None, Option(metavar="GENE", help="This gene makes no protein.")] = None,
    overexpress: Annotated[list[str] | None, Option(metavar="GENE", help="Hold this gene high.")] = None,
    knockdown: Annotated[
        list[str] | None, Option(metavar="GENE=SHARE", help="Leave this share of the gene's activity, as in FRQ=0.3.")
    ] = None,
    hours: Annotated[
        float | None,
        Option(help="How long to predict for. [default: two days of a light cycle, or four cycles without]"),
    ] = None,
    seed: Seed = 0,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write the curves as a table and a plot here.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Predict a new light regime or genotype, with bands, and say whether to believe it.

    An ensemble of ODE models is fitted to the result's records, and tested on each of them in turn. It is kept
    beside the result, so that later predictions take seconds.
    """
    start_jax()
    from .._verbs.predict import FILES
    from .._verbs.predict import predict as run

    if overwrite and not out:
        warn("--overwrite has no effect without --out.")
    check_output([out / name for name in FILES] if out else [], overwrite)
    shares = numbers_in(pairs(knockdown, "--knockdown", "FRQ=0.3"), "--knockdown")
    genotype: dict[str, Any] = {"knockout": knockout or (), "overexpress": overexpress or (), "knockdown": shares}
    prediction = run(result, light, hours=hours, seed=seed, **genotype)
    if out:
        with may_fail(f"the files in {out}"):
            prediction.write(out, overwrite=overwrite, plot=False)
        save_plot(prediction.plot, out / FILES[-1])
    if as_json:
        curves = {name: getattr(prediction, name) for name in ("levels", "low", "high")}
        lists = {name: {gene: values.tolist() for gene, values in by_gene.items()} for name, by_gene in curves.items()}
        print(json.dumps(prediction.summary() | {"times": prediction.times.tolist()} | lists))
    else:
        print(prediction)
    if out:
        say_written(out, FILES)
    else:
        print("For the curves, add --out DIR.", file=sys.stderr)
