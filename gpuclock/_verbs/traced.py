"""The kernels as pure functions of arrays, for use inside your own `jit`, `vmap` and `scan`."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._batch.simulation import history_words, steps_in
from .._errors import InputError
from .._formats.model_file import Model, load_model
from .._kernels.bits import Batch, words_for
from .._kernels.cost import INFEASIBLE
from .._kernels.simulate import last_words, run
from .._kernels.wiring import WORD, Wiring
from .._model.circuit import Circuit, clamps, wiring_of
from .._model.light import Light, check_step
from .._problem.dynamics import drive_from
from .._problem.grids import DEFAULT_THRESHOLDS, Grid
from .inputs import Data, open_problem


class _Lookup(eqx.Module):
    """From values to their positions in a grid."""

    grid: Float[Array, "option"]
    nearest: Int[Array, "cell"] | None  # None when the grid is evenly spaced
    width: float = eqx.field(static=True)

    def __init__(self, grid: np.ndarray) -> None:
        gaps = np.diff(grid) if grid.size > 1 else np.ones(1)
        even = bool(np.ptp(gaps) < 1e-9)
        self.grid, self.width = jnp.asarray(grid, jnp.float32), float(gaps[0] if even else max(gaps.min() / 4, 1e-4))
        cells = np.arange(grid[0], grid[-1] + self.width, self.width)
        self.nearest = None if even else jnp.asarray(np.searchsorted((grid[1:] + grid[:-1]) / 2, cells), jnp.int32)

    def __call__(self, values: Array) -> tuple[Array, Array]:
        index = jnp.rint((values - self.grid[0]) / self.width).astype(jnp.int32)
        if self.nearest is not None:
            index = self.nearest[jnp.clip(index, 0, self.nearest.size - 1)]
        index = jnp.clip(index, 0, self.grid.size - 1)
        return index, jnp.abs(self.grid[index] - values) < 5e-5


def _light_grids(circuit: Circuit, step: float, days: Sequence[float]) -> list[np.ndarray]:
    """Every multiple of the step within a day or the input's range, and the input's own offset too."""
    grids = []
    for light in circuit.lights:
        steps = np.arange(0, max(*days, 24.0, light.max_delay or 0) + step / 2, step)
        grids.append(np.unique(np.round(np.concatenate([steps, steps + light.min_delay % step]), 9)))
    return grids


def _to_batch(
    wiring: Wiring, lookups: Sequence[_Lookup], gates: ArrayLike, delays: ArrayLike, thresholds: ArrayLike | None
) -> tuple[Batch, Array, tuple[int, ...]]:
    """The flat batch, whether each member is on the grids, and the shape that it had."""
    edges, lights = len(wiring.sources), sum(len(rule.lights) for rule in wiring.rules)
    distinct = sorted(set(wiring.leads))
    sizes = wiring.gate_count, len(distinct) + lights, len(wiring.rules)
    arrays = [jnp.asarray(x, jnp.float32) for x in (gates, delays, thresholds) if x is not None]
    for name, array, size in zip(("gates", "delays", "thresholds"), arrays, sizes, strict=False):
        if array.shape[-1:] != (size,):
            raise InputError(f"The last axis of the {name} must have {size} entries; they have shape {array.shape}.")
    shape = jnp.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    size = int(np.prod(shape))
    bits, hours, *levels = (jnp.broadcast_to(a, (*shape, a.shape[-1])).reshape(size, a.shape[-1]).T for a in arrays)
    rows = [
        *(hours[distinct.index(lead)] for lead in wiring.leads),
        *hours[len(distinct) :],
        *(x[c] for x in levels for c in wiring.carriers),
    ]
    index, valid = map(jnp.stack, zip(*(lookup(row) for lookup, row in zip(lookups, rows, strict=True)), strict=True))
    batch = Batch((bits == 1).astype(jnp.int32), index[:edges], index[edges : edges + lights], index[edges + lights :])
    return batch, valid.all(0) & ((bits == 0) | (bits == 1)).all(0), shape


class Scorer(eqx.Module):
    """`scorer(gates, delays, thresholds)` is the cost, for arrays with any leading batch axes.

    Delays are hours and must be multiples of the step; thresholds must be on the `thresholds` grid.
    Traced code cannot raise, so any other candidate costs NaN. The other arguments are those of `score`.
    """

    _data: Any
    _lookups: list[_Lookup]
    _static: tuple[Any, Wiring, str, int] = eqx.field(static=True)

    def __init__(
        self,
        model: Model,
        data: Data,
        *,
        thresholds: Grid = DEFAULT_THRESHOLDS,
        closed_loop: bool = False,
        light: str | Sequence[str] | None = None,
        columns: Mapping[str, str] | None = None,
        step: float | None = None,
        period: float | str | None = None,
        max_delay: float | None = None,
        cost: str = "correlation",
        unmeasured: Sequence[str] = (),
    ) -> None:
        problem = open_problem(
            model,
            data,
            thresholds=thresholds,
            light=light,
            columns=columns,
            step=step,
            period=period,
            max_delay=max_delay,
            cost=cost,
            unmeasured=unmeasured,
        )
        lights = _light_grids(problem.circuit, problem.step, problem.days)
        kernel, packed = problem.objective(closed_loop, light_delays=lights)
        self._data = jax.tree.map(jnp.asarray, packed)
        relays = [edge.target in problem.settings.unmeasured for edge in problem.circuit.edges]
        delays = [problem.step * np.arange(1 if relay else problem.history + 1) for relay in relays]
        self._lookups = [_Lookup(grid) for grid in (*delays, *lights, *problem.thresholds)]
        self._static = kernel, problem.wiring, problem.cost, problem.scale

    __hash__ = object.__hash__  # so that `jax.jit(scorer)` works, and not only `eqx.filter_jit`

    def __call__(self, gates: ArrayLike, delays: ArrayLike, thresholds: ArrayLike) -> Float[Array, "..."]:
        kernel, wiring, cost, scale = self._static
        batch, valid, shape = _to_batch(wiring, self._lookups, gates, delays, thresholds)
        for g, rule in enumerate(wiring.rules):
            if wiring.carriers[g] != g:
                valid &= batch.gates[wiring.signs[rule.edges[0]]] == 0
        total = kernel(wiring, cost, self._data, jax.lax.optimization_barrier(batch))
        return jnp.where(valid & (total < INFEASIBLE), total.astype(jnp.float32) / scale, jnp.nan).reshape(shape)


class Simulator(eqx.Module):
    """`simulator(gates, delays)` is `(states[..., time, gene], valid[...])`.

    A candidate is not valid if a cycle has no delay, or if a delay is not a multiple of the step up to
    `max_delay` (by default the model's period). The other arguments are those of `simulate`.
    """

    _inputs: Any
    _lookups: list[_Lookup]
    _static: tuple[Wiring, int] = eqx.field(static=True)

    def __init__(
        self,
        model: Model,
        *,
        hours: float,
        light: str | None = None,
        step: float = 0.5,
        dawn: float = 0.0,
        history: Any = "off",
        max_delay: float | None = None,
        knockout: Sequence[str] | str = (),
        overexpress: Sequence[str] | str = (),
    ) -> None:
        circuit = load_model(model)
        regime, held = Light.parse(light or circuit.free_run, dawn), clamps(circuit, knockout, overexpress)
        check_step(step, regime.days)
        steps, longest = steps_in(hours, step), steps_in(max_delay or circuit.period, step)
        lights, start = _light_grids(circuit, step, regime.days), history_words(circuit, history, longest).copy()
        for g, value in held.items():
            start[:, g] = 0xFFFFFFFF * value
        drive = drive_from(circuit, regime, 0.0, step, words_for(steps), lights, held)
        self._inputs = jax.tree.map(jnp.asarray, (drive, start))
        self._lookups = [_Lookup(grid) for grid in [step * np.arange(longest + 1)] * len(circuit.edges) + lights]
        self._static = wiring_of(circuit), steps

    __hash__ = object.__hash__

    def __call__(self, gates: ArrayLike, delays: ArrayLike) -> tuple[Bool[Array, "... time gene"], Bool[Array, "..."]]:
        (wiring, steps), (drive, start) = self._static, self._inputs
        batch, valid, shape = _to_batch(wiring, self._lookups, gates, delays, None)
        traces, undefined = run(wiring, drive, batch, start, words_for(steps))
        words = last_words(traces, words_for(steps))
        bits = words.transpose(2, 0, 1)[:, :, None] >> jnp.arange(WORD, dtype=jnp.uint32)[None, None, :, None] & 1 == 1
        return bits.reshape(*shape, -1, len(wiring.rules))[..., :steps, :], (valid & ~undefined).reshape(shape)
