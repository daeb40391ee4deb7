"""The result format, and the CSV ranking.

Version 2 adds knock-downs. Version 3 adds stated phenotypes, hidden genes, and a model shown that is not the best
clock. A result is written in the lowest version that holds it.

The first release passes every key of a record to `Record`, and ignores keys that it does not know at the top
level. So all that has been added since lives at the top level, and that release still opens these files.
Both files are written a slice at a time, since a ranking can have 262,144 rows.
"""

import json
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, fields, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .._boolean.problem import Problem, Settings
from .._boolean.ranking import Configuration, Fit, Ranking, ranked
from .._core.arguments import checked_shares
from .._core.circuit import Circuit
from .._core.evidence import (
    Decoy,
    DelayInterval,
    EdgeCall,
    Evidence,
    GateCall,
    HeldOut,
    NullTest,
    SeriesCheck,
    SignCall,
    Skill,
    Validation,
)
from .._core.light import Light
from .._core.record import Phenotype, Record, Samples, reading_warnings
from .._errors import DataWarning, InputError
from .._files import PathLike, csv_text, read_document, refuse_existing, replacing
from .model_file import circuit_document, parse_circuit
from .toml import Node

KIND, FORMAT = "gpuclock-result", 3
FILES = ("result.json", "ranking.csv", "scores.png", "fit.png", "report.html")
"""What the folder of a result holds."""

_RECORD_KEYS = ("name", "knockout", "overexpress", "periodic", "scaling", "scale_as", "max_gap", "notes")
_CONFIGURATION_KEYS = tuple(field.name for field in fields(Configuration))
_SLICE = 2000


def _evidence_document(evidence: Evidence) -> dict[str, Any]:
    gates = [call._asdict() | {"support": call.support, "reason": call.reason} for call in evidence.gates]
    return asdict(evidence) | {"gates": gates}


def _parse_evidence(document: Mapping[str, Any]) -> Evidence:
    return Evidence(
        checks=tuple(SeriesCheck(**row) for row in document["checks"]),
        nulls=tuple(NullTest(**row) for row in document["nulls"]),
        gates=tuple(GateCall(**row) for row in document["gates"]),
        edges=tuple(EdgeCall(**row) for row in document["edges"]),
        delays=tuple(DelayInterval(**row) for row in document["delays"]),
        instant_cycle=document["instant_cycle"],
        warnings=tuple(document["warnings"]),
    )


def validation_document(validation: Validation) -> dict[str, Any]:
    return asdict(validation)


def _held_out(row: Mapping[str, Any]) -> HeldOut:
    fields = dict(row)
    for predictor in ("baseline", "boolean", "smooth"):
        fields[predictor] = row[predictor] and Skill(**row[predictor])
    return HeldOut(**fields)


def _parse_validation(document: Mapping[str, Any]) -> Validation:
    return Validation(
        held_out=tuple(map(_held_out, document["held_out"])),
        nulls=tuple(NullTest(**row) for row in document["nulls"]),
        decoys=tuple(Decoy(**row) for row in document["decoys"]),
        conclusions=tuple(document["conclusions"]),
        notes=tuple(document["notes"]),
        seed=document["seed"],
    )


def _listed(series: np.ndarray) -> list[float | None]:
    return [None if math.isnan(value) else value for value in series.tolist()]


def _record_document(record: Record) -> dict[str, Any]:
    assert record.light is not None
    return {key: getattr(record, key) for key in _RECORD_KEYS} | {
        "times": record.times.tolist(),
        "values": {gene: _listed(series) for gene, series in record.values.items()},
        "light": str(record.light),
        "dawn": record.light.dawn,
    }


def _samples_document(samples: Samples) -> dict[str, list[float]]:
    return {"times": samples.times.tolist(), "values": samples.values.tolist()}


