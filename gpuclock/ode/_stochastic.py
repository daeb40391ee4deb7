"""Gillespie's exact algorithm, with the macroscopic rates scaled by a system size (Gonze et al. 2002)."""

import zlib
from collections.abc import Sequence
from functools import partial, reduce
from itertools import accumulate
from operator import add
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from .._errors import InputError
from .._model.light import Light
from .._model.record import Record
from .._runtime.devices import on_cpu
from .._runtime.memory import check_room
from .._runtime.progress import progress_bar
from .._runtime.runner import Runner, as_one_kernel, power_of_two
from .._runtime.threads import overlapped
from ._files import AnyModel, load
from ._model import Model
from ._rhythm import entrain
from ._solve import checked_times, light_changes, trajectory

MAX_EVENTS = 2e9
"""Per run."""
_DRAWS = 1024


def _events(model: Model, size: Array, light: Array, left: Array, counts: Array, draws: Array) -> tuple[Array, Array]:
    """Fire reactions until the draws or the hours `left` run out."""
    changes = jnp.asarray([*model.changes, (0,) * len(model.species)], jnp.int32)

    def event(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        i, left, counts = state
        levels = list(accumulate(jnp.maximum(rate, 0) for rate in model.rates(counts / size, light)))
        left = left - draws[0, i] / (size * levels[-1])
        chosen = reduce(add, [(level <= draws[1, i] * levels[-1]).astype(jnp.int32) for level in levels])
        return i + 1, left, counts + changes[jnp.where(left > 0, chosen, len(levels))]

    return lax.while_loop(lambda s: (s[0] < _DRAWS) & (s[1] > 0), event, (jnp.int32(0), left, counts))[1:]


def _run(model: Model, size: Array, stretches: tuple[Array, Array], key: Array) -> tuple[Array, Array]:
    """The counts after each stretch of constant light. Waiting times have no memory, so each starts afresh."""

    def stretch(start: tuple[Array, Array], piece: tuple[Array, Array, Array]) -> tuple[tuple[Array, Array], Array]:
        hours, light, key = piece
        events = partial(as_one_kernel(_events), model, size, light)

        def block(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            blocks, left, counts = state
            uniform = jax.random.uniform(jax.random.fold_in(key, blocks), (2, _DRAWS), jnp.float32)
            return blocks + 1, *events(left, counts, jnp.stack([-jnp.log1p(-uniform[0]), uniform[1]]))

        def unfinished(state: tuple[Array, Array, Array]) -> Array:
            return (state[1] > 0) & (state[0] < MAX_EVENTS // _DRAWS)

        blocks, _, counts = lax.while_loop(unfinished, block, (start[0], hours, start[1]))
        return (blocks, counts), counts

    first = jnp.rint(model.initial * size).astype(jnp.int32)
    keys = jax.random.split(key, stretches[0].size)
    (blocks, _), counts = lax.scan(stretch, (jnp.int32(0), first), (*stretches, keys))
    return jnp.concatenate([first[None], counts]), blocks < MAX_EVENTS // _DRAWS


def _runs(shared: tuple[Model, Array, tuple[Array, Array], Array], runs: Array) -> tuple[Array, Array]:
    *problem, seed = shared

    def one(run: Array) -> tuple[Array, Array]:
        return _run(*problem, jax.random.fold_in(jax.random.key(seed), run))  # type: ignore[call-arg]

    return jax.tree.map(lambda x: x[..., None], one(runs[0])) if runs.size == 1 else jax.vmap(one, out_axes=-1)(runs)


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

    A run depends on the seed and on its own number, not on how many there are.

    Args:
        times, light, dawn: As for `trajectory`.
        size: Molecules per unit of concentration; by default the model's.
    """
    model, hours = load(model), checked_times(times)
    size = model.size if size is None else size
    if not (0 < size <= 1e6 and runs >= 1 and 0 <= seed < 2**31):
        raise InputError(
            "The size must be above 0 and at most 1e6, the runs at least 1, and the seed from 0 to 2**31 - 1."
        )
    check_room(runs, 16 * hours.size * len(model.species), None, "Ask for fewer runs or times.")
    switches, levels = light_changes(model, Light.parse(light or model.free_run, dawn), hours[0], hours[-1])
    pace = size * np.sum(model.rates(np.asarray(model.initial), levels[0]))
    too_many = InputError(f"A run would take over {MAX_EVENTS:.0e} reactions, the limit. Lower the size or the hours.")
    if not pace * np.ptp(hours) < MAX_EVENTS:
        raise too_many
    # Short stretches keep the clock of each exact in single precision, even for the shortest waits.
    ticks = np.linspace(hours[0], hours[-1], int(pace * np.ptp(hours) / 2e5) + 2)
    ends = np.unique(np.round(np.concatenate([hours, switches, ticks]), 9))
    count = -(-ends.size // 128) * 128
    lengths = np.pad(np.diff(ends), (0, count + 1 - ends.size))
    lit = levels[np.searchsorted(switches, np.pad(ends[:-1], (0, count + 1 - ends.size)), "right")]
    shared: Any = jax.tree.map(lambda x: np.asarray(x, np.float32), (model, size, (lengths, lit)))
    runner = Runner(_runs, (), (*shared, np.int32(seed)), 1 if on_cpu() else min(power_of_two(runs), 4096))
    out, rows = [], np.searchsorted(ends, np.round(hours, 9))
    with progress_bar(runs, "stochastic runs", progress) as bar:
        chunks = (np.arange(i, min(i + runner.lanes, runs), dtype=np.int32) for i in range(0, runs, runner.lanes))
        for counts, finished in overlapped(runner, chunks):
            if not finished.all():
                raise too_many
            if counts.min() < 0:
                raise InputError(
                    "A count fell below zero. Make each rate vanish when the species that it uses up does."
                )
            out.append(np.moveaxis(counts[rows], -1, 0) / size)
            bar.update(finished.size)
    return np.concatenate(out)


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
        lights: One wild-type record for each; by default 12:12 and the free run.
        knockouts: One more record for each gene, in the last regime and on the scale of its wild type.
        size, seed: As for `gillespie`. Each record has its own random stream, chosen by its name.
        noise: False gives the ODE's trajectory.
    """
    model = load(model)
    if not (0 < step <= hours and hours / step <= 1e6):
        raise InputError("The step must be positive, no longer than the hours, and give at most a million samples.")
    dawn_state = entrain(model).states[-1]
    if not np.isfinite(dawn_state).all():
        raise InputError(f"{model.name} diverges in 12:12, so there is no state to start from. Check its rates.")
    model, times = model.with_initial(np.maximum(dawn_state, 0)), np.round(np.arange(0, hours + step / 2, step), 9)
    regimes = [
        Light.parse(spec) for spec in ([lights] if isinstance(lights, str) else lights or ("LD12:12", model.free_run))
    ]
    plans = [(regime, ()) for regime in regimes] + [
        (regimes[-1], (g,)) for g in ([knockouts] if isinstance(knockouts, str) else knockouts)
    ]

    def one(plan: tuple[Light, tuple[str, ...]]) -> Record:
        regime, lost = plan
        name, mutant = " ".join([str(regime), *(f"{gene} knockout" for gene in lost)]), model.knockout(*lost)
        stream = zlib.crc32(f"{seed} {name}".encode()) >> 1
        states = (
            gillespie(mutant, times, str(regime), size=size, seed=stream)[0]
            if noise
            else trajectory(mutant, times, str(regime))
        )
        values = dict(zip(model.genes, np.round(model.observe(np.asarray(states, float)), 9).T, strict=True))
        return Record(times, values, regime, name, lost, scale_as=str(regimes[-1]) if lost else None)

    return list(overlapped(one, dict.fromkeys(plans)))
