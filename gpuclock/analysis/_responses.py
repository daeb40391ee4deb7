"""How a clock responds to light cycles, to a pulse, and to mutations."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from .._boolean.batch.arguments import Gates, ParameterSets, Values
from .._boolean.kernels.settle import Status
from .._core.arguments import Grid, check_number, parse_grid
from .._core.cutoffs import HORIZON_HOURS
from .._core.light import Light
from .._core.rhythm import Rhythm
from .._errors import InputError
from .._io.model_file import Model
from .._verbs.inputs import Data
from ..ode._files import AnyModel
from ..ode._model import Model as OdeModel
from ..ode._responses import in_cycles, of_mutants, phase_shifts
from ..ode._rhythm import entrain
from ..ode._solve import regime_of
from . import _plots
from ._common import ODE, Analysis, ClockSets, Genes, cycle_spec, span_around, subjects, switch_offs, table_of

_ODE_SPACING = 0.5  # hours between pulses
_PULSE_AT = 480.0  # hours; half of the simulation is left for the clock to return to its cycle
States = Bool[np.ndarray, "time gene"]


class _Phase(NamedTuple):
    source: str
    photoperiod: float
    gene: str
    phase: float


class _Phases(NamedTuple):
    rows: list[_Phase]
    entrained: dict[str, list[bool]]  # per source and photoperiod


def _boolean_phases(clocks: ClockSets, lengths: Sequence[float]) -> _Phases:
    found = _Phases([], {name: [] for name in clocks.sets})
    for length in lengths:
        outcome, states, step = clocks.record(cycle_spec(24, length))
        last_days = states[:, -round(24 / step) :]
        for name, entrained, day in zip(clocks.sets, outcome.entrained, last_days, strict=True):
            found.entrained[name].append(bool(entrained))
            if not entrained:
                continue
            for gene, bits in zip(clocks.circuit.genes, day.T, strict=True):
                after_dawn = (outcome.times[switch_offs(bits)] - outcome.light.dawn) % 24
                found.rows.extend(_Phase(name, length, gene, phase) for phase in sorted(after_dawn.tolist()))
    return found


def _ode_phases(clock: OdeModel, lengths: Sequence[float], thresholds: Mapping[str, float]) -> _Phases:
    found = _Phases([], {ODE: []})
    for length in lengths:
        cycle = entrain(clock, cycle_spec(24, length), tolerance=5e-4)
        if not np.isfinite(cycle.states).all():
            message = f"The solver failed on {clock.name} with {length:g} h of light, so its phases there are unknown."
            warnings.warn(message, stacklevel=3)
        found.entrained[ODE].append(cycle.entrained)
        phases = cycle.phases(thresholds)
        for gene in phases if cycle.entrained else ():
            found.rows.extend(_Phase(ODE, length, gene, round(phase, 3)) for phase in phases[gene])
    return found


def photoperiods(
    model: Model | OdeModel | None = None,
    parameters: ParameterSets = (),
    *,
    ode: AnyModel | None = None,
    thresholds: Mapping[str, float] | None = None,
    hours: Grid = "2:22:1",
    step: float | None = None,
    history: Any = "off",
    dawn: float = 0.0,
    knockout: Genes = (),
    overexpress: Genes = (),
    gates: Gates = None,
    delays: Values = None,
    data: Data = None,
    columns: Mapping[str, str] | None = None,
    period: float | str | None = None,
    max_delay: float | None = None,
    cost: str | None = None,
    unmeasured: Sequence[str] = (),
    memory: float | None = None,
    grid: bool = False,
) -> Analysis:
    """The hours after dawn at which each gene switches off, against the photoperiod (the paper's Figure 7).

    The table has a row per switch-off, so a gene with two peaks has two; it leaves out what does not entrain.
    The summary gives, per source, the unbroken range of photoperiods around 12 h that does.
    The keywords from `step` on are those of `simulate`. A knockout applies to the ODE model too.

    Args:
        model: A built-in name, a model file or a `Circuit`.
        parameters: A named set, a `Configuration`, or a list of those to compare.
        ode: An ODE model or its name, to set beside the Boolean ones or to analyse alone.
        thresholds: The fractions of each gene's range that the ODE must fall below. By default those of
            the first parameter set, or else one half.
        hours: The photoperiods, in a 24 h day.
    """
    clocks, clock = subjects(photoperiods, locals(), own=["hours", "thresholds"])
    lengths = parse_grid(hours, "photoperiods")
    if lengths[0] <= 0 or lengths[-1] >= 24:
        raise InputError("Give photoperiods between 0 and 24 h.")
    if clock is None and thresholds:
        warnings.warn("`thresholds` has no effect without `ode`.", stacklevel=2)
    parts = []
    if clocks is not None:
        parts.append(_boolean_phases(clocks, lengths))
        thresholds = thresholds or next(iter(clocks.sets.values())).thresholds
    if clock is not None:
        parts.append(_ode_phases(clock, lengths, thresholds or dict.fromkeys(clock.genes, 0.5)))
    table = table_of([row for part in parts for row in part.rows], *_Phase._fields)
    spans = {name: span_around(lengths, flags, 12) for part in parts for name, flags in part.entrained.items()}
    return Analysis(table, spans, _plots.phases)


def _lasting_period(rhythm: Rhythm) -> float:
    return round(rhythm.period, 3) if rhythm.verdict == "sustained" else np.nan


def entrainment(
    model: Model | OdeModel | None = None,
    parameters: ParameterSets = (),
    *,
    ode: AnyModel | None = None,
    days: Grid = "16:32:1",
    fractions: Grid = "0.1:0.9:0.1",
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
    trajectories: bool | None = None,
) -> Analysis:
    """Whether the clock follows a light cycle one to one, over day lengths and the fraction of light.

    The summary gives the unbroken range of day lengths around 24 h that entrain at the fraction nearest a half.
    An ODE model starts from a dawn of 12:12, and has 200 cycles to follow.
    The keywords from `step` on are those of `simulate`.

    Args:
        model: A built-in name, a model file or a `Circuit`.
        parameters: A named set, a `Configuration`, or a list of those to compare.
        ode: An ODE model or its name, to set beside the Boolean ones or to analyse alone.
        days: The day lengths in hours, as `LOW:HIGH:STEP` or a list.
        fractions: The fractions of each day that are light.
    """
    clocks, clock = subjects(entrainment, locals())
    lengths = parse_grid(days, "day lengths")
    shares = parse_grid(fractions, "fractions")
    if lengths[0] <= 0 or shares[0] <= 0 or shares[-1] >= 1:
        raise InputError("Day lengths must be positive, and fractions of light between 0 and 1.")
    grid_points = [(day, share) for day in lengths for share in shares]
    lights, rows = [cycle_spec(day, day * share) for day, share in grid_points], []
    if clocks is not None:
        for point, outcome in zip(grid_points, map(clocks.simulate, lights), strict=True):
            for name, entrained, repeat in zip(clocks.sets, outcome.entrained, outcome.period, strict=True):
                rows.append((name, *point, bool(entrained), float(repeat)))
    if clock is not None:
        for point, response in zip(grid_points, in_cycles(clock, [*map(Light.parse, lights)]), strict=True):
            rows.append((ODE, *point, response.entrained, _lasting_period(response.rhythm)))
    table = table_of(rows, "source", "day", "fraction", "entrained", "period")
    nearest_half = table.loc[table["fraction"] == shares[np.abs(np.array(shares) - 0.5).argmin()]]
    by_source = nearest_half.groupby("source", sort=False)
    spans = {str(name): span_around(lengths, own["entrained"].tolist(), 24) for name, own in by_source}
    return Analysis(table, spans, _plots.entrainment)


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


def _boolean_shifts(clocks: ClockSets, pulse: float, hours: float) -> list[tuple[str, float, float]]:
    """Rows of (source, phase, shift)."""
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
    return rows


def phase_response(
    model: Model | OdeModel | None = None,
    parameters: ParameterSets = (),
    *,
    ode: AnyModel | None = None,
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
    the first gene that has one; in an ODE model, its fall through the middle of its range, and pulses are half an hour
    apart. The shift is NaN where the clock does not return to the same cycle.
    The summary gives the least and the greatest shift. The keywords from `step` on are those of `simulate`.

    Args:
        model: A built-in name, a model file or a `Circuit`.
        parameters: A named set, a `Configuration`, or a list of those to compare.
        ode: An ODE model or its name, to set beside the Boolean ones or to analyse alone.
        pulse: Its length in hours, at most 48.
    """
    clocks, clock = subjects(phase_response, locals())
    check_number(pulse, "pulse")
    if not 0 < pulse <= 48:
        raise InputError(f"The pulse must last more than 0 and at most 48 h, not {pulse}.")
    (free, *others) = {each.free_run for each in (clocks and clocks.circuit, clock) if each is not None}
    if others:
        raise InputError("One model free-runs in DD and the other in LL, so their pulses differ. Analyse each alone.")
    rows = [] if clocks is None else _boolean_shifts(clocks, pulse, hours)
    if clock is not None:
        phases, advances = phase_shifts(clock, pulse, _ODE_SPACING)
        rows += [(ODE, phase, round(shift, 3)) for phase, shift in zip(phases.tolist(), advances.tolist(), strict=True)]
    table = table_of(rows, "source", "phase", "shift").sort_values(["source", "phase"], ignore_index=True)
    shifts = {name: [shift for source, _, shift in rows if source == name] for name, _, _ in rows}
    extremes = {name: (float(np.fmin.reduce(own)), float(np.fmax.reduce(own))) for name, own in shifts.items()}
    what = f"{pulse:g} h {'light' if free == 'DD' else 'dark'} pulse in {free}"
    return Analysis(table, extremes, partial(_plots.response, what=what))


def _boolean_mutants(clocks: ClockSets, light: str | None) -> list[tuple[str, str, str, float]]:
    """Rows of (source, genotype, status, period)."""
    regime = str(Light.parse(clocks.circuit.free_run if light is None else light))
    genotypes: dict[str, dict[str, str]] = {"wild type": {}}
    for gene in clocks.circuit.genes:
        genotypes[f"{gene} knockout"] = {"knockout": gene}
        genotypes[f"{gene} overexpressed"] = {"overexpress": gene}
    rows = []
    for genotype, clamp in genotypes.items():
        outcome = clocks.simulate(regime, **clamp)
        for name, status, repeat in zip(clocks.sets, outcome.status, outcome.period, strict=True):
            rows.append((name, genotype, Status(status).name.lower(), float(repeat)))
    return rows


def _status(rhythm: Rhythm) -> str:
    """In the words of `Status`, as far as they go."""
    if rhythm.verdict == "arrhythmic":
        return "steady" if rhythm.settled else "unsettled"
    return "oscillates" if rhythm.verdict == "sustained" else rhythm.verdict


def mutants(
    model: Model | OdeModel | None = None,
    parameters: ParameterSets = (),
    *,
    ode: AnyModel | None = None,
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

    The summary lists the genotypes that oscillate. In an ODE model, overexpression holds the species in the gene's
    formula at 1.5 times their peak in 12:12, and a rhythm may also be `damped`. The keywords from `step` on are those
    of `simulate`.

    Args:
        model: A built-in name, a model file or a `Circuit`.
        parameters: A named set, a `Configuration`, or a list of those to compare.
        ode: An ODE model or its name, to set beside the Boolean ones or to analyse alone.
        light: The regime; by default the free run.
    """
    clocks, clock = subjects(mutants, locals())
    rows = [] if clocks is None else _boolean_mutants(clocks, light)
    if clock is not None:
        for genotype, (_, rhythm) in of_mutants(clock, regime_of(clock, light)).items():
            rows.append((ODE, genotype, _status(rhythm), round(rhythm.period, 3)))
    rhythmic: dict[str, list[str]] = {name: [] for name, *_ in rows}
    for name, genotype, status, _ in rows:
        rhythmic[name] += [genotype] if status == "oscillates" else []
    return Analysis(table_of(rows, "source", "genotype", "status", "period"), rhythmic, _plots.mutants)