def _measurements_document(record: Record) -> dict[str, Any]:
    """How a record was prepared, the replicates behind its means, and its series from outside the circuit."""
    replicated = [gene for gene in record.values if record.samples(gene).times.size > record.series(gene)[0].size]
    return {
        "log": record.log,
        "detrend": record.detrend,
        "replicates": {gene: _samples_document(record.samples(gene)) for gene in replicated},
        "others": {name: _listed(series) for name, series in record.others.items()},
        "columns": dict(record.columns),
        "warnings": record.warnings,
        "phenotypes": [phenotype._asdict() for phenotype in record.phenotypes],
    } | ({"knockdown": dict(record.knockdown)} if record.knockdown else {})


def _with_tuples(document: Mapping[str, Any]) -> dict[str, Any]:
    """JSON turns tuples into lists; turn them back."""
    restored = dict(document)
    for key, value in document.items():
        if isinstance(value, list):
            restored[key] = tuple(value)
        elif isinstance(value, dict):
            restored[key] = _with_tuples(value)
    return restored


def _record(document: Mapping[str, Any], measurements: Mapping[str, Any] | None) -> Record:
    record = Record(
        times=np.array(document["times"], float),
        values={gene: np.array(series, float) for gene, series in document["values"].items()},
        light=Light.parse(document["light"], document["dawn"]),
        **_with_tuples({key: document[key] for key in _RECORD_KEYS if key in document}),
    )
    if measurements is None:  # the first release told how a record was prepared only in its notes
        notes = " ".join(record.notes)
        detrend = "both" if "Detrended the baseline and" in notes else "baseline" if "Detrended" in notes else "none"
        return replace(record, log="Took base-2 logarithms" in notes, detrend=detrend)
    samples = {
        gene: Samples(np.array(stored["times"], float), np.array(stored["values"], float))
        for gene, stored in measurements["replicates"].items()
    }
    others = {name: np.array(series, float) for name, series in measurements.get("others", {}).items()}
    record = replace(record, log=measurements["log"], detrend=measurements["detrend"], others=others)
    phenotypes = tuple(Phenotype(**_with_tuples(stored)) for stored in measurements.get("phenotypes", ()))
    record = replace(record, phenotypes=phenotypes, columns=_with_tuples(measurements.get("columns", {})))
    record = replace(record, warnings=tuple(measurements.get("warnings", ())))
    return replace(record, knockdown=checked_shares(measurements.get("knockdown"))).with_samples(samples)


def _configuration(document: Mapping[str, Any], circuit: Circuit) -> Configuration:
    clock = document["clock"] and _configuration(document["clock"], circuit)
    found = Configuration(**{**document, "clock": clock})
    if len(found.gates) != len(circuit.pattern) or found.gates.strip("01"):
        raise ValueError(f"'{found.gates}' is no configuration of its circuit")
    delays = {name: found.delays.get(name) for name in circuit.delay_names}
    for name, value in [("cost", found.cost), *delays.items(), *found.thresholds.items()]:
        if type(value) not in (int, float) or not math.isfinite(value):
            raise ValueError(f"configuration {found.gates} has no number for {name}")
    return found


def _configuration_document(configuration: Configuration | None) -> dict[str, Any] | None:
    if configuration is None:
        return None
    document = {key: getattr(configuration, key) for key in _CONFIGURATION_KEYS}
    return document | {"clock": _configuration_document(configuration.clock)}


def _lowest_format(fit: Fit) -> int:
    if fit.ranking.shown or fit.problem.phenotypes or fit.problem.wiring.hidden:
        return 3
    return 2 if any(record.knockdown for record in fit.ranking.records) else 1


def _all_but_configurations(fit: Fit) -> dict[str, Any]:
    ranking = fit.ranking
    return {
        "kind": KIND,
        "format": _lowest_format(fit),
        "warnings": ranking.warnings,
        "exact": ranking.exact,
        "ties": ranking.ties,
        "best_clock": _configuration_document(ranking.best_clock),
        "clock_proven": ranking.clock_proven,
        "clock_bound": None if ranking.clock_bound == math.inf else ranking.clock_bound,
        "evidence": ranking.evidence and _evidence_document(ranking.evidence),
        "signs": [asdict(call) for call in ranking.signs],
        "shown": _configuration_document(ranking.shown),
        "validation": ranking.validation and validation_document(ranking.validation),
        "settings": asdict(fit.problem.settings),
        "search": ranking.search,
        "versions": ranking.versions,
        "model": circuit_document(ranking.model),
        "records": [_record_document(record) for record in ranking.records],
        "measurements": [_measurements_document(record) for record in ranking.records],
    }


