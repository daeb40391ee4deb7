"""The costs and the dynamics of a batch of candidates."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._core.arguments import check_number
from ..._core.circuit import Circuit, wiring_of
from ..._core.light import Light
from ..._core.wiring import WORD
from ..._errors import InputError
from ..._runtime.backends import backend
from ..._runtime.devices import check_room
from ..._runtime.runner import Runner, replicate
from ..._runtime.tiles import MEDIUM_BATCH, Groups, choose_tiling
from ..dynamics import (
    LONGEST_PERIOD_HOURS,
    drive_from,
    make_horizon,
    prime_factors,
    scoring_bytes,
    simulation_bytes,
    start_tables,
)
from ..kernels.bits import ONES, pack_history, words_for
from ..kernels.cost import INFEASIBLE, as_fraction
from ..kernels.loops import Passes, in_passes
from ..kernels.score import grid_costs, in_one_table, lanewise_cost, suits_one_table
from ..kernels.settle import Conditions, Endings, Horizon, Limits, settle, settling
from ..kernels.space import Objective
from ..problem import Problem
from . import grid, one_pass
from .candidates import Candidates
from .chunks import attempt, candidate_chunks, fill_host, gather_on_device, grid_chunks
from .grid import Matrix

_as_fraction = jax.jit(as_fraction)

MAX_STEPS = 100_000
_SUMMARY_BYTES = 10


def _scoring_runner(
    problem: Problem, objective: Objective, data: Any, closed_loop: bool, size: int, room: int
) -> Runner:
    """It gives integer costs."""
    is_simulated = problem.is_simulated(closed_loop)
    tiling = choose_tiling(size, scoring_bytes(problem, closed_loop), room, grouped=is_simulated)
    groups = Groups(tiling.groups, backend() if is_simulated else "xla")
    static = groups, objective(groups, problem.wiring, problem.cost)
    hints = {"brief": tiling.brief, "whole": is_simulated, "serial": True, "barriers": True}
    return Runner(in_passes, static, data, tiling.tile, tiling.tiles, **hints)


def _grid_matrix(problem: Problem, candidates: Candidates, memory: float | None) -> Matrix | None:
    if candidates.size <= grid.SMALLEST or not candidates.is_grid:
        return None
    candidates = candidates.surveyed()
    _, data = problem.objective(False, candidates.levels, candidates.light_delays)
    tables = grid.cost_tables(problem, candidates.as_grid(), data, memory)
    return None if tables is None else Matrix(candidates.shape, tables)


def _costs(
    problem: Problem,
    closed_loop: bool,
    matrix: Matrix | None,
    progress: bool,
    on_device: bool,
    candidates: Candidates,
    room: int,
) -> Any:
    costs, is_simulated = np.empty(0 if on_device else candidates.size), problem.is_simulated(closed_loop)

    def store(rows: slice, totals: np.ndarray) -> None:
        np.divide(totals, problem.scale, out=costs[rows])
        if is_simulated:
            costs[rows][totals >= INFEASIBLE] = np.nan

    if matrix is not None:
        runner = Runner(grid_costs, (matrix.columns,), matrix.spread, *matrix.tiling(room), serial=True, barriers=True)
        work = grid_chunks(matrix, runner)
    else:
        objective, data = problem.objective(closed_loop, candidates.levels, candidates.light_delays)
        if not on_device and one_pass.is_possible(candidates) and (is_simulated or suits_one_table(data)):
            passes = objective(Groups(1, "llvm"), problem.wiring, problem.cost)
            if not is_simulated:
                passes, data = Passes(lanewise_cost, ((problem.wiring, problem.cost),)), in_one_table(data)
            one_pass.fill_in_one_pass(candidates, passes, data, store, "scoring", progress)
            return costs.reshape(candidates.shape)
        work = candidate_chunks(
            candidates, _scoring_runner(problem, objective, data, closed_loop, candidates.size, room)
        )
    if on_device:
        totals = gather_on_device(candidates.shape, work, "scoring", progress)
        return _as_fraction(totals, replicate(np.int32(problem.scale)))
    fill_host(candidates.size, work, store, "scoring", progress)
    return costs.reshape(candidates.shape)


def costs_of(
    problem: Problem,
    candidates: Candidates,
    closed_loop: bool,
    memory: float | None,
    progress: bool,
    on_device: bool = False,
) -> np.ndarray:
    """From 0 to 1, and NaN where the closed loop is undefined. With `on_device`, a JAX array in single precision."""
    check_room(candidates.size, 8, memory, "Use `sweep`, which keeps only the best and a histogram.")
    matrix = None if closed_loop else _grid_matrix(problem, candidates, memory)
    return attempt(partial(_costs, problem, closed_loop, matrix, progress, on_device), candidates, memory)


def _history_bits(history: Any, genes: int) -> np.ndarray | None:
    """[time, gene], or None if it cannot be read."""
    if isinstance(history, str):
        return np.full((1, genes), history == "on") if history in ("off", "on") else None
    try:
        states = np.asarray(history)
    except ValueError:
        return None
    is_valid = states.ndim <= 2 and states.shape[-1:] == (genes,) and states.size and np.isin(states, (0, 1)).all()
    return np.atleast_2d(states).astype(bool) if is_valid and not np.ma.is_masked(history) else None


def history_words(circuit: Circuit, history: Any, longest: int, held: Mapping[int, bool]) -> np.ndarray:
    """[word, gene, 1], from `off`, `on`, a state, or an array [time, gene] that ends just before the start."""
    genes = len(circuit.genes)
    bits = _history_bits(history, genes)
    if bits is None:
        raise InputError(
            f"The history must be 'off', 'on', 'data' (with data), or 0s and 1s of shape [{genes}] or [time, {genes}]."
        )
    words = pack_history(bits.T, words_for(longest))[..., None]
    return np.stack(_clamped(list(words), held), 1)


def _clamped(starts: Sequence[np.ndarray], held: Mapping[int, bool]) -> tuple[np.ndarray, ...]:
    return tuple(np.full_like(words, ONES * held[g]) if g in held else words for g, words in enumerate(starts))


def steps_in(hours: float, step: float) -> int:
    check_number(hours, "hours")
    if not 0 < hours / step <= MAX_STEPS:
        raise InputError(f"A simulation lasts from 1 to {MAX_STEPS:,} steps, not {hours:g} h at {step:g} h each.")
    return max(math.ceil(hours / step - 1e-9), 1)


class SimulationSetup(NamedTuple):
    """What is done to every candidate of a batch."""

    light: Light
    step: float
    hours: float
    history: Any  # as `simulate` takes it
    held: Mapping[int, bool]
    seeks_period: bool = True  # if only the states are wanted, one small kernel serves every light


def _conditions(candidates: Candidates, protocol: SimulationSetup) -> Conditions:
    circuit, problem, light, step = candidates.circuit, candidates.problem, protocol.light, protocol.step
    steps = steps_in(protocol.hours, step)
    blocks = words_for(steps)
    if problem and isinstance(protocol.history, str) and protocol.history == "data":
        starts: Any = _clamped(start_tables(problem, candidates.levels), protocol.held)
    else:
        starts = tuple(history_words(circuit, protocol.history, candidates.longest, protocol.held).swapaxes(0, 1))
    # A repeat proves a period only if every light input was already in its last regime.
    latest_light = max((hours.max() for hours in candidates.light_delays), default=0)
    calm = max(protocol.hours - light.spells[-1].start - latest_light, 0)
    return Conditions(
        drive=drive_from(circuit, light, 0.0, step, blocks, candidates.light_delays, protocol.held),
        horizon=make_horizon(light, step, steps, min(LONGEST_PERIOD_HOURS, calm)),
        starts=starts,
        hours=(step * np.arange(WORD * blocks + 1)).astype(np.float32),  # type: ignore[arg-type]
    )


def _looks(protocol: SimulationSetup, horizon: Horizon, size: int) -> tuple[Limits, ...]:
    """The limits of each look for a period. A first, short one is worth compiling only for a large batch."""
    day, blocks = int(horizon.day), words_for(int(horizon.steps))
    if not protocol.seeks_period:
        return (Limits(blocks, 0, 0, ()),)
    full = WORD * words_for(int(horizon.longest))
    short = WORD * max(words_for(day + 1), 2) - 1
    reaches = (short, full) if size > MEDIUM_BATCH and 2 * short < full else (full,)
    return tuple(Limits(blocks, reach, reach // day, prime_factors(day)) for reach in reaches)


def _simulation_runner(
    candidates: Candidates, conditions: Conditions, looks: tuple[Limits, ...], keep: bool, room: int
) -> Runner:
    """It gives `Endings`."""
    circuit, blocks = candidates.circuit, looks[0].blocks
    results = _SUMMARY_BYTES + keep * WORD * blocks * len(circuit.genes)
    tiling = choose_tiling(candidates.size, simulation_bytes(circuit, blocks), room, results=results, grouped=True)
    static = Groups(tiling.groups, backend()), wiring_of(circuit), looks, bool(keep)
    return Runner(settle, static, conditions, tiling.tile, tiling.tiles, tiling.brief, whole=True, serial=True)


@partial(jax.jit, static_argnums=1)
def _first_steps(states: jax.Array, steps: int) -> jax.Array:
    return states[..., :steps, :]


def _endings(
    protocol: SimulationSetup, keep: bool, progress: bool, on_device: bool, candidates: Candidates, room: int
) -> Endings:
    conditions, steps = _conditions(candidates, protocol), steps_in(protocol.hours, protocol.step)
    looks = _looks(protocol, conditions.horizon, candidates.size)
    if on_device:
        work = candidate_chunks(candidates, _simulation_runner(candidates, conditions, looks, keep, room))
        endings = gather_on_device(candidates.shape, work, "simulating", progress)
        return endings._replace(states=_first_steps(endings.states, steps)) if keep else endings
    outputs: list[Any] = [np.empty(candidates.size, dtype) for dtype in (np.uint8, np.float32, np.float32, bool)]
    if keep:
        outputs.append(np.empty((candidates.size, steps, len(candidates.circuit.genes)), bool))

    def store(rows: slice, endings: Endings) -> None:
        for output, part in zip(outputs, endings, strict=False):
            output[rows] = part[:, :steps] if output.ndim > 1 else part  # type: ignore[index]

    if not keep and one_pass.is_possible(candidates):
        passes = settling(Groups(1, "llvm"), wiring_of(candidates.circuit), looks, keep=False)
        one_pass.fill_in_one_pass(candidates, passes, conditions, store, "simulating", progress)
    else:
        work = candidate_chunks(candidates, _simulation_runner(candidates, conditions, looks, keep, room))
        fill_host(candidates.size, work, store, "simulating", progress)
    return Endings(*(output.reshape((*candidates.shape, *output.shape[1:])) for output in outputs))


def simulate_candidates(
    circuit: Circuit,
    problem: Problem | None,
    candidates: Candidates,
    protocol: SimulationSetup,
    keep: bool,
    memory: float | None,
    progress: bool,
    on_device: bool = False,
) -> Any:
    """`Endings` of NumPy arrays, or with `on_device` of JAX arrays. With `keep`, they include the states.

    `problem` is needed only to start from the data.
    """
    each = _SUMMARY_BYTES + keep * steps_in(protocol.hours, protocol.step) * len(circuit.genes)
    check_room(candidates.size, each, memory, "Simulate fewer hours or candidates, or keep no trajectories.")
    return attempt(partial(_endings, protocol, keep, progress, on_device), candidates, memory)
