"""The HTML report. Jinja escapes every value, so users' names stay text."""

import base64
from dataclasses import asdict
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from .._evidence.confidence import Confidence, narrow_margin
from .._formats.result_file import ranking_rows
from .._model.circuit import delay_meanings
from .._problem.fit import Fit
from .canvas import png_of
from .diagram import circuit_plot
from .plots import profile_plot
from .summary import behaviour, data_notes, verdict

_RANKED = 15


def _render(template: str, fit: Fit, confidence: Confidence, rows: int, **values: Any) -> str:
    result = fit.ranking
    pages = Environment(loader=PackageLoader("gpuclock._report"), autoescape=True, undefined=StrictUndefined)
    ranking = list(zip(ranking_rows(result)[:rows], map(behaviour, result.configurations), strict=False))
    return pages.get_template(template).render(
        result=result, confidence=confidence, verdict=verdict(fit, confidence), ranking=ranking, **values
    )


def notebook_html(fit: Fit, confidence: Confidence) -> str:
    return _render("ranking.html", fit, confidence, 8, with_verdict=True)


def _grid(values: tuple[float, ...]) -> str:
    gaps = {round(b - a, 9) for a, b in zip(values, values[1:], strict=False)}
    return f"{values[0]:g}:{values[-1]:g}:{gaps.pop():g}" if len(gaps) == 1 else ",".join(f"{v:g}" for v in values)


def report_html(fit: Fit, confidence: Confidence, pictures: dict[str, bytes]) -> str:
    """`pictures` holds the score and fit plots as PNG; the others are drawn here."""

    result = fit.ranking
    model, settings = result.model, asdict(fit.problem.settings)
    open_gates = [g for g, call in enumerate(confidence.gates) if call.verdict == "undecided"]
    pictures = pictures | {"circuit": png_of(circuit_plot(model, result.best, open_gates))}
    if confidence.profiles:
        meanings = dict(zip(model.delay_names, delay_meanings(model), strict=True))
        pictures["profiles"] = png_of(profile_plot(confidence.profiles, result.best, meanings))
    for key in ("thresholds", "delays"):
        settings[key] = "; ".join(f"{name} {_grid(values)}" for name, values in settings[key].items()) or "all"
    settings["unmeasured"] = ", ".join(settings["unmeasured"]) or None
    return _render(
        "report.html",
        fit,
        confidence,
        _RANKED,
        with_verdict=False,
        narrow=f"{narrow_margin(fit.problem):.2g}",
        notes=data_notes(fit),
        settings=settings | result.search | result.versions,
        columns=list(dict.fromkeys(label for fits in confidence.fits.values() for label in fits)),
        images={name: "data:image/png;base64," + base64.b64encode(png).decode() for name, png in pictures.items()},
    )
