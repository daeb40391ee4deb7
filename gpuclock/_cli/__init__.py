"""The command line.

Help is instant because nothing heavy is imported until a command runs: `gpuclock`'s public names load on first
use, and a command imports any private module that needs NumPy inside itself.
"""

import atexit
import gc as collector
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

import gpuclock as gc

from .._errors import InputError
from . import analyse, batch, fit, infer, inspect, models, ode, published, rhythms
from .options import Command
from .output import guarded_output, warn

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
# In the order of work, which is the order of `--help`.
for command in (
    inspect.inspect,
    rhythms.rhythms,
    infer.infer,
    models.models,
    fit.fit,
    fit.validate,
    ode.refine,
    ode.predict,
    batch.score,
    batch.simulate,
    analyse.analyse,
    ode.generate,
    published.digitise,
    published.fit_constants,
    models.export,
):
    app.command(cls=Command)(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(gc.__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Fit Boolean delay circuits to gene time series, exactly."""


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Importing and tracing make many objects and little garbage, and nothing is gained by collecting at exit."""
    usual = collector.get_threshold()
    collector.set_threshold(200_000, 50, 100)
    atexit.register(collector.freeze)
    try:
        yield
    finally:
        collector.set_threshold(*usual)


def main() -> None:
    """Exit with 0, with 1 if a file could not be written while the rest was delivered, or with 2 for a mistake."""
    warnings.showwarning = lambda message, *_, **__: warn(message)
    with _seldom_collecting(), guarded_output() as failures:
        try:
            app(prog_name="gpuclock")
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
        except SystemExit as stop:
            sys.exit(stop.code or (1 if failures else 0))
