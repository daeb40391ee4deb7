"""Periods, entrained cycles and phases of ODE models."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._errors import InputError, choices
from .._model.light import Light
from ._files import AnyModel, load
from ._solve import trajectory

_SAMPLES = 2400  # in every stretch that is solved here, so that one compilation serves all
_DAYS = 5
_SETTLED = 1e-3  # of each variable's size


def crossings(times: np.ndarray, values: np.ndarray, level: float) -> np.ndarray:
    """When `values` falls below `level`, by linear interpolation."""
    i = np.flatnonzero((values[:-1] >= level) & (values[1:] < level))
    return times[i] + (times[i + 1] - times[i]) * (values[i] - level) / (values[i] - values[i + 1])


def sustained_period(times: np.ndarray, genes: np.ndarray) -> float:
    """The period of a settled trajectory [time, gene]; NaN if it is flat, dying away or irregular."""
    if not np.isfinite(genes).all():
        return np.nan
    swing = np.ptp(genes, axis=0) / np.maximum(np.abs(genes).max(0), 1e-12)
    periods = []
    for values in genes.T[swing > 0.01]:
        early, late = np.array_split(values, 2)
        gaps = np.diff(crossings(times, values, (values.min() + values.max()) / 2))
        if gaps.size >= 2 and np.ptp(late) > 0.97 * np.ptp(early) and np.ptp(gaps) < 0.02 * gaps.mean():
            periods.append(gaps.mean())
    # A gene with two evenly spaced peaks would halve it.
    return float(max(periods, default=np.nan))


def period(model: AnyModel, light: str | None = None, *, days: int = 100) -> float:
    """The period in hours in DD or LL (by default the model's free run) after `days`; NaN without a rhythm."""
    model = load(model)
    if not Light.parse(light or model.free_run).constant:
        raise InputError("A free-running period needs DD or LL. For a light cycle, use `entrain`.")
    times = np.linspace(0, 48 * _DAYS, _SAMPLES + 1)
    states = np.asarray(trajectory(model, times, light))
    for _ in range(days // (2 * _DAYS)):
        states = np.asarray(trajectory(model.with_initial(states[-1]), times, light))
    return sustained_period(times, model.observe(states))


@dataclass(frozen=True, eq=False)
class Cycle:
    """The last day in a light cycle, from dawn to dawn."""

    entrained: bool  # the state repeats every day, and is not constant
    times: np.ndarray
    states: np.ndarray  # [time, species]
    genes: dict[str, np.ndarray]

    def phases(self, thresholds: Mapping[str, float]) -> dict[str, list[float]]:
        """The hours after dawn at which each gene falls below its threshold, a fraction of its range."""
        out = {}
        for gene, threshold in thresholds.items():
            if gene not in self.genes:
                raise InputError(f"The model has no gene '{gene}'. {choices(gene, self.genes)}")
            values = self.genes[gene]
            out[gene] = crossings(self.times, values, values.min() + threshold * np.ptp(values)).tolist()
        return out


def entrain(model: AnyModel, light: str = "LD12:12", *, days: int = 200, tolerance: float = 2e-5) -> Cycle:
    """Run a light cycle until the state at dawn repeats to a relative `tolerance`, for at most `days`."""
    model, regime = load(model), Light.parse(light)
    if len(regime.spells) > 1 or not regime.days:
        raise InputError(f"Entrainment needs one steady light cycle, such as LD12:12, not {light}.")
    times, per_day = np.linspace(0, _DAYS * regime.days[0], _SAMPLES + 1), _SAMPLES // _DAYS
    while True:
        states = np.asarray(trajectory(model, times, light), float)
        drift = (np.ptp(states[::per_day], axis=0) / np.maximum(np.abs(states).max(0), 1e-9)).max()
        days -= _DAYS
        if days <= 0 or not drift > tolerance:
            break
        model = model.with_initial(states[-1])
    last = states[-per_day - 1 :]
    moving = (np.ptp(last, axis=0) > _SETTLED * np.abs(last).max(0)).any()
    genes = dict(zip(model.genes, model.observe(last).T, strict=True))
    return Cycle(bool(drift < _SETTLED and moving), times[: per_day + 1], last, genes)
