"""Simulated experiments, as records."""

import math
import warnings
import zlib
from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from .._core.arguments import as_list
from .._core.light import Light
from .._core.record import Record
from .._errors import InputError
from .._runtime.threads import overlapped
from ._files import AnyModel, load
from ._model import unit_of
from ._responses import at_dawn
from ._solve import regime_of, trajectory
from ._stochastic import check_size, gillespie


class _Plan(NamedTuple):
    light: Light
    knockout: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return " ".join([str(self.light), *(f"{gene} knockout" for gene in self.knockout)])


def _sampling_times(hours: float, step: float) -> np.ndarray:
    if not (isinstance(hours, Real) and isinstance(step, Real) and 0 < step <= hours and hours / step <= 1e6):
        raise InputError("The step must be positive, no longer than the hours, and give at most a million samples.")
    return np.round(np.arange(0, hours + step / 2, step), 9)


def generate(
    model: AnyModel,
    lights: Sequence[str] | str | None = None,
    *,
    knockouts: Sequence[str] | str = (),
    hours: float = 120,
    step: float = 0.5,
    size: float | None = None,
    noise: bool = True,
    seed: int = 0,
) -> list[Record]:
    """Records ready for `fit`, each from the dawn state of the model entrained to 12:12.

    Args:
        model: A `Model`, a built-in name or a saved model.
        lights: One wild-type record for each; by default 12:12, if the model has light, and the free run.
        knockouts: One more record for each gene, in the last regime and on the scale of its wild type.
        hours: The length of each record.
        step: Hours between samples.
        size: As for `gillespie`.
        noise: False gives the ODE's trajectory.
        seed: With a record's name, it chooses that record's random stream.
    """
    model, times = load(model), _sampling_times(hours, step)
    check_size(size)
    if size is not None and not noise:
        warnings.warn("`size` has no effect without noise.", stacklevel=2)
    usual = ("LD12:12", model.free_run) if model.lights else (model.free_run,)
    regimes = [regime_of(model, spec) for spec in as_list(lights) or usual]
    plans = [_Plan(regime) for regime in regimes] + [_Plan(regimes[-1], (gene,)) for gene in as_list(knockouts)]
    model.knockout(*as_list(knockouts))  # refuses an unknown gene before the work starts
    wild_type = at_dawn(model)

    def record(plan: _Plan) -> Record:
        clock = wild_type.knockout(*plan.knockout)
        light = str(plan.light) if clock.lights else None
        if noise:
            stream = zlib.crc32(f"{seed} {plan.name}".encode()) >> 1
            states = gillespie(clock, times, light, size=size, seed=stream)[0]
        else:
            states = np.asarray(trajectory(clock, times, light), float)
        if not np.isfinite(states).all():
            raise InputError(f"{model.name} diverges in {plan.name}. Check its rates, or leave that record out.")
        values = dict(
            zip(clock.genes, np.round(clock.observe(states), 9 - round(math.log10(unit_of(clock)))).T, strict=True)
        )
        scale_as = str(plan.light) if plan.knockout else None
        return Record(times, values, plan.light, plan.name, plan.knockout, scale_as=scale_as)

    return list(overlapped(record, dict.fromkeys(plans)))
