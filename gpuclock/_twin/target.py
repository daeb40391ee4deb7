"""What an ODE clock does, as far as its twin is to do the same."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .._core import cutoffs
from .._core.light import Light
from .._core.rhythm import Rhythm
from ..ode._model import Model
from ..ode._rhythm import crossings, entrain
from ..ode._solve import trajectory

STRETCH = np.linspace(0, 240, 2401)
"""Hours. `rhythm` and `entrain` solve the same, so all share one compilation."""
_SAMPLES = 240  # of a cycle
_SETTLING = 3  # stretches


class OdeCycle(NamedTuple):
    """One cycle under one regime, with both its ends. A light cycle starts at dawn."""

    light: Light
    times: Float[np.ndarray, "time"]  # from 0
    states: Float[np.ndarray, "time species"]
    levels: Float[np.ndarray, "time gene"]

    @property
    def moves(self) -> Bool[np.ndarray, "gene"]:
        return np.ptp(self.levels, axis=0) > cutoffs.SMALLEST_SWING * np.abs(self.levels).max(0)

    @property
    def scaled(self) -> Float[np.ndarray, "time gene"]:
        """From 0 to 1, and 0 for a gene that does not move."""
        return (self.levels - self.levels.min(0)) / np.where(self.moves, np.ptp(self.levels, axis=0), np.inf)

    def switch_offs(self, gene: int, threshold: float) -> Float[np.ndarray, "switch"]:
        return crossings(self.times, self.scaled[:, gene], threshold)


def day_of(photoperiod: float) -> str:
    return f"LD{photoperiod:g}:{24 - photoperiod:g}"


def resampled(times: np.ndarray, values: Float[np.ndarray, "time any"], new_times: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(new_times, times, column) for column in values.T])


def run_from(model: Model, light: str | None = None) -> Float[np.ndarray, "time species"]:
    """One `STRETCH`."""
    return np.asarray(trajectory(model, STRETCH, light), float)


def free_cycle(model: Model, rhythm: Rhythm) -> OdeCycle:
    """The cycle that a sustained rhythm ends in, or the second of a damped one."""
    states = run_from(model)
    for _ in range(_SETTLING if rhythm.verdict == "sustained" else 0):
        states = run_from(model.with_initial(states[-1]))
    times = np.linspace(0, rhythm.period, _SAMPLES + 1)
    cycle = resampled(STRETCH, states, rhythm.period + times)
    return OdeCycle(Light.parse(model.free_run), times, cycle, model.observe(cycle))


def entrained_cycle(model: Model, photoperiod: float) -> OdeCycle | None:
    """None if the model does not follow that day."""
    cycle = entrain(model, day_of(photoperiod), tolerance=5e-4)
    found = OdeCycle(Light.parse(day_of(photoperiod)), cycle.times, cycle.states, model.observe(cycle.states))
    return found if cycle.entrained else None


def distances(times: np.ndarray, others: np.ndarray, cycle: float) -> Float[np.ndarray, "time"]:
    """From each time to the nearest of the others, round the cycle. With no others it is a quarter, as by chance."""
    apart = np.abs((times[:, None] - others + cycle / 2) % cycle - cycle / 2)
    return apart.min(1) if others.size else np.full(times.size, cycle / 4)
