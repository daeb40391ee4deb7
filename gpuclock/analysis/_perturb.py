"""Responses of the free run to a pulse, and to mutations."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Bool

from .._boolean.batch.arguments import Gates, ParameterSets, Values
from .._boolean.dynamics import HORIZON_HOURS
from .._boolean.kernels.settle import Status
from .._core.light import Light
from .._errors import InputError
from .._io.model_file import Model
from .._verbs.inputs import Data
from . import _plots
from ._common import Analysis, ClockSets, Genes, check_number, passed_on, switch_offs, table_of

_PULSE_AT = 480.0  # hours; half of the simulation is left for the clock to return to its cycle
States = Bool[np.ndarray, "time gene"]


def _phase_zero(cycle: States) -> int:
    """The step at which the first gene that ever switches off does so."""
    return next(int(offs[0]) for offs in map(switch_offs, cycle.T) if offs.size)


def _advance(unmoved: States, moved: States, period: int) -> float:
    """By how many steps the last two cycles of `moved` lead those of `unmoved`; NaN if they are another cycle."""
    end = len(unmoved)
    for lag in range(period):
        if (moved[-2 * period :] == unmoved[end - lag - 2 * period : end - lag]).all():
            return (period // 2 - lag) % period - period // 2
    return np.nan


def phase_response(
    model: Model,
    parameters: ParameterSets,
    *,
    pulse: float = 2.0,
    step: float | None = None,
    history: Any = "off",
    hours: float = HORIZON_HOURS,
    dawn: float = 0.0,
    knockout: Genes = (),
    overexpress: Genes = (),
    gates: Gates = None,
    delays: Values = None,
    thresholds: Values = None,
    data: Data = None,
    columns: Mapping[str, str] | None = None,
    period: float | str | None = None,
    max_delay: float | None = None,
    cost: str | None = None,
    unmeasured: Sequence[str] = (),
    memory: float | None = None,
    grid: bool = False,
) -> Analysis:
    """The lasting shift in hours (advances are positive) after a pulse that starts at each step of the cycle.

    The pulse is light for a clock that free-runs in DD, and dark for one in LL. Phase 0 is a switch-off of
    the first gene that has one. The shift is NaN where the clock does not return to the same cycle.
    The summary gives the least and the greatest shift. The keywords from `step` on are those of `simulate`.

    Args:
        model: A built-in name, a model file or a `Circuit`.
        parameters: A named set, a `Configuration`, or a list of those to compare.
        pulse: Its length in hours, at most 48.
    """
    clocks = ClockSets.of(model, parameters, passed_on(locals()))
    check_number(pulse, "The pulse")
    if not 0 < pulse <= 48:
        raise InputError(f"The pulse must last more than 0 and at most 48 h, not {pulse}.")
    free = clocks.circuit.free_run
    opposite = "LL" if free == "DD" else "DD"
    base, unmoved, step = clocks.record(free)
    if not ((base.status == Status.OSCILLATES) & (base.transient <= _PULSE_AT)).all():
        raise InputError(f"A phase response needs a rhythm in {free}, and one of these has none. Try another history.")
    if hours < _PULSE_AT + base.period.max() + pulse:
        raise InputError(f"The pulses start after {_PULSE_AT:g} h. Leave `hours` at {HORIZON_HOURS:g}, or raise it.")

    periods = np.rint(base.period / step).astype(int)
    first = round(_PULSE_AT / step)
    rows = []
    for offset in range(periods.max()):
        start = (first + offset) * step
        moved = clocks.record(f"{free},{opposite}@{start:.10g},{free}@{start + pulse:.10g}").states
        for name, steps, before, after in zip(clocks.sets, periods, unmoved, moved, strict=True):
            if offset < steps:
                phase = (offset - _phase_zero(before[first : first + steps])) % steps
                rows.append((name, phase * step, _advance(before, after, steps) * step))
    table = table_of(rows, "source", "phase", "shift").sort_values(["source", "phase"], ignore_index=True)
    shifts = {name: [shift for source, _, shift in rows if source == name] for name in clocks.sets}
    extremes = {name: (float(np.fmin.reduce(own)), float(np.fmax.reduce(own))) for name, own in shifts.items()}
    what = f"{pulse:g} h {'light' if free == 'DD' else 'dark'} pulse in {free}"
    return Analysis(table, extremes, partial(_plots.response, what=what))


def mutants(
    model: Model,
    parameters: ParameterSets,
    *,
    light: str | None = None,
    step: float | None = None,
    history: Any = "off",
    hours: float = HORIZON_HOURS,
    dawn: float = 0.0,
    gates: Gates = None,
    delays: Values = None,
    thresholds: Values = None,
    data: Data = None,
    columns: Mapping[str, str] | None = None,
    period: float | str | None = None,
    max_delay: float | None = None,
    cost: str | None = None,
    unmeasured: Sequence[str] = (),
    memory: float | None = None,
    grid: bool = False,
    trajectories: bool | None = None,
) -> Analysis:
    """The period of the wild type, and with each gene knocked out or overexpressed.

    The summary lists the genotypes that oscillate. The keywords from `step` on are those of `simulate`.

    Args:
        model: A built-in name, a model file or a `Circuit`.
        parameters: A named set, a `Configuration`, or a list of those to compare.
        light: The regime; by default the free run.
    """
    clocks = ClockSets.of(model, parameters, passed_on(locals()))
    regime = str(Light.parse(clocks.circuit.free_run if light is None else light))
    genotypes: dict[str, dict[str, str]] = {"wild type": {}}
    for gene in clocks.circuit.genes:
        genotypes[f"{gene} knockout"] = {"knockout": gene}
        genotypes[f"{gene} overexpressed"] = {"overexpress": gene}
    rows = []
    rhythmic: dict[str, list[str]] = {name: [] for name in clocks.sets}
    for genotype, clamp in genotypes.items():
        outcome = clocks.simulate(regime, **clamp)
        for name, status, repeat in zip(clocks.sets, outcome.status, outcome.period, strict=True):
            rows.append((name, genotype, Status(status).name.lower(), float(repeat)))
            if status == Status.OSCILLATES:
                rhythmic[name].append(genotype)
    return Analysis(table_of(rows, "source", "genotype", "status", "period"), rhythmic, _plots.mutants)
