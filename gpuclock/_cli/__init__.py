"""The command line. Each command imports JAX only once it runs, so that help is instant."""

import sys
import warnings
from typing import Annotated, Any

import typer

from .._errors import InputError
from . import analyse, batch, fit, generate, inspect, models, refine

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    fit.fit,
    batch.simulate,
    batch.score,
    models.models,
    inspect.inspect,
    models.export,
    refine.refine,
    generate.generate,
    analyse.analyse,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("gpuclock"))
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Fit Boolean delay circuits to gene time series, exactly."""


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main() -> None:
    warnings.showwarning = _show_warning
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    try:
        app(prog_name="gpuclock")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
