"""How many days a clock needs to follow a light cycle again, after that is shifted."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float

from .._boolean.batch.arguments import ParameterSets
from .._core import cutoffs
from .._core.arguments import Grid, check_number, parse_grid
from .._core.light import Light, whole_steps
from .._errors import InputError
from .._io.model_file import Model
from ..ode._files import AnyModel
from ..ode._model import Model as OdeModel
from ..ode._responses import after_shifts
from . import _plots
from ._common import ODE, Analysis, ClockSets, Genes, subjects, table_of

_DAYS_BEFORE, _DAYS_AFTER = 40, 60


def _days_needed(
    usual: Float[np.ndarray, "time gene"], days: Float[np.ndarray, "day time gene"], tolerance: float
) -> float:
    """Those before the first from which every gene stays within `tolerance`, a share of a day, of its usual phase."""
    harmonic = np.fft.rfft(usual, axis=0)[1]
    share = 2 * np.abs(harmonic / len(usual)) ** 2 / (usual.var(0) + 1e-30)
    moves = np.ptp(usual, axis=0) > cutoffs.SMALLEST_SWING * np.abs(usual).max(0)
    watched = moves & (share >= min(cutoffs.LEAST_HARMONIC, share[moves].max(initial=0)))
    ratios = np.fft.rfft(days, axis=1)[:, 1, watched] / harmonic[watched]
    is_in_phase = np.abs(np.angle(ratios)) <= 2 * np.pi * tolerance + 1e-9
    is_back = (is_in_phase & (np.abs(ratios) >= cutoffs.LEAST_RECOVERED)).all(1)
    needed = np.flatnonzero(~is_back).max(initial=-1) + 1
    return float(needed) if needed <= len(days) - cutoffs.ENTRAINED_DAYS else math.nan


def _boolean_days(clocks: ClockSets, light: Light, shifts: Sequence[float], tolerance: float) -> dict[str, list[float]]:
    day, needed = light.days[0], {name: [] for name in clocks.sets}
    hours = (_DAYS_BEFORE + _DAYS_AFTER + 1) * day
    outcome, unshifted, step = clocks.record(str(light), hours=hours)
    if not outcome.entrained.all():
        raise InputError(f"One of these clocks does not follow {light}, so it has no jet lag. Try another light cycle.")
    if any(whole_steps(shift, step) is None for shift in shifts):
        raise InputError(f"Each shift must be a whole number of steps of {step:g} h. Change the shifts or the step.")
    per_day = round(day / step)
    usual = unshifted[:, (_DAYS_BEFORE + _DAYS_AFTER - 1) * per_day :][:, :per_day]
    for shift in shifts:
        dawn = _DAYS_BEFORE * day - shift
        states = clocks.record(f"{light},{light}@{dawn:.10g}", hours=hours).states[:, round(dawn / step) :]
        by_day = states[:, : _DAYS_AFTER * per_day].reshape(len(states), _DAYS_AFTER, per_day, -1)
        for name, own_usual, own_days in zip(clocks.sets, usual, by_day, strict=True):
            needed[name].append(_days_needed(1.0 * own_usual, 1.0 * own_days, tolerance / day))
    return needed


def jet_lag(
    model: Model | OdeModel | None = None,
    parameters: ParameterSets = (),
    *,
    ode: AnyModel | None = None,
    shifts: Grid = "-11:12:1",
    light: str = "LD12:12",
    tolerance: float = 1.0,
    step: float | None = None,
    history: Any = "off",
    knockout: Genes = (),
) -> Analysis:
    """The days needed to re-entrain after dawn is moved, as by a flight.

    The clock has re-entrained from the first day after which every gene stays within `tolerance` of its usual phase.
    Days count from the first new dawn, and are NaN if 55 are not enough. The summary gives the fewest and the most.
    The keywords from `step` on are those of `simulate`.

    Args:
        model: A built-in name, a model file or a `Circuit`.
        parameters: A named set, a `Configuration`, or a list of those to compare.
        ode: An ODE model or its name, to set beside the Boolean ones or to analyse alone.
        shifts: By how many hours dawn comes earlier, as after a flight east. That shortens one night; a negative
            shift lengthens one day.
        light: The light cycle, before and after.
        tolerance: In hours.
    """
    clocks, clock = subjects(jet_lag, locals())
    regime, advances = Light.parse(light), parse_grid(shifts, "shifts")
    if len(regime.spells) > 1 or not regime.days:
        raise InputError(f"Jet lag needs one steady light cycle, such as LD12:12, not {regime}.")
    day = regime.days[0]
    check_number(tolerance, "tolerance")
    if not 0 < tolerance < day / 2:
        raise InputError(f"Give a tolerance between 0 and {day / 2:g} h, not {tolerance}.")
    if not -day < advances[0] <= advances[-1] < day:
        raise InputError(f"Give shifts of under {day:g} h either way.")
    needed = {} if clocks is None else _boolean_days(clocks, regime, advances, tolerance)
    if clock is not None:
        usual, runs = after_shifts(clock, regime, [day - advance for advance in advances], _DAYS_AFTER)
        needed[ODE] = [_days_needed(usual, days, tolerance / day) for days in runs]
    rows = [(name, *pair) for name, days in needed.items() for pair in zip(advances, days, strict=True)]
    extremes = {name: (float(np.fmin.reduce(days)), float(np.max(days))) for name, days in needed.items()}
    return Analysis(table_of(rows, "source", "shift", "days"), extremes, partial(_plots.jet_lag, light=str(regime)))
