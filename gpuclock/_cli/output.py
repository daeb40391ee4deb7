"""Writing and printing so that nothing is lost: neither to a closed pipe nor to a plot that fails."""

import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO, cast

from .._errors import InputError
from .._files import claim, drop_claims, refuse_existing, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".pdf", ".svg")
_failures: list[str] = []


def warn(message: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def check_output(paths: Iterable[Path | None], overwrite: bool) -> None:
    """Refuse before the work starts, not after it."""
    places = [path for path in paths if path]
    claim([] if overwrite else places)
    for path in places:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file to write.")
        if [place.absolute() for place in places].count(path.absolute()) > 1:
            raise InputError(f"Two outputs would both be written to {path}. Give each its own name.")
        refuse_existing([path], overwrite)
        base = next(parent for parent in path.absolute().parents if parent.exists())
        if not base.is_dir() or not os.access(base, os.W_OK | os.X_OK):
            raise InputError(f"Cannot write {path}, because {base} is not a writable folder. Choose another place.")


def check_picture(path: Path | None) -> None:
    """Refuse a name that gives no picture format. Call it before the work starts."""
    if path and path.suffix.lower() not in _PICTURES:
        raise InputError(f"Cannot tell a picture format from the name {path}. End it in .png, .pdf or .svg.")


@contextmanager
def may_fail(what: object) -> Iterator[None]:
    """Around the writing of a file: if it fails, say so and carry on. The command then ends with status 1."""
    try:
        yield
    except Exception as error:
        _failures.append(str(what))
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        warn(f"Could not make {what} ({cause}). The other output is not affected.")


def say_written(folder: Path, names: Iterable[str]) -> None:
    """After a failure the files in the folder may be an earlier run's, so nothing is said of them."""
    if not _failures:
        print(f"Wrote {', '.join(names)} in {folder}.", file=sys.stderr)


def save_plot(draw: Callable[[], "Figure"], path: Path | None) -> None:
    """Draw and save a figure, if there is a path, without letting a failure stop the command."""
    if path:
        with may_fail(path):
            check_picture(path)
            figure = draw()
            with replacing(path) as scratch:
                figure.savefig(scratch, dpi=120)


class _Tolerant:
    """A stream that discards its text once its reader has gone, as after `| head -1`."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._reader_may_leave():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._reader_may_leave():
            self._stream.flush()

    @contextmanager
    def _reader_may_leave(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            # Python flushes the real stream once more as it exits, so that must lead somewhere.
            with suppress(OSError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def guarded_output() -> Iterator[list[str]]:
    """Run a command to its end whether or not anyone reads what it prints. Yields what `may_fail` has caught.

    Stopping at the first closed pipe would lose a fit to its own progress bar under `2>&1 | head`.
    """
    _failures.clear()
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    with open(os.devnull, "w") as nowhere:
        # Python sets a stream to None if it was closed from the start.
        out, err = (cast(TextIO, _Tolerant(stream or nowhere)) for stream in (sys.stdout, sys.stderr))
        with redirect_stdout(out), redirect_stderr(err):
            try:
                yield _failures
            finally:
                drop_claims()
                out.flush()
                err.flush()


def without_nan(value: object) -> object:
    """With None for every number that JSON cannot hold."""
    if isinstance(value, Mapping):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
