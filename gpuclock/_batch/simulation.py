"""The dynamics of a batch of candidates."""

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._kernels.bits import Batch, pack_history, unpack, words_for
from .._kernels.settle import settle
from .._model.circuit import Circuit, wiring_of
from .._model.light import Light
from .._problem.dynamics import (
    LONGEST_PERIOD_HOURS,
    drive_from,
    grouped,
    lanes_per_tile,
    make_horizon,
    start_piece,
)
from .._problem.problem import Problem
from .._runtime.memory import check_room
from .candidates import Candidates
from .chunks import fill, sized_runner

if TYPE_CHECKING:
    pass

MAX_STEPS = 100_000


class Status(IntEnum):
    """How a simulation ended."""

    OSCILLATES = 0
    STEADY = 1
    UNSETTLED = 2  # no cycle of ten days or less was completed in the time simulated
    UNDEFINED = 3  # some cycle has no delay, so there is no solution


def history_words(circuit: Circuit, history: Any, longest: int) -> np.ndarray:
    """[word, gene, 1], from `off`, `on`, a state, or an array [time, gene] that ends just before the start."""
    states = np.full(len(circuit.genes), history == "on") if isinstance(history, str) else np.asarray(history)
    known = history in ("off", "on") if isinstance(history, str) else np.isin(states, (0, 1)).all()
    if not known or states.ndim > 2 or states.shape[-1:] != (len(circuit.genes),) or not states.size:
        raise InputError(
            f"The history must be 'off', 'on', 'data' (with data), or 0s and 1s of shape [{len(circuit.genes)}] "
            f"or [time, {len(circuit.genes)}]."
        )
    return pack_history(np.atleast_2d(states).T.astype(bool), words_for(longest)).T[..., None]


def steps_in(hours: float, step: float) -> int:
    if not 0 < hours / step <= MAX_STEPS:
        raise InputError(f"A simulation lasts from 1 to {MAX_STEPS:,} steps, not {hours:g} h at {step:g} h each.")
    return math.ceil(hours / step - 1e-9)


class Protocol(NamedTuple):
    """What is done to every candidate of a batch."""

    light: Light
    step: float
    hours: float
    history: Any  # as `simulate` takes it
    held: Mapping[int, bool]


class Endings(NamedTuple):
    """The fields of `Simulation` that the kernel gives."""

    status: np.ndarray
    period: np.ndarray
    transient: np.ndarray
    entrained: np.ndarray
    states: np.ndarray | None = None


def simulate_candidates(
    circuit: Circuit,
    problem: Problem | None,
    candidates: Candidates,
    protocol: Protocol,
    keep: bool,
    memory: float | None,
    progress: bool,
) -> Endings:
    """With `keep`, the states are returned too. `problem` is needed only to start from the data."""
    step, light, hours, held = protocol.step, protocol.light, protocol.hours, protocol.held
    steps, history = steps_in(hours, step), protocol.history
    each = 10 + keep * steps * len(circuit.genes)
    check_room(candidates.size, each, memory, "Simulate fewer hours or candidates, or keep no trajectories.")

    if problem and isinstance(history, str) and history == "data":
        starts = [problem.start_words(start_piece(problem), g, levels).T for g, levels in enumerate(candidates.levels)]
    else:
        starts = list(history_words(circuit, history, candidates.longest).transpose(1, 0, 2))
    for g, value in held.items():
        starts[g] = np.full_like(starts[g], 0xFFFFFFFF * value)

    blocks = words_for(steps)
    # A repeat proves a period only if every light input was already in its last regime.
    calm = hours - light.spells[-1].start - max((d.max(initial=0) for d in candidates.light_delays), default=0)
    horizon = make_horizon(light, step, steps, max(min(LONGEST_PERIOD_HOURS, calm), 0))
    drive = drive_from(circuit, light, 0.0, step, blocks, candidates.light_delays, held)
    static = (wiring_of(circuit), blocks, words_for(int(horizon.longest)), "all" if keep else "nothing")
    tile = lanes_per_tile(circuit, blocks, memory)
    runner = sized_runner(settle, static, (drive, horizon), candidates.size, tile, whole=True)

    def work(batch: Batch) -> tuple[np.ndarray, ...]:
        size = batch.gates.shape[1]
        rows = [
            np.broadcast_to(s, (len(s), size)) if s.shape[1] == 1 else s[:, batch.thresholds[g]]
            for g, s in enumerate(starts)
        ]
        cycle = grouped(circuit, runner, (batch._replace(thresholds=batch.thresholds[:0]), np.stack(rows, 1)))
        endings = [cycle.undefined, cycle.period == 0, cycle.period == 1]
        status = np.select(endings, [Status.UNDEFINED, Status.UNSETTLED, Status.STEADY]).astype(np.uint8)
        period = np.where(status == Status.OSCILLATES, cycle.period * step, np.nan).astype(np.float32)
        transient = np.where(status <= Status.STEADY, cycle.transient * step, np.nan).astype(np.float32)
        summary = status, period, transient, (status == Status.OSCILLATES) & (cycle.period == horizon.day)
        if not keep:
            return summary
        return *summary, unpack(np.where(cycle.undefined, 0, cycle.kept).T, steps).transpose(0, 2, 1)

    return Endings(*fill(candidates, runner.lanes, work, "simulating", progress))
