"""The cycle that a simulation ends in: its least period, the transient, and whether it is a viable clock.

The state of a candidate is the last `max(delays)` steps of every gene, with the phase of the light.
When the final state has occurred before, the trajectory is periodic for ever, so a period is proven.
"""

from enum import IntEnum
from functools import partial, reduce
from operator import add, and_, or_
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from ..._core import cutoffs
from ..._core.wiring import WORD, Wiring
from ..._runtime.devices import on_cpu
from ..._runtime.emit.elementwise import funnel_shift
from ..._runtime.tiles import Groups
from .bits import Batch, count, fold, last_bits, take, words_for
from .loops import Passes, in_passes, until
from .rounding import nearest_whole
from .simulate import Drive, Run, Sweeps, by_threshold, run, sweeps_by_pass

_WINDOW = 32  # words that are searched for a transient at once

Stacked = UInt32[Array, "gene word batch"]
"""For every gene a blank word, so that each other has one before it; then its history, and its blocks."""


class Limits(NamedTuple):
    """What a kernel is compiled for. Any `Horizon` within them can share it."""

    blocks: int  # words that just hold the steps simulated
    longest: int  # in steps; of a longer period, only the multiple of the day after which it repeats is found
    lags: int  # the most multiples of the day that are tried
    factors: tuple[int, ...]  # the prime factors of the day, with repeats


class Horizon(NamedTuple):
    """All in steps."""

    steps: Int[Array, ""]
    longest: Int[Array, ""]  # the longest period looked for
    day: Int[Array, ""]  # the period of the light; 1 when it is constant


def _earlier(traces: Stacked, words: int, lag: Int[Array, ""]) -> Stacked:
    """The last `words` words as they were `lag` steps before."""
    first, part = traces.shape[1] - words - (lag >> 5), (lag & (WORD - 1)).astype(jnp.uint32)
    window = lax.dynamic_slice_in_dim(traces, first - 1, words + 1, 1, allow_negative_indices=False)
    return funnel_shift(window[:, 1:], window[:, :-1], part)


def _stacked(history: UInt32[Array, "word gene #batch"], ran: Run) -> Stacked:
    history = jnp.broadcast_to(history, (*history.shape[:2], ran.defined.size))
    blank = jnp.zeros((len(ran.traces), 1, ran.defined.size), jnp.uint32)
    return jnp.concatenate([blank, history.swapaxes(0, 1), jnp.stack(ran.traces)], 1)


