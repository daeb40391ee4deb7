"""The test of a viable clock: a circadian free run, then entrainment, and a daily rhythm in both."""

from enum import IntEnum
from functools import partial, reduce
from operator import and_, or_
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, UInt32

from ..._core.wiring import WORD, Wiring
from ..._runtime.tiles import Groups
from .bits import Batch
from .settle import Horizon, Limits, earlier, least_period, rises
from .simulate import Drive, by_sweeps, by_threshold, run, sweeps_needed

MOST_RISES = 3
"""How often a gene may switch ON in one cycle."""


class Reason(IntEnum):
    """Why a candidate is no viable clock: the first test that it fails."""

    VIABLE = 0
    UNDEFINED = 1
    UNSETTLED = 2
    STOPS = 3
    OUT_OF_RANGE = 4
    SILENT_GENE = 5
    NOT_ENTRAINED = 6
    IDLE_EDGE = 7  # this and the next are found by the strict test, on the host
    NO_START = 8
    NOT_DAILY = 9


class Regime(NamedTuple):
    """One of the runs that a clock must pass."""

    drive: Drive
    horizon: Horizon
    shortest: Int[Array, ""]  # the periods that pass, in steps
    longest: Int[Array, ""]


class ViabilityInputs(NamedTuple):
    starts: tuple[UInt32[Array, "word threshold"], ...]  # per gene: the history of the free run
    regimes: Regime  # stacked: the free run, and then the light cycle if it is tested


class Judgement(NamedTuple):
    reason: Int[Array, "batch"]
    period: Int[Array, "batch"]  # of the free run, in steps; 0 without a cycle and 1 at a steady state


class _Cycle(NamedTuple):
    period: Int[Array, "batch"]
    in_range: Bool[Array, "batch"]
    switching: Bool[Array, "batch"]  # every regulated gene does
    daily: Bool[Array, "batch"]


class _Lanes(NamedTuple):
    batch: Batch
    sweeps: Int[Array, "batch"]
    history: UInt32[Array, "word gene batch"]


def _run_regime(
    wiring: Wiring, limits: Limits, regime: Regime, lanes: _Lanes
) -> tuple[_Cycle, UInt32[Array, "word gene batch"]]:
    """The cycle that the run ends in, and a history to continue from."""
    traces = jnp.stack(run(wiring, regime.drive, lanes.batch, lanes.history, limits.blocks, lanes.sweeps))
    period = least_period(limits, regime.horizon, traces, lanes.batch.delays, lanes.sweeps == 0)
    counts = [row for row, rule in zip(rises(limits, traces, period), wiring.rules, strict=True) if rule.edges]
    everyone = jnp.ones(period.shape, bool)
    switching = reduce(and_, [count >= 1 for count in counts], everyone)
    # The cap rules out flicker. A gene that rises once rules out a faster rhythm that repeats every second beat.
    calm = reduce(and_, [count <= MOST_RISES for count in counts], everyone)
    once = reduce(or_, [count == 1 for count in counts], ~everyone)
    in_range = (regime.shortest <= period) & (period <= regime.longest)
    end = earlier(traces, lanes.history.shape[0], WORD * limits.blocks - regime.horizon.steps)
    return _Cycle(period, in_range, switching, switching & calm & once), end.swapaxes(0, 1)


def judge(
    groups: Groups, wiring: Wiring, limits: Limits, trial: ViabilityInputs, lanes: tuple[Batch, Bool[Array, "batch"]]
) -> Judgement:
    """Test the candidates that are marked. Only those that pass the free run go on to the light cycle."""
    batch, marked = lanes
    history = by_threshold(trial.starts, [batch.thresholds[carrier] for carrier in wiring.carriers])
    batch = batch._replace(thresholds=batch.thresholds[:0])
    sweeps = groups.fused(partial(sweeps_needed, wiring))(trial.regimes.drive.free[0], batch)

    def next_regime(state: tuple[Array, Array], regime: Regime) -> tuple[tuple[Array, Array], _Cycle]:
        history, passing = state
        kernel = partial(_run_regime, wiring, limits)
        cycle, end = by_sweeps(groups, kernel, regime, _Lanes(batch, sweeps, history), sweeps, passing)
        return (end, passing & cycle.in_range & cycle.switching), cycle

    _, cycles = lax.scan(next_regime, (history, marked & (sweeps > 0)), trial.regimes)
    period = jnp.where(sweeps > 0, cycles.period[0], 0)
    faults = {
        Reason.UNDEFINED: sweeps == 0,
        Reason.UNSETTLED: period == 0,
        Reason.STOPS: period == 1,
        Reason.OUT_OF_RANGE: ~cycles.in_range[0],
        Reason.SILENT_GENE: ~cycles.switching[0],
        Reason.NOT_ENTRAINED: ~cycles.in_range[-1],
        Reason.NOT_DAILY: ~(cycles.daily[0] & cycles.daily[-1]),
    }
    reason = jnp.full_like(period, Reason.VIABLE.value)
    for fault, found in reversed(faults.items()):
        reason = jnp.where(found, fault.value, reason)
    return Judgement(reason, period)
