"""Gillespie's (1977) direct method, with the macroscopic rates scaled by a system size (Gonze et al. 2002).

A run is cut into stretches of constant light, which end at every sample. Within a stretch, random numbers are
drawn a block at a time, and used up in bursts of a fixed number of reactions. A GPU must ask the host whether
a loop goes on unless its length is fixed, so it asks once a burst instead of once a reaction. Reactions past
the end of the stretch do nothing, so the length of a burst never changes the result.
"""

import math
from functools import partial, reduce
from itertools import accumulate
from numbers import Real
from operator import add
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from .._core.arguments import MAX_KEY_SEED, checked_seed, whole_number
from .._errors import InputError
from .._runtime.devices import check_room, on_cpu
from .._runtime.progress import progress_bar
from .._runtime.runner import Runner, as_one_kernel
from .._runtime.threads import overlapped
from .._runtime.tiles import power_of_two
from ._files import AnyModel, load
from ._model import Model, assigned_species, timed_formulas, with_assigned
from ._solve import checked_times, input_steps, regime_of
from ._timetable import Piecewise

MAX_EVENTS = 2e9
"""Per run."""
_BLOCK = 1024  # reactions
_MAX_BLOCKS = MAX_EVENTS // _BLOCK
_SHORTEST_BURST = 32  # on a GPU
_EVENTS_PER_STRETCH = 2e5  # few enough to keep the clock exact in single precision, even for the shortest waits
_TIMED_STRETCH = 0.05  # hours for which a formula of time is held at one value
_PADDED_TO = 128  # stretches, so that runs of about the same length share a compilation


class _Stretches(NamedTuple):
    hours: Float[ArrayLike, "stretch"]
    light: Float[ArrayLike, "stretch input+1"]  # the last is the time at its middle


class GillespieInputs(NamedTuple):
    """What all the runs share."""

    model: Model
    size: Float[ArrayLike, ""]
    stretches: _Stretches
    seed: Int[ArrayLike, ""]


class _Molecules(NamedTuple):
    left: Float[Array, ""]  # hours until the stretch ends
    counts: Int[Array, "species"]


class _Runs(NamedTuple):
    counts: Int[Array, "stretch+1 species *run"]  # at the start, and after each stretch
    finished: Bool[Array, "*run"]


def _fire(model: Model, size: Array, light: Array, state: _Molecules, wait: Array, choice: Array) -> _Molecules:
    """One reaction, from an exponential `wait` and a uniform `choice`; or none, if it would come too late."""
    rates = model.rates(state.counts / size, light[:-1], light[-1])
    cumulative = list(accumulate(jnp.maximum(rate, 0) for rate in rates))
    total = cumulative[-1]
    left = state.left - wait / (size * total)
    chosen = reduce(add, [(level <= choice * total).astype(jnp.int32) for level in cumulative])
    no_change = (0,) * len(model.species)
    changes = jnp.asarray([*model.changes, no_change], jnp.int32)
    return _Molecules(left, state.counts + changes[jnp.where(left > 0, chosen, len(rates))])


def _use_block(
    burst: int, model: Model, size: Array, light: Array, state: _Molecules, draws: Float[Array, "2 block"]
) -> _Molecules:
    """Fire reactions until the draws or the stretch run out."""

    def one_burst(carry: tuple[Array, _Molecules]) -> tuple[Array, _Molecules]:
        used, state = carry

        def one(i: Array, state: _Molecules) -> _Molecules:
            return _fire(model, size, light, state, draws[0, used + i], draws[1, used + i])

        return used + burst, lax.fori_loop(0, burst, one, state, unroll=min(burst, 2))

    def goes_on(carry: tuple[Array, _Molecules]) -> Array:
        used, state = carry
        return (used < _BLOCK) & (state.left > 0)

    return lax.while_loop(goes_on, one_burst, (jnp.int32(0), state))[1]


def _run(burst: int, experiment: GillespieInputs, number: Int[Array, ""]) -> _Runs:
    """Waiting times have no memory, so each stretch can start afresh."""
    model, size, stretches, seed = experiment
    use_block = partial(as_one_kernel(partial(_use_block, burst)), model, size)

    def unfinished(carry: tuple[Array, _Molecules]) -> Array:
        blocks, state = carry
        return (state.left > 0) & (blocks < _MAX_BLOCKS)

    def one_stretch(
        start: tuple[Array, Array], stretch: tuple[Array, Array, PRNGKeyArray]
    ) -> tuple[tuple[Array, Array], Array]:
        hours, light, key = stretch

        def one_block(carry: tuple[Array, _Molecules]) -> tuple[Array, _Molecules]:
            blocks, state = carry
            uniform = jax.random.uniform(jax.random.fold_in(key, blocks), (2, _BLOCK), jnp.float32)
            draws = jnp.stack([-jnp.log1p(-uniform[0]), uniform[1]])
            return blocks + 1, use_block(light, state, draws)

        blocks, counts = start
        blocks, state = lax.while_loop(unfinished, one_block, (blocks, _Molecules(hours, counts)))
        return (blocks, state.counts), state.counts

    first = jnp.rint(jnp.where(assigned_species(model), 0, model.initial) * size).astype(jnp.int32)
    keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), number), jnp.size(stretches.hours))
    (blocks, _), counts = lax.scan(one_stretch, (jnp.int32(0), first), (*stretches, keys))  # type: ignore[arg-type]
    return _Runs(jnp.concatenate([first[None], counts]), blocks < _MAX_BLOCKS)


