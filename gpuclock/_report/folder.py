"""The folder that `fit --out` writes."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .._boolean.ranking import Fit
from .._evidence.confidence import Confidence
from .._files import PathLike, refuse_existing, replacing
from .._io.result_file import FILES, save_fit, save_ranking
from .._runtime.devices import is_writer
from .canvas import Canvas, png_of
from .diagram import support_plot
from .html import report_html
from .plots import profile_plot, score_plot
from .time_courses import fit_plot


@contextmanager
def _dispensable(what: str) -> Iterator[None]:
    """Turn any failure into a warning, since the result is already stored."""
    try:
        yield
    except Exception as error:
        warnings.warn(
            f"Could not make {what} ({type(error).__name__}: {error}). The result itself is saved. To try again, "
            "open it with load_result and call write(folder, overwrite=True).",
            stacklevel=1,
        )


def _pictures(fit: Fit, confidence: Confidence) -> dict[str, bytes]:
    ranking = fit.ranking

    def profiles() -> Canvas | None:
        found = confidence.described.profiles
        return profile_plot(ranking.model, found, ranking.described) if found else None

    plots: dict[str, Callable[[], Canvas | None]] = {
        "scores": lambda: score_plot(ranking),
        "fit": lambda: fit_plot(fit.problem, ranking.described),
        "circuit": lambda: support_plot(fit, confidence),
        "profiles": profiles,
    }
    pictures = {}
    for name, draw in plots.items():
        with _dispensable(f"the {name} plot"):
            if figure := draw():
                pictures[name] = png_of(figure)
    return pictures


def write_folder(fit: Fit, confidence: Confidence, folder: PathLike, overwrite: bool) -> list[str]:
    """Write the result first and what shows it afterwards. Return the names of the files written."""
    folder, written = Path(folder), []
    if is_writer():
        refuse_existing([folder / name for name in FILES], overwrite)
        save_fit(fit, folder / "result.json", overwrite=True)
        save_ranking(fit.ranking, folder / "ranking.csv")
        written += ["result.json", "ranking.csv"]
        for name in set(FILES) - set(written):
            with _dispensable(name):  # a picture of an earlier fit must not outlive a failure to draw this one
                (folder / name).unlink(missing_ok=True)
    # Every host draws, because the simulations behind the plots run on all of them together.
    pictures = _pictures(fit, confidence)
    contents = {f"{name}.png": picture for name, picture in pictures.items() if f"{name}.png" in FILES}
    with _dispensable("the report"):
        contents["report.html"] = report_html(fit, confidence, pictures).encode()
    for name, content in contents.items() if is_writer() else ():
        with _dispensable(name):
            with replacing(folder / name) as scratch:
                scratch.write_bytes(content)
            written.append(name)
    return written
