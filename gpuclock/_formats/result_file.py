"""The result format, version 1, and the CSV ranking."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .._errors import InputError
from .._files import PathLike, read_document, write_text
from .._model.light import Light
from .._model.ranking import Configuration, Ranking
from .._model.record import Record
from .._problem.fit import Fit
from .._problem.problem import Problem, Settings
from .model_file import circuit_document, parse_circuit
from .toml import Node

KIND, FORMAT = "gpuclock-result", 1
FILES = ("result.json", "ranking.csv", "scores.png", "fit.png", "report.html")
"""What the folder of a result holds."""


def _record_document(record: Record) -> dict[str, Any]:
    assert record.light is not None
    left_out = ("unused", "log", "detrend", "replicates")
    fields = {name: value for name, value in vars(record).items() if name not in left_out}
    values = {gene: [None if math.isnan(x) else x for x in series.tolist()] for gene, series in record.values.items()}
    return fields | {
        "times": record.times.tolist(),
        "values": values,
        "light": str(record.light),
        "dawn": record.light.dawn,
    }


def _tuples(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: tuple(value) if isinstance(value, list) else _tuples(value) if isinstance(value, dict) else value
        for name, value in fields.items()
    }


def _record(document: dict[str, Any]) -> Record:
    fields = _tuples(document)
    fields["light"] = Light.parse(fields["light"], fields.pop("dawn"))
    fields["times"] = np.array(fields["times"], float)
    fields["values"] = {gene: np.array(series, float) for gene, series in fields["values"].items()}
    return Record(**fields)


def _configuration(document: dict[str, Any]) -> Configuration:
    return replace(Configuration(**document), clock=document["clock"] and _configuration(document["clock"]))


def _configuration_document(configuration: Configuration | None) -> dict[str, Any] | None:
    return configuration and vars(configuration) | {"clock": _configuration_document(configuration.clock)}


def result_json(fit: Fit) -> str:
    result = fit.ranking
    bound = result.clock_bound
    document = {
        "kind": KIND,
        "format": FORMAT,
        "exact": result.exact,
        "ties": result.ties,
        "best_clock": _configuration_document(result.best_clock),
        "clock_proven": result.clock_proven,
        "clock_bound": None if bound == math.inf else bound,
        "configurations": [_configuration_document(c) for c in result.configurations],
        "warnings": result.warnings,
        "settings": asdict(fit.problem.settings),
        "search": result.search,
        "versions": result.versions,
        "model": circuit_document(result.model),
        "records": [_record_document(record) for record in result.records],
    }
    return json.dumps(document, allow_nan=False)


def save_fit(fit: Fit, path: PathLike, overwrite: bool) -> None:
    write_text(path, result_json(fit) + "\n", overwrite)


def read_fit(path: PathLike) -> Fit:
    document = read_document(path, KIND, FORMAT)
    try:
        circuit = parse_circuit(Node(document["model"], str(path)), "model")
        records = tuple(map(_record, document["records"]))
        bound = document["clock_bound"]
        problem = Problem(circuit, records, Settings(**_tuples(document["settings"])))
        ranking = Ranking(
            configurations=tuple(map(_configuration, document["configurations"])),
            exact=document["exact"],
            clock_bound=math.inf if bound is None and document["exact"] else bound,
            search=document["search"],
            warnings=tuple(document["warnings"]),
            versions=document["versions"],
            model=circuit,
            records=records,
            tolerance=problem.tolerance,
        )
        return Fit(ranking, problem)
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({type(error).__name__}: {error}). Run the fit again.") from None


def ranking_rows(result: Ranking) -> list[dict[str, Any]]:
    rows, rank, level = [], 0, -math.inf
    for place, c in enumerate(result.configurations, 1):
        if c.cost > level + result.tolerance:
            rank, level = place, c.cost
        rows.append(
            {"rank": rank, "gates": c.gates, "index": int(c.gates or "0", 2), "cost": c.cost, "viable": c.viable}
            | {"period": c.period, "reason": c.reason, "clock_cost": c.cost if c.viable else c.clock and c.clock.cost}
            | c.delays
            | {f"T_{gene}": level for gene, level in c.thresholds.items()}
            | {"rules": "; ".join(result.model.rules(c.gates, c.delays))}
        )
    return rows