def result_json(fit: Fit) -> Iterator[str]:
    """One line of JSON, in pieces."""
    head = json.dumps(_all_but_configurations(fit), allow_nan=False)
    yield head.removesuffix("}") + ', "configurations": ['
    configurations = fit.ranking.configurations
    for start in range(0, len(configurations), _SLICE):
        documents = [_configuration_document(each) for each in configurations[start : start + _SLICE]]
        yield (", " if start else "") + json.dumps(documents, allow_nan=False)[1:-1]
    yield "]}\n"


def _write_pieces(path: PathLike, pieces: Iterable[str]) -> None:
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.writelines(pieces)


def save_fit(fit: Fit, path: PathLike, overwrite: bool) -> None:
    refuse_existing([Path(path)], overwrite)
    _write_pieces(path, result_json(fit))


def _parse_fit(document: Mapping[str, Any], path: PathLike) -> Fit:
    circuit = parse_circuit(Node(document["model"], str(path)), "model")
    measurements = document.get("measurements") or [None] * len(document["records"])
    records = tuple(_record(*stored) for stored in zip(document["records"], measurements, strict=True))
    problem = Problem(circuit, records, Settings(**_with_tuples(document["settings"])))
    if not document["configurations"]:
        raise ValueError("it lists no configuration")
    bound, evidence, validation = document["clock_bound"], document.get("evidence"), document.get("validation")
    ranking = Ranking(
        configurations=tuple(_configuration(each, circuit) for each in document["configurations"]),
        exact=document["exact"],
        clock_bound=math.inf if bound is None and document["exact"] else bound,
        search=document["search"],
        warnings=tuple(document["warnings"]),
        versions=document["versions"],
        model=circuit,
        records=records,
        tolerance=problem.tolerance,
        evidence=_parse_evidence(evidence) if evidence else None,
        validation=_parse_validation(validation) if validation else None,
        signs=tuple(SignCall(**row) for row in document.get("signs", ())),
        shown=_configuration(document["shown"], circuit) if document.get("shown") else None,
    )
    return Fit(ranking, problem)


def read_fit(path: PathLike) -> Fit:
    document = read_document(path, KIND, FORMAT)
    try:
        fit = _parse_fit(document, path)
    except InputError:
        raise
    except (KeyError, TypeError, IndexError, AttributeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({type(error).__name__}: {error}). Run the fit again.") from None
    for warning in reading_warnings(fit.ranking.records):
        warnings.warn(warning, DataWarning, stacklevel=3)
    return fit


def _ranking_row(ranking: Ranking, configuration: Configuration, rank: int) -> dict[str, Any]:
    clock = configuration if configuration.viable else configuration.clock
    return {
        "rank": rank,
        "gates": configuration.gates,
        "index": int(configuration.gates or "0", 2),
        "cost": configuration.cost,
        "viable": configuration.viable,
        "period": configuration.period,
        "reason": configuration.reason,
        "clock_cost": clock and clock.cost,
        **configuration.delays,
        **{f"T_{gene}": threshold for gene, threshold in configuration.thresholds.items()},
        "rules": "; ".join(ranking.model.rules(configuration.gates, configuration.delays)),
    }


def ranking_rows(ranking: Ranking) -> list[dict[str, Any]]:
    """A row for each configuration, best first. Ties share a rank."""
    return list(_each_row(ranking))


def _each_row(ranking: Ranking) -> Iterator[dict[str, Any]]:
    return (_ranking_row(ranking, configuration, rank) for rank, configuration in ranked(ranking))


def _ranking_csv(ranking: Ranking) -> Iterator[str]:
    yield csv_text([_ranking_row(ranking, ranking.best, 1).keys()])
    rows = _each_row(ranking)
    while text := csv_text(row.values() for row in islice(rows, _SLICE)):
        yield text


def save_ranking(ranking: Ranking, path: PathLike) -> None:
    _write_pieces(path, _ranking_csv(ranking))
