"""`predict`."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .options import Json, OneLight, Overwrite, Seed, start_jax
from .output import check_output, save_plot, warn


def predict(
    result: Annotated[Path, Argument(metavar="RESULT", help="The folder or result.json that fit wrote.")],
    light: OneLight = None,
    knockout: Annotated[list[str] | None, Option(metavar="GENE", help="This gene makes no protein.")] = None,
    overexpress: Annotated[list[str] | None, Option(metavar="GENE", help="Hold this gene high.")] = None,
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

    An ensemble of ODE models is fitted to the result's records, and tested on each of them in turn.
    """
    start_jax()
    from .._verbs.predict import FILES
    from .._verbs.predict import predict as run

    if overwrite and not out:
        warn("--overwrite has no effect without --out.")
    check_output([out / name for name in FILES] if out else [], overwrite)
    prediction = run(result, light, knockout=knockout or (), overexpress=overexpress or (), hours=hours, seed=seed)
    if out:
        prediction.write(out, overwrite=overwrite, plot=False)
        save_plot(prediction.plot, out / FILES[-1])
    if as_json:
        curves = {name: getattr(prediction, name) for name in ("levels", "low", "high")}
        lists = {name: {gene: values.tolist() for gene, values in by_gene.items()} for name, by_gene in curves.items()}
        print(json.dumps(prediction.summary() | {"times": prediction.times.tolist()} | lists))
    else:
        print(prediction)
    print(f"Wrote {', '.join(FILES)} in {out}." if out else "For the curves, add --out DIR.", file=sys.stderr)