def _changes(traces: Stacked, words: int, lags: Int[Array, "batch"], most: int) -> UInt32[Array, "word batch"]:
    """Where, in the last `words` words, any gene differs from itself a lag earlier. No lag is over `most`.

    Each candidate has a lag of its own. Whole words are moved by one binary digit of it at a time, which
    vectorises where looking them up would not.
    """
    digits, part = (most // WORD).bit_length(), (lags & (WORD - 1)).astype(jnp.uint32)[None]
    rows = words + (1 << digits)

    def add_gene(changes: Array, trace: UInt32[Array, "word batch"]) -> tuple[Array, None]:
        missing = jnp.zeros((rows - trace.shape[0], lags.size), jnp.uint32)
        moved = jnp.concatenate([missing, trace])
        for digit in reversed(range(digits)):
            back = 1 << digit
            moved = jnp.where((lags & (back * WORD) != 0)[None], moved[:-back], moved[back:])
        return changes | (trace[-words:] ^ funnel_shift(moved[1:], moved[:-1], part)), None

    unchanged = jnp.zeros((words, lags.size), jnp.uint32)
    return lax.scan(add_gene, unchanged, traces[:, -rows:], unroll=_unrolled(len(traces)))[0]


def _unrolled(turns: int) -> int:
    """On a GPU, turns that are written out can share a launch. On a CPU they would only take longer to compile."""
    return 1 if on_cpu() else min(turns, 8)


def _tail(words: int, steps: Int[Array, "batch"]) -> UInt32[Array, "word batch"]:
    """A mask of each candidate's last `steps` steps."""
    return last_bits(steps[None] - WORD * jnp.arange(words - 1, -1, -1, dtype=jnp.int32)[:, None])


def _recurrence(limits: Limits, horizon: Horizon, traces: Stacked, memory: Array, skip: Array) -> Int[Array, "batch"]:
    """The least multiple of the day after which the last `memory` steps repeat; 0 if none does, or with `skip`."""
    depth, spare = traces.shape[1] - 1 - limits.blocks, WORD * limits.blocks - horizon.steps
    state, mask = _earlier(traces, depth, spare), _tail(depth, memory)
    longest, never = jnp.minimum(horizon.longest, limits.lags * horizon.day), jnp.int32(2**30)

    def try_lag(turn: Int[Array, ""], found: Int[Array, "batch"]) -> Int[Array, "batch"]:
        lag = jnp.int32(turn + 1) * horizon.day
        changes = fold(or_, state ^ _earlier(traces, depth, spare + lag))
        repeats = fold(or_, changes & mask) == 0
        return jnp.minimum(found, jnp.where(repeats & (lag <= longest), lag, never))

    def done(turn: Int[Array, ""], found: Int[Array, "batch"]) -> Bool[Array, ""]:
        return ((turn + 1) * horizon.day > longest) | ~(found == never).any()

    found = until(done, limits.lags, try_lag, jnp.where(skip, 0, never))
    return jnp.where(found < never, found, 0)


def _least_period(
    limits: Limits, horizon: Horizon, traces: Stacked, delays: Int[Array, "edge batch"], skip: Bool[Array, "batch"]
) -> Int[Array, "batch"]:
    """In steps: 1 at a steady state, and 0 if no cycle was reached or with `skip`."""
    memory = reduce(jnp.maximum, delays.astype(jnp.int32), jnp.ones(skip.shape, jnp.int32))
    period = _recurrence(limits, horizon, traces, memory, skip)
    if not limits.factors:
        return period

    # In a light cycle the genes may repeat sooner than the state does, by a factor that divides the day.
    def shorten(period: Int[Array, "batch"], factor: tuple[Array, Array]) -> tuple[Int[Array, "batch"], None]:
        prime, inverse = factor
        trial = nearest_whole(period.astype(jnp.float32) * inverse)
        differs = _changes(end, words, trial, limits.longest // 2) & _tail(words, period - trial)
        holds = (trial * prime == period) & (period <= limits.longest) & (fold(or_, differs) == 0)
        return jnp.where(holds, trial, period), None

    primes = np.array(limits.factors, np.int32)
    words = words_for(limits.longest - limits.longest // max(limits.factors))
    end = lax.optimization_barrier(traces[:, -(words + limits.longest // 2 // WORD + 1) :])  # all that a GPU need read
    return lax.scan(shorten, period, (primes, (1 / primes).astype(np.float32)), unroll=_unrolled(primes.size))[0]  # type: ignore[arg-type]


def _last_change(changes: UInt32[Array, "word batch"]) -> Int[Array, "batch"]:
    """The step after the last bit that is set; 0 if none is."""
    word_ends = WORD * jnp.arange(1, len(changes) + 1, dtype=jnp.int32)[:, None]
    end = fold(jnp.maximum, jnp.where(changes != 0, word_ends, 0))
    word = fold(or_, jnp.where(word_ends == end[None], changes, 0))
    return jnp.maximum(end - lax.clz(word).astype(jnp.int32), 0)


def _transient_steps(limits: Limits, traces: Stacked, period: Int[Array, "batch"]) -> Int[Array, "batch"]:
    """How long it took to become periodic: a period before the last step that did not repeat an earlier one."""
    if limits.blocks <= _WINDOW:
        return jnp.maximum(_last_change(_changes(traces, limits.blocks, period, limits.longest)) - period, 0)

    # A long run is searched a window at a time, each with the words before it that a period can reach.
    before = limits.longest // WORD + 1
    padded = jnp.concatenate(
        [jnp.zeros((len(traces), before, period.size), jnp.uint32), traces[:, -limits.blocks :]], 1
    )

    def next_window(last: Int[Array, "batch"], first: Int[Array, ""]) -> tuple[Int[Array, "batch"], None]:
        window = lax.dynamic_slice_in_dim(padded, first, before + _WINDOW, 1, allow_negative_indices=False)
        change = _last_change(_changes(window, _WINDOW, period, limits.longest))
        return jnp.where(change > 0, WORD * first + change, last), None

    firsts = np.minimum(np.arange(0, limits.blocks, _WINDOW, dtype=np.int32), limits.blocks - _WINDOW)
    return jnp.maximum(lax.scan(next_window, jnp.zeros_like(period), firsts)[0] - period, 0)  # type: ignore[arg-type]


def _rises(limits: Limits, traces: Stacked, period: Int[Array, "batch"]) -> Int[Array, "gene batch"]:
    """How often each gene switches ON in its last `period` steps."""
    words = words_for(limits.longest)
    switches_on = traces[:, -words:] & ~_earlier(traces, words, jnp.int32(1))
    return fold(add, count(switches_on & _tail(words, period)[None]).swapaxes(0, 1))


class Status(IntEnum):
    """How a simulation ended.

    Attributes:
        OSCILLATES: It reached a cycle.
        STEADY: Nothing switches after the transient.
        UNSETTLED: No cycle of ten days or less was completed in the time simulated.
        UNDEFINED: Some cycle has no delay, so there is no solution.
    """

    OSCILLATES = 0
    STEADY = 1
    UNSETTLED = 2
    UNDEFINED = 3


class Conditions(NamedTuple):
    """What every candidate of a batch is simulated under."""

    drive: Drive
    horizon: Horizon
    starts: tuple[UInt32[Array, "word threshold"], ...]  # per gene: its history, or one for each threshold
    hours: Float[Array, "step"]  # of each number of steps


class Endings(NamedTuple):
    """The fields of `Simulation` that the kernel gives."""

    status: Int[Array, "*batch"]
    period: Float[Array, "*batch"]
    transient: Float[Array, "*batch"]
    entrained: Bool[Array, "*batch"]
    states: Bool[Array, "*batch time gene"] | None = None


def unpacked(words: UInt32[Array, "word gene batch"]) -> Bool[Array, "batch time gene"]:
    places = jnp.arange(WORD, dtype=jnp.uint32)[None, None, :, None]
    bits = (words.transpose(2, 0, 1)[:, :, None] >> places) & 1 == 1
    return bits.reshape(words.shape[2], WORD * words.shape[0], words.shape[1])


def _ending(
    wiring: Wiring, keep: bool, sweeps: Sweeps, limits: Limits, conditions: Conditions, batch: Batch
) -> tuple[Endings, Bool[Array, "batch"]]:
    """With the states still in words; and whether a lane is finished, which it is not if no period was found."""
    from_data = any(start.shape[1] > 1 for start in conditions.starts)
    history = by_threshold(conditions.starts, batch.thresholds) if from_data else jnp.stack(conditions.starts, 1)
    ran = run(wiring, sweeps, conditions.drive, batch, history, limits.blocks)
    traces = _stacked(history, ran)
    period = _least_period(limits, conditions.horizon, traces, batch.delays, ~ran.defined)
    transient = _transient_steps(limits, traces, period)
    status = jnp.where(period > 1, Status.OSCILLATES.value, Status.STEADY.value)
    status = jnp.where(period == 0, Status.UNSETTLED.value, status)
    endings = Endings(
        status=jnp.where(ran.defined, status, Status.UNDEFINED.value).astype(jnp.uint8),
        period=jnp.where(period > 1, take(conditions.hours, period), jnp.nan),
        transient=jnp.where(period > 0, take(conditions.hours, transient), jnp.nan),
        entrained=(period > 1) & (period == conditions.horizon.day),
        states=jnp.stack(ran.traces, 1) if keep else None,
    )
    return endings, ran.settled & ((period > 0) | ~ran.defined)


def settling(groups: Groups, wiring: Wiring, looks: tuple[Limits, ...], keep: bool) -> Passes:
    """Simulate `horizon.steps` and describe the ending.

    Looking for a long period costs more than the simulation, and few candidates have one. So there can be two
    `looks`, of which the second has wider limits and simulates again those for which no period has been found.
    """
    sweeps = sweeps_by_pass(groups)
    first, last = (wiring, keep, sweeps[0], looks[0]), (wiring, keep, sweeps[-1], looks[-1])
    return Passes(_ending, (last,) if first == last or groups.backend == "ptx" else (first, last))


def settle(
    groups: Groups, wiring: Wiring, looks: tuple[Limits, ...], keep: bool, conditions: Conditions, batch: Batch
) -> Endings:
    """`settling` for a tile. With `keep` it gives the states too, in whole blocks."""
    endings = in_passes(groups, settling(groups, wiring, looks, keep), conditions, batch)
    if not keep:
        return endings
    is_undefined = endings.status == Status.UNDEFINED.value
    return endings._replace(states=unpacked(jnp.where(is_undefined[None, None], 0, endings.states)))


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
    PHENOTYPE = 10


class Regime(NamedTuple):
    """One of the runs that a clock must pass."""

    drive: Drive
    horizon: Horizon
    shortest: Int[Array, ""]  # the periods that pass, in steps
    longest: Int[Array, ""]


class PhenotypeTest(NamedTuple):
    """A mutant's free run, from the same history as the wild type's."""

    regime: Regime
    side: Int[Array, ""]  # -1 if its period must be shorter than the wild type's, 1 if longer, and else 0
    is_rhythmic: Bool[Array, ""]  # whether the period must be in the regime's range, or out of it


class ViabilityInputs(NamedTuple):
    starts: tuple[UInt32[Array, "word threshold"], ...]  # per gene: the history of the free run
    regimes: Regime  # stacked: the free run, and then the light cycle if it is tested
    phenotypes: PhenotypeTest | None = None  # stacked


class Judgement(NamedTuple):
    reason: Int[Array, "batch"]
    period: Int[Array, "batch"]  # of the free run, in steps; 0 without a cycle and 1 at a steady state


class _Cycle(NamedTuple):
    defined: Bool[Array, "batch"]
    period: Int[Array, "batch"]
    in_range: Bool[Array, "batch"]
    switching: Bool[Array, "batch"]  # every regulated gene does
    daily: Bool[Array, "batch"]


History = UInt32[Array, "word gene batch"]


def _run_regime(
    wiring: Wiring, limits: Limits, sweeps: Sweeps, regime: Regime, lanes: tuple[Batch, History]
) -> tuple[tuple[_Cycle, History], Bool[Array, "batch"]]:
    """The cycle that the run ends in and a history to continue from; and whether the sweeps were enough."""
    batch, history = lanes
    ran = run(wiring, sweeps, regime.drive, batch, history, limits.blocks)
    traces = _stacked(history, ran)
    period = _least_period(limits, regime.horizon, traces, batch.delays, ~ran.defined)
    counts = [row for row, rule in zip(_rises(limits, traces, period), wiring.rules, strict=True) if rule.edges]
    everyone = jnp.ones(period.shape, bool)
    switching = reduce(and_, [count >= 1 for count in counts], everyone)
    # The cap rules out flicker. A gene that rises once rules out a faster rhythm that repeats every second beat.
    calm = reduce(and_, [count <= cutoffs.MOST_RISES for count in counts], everyone)
    once = reduce(or_, [count == 1 for count in counts], ~everyone)
    in_range = (regime.shortest <= period) & (period <= regime.longest)
    end = _earlier(traces, history.shape[0], WORD * limits.blocks - regime.horizon.steps)
    return (_Cycle(ran.defined, period, in_range, switching, switching & calm & once), end.swapaxes(0, 1)), ran.settled


def judge(
    groups: Groups, wiring: Wiring, limits: Limits, trial: ViabilityInputs, lanes: tuple[Batch, Bool[Array, "batch"]]
) -> Judgement:
    """The test of a viable clock: a circadian free run, then entrainment, a daily rhythm in both, and any phenotypes.

    Only the marked candidates are tested, and only those that pass the free run go on to the light cycle.
    """
    batch, marked = lanes
    history = by_threshold(trial.starts, [batch.thresholds[carrier] for carrier in wiring.carriers])
    batch = batch._replace(thresholds=batch.thresholds[:0])
    passes = Passes(_run_regime, tuple((wiring, limits, sweeps) for sweeps in sweeps_by_pass(groups)))
    run_regime = partial(in_passes, groups, passes)

    def next_regime(state: tuple[Array, Array], regime: Regime) -> tuple[tuple[Array, Array], _Cycle]:
        history, passing = state
        cycle, end = run_regime(regime, (batch, history), passing)
        return (end, passing & cycle.in_range & cycle.switching), cycle

    _, cycles = lax.scan(next_regime, (history, marked), trial.regimes)
    period = cycles.period[0]
    faults = {
        Reason.UNDEFINED: ~cycles.defined[0],
        Reason.UNSETTLED: period == 0,
        Reason.STOPS: period == 1,
        Reason.OUT_OF_RANGE: ~cycles.in_range[0],
        Reason.SILENT_GENE: ~cycles.switching[0],
        Reason.NOT_ENTRAINED: ~cycles.in_range[-1],
        Reason.NOT_DAILY: ~(cycles.daily[0] & cycles.daily[-1]),
    }
    if trial.phenotypes is not None:

        def next_phenotype(passing: Bool[Array, "batch"], test: PhenotypeTest) -> tuple[Bool[Array, "batch"], None]:
            clamped = (history & test.regime.drive.free[:, None]) | test.regime.drive.forced[:, None]
            cycle, _ = run_regime(test.regime, (batch, clamped), passing)
            is_on_its_side = (test.side == 0) | (test.side * (cycle.period - period) > 0)
            return passing & (cycle.in_range == test.is_rhythmic) & is_on_its_side, None

        passing, _ = lax.scan(next_phenotype, marked & ~reduce(or_, faults.values()), trial.phenotypes)
        faults[Reason.PHENOTYPE] = ~passing
    reason = jnp.full_like(period, Reason.VIABLE.value)
    for fault, found in reversed(faults.items()):
        reason = jnp.where(found, fault.value, reason)
    return Judgement(reason, period)
