"""The kernels as pure functions of arrays, for use inside your own `jit`, `vmap` and `scan`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt32

from .._boolean.batch.evaluate import history_words, steps_in
from .._boolean.dynamics import drive_from
from .._boolean.kernels.bits import Batch, words_for
from .._boolean.kernels.cost import as_fraction
from .._boolean.kernels.settle import unpacked
from .._boolean.kernels.simulate import Drive, last_words, run, sweeps_needed
from .._boolean.kernels.space import Objective
from .._core.arguments import DEFAULT_THRESHOLDS, Grid, check_flags, check_number
from .._core.circuit import Circuit, clamps, wiring_of
from .._core.light import Light, check_step
from .._core.wiring import Wiring
from .._errors import InputError
from .._io.model_file import Model, load_model
from .inputs import Data, open_problem

_NEAR = 5e-5  # how close to a value of its grid a number in single precision must be


class _Lookup(eqx.Module):
    """From values to their positions in a grid. An uneven grid is reached through an even one of finer cells."""

    grid: Float[Array, "option"]
    nearest: Int[Array, "cell"] | None  # None when the grid is evenly spaced
    width: float = eqx.field(static=True)  # of a cell

    def __init__(self, grid: np.ndarray) -> None:
        self.grid = jnp.asarray(grid, jnp.float32)
        gaps = np.diff(grid) if grid.size > 1 else np.ones(1)
        if np.ptp(gaps) < 1e-9:
            self.width, self.nearest = float(gaps[0]), None
        else:
            self.width = float(max(gaps.min() / 4, 1e-4))
            cells = np.arange(grid[0], grid[-1] + self.width, self.width)
            midpoints = (grid[1:] + grid[:-1]) / 2
            self.nearest = jnp.asarray(np.searchsorted(midpoints, cells), jnp.int32)

    def __call__(self, values: Float[Array, "batch"]) -> tuple[Int[Array, "batch"], Bool[Array, "batch"]]:
        """The nearest position, and whether the value is on the grid."""
        index = jnp.rint((values - self.grid[0]) * (1 / self.width)).astype(jnp.int32)
        if self.nearest is not None:
            index = self.nearest[jnp.clip(index, 0, self.nearest.size - 1)]
        index = jnp.clip(index, 0, self.grid.size - 1)
        return index, jnp.abs(self.grid[index] - values) < _NEAR


def _light_grids(circuit: Circuit, step: float, days: Sequence[float]) -> list[np.ndarray]:
    """Every multiple of the step within a day or the input's range, and the input's own offset too."""
    grids = []
    for light in circuit.lights:
        multiples = np.arange(0, max(*days, 24.0, light.max_delay or 0) + step / 2, step)
        offset = multiples + light.min_delay % step
        grids.append(np.unique(np.round(np.concatenate([multiples, offset]), 9)))
    return grids


class _Encoded(NamedTuple):
    batch: Batch  # flat
    valid: Bool[Array, "batch"]  # every value is on its grid
    shape: tuple[int, ...]  # of the batch as it was given


def _checked(values: ArrayLike, name: str, size: int) -> Float[Array, "... variable"]:
    try:
        array = jnp.asarray(values, jnp.float32)
    except (TypeError, ValueError):
        raise InputError(f"The {name} must be an array of numbers, not {values!r}.") from None
    if array.shape[-1:] != (size,):
        raise InputError(f"The last axis of the {name} must have {size} entries; they have shape {array.shape}.")
    return array


def _encode(
    wiring: Wiring, lookups: Sequence[_Lookup], gates: ArrayLike, delays: ArrayLike, *thresholds: ArrayLike
) -> _Encoded:
    """There is a lookup for each edge, each light input and, if there are thresholds, each gene."""
    edges, lights = len(wiring.sources), sum(len(rule.lights) for rule in wiring.rules)
    distinct = sorted(set(wiring.leads))
    arrays = [_checked(gates, "gates", wiring.gate_count), _checked(delays, "delays", len(distinct) + lights)]
    arrays += [_checked(levels, "thresholds", len(wiring.rules)) for levels in thresholds]
    shapes = [array.shape[:-1] for array in arrays]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(f"Batches of shapes {shapes} do not broadcast. Match them.") from None

    def as_rows(array: Float[Array, "... variable"]) -> Float[Array, "variable batch"]:
        return jnp.broadcast_to(array, (*shape, array.shape[-1])).reshape(math.prod(shape), array.shape[-1]).T

    bits, hours, *levels = map(as_rows, arrays)
    rows = [hours[distinct.index(lead)] for lead in wiring.leads] + list(hours[len(distinct) :])
    rows += [given[carrier] for given in levels for carrier in wiring.carriers]
    found = [lookup(row) for lookup, row in zip(lookups, rows, strict=True)]
    index, on_grid = jnp.stack([place for place, _ in found]), jnp.stack([is_near for _, is_near in found])
    batch = Batch((bits == 1).astype(jnp.int32), index[:edges], index[edges : edges + lights], index[edges + lights :])
    return _Encoded(batch, on_grid.all(0) & ((bits == 0) | (bits == 1)).all(0), shape)


class Scorer(eqx.Module):
    """`scorer(gates, delays, thresholds)` is the cost, for arrays with any leading batch axes.

    Delays are hours and must be multiples of the step; thresholds must be on the `thresholds` grid.
    Traced code cannot raise, so any other candidate costs NaN.

    Args:
        model: As for `score`.
        data: As for `score`.
        thresholds: The grid of thresholds that can be scored.
        closed_loop: As for `score`.
        light: As for `score`.
        columns: As for `score`.
        step: As for `score`.
        period: As for `score`.
        max_delay: As for `score`.
        cost: As for `score`.
        unmeasured: As for `score`.
    """

    _data: Any
    _lookups: list[_Lookup]
    _objective: Objective = eqx.field(static=True)
    _wiring: Wiring = eqx.field(static=True)
    _cost: str = eqx.field(static=True)
    _scale: int = eqx.field(static=True)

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
        check_flags(closed_loop=closed_loop)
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
        self._objective, packed = problem.objective(closed_loop, light_delays=lights)
        self._data = jax.tree.map(jnp.asarray, packed)
        relays = [edge.target in problem.settings.unmeasured for edge in problem.circuit.edges]
        delays = [problem.step * np.arange(1 if relay else problem.history + 1) for relay in relays]
        self._lookups = [_Lookup(grid) for grid in (*delays, *lights, *problem.thresholds)]
        self._wiring, self._cost, self._scale = problem.wiring, problem.cost, problem.scale

    __hash__ = object.__hash__  # so that `jax.jit(scorer)` works, and not only `eqx.filter_jit`

    def __call__(self, gates: ArrayLike, delays: ArrayLike, thresholds: ArrayLike) -> Float[Array, "..."]:
        """The cost of each candidate, in single precision.

        Args:
            gates: Bits of shape `[..., gate]`.
            delays: Hours of shape `[..., delay]`.
            thresholds: Of shape `[..., gene]`.
        """
        wiring = self._wiring
        batch, valid, shape = _encode(wiring, self._lookups, gates, delays, thresholds)
        for gene, rule in enumerate(wiring.rules):
            if wiring.carriers[gene] != gene:  # an unmeasured gene passes its regulator straight on
                valid &= batch.gates[wiring.signs[rule.edges[0]]] == 0
        total = self._objective(wiring, self._cost, self._data, jax.lax.optimization_barrier(batch))
        return jnp.where(valid, as_fraction(total, jnp.int32(self._scale)), jnp.nan).reshape(shape)


class Simulator(eqx.Module):
    """`simulator(gates, delays)` is `(states[..., time, gene], valid[...])`.

    A candidate is not valid if a cycle has no delay, or if a delay is not a multiple of the step up to
    `max_delay`.

    Args:
        model: As for `simulate`.
        hours: As for `simulate`.
        light: As for `simulate`.
        step: As for `simulate`.
        dawn: As for `simulate`.
        history: As for `simulate`.
        max_delay: The longest regulatory delay, in hours; by default the model's period.
        knockout: As for `simulate`.
        overexpress: As for `simulate`.
    """

    _drive: Drive
    _history: UInt32[Array, "word gene 1"]
    _lookups: list[_Lookup]
    _wiring: Wiring = eqx.field(static=True)
    _steps: int = eqx.field(static=True)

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
        longest_hours = circuit.period if max_delay is None else max_delay
        for name, value in {"step": step, "dawn": dawn, "max_delay": longest_hours}.items():
            check_number(value, name)
        regime = Light.parse(circuit.free_run if light is None else light, dawn)
        check_step(step, regime.days)
        self._wiring, self._steps = wiring_of(circuit), steps_in(hours, step)
        longest = steps_in(longest_hours or circuit.period, step)
        lights, held = _light_grids(circuit, step, regime.days), clamps(circuit, knockout, overexpress)
        drive = drive_from(circuit, regime, 0.0, step, words_for(self._steps), lights, held)
        self._drive = jax.tree.map(jnp.asarray, drive)
        self._history = jnp.asarray(history_words(circuit, history, longest, held))
        delays = [step * np.arange(longest + 1)] * len(circuit.edges)
        self._lookups = [_Lookup(grid) for grid in delays + lights]

    __hash__ = object.__hash__

    def __call__(self, gates: ArrayLike, delays: ArrayLike) -> tuple[Bool[Array, "... time gene"], Bool[Array, "..."]]:
        """The states of each candidate, and whether it is valid.

        Args:
            gates: Bits of shape `[..., gate]`.
            delays: Hours of shape `[..., delay]`.
        """
        wiring, blocks = self._wiring, words_for(self._steps)
        batch, valid, shape = _encode(wiring, self._lookups, gates, delays)
        sweeps = sweeps_needed(wiring, self._drive.free, batch)
        traces = run(wiring, self._drive, batch, self._history, blocks, sweeps)
        states = unpacked(last_words(traces, blocks))[:, : self._steps]
        return states.reshape(*shape, *states.shape[1:]), (valid & (sweeps > 0)).reshape(shape)
