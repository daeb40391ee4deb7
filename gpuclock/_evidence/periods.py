"""Each record's measured period, or its loss of rhythm, beside the model's; and likewise each stated phenotype."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from .._boolean.batch.candidates import make_candidates
from .._boolean.batch.evaluate import SimulationSetup, simulate_candidates
from .._boolean.problem import Problem
from .._boolean.ranking import Configuration
from .._core import cutoffs
from .._core.circuit import clamps
from .._core.light import Light, regime_name
from .._core.measured import UNKNOWN, Measurement


class PeriodCheck(NamedTuple):
    """What one genotype does in one light, by the data and by the model described.

    Attributes:
        record: The record's name; or for a phenotype that the study states, the genotype.
        light: The last light regime.
        phenotype: `short` or `long` beside the wild type, `rhythmic`, `arrhythmic`, `unclear`, or the hours stated.
        period: The free-running period that was measured, in hours. NaN if none was.
        low: The start of its 90% interval.
        high: Its end.
        model: The model's period, in hours. NaN if it has no rhythm.
        conflict: How the two conflict, as a clause. Empty if they do not.
        stated: The phenotype comes from the study, not from data.
    """

    record: str
    light: str
    phenotype: str
    period: float
    low: float
    high: float
    model: float
    conflict: str
    stated: bool = False


def _model_period(problem: Problem, model: Configuration, light: str, held: Mapping[int, bool]) -> float:
    if light == problem.circuit.free_run and not held:
        return model.period or math.nan
    setup = SimulationSetup(Light.parse(light), problem.step, cutoffs.HORIZON_HOURS, "data", held)
    candidate = make_candidates(problem.circuit, problem.step, problem, [model], None, None, None, False)
    period = float(simulate_candidates(problem.circuit, problem, candidate, setup, False, None, False).period[0])
    return round(period, 4) if period > problem.step else math.nan


def _conflict(phenotype: str, measured: Measurement, model: float, wild_model: float, bound: float) -> str:
    has_rhythm = bound / cutoffs.RHYTHMIC_WITHIN <= model <= bound * cutoffs.RHYTHMIC_WITHIN
    if phenotype == "unclear":
        return ""
    if phenotype == "arrhythmic":
        return "the model keeps a rhythm that the data lose" if has_rhythm else ""
    if not has_rhythm:
        return "the model loses a rhythm that the data keep"
    if {"short": model >= wild_model, "long": model <= wild_model}.get(phenotype):
        return f"the model's period is no {phenotype}er than its wild type's"
    if model < (1 - cutoffs.PERIOD_CONFLICT) * measured.low:
        return "the model runs too fast"
    return "the model runs too slowly" if model > (1 + cutoffs.PERIOD_CONFLICT) * measured.high else ""


def period_checks(problem: Problem, model: Configuration) -> list[PeriodCheck]:
    """A wild type in a light cycle is left out: the light sets its period, and viability has tested that."""
    checks, wild_model, bound = [], model.period or math.nan, problem.settings.period
    for place, rhythms in enumerate(problem.survey.records):
        record, free_run, comparison = rhythms.record, rhythms.free_run, problem.survey.comparisons.get(place)
        assert record.light is not None
        if record.light.spells[-1].cyclic and not record.mutant:
            continue
        light = regime_name(record.light.spells[-1])
        phenotype = comparison.phenotype if comparison else rhythms.phenotype
        measured = free_run.period if free_run and phenotype != "arrhythmic" else UNKNOWN
        period = _model_period(problem, model, light, clamps(problem.circuit, record.knockout, record.overexpress))
        conflict = _conflict(phenotype, measured, period, wild_model, bound)
        checks.append(PeriodCheck(rhythms.label, light, phenotype, *measured, period, conflict))
    for stated in problem.phenotypes:
        period = _model_period(problem, model, stated.light, stated.held)
        conflict = "" if stated.holds(period, wild_model, bound) else "the model does not have this phenotype"
        checks.append(PeriodCheck(stated.genotype, stated.light, str(stated), *UNKNOWN, period, conflict, stated=True))
    return checks
