"""A fit as an HTML report, as it shows in a notebook, and as the folder that `fit --out` writes."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._boolean.ranking import Configuration, Fit, Ranking, ranked
from .._boolean.search.run import FALLING_BACK
from .._core.wording import percent
from .._evidence.confidence import Confidence, sketch_of
from .._files import PathLike, refuse_existing, replacing
from .._io.result_file import FILES, save_fit, save_ranking
from .._runtime.devices import is_writer
from .canvas import Canvas, png_of
from .findings import behaviour, data_notes, findings_of, hours_range, settings_line
from .methods import methods
from .page import render
from .plots import data_plot, profile_plot, score_plot, support_plot
from .rhythm_text import gene_table
from .time_courses import fit_plot

_RANKED_IN_REPORT, _RANKED_IN_NOTEBOOK = 15, 8


class _Row(NamedTuple):
    rank: int  # tied configurations share one
    configuration: Configuration
    behaviour: str
    rules: list[str]


def _leading_rows(ranking: Ranking, count: int) -> list[_Row]:
    rows = []
    for rank, configuration in islice(ranked(ranking), count):
        rules = ranking.model.rules(configuration.gates, configuration.delays)
        rows.append(_Row(rank, configuration, behaviour(configuration), rules))
    return rows


def _grid_text(values: tuple[float, ...]) -> str:
    gaps = set(np.round(np.diff(values), 9))
    if len(gaps) == 1:
        return f"{values[0]:g}:{values[-1]:g}:{gaps.pop():g}"
    return ",".join(f"{value:g}" for value in values)


def _settings(fit: Fit) -> dict[str, object]:
    settings = asdict(fit.problem.settings)
    for key in ("thresholds", "delays"):
        settings[key] = "; ".join(f"{name} {_grid_text(values)}" for name, values in settings[key].items()) or "all"
    settings["unmeasured"] = ", ".join(settings["unmeasured"]) or None
    return {**settings, **fit.ranking.search, **fit.ranking.versions}


def notebook_html(fit: Fit, confidence: Confidence) -> str:
    rows = _leading_rows(fit.ranking, _RANKED_IN_NOTEBOOK)
    return render("notebook.html", findings=findings_of(fit, confidence), rows=rows)


def _report_html(fit: Fit, confidence: Confidence, pictures: Mapping[str, bytes]) -> str:
    """`pictures` holds PNG files by name. The report does without any that could not be drawn."""
    result, described = fit.ranking, confidence.described
    findings = findings_of(fit, confidence)
    notices = [warning for warning in findings.warnings if FALLING_BACK in warning]  # these belong with the search
    return render(
        "report.html",
        result=result,
        confidence=confidence,
        described=described,
        sketch_of=sketch_of,
        findings=findings._replace(warnings=[each for each in findings.warnings if each not in notices]),
        notices=notices,
        subtitle=settings_line(fit),
        rows=_leading_rows(result, _RANKED_IN_REPORT),
        fitted_records=list(dict.fromkeys(label for fits in described.fits.values() for label in fits)),
        rhythms=gene_table(fit.problem.survey),
        methods=methods(fit, confidence),
        notes=data_notes(fit),
        settings=_settings(fit),
        pictures=pictures,
        percent=percent,
        hours_range=hours_range,
    )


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
        found = sketch_of(confidence.described).profiles
        return profile_plot(ranking.model, found, ranking.described) if found else None

    plots: dict[str, Callable[[], Canvas | None]] = {
        "data": lambda: data_plot(fit.problem),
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
    """Write the result first and what shows it afterwards. Return the names of the files written.

    A fit without verdicts gets no plots and no report.
    """
    folder, written = Path(folder), []
    refuse_existing([folder / name for name in FILES if is_writer()], overwrite)
    try:
        if is_writer():
            save_fit(fit, folder / "result.json", overwrite=True)
            for name in FILES[1:]:
                with _dispensable(name):  # what shows an earlier fit must not outlive a failure to show this one
                    (folder / name).unlink(missing_ok=True)
            save_ranking(fit.ranking, folder / "ranking.csv")
            written += ["result.json", "ranking.csv"]
    finally:  # every host draws, because the simulations behind the plots run on all of them together
        pictures = _pictures(fit, confidence) if fit.ranking.has_verdicts else {}
    if not fit.ranking.has_verdicts:
        return written
    contents = {f"{name}.png": picture for name, picture in pictures.items() if f"{name}.png" in FILES}
    with _dispensable("the report"):
        contents["report.html"] = _report_html(fit, confidence, pictures).encode()
    for name, content in contents.items() if is_writer() else ():
        with _dispensable(name):
            with replacing(folder / name) as scratch:
                scratch.write_bytes(content)
            written.append(name)
    return written
