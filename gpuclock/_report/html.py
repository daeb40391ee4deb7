"""A fit as an HTML report, and as it shows in a notebook."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from .._boolean.ranking import Configuration, Fit, Ranking
from .._evidence.confidence import Confidence
from .findings import findings_of
from .page import render
from .search_outcome import data_notes, settings_line
from .words import behaviour, hours_range, percent

_RANKED_IN_REPORT, _RANKED_IN_NOTEBOOK = 15, 8


class _Row(NamedTuple):
    rank: int  # tied configurations share one
    configuration: Configuration
    behaviour: str
    rules: list[str]


def _leading_rows(ranking: Ranking, count: int) -> list[_Row]:
    rows: list[_Row] = []
    for place, configuration in enumerate(ranking.configurations[:count], 1):
        first_of_tie = rows[rows[-1].rank - 1] if rows else None
        ties = first_of_tie and configuration.cost <= first_of_tie.configuration.cost + ranking.tolerance
        rules = ranking.model.rules(configuration.gates, configuration.delays)
        rows.append(_Row(rows[-1].rank if ties else place, configuration, behaviour(configuration), rules))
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


def report_html(fit: Fit, confidence: Confidence, pictures: Mapping[str, bytes]) -> str:
    """`pictures` holds PNG files by name. The report does without any that could not be drawn."""
    result, described = fit.ranking, confidence.described
    return render(
        "report.html",
        result=result,
        confidence=confidence,
        described=described,
        findings=findings_of(fit, confidence),
        subtitle=settings_line(fit),
        rows=_leading_rows(result, _RANKED_IN_REPORT),
        fitted_records=list(dict.fromkeys(label for fits in described.fits.values() for label in fits)),
        checks={(check.gene, check.record): check for check in confidence.checks},
        notes=data_notes(fit),
        settings=_settings(fit),
        pictures=pictures,
        percent=percent,
        hours_range=hours_range,
    )
