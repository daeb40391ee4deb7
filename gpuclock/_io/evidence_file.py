"""Verdicts and validations as they are stored inside a result file."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from .._core.evidence import (
    Decoy,
    DelayInterval,
    EdgeCall,
    Evidence,
    GateCall,
    HeldOut,
    NullTest,
    SeriesCheck,
    Skill,
    Validation,
)


def evidence_document(evidence: Evidence) -> dict[str, Any]:
    gates = [call._asdict() | {"support": call.support, "reason": call.reason} for call in evidence.gates]
    return asdict(evidence) | {"gates": gates}


def parse_evidence(document: Mapping[str, Any]) -> Evidence:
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


def parse_validation(document: Mapping[str, Any]) -> Validation:
    return Validation(
        held_out=tuple(map(_held_out, document["held_out"])),
        nulls=tuple(NullTest(**row) for row in document["nulls"]),
        decoys=tuple(Decoy(**row) for row in document["decoys"]),
        conclusions=tuple(document["conclusions"]),
        notes=tuple(document["notes"]),
        seed=document["seed"],
    )
