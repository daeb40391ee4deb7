"""`validate`."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import gpuclock as gc

from .given import Given
from .options import Json, Overwrite, Seed, grouped, start_jax
from .output import check_output, warn


@grouped
def validate(
    result: Annotated[Path, Argument(metavar="RESULT", help="The folder or result.json that fit wrote.")],
    *,
    ode: Annotated[
        bool, Option("--ode/--no-ode", help="Also score an ODE model, which takes most of the time.")
    ] = True,
    seed: Seed = 0,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write the result and its report here. [default: the result's own folder]"),
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    given: Given,
) -> None:
    """Test a fit on left-out data beside a naive baseline, run the full nulls, and try decoys."""
    start_jax()

    from .. import _report
    from .._io.result_file import FILES, validation_document
    from .._verbs.fit import validate as validate_fit
    from .._verbs.result import fit_of

    stored = gc.load_result(result)
    home = result if result.is_dir() else result.parent
    # Only a folder that `fit --out` wrote is brought up to date unasked.
    is_own_folder = result.is_dir() or (result.name == FILES[0] and all((home / name).exists() for name in FILES))
    folder = out or (home if is_own_folder else None)
    if out is None:
        given.warn("overwrite", because="only --out can meet files of another fit")
    check_output([folder / name for name in FILES] if folder else [], overwrite or out is None)

    validation = validate_fit(stored, ode=ode, seed=seed)
    validated = stored.with_validation(validation)
    written = _report.write_folder(fit_of(validated), validated.confidence, folder, True) if folder else []
    warnings = validated.confidence.warnings
    if as_json:
        for warning in warnings:
            warn(warning)
        print(json.dumps({"warnings": warnings} | validation_document(validation)))
    else:
        print(*(f"Warning: {warning}\n" for warning in warnings), validation, sep="\n")
    if not folder:
        print("Nothing was written. With --out DIR, these scores are stored and shown in a report.", file=sys.stderr)
        return
    print(f"Wrote {', '.join(written)} in {folder}.", file=sys.stderr)
    if len(written) < len(FILES):
        raise Exit(1)
