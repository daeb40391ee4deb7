"""Phases and entrainment across light cycles."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import ode as odes
from .._boolean.batch.arguments import Gates, ParameterSets, Values
from .._boolean.dynamics import HORIZON_HOURS
from .._core.grids import Grid, parse_grid
from .._errors import InputError
from .._io.model_file import Model
from .._verbs.inputs import Data
from . import _plots
from ._common import Analysis, ClockSets, Genes, cycle_spec, passed_on, span_around, switch_offs, table_of

if TYPE_CHECKING:
    from .._files import PathLike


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


def _ode_phases(clock: "odes.Model", lengths: Sequence[float], thresholds: Mapping[str, float]) -> _Phases:
    found = _Phases([], {"ODE": []})
    for length in lengths:
        cycle = odes.entrain(clock, cycle_spec(24, length), tolerance=5e-4)
        if not np.isfinite(cycle.states).all():
            message = f"The solver failed on {clock.name} with {length:g} h of light, so its phases there are unknown."
            warnings.warn(message, stacklevel=3)
        found.entrained["ODE"].append(cycle.entrained)
        phases = cycle.phases(thresholds)
        for gene in phases if cycle.entrained else ():
            found.rows.extend(_Phase("ODE", length, gene, round(phase, 3)) for phase in phases[gene])
    return found


def photoperiods(
    model: Model | None = None,
    parameters: ParameterSets = (),
    *,
    ode: "odes.Model | PathLike | None" = None,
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
    options = passed_on(locals(), own=["hours", "thresholds"])
    lengths = parse_grid(hours, "photoperiods")
    if lengths[0] <= 0 or lengths[-1] >= 24 or (model is None and ode is None):
        raise InputError("Give a Boolean model, an ODE model or both, and photoperiods between 0 and 24 h.")
    if ode is not None and overexpress:
        raise InputError("An ODE model cannot hold a gene ON. Leave out `ode` or `overexpress`.")
    if ode is None and thresholds:
        warnings.warn("`thresholds` has no effect without `ode`.", stacklevel=2)
    parts = []
    if model is not None:
        clocks = ClockSets.of(model, parameters, options)
        parts.append(_boolean_phases(clocks, lengths))
        thresholds = thresholds or next(iter(clocks.sets.values())).thresholds
    if ode is not None:
        clock = odes.load(ode).knockout(*([knockout] if isinstance(knockout, str) else knockout))
        parts.append(_ode_phases(clock, lengths, thresholds or dict.fromkeys(clock.genes, 0.5)))
    table = table_of([row for part in parts for row in part.rows], *_Phase._fields)
    spans = {name: span_around(lengths, flags, 12) for part in parts for name, flags in part.entrained.items()}
    return Analysis(table, spans, _plots.phases)


def entrainment(
    model: Model,
    parameters: ParameterSets,
    *,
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
    The keywords from `step` on are those of `simulate`.

    Args:
        model: A built-in name, a model file or a `Circuit`.
        parameters: A named set, a `Configuration`, or a list of those to compare.
        days: The day lengths in hours, as `LOW:HIGH:STEP` or a list.
        fractions: The fractions of each day that are light.
    """
    clocks = ClockSets.of(model, parameters, passed_on(locals()))
    lengths = parse_grid(days, "day lengths")
    shares = parse_grid(fractions, "fractions")
    if lengths[0] <= 0 or shares[0] <= 0 or shares[-1] >= 1:
        raise InputError("Day lengths must be positive, and fractions of light between 0 and 1.")
    rows = []
    for day in lengths:
        for share in shares:
            outcome = clocks.simulate(cycle_spec(day, day * share))
            for name, entrained, repeat in zip(clocks.sets, outcome.entrained, outcome.period, strict=True):
                rows.append((name, day, share, bool(entrained), float(repeat)))
    table = table_of(rows, "source", "day", "fraction", "entrained", "period")
    follows = np.array(table.entrained).reshape(len(lengths), len(shares), len(clocks.sets))
    nearest_half = np.abs(np.array(shares) - 0.5).argmin()
    spans = {name: span_around(lengths, follows[:, nearest_half, i].tolist(), 24) for i, name in enumerate(clocks.sets)}
    return Analysis(table, spans, _plots.entrainment)