def stochastic_runs(burst: int, experiment: GillespieInputs, numbers: Int[Array, "run"]) -> _Runs:
    """The kernel: the runs with these numbers, on the last axis."""
    if numbers.size == 1:  # without a batch axis, the loops need no masks
        return jax.tree.map(lambda field: field[..., None], _run(burst, experiment, numbers[0]))
    return jax.vmap(partial(_run, burst, experiment), out_axes=-1)(numbers)


def _cut(hours: np.ndarray, changes: Piecewise, least: float) -> tuple[_Stretches, Int[np.ndarray, "time"]]:
    """At `least` so many stretches, and where among their ends each of `hours` is."""
    ticks = np.linspace(hours[0], hours[-1], int(least) + 2)
    ends = np.unique(np.round(np.concatenate([hours, changes.switches, ticks]), 9))
    padding = (0, _PADDED_TO * math.ceil(ends.size / _PADDED_TO) + 1 - ends.size)
    starts, lengths = np.pad(ends[:-1], padding), np.pad(np.diff(ends), padding)
    return _Stretches(lengths, np.column_stack([changes.at(starts), starts + lengths / 2])), np.searchsorted(
        ends, np.round(hours, 9)
    )


def _burst(events_per_stretch: float) -> int:
    """About a stretch's worth, so that little of the last burst is idle. A CPU waits for no one."""
    return 1 if on_cpu() else min(max(power_of_two(events_per_stretch), _SHORTEST_BURST), _BLOCK)


def check_size(size: float | None) -> None:
    if size is not None and not (isinstance(size, Real) and 0 < size <= 1e6):
        raise InputError(f"The size must be above 0 and at most 1e6, not {size!r}.")


def _too_many() -> InputError:
    return InputError(f"A run would take over {MAX_EVENTS:.0e} reactions, the limit. Lower the size or the hours.")


def gillespie(
    model: AnyModel,
    times: ArrayLike,
    light: str | None = None,
    *,
    runs: int = 1,
    size: float | None = None,
    seed: int = 0,
    dawn: float = 0.0,
    progress: bool = True,
) -> np.ndarray:
    """Exact stochastic runs, as concentrations `[run, time, species]`, from `model.initial` at the first time.

    Args:
        model: A `Model`, a built-in name or a saved model.
        times: Increasing hours.
        light: The regime; by default the model's free run.
        runs: How many.
        size: Molecules per unit of concentration; by default the model's.
        seed: A run depends on the seed and on its own number, not on how many there are.
        dawn: The time of a dawn.
        progress: Show a bar on long work.
    """
    model, hours = load(model), checked_times(times)
    size = model.size if size is None else size
    check_size(size)
    seed, runs = checked_seed(seed, MAX_KEY_SEED), whole_number(runs, "runs", 1)
    check_room(runs, 16 * hours.size * len(model.species), None, "Ask for fewer runs or times.")
    if np.any(np.array(model.changes) % 1):
        raise InputError(
            f"A reaction of {model.name} moves part of a molecule, as happens between compartments of different sizes, "
            "so it has no stochastic form. Solve the ODE: use `trajectory`, noise=False or --no-noise."
        )
    changes = input_steps(model, regime_of(model, light, dawn), hours[0], hours[-1])
    events = size * np.sum(model.rates(np.asarray(model.initial), changes.levels[0], hours[0])) * np.ptp(hours)
    if not events < MAX_EVENTS:
        raise _too_many()
    least = max(events / _EVENTS_PER_STRETCH, np.ptp(hours) / _TIMED_STRETCH if timed_formulas(model) else 0)
    stretches, sampled = _cut(hours, changes, least)
    single = jax.tree.map(lambda leaf: np.asarray(leaf, np.float32), (model, size, stretches))
    burst = _burst(max(events, 0) / np.count_nonzero(stretches.hours))
    tile = 1 if on_cpu() else min(power_of_two(runs), 4096)
    runner = Runner(stochastic_runs, (burst,), GillespieInputs(*single, seed=np.int32(seed)), tile)

    numbers = np.arange(runs, dtype=np.int32)
    chunks = (numbers[first : first + runner.lanes] for first in range(0, runs, runner.lanes))
    parts = []
    with progress_bar(runs, "stochastic runs", progress) as bar:
        for counts, finished in overlapped(runner, chunks):
            if not finished.all():
                raise _too_many()
            if counts.min() < 0:
                raise InputError("A count fell below zero. Make each rate vanish when the species it uses up does.")
            parts.append(np.moveaxis(counts[sampled], -1, 0) / size)
            bar.update(finished.size)
    return with_assigned(model, np.concatenate(parts), changes.at(hours), hours)
