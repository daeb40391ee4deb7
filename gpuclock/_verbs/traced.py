"""The kernels as pure functions of arrays, for use inside your own `jit`, `vmap` and `scan`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, UInt32

from .._boolean.batch.candidates import encoder_layout, grid_encoding, input_array
from .._boolean.batch.evaluate import history_words, steps_in
from .._boolean.dynamics import drive_from
from .._boolean.kernels.bits import Batch, words_for
from .._boolean.kernels.cost import as_fraction
from .._boolean.kernels.encode import EncoderLayout, InputArray, encode_lanes
from .._boolean.kernels.loops import in_passes
from .._boolean.kernels.settle import unpacked
from .._boolean.kernels.simulate import UNTIL_SETTLED, Drive, run
from .._boolean.kernels.space import Objective
from .._boolean.problem import Problem
from .._core.arguments import DEFAULT_THRESHOLDS, Grid, check_flags, check_number
from .._core.circuit import Circuit, clamps, wiring_of
from .._core.light import Light, check_light_is_seen
from .._core.wiring import Wiring
from .._errors import InputError
from .._io.model_file import Model, load_model
from .._runtime.tiles import Groups
from .inputs import Data, open_problem


def _light_grids(circuit: Circuit, step: float, days: Sequence[float]) -> list[np.ndarray]:
    """Every multiple of the step within a day or the input's range, and the input's own offset too."""
    grids = []
    for light in circuit.lights:
        multiples = np.arange(0, max(*days, 24.0, light.max_delay or 0) + step / 2, step)
        offset = multiples + light.min_delay % step
        grids.append(np.unique(np.round(np.concatenate([multiples, offset]), 9)))
    return grids


def _checked(values: ArrayLike, name: str, size: int) -> Float[Array, "... variable"]:
    if np.ma.is_masked(values):
        raise InputError(f"Some of the {name} are masked. Leave those candidates out, or fill them in.")
    try:
        array = jnp.asarray(values, jnp.float32)
    except (TypeError, ValueError):
        raise InputError(f"The {name} must be an array of numbers, not {values!r}.") from None
    if array.shape[-1:] != (size,):
        raise InputError(f"The last axis of the {name} must have {size} entries; they have shape {array.shape}.")
    return array


class _Encoder(eqx.Module):
    """The encoder of `score` and `simulate`, for grids that are fixed before the values are known."""

    sources: dict[str, InputArray]
    layout: EncoderLayout = eqx.field(static=True)

    def __init__(
        self, circuit: Circuit, problem: Problem | None, step: float, longest: int, lights: list[np.ndarray]
    ) -> None:
        """`longest` is the longest regulatory delay in steps, and `lights` has each light input's grid."""
        gates = [np.array([0, 1])] * len(circuit.pattern)
        delays = [step * np.arange(longest + 1)] * len(circuit.edges)
        for place, edge in enumerate(circuit.edges):
            if problem and edge.target in problem.relays:  # it passes its regulator straight on
                gates[edge.gate] = delays[place] = np.zeros(1)
        distinct = dict(zip(circuit.link_delays, delays + lights, strict=True))
        grids = {"gates": gates, "delays": list(distinct.values())}
        if problem:
            grids["thresholds"] = problem.thresholds
        sources = {name: input_array([grid_encoding(grid) for grid in own]) for name, own in grids.items()}
        self.sources = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float32), sources)
        self.layout = encoder_layout(circuit, problem)

    def __call__(self, **given: ArrayLike) -> tuple[Batch, Bool[Array, "batch"], tuple[int, ...]]:
        """The flattened batch, which of its members lie on the grids, and the shape in which it was given."""
        sources = [self.sources[name] for name in given]
        arrays = [_checked(values, name, len(self.sources[name].marks)) for name, values in given.items()]
        shapes = [array.shape[:-1] for array in arrays]
        try:
            shape = np.broadcast_shapes(*shapes)
        except ValueError:
            raise InputError(f"Batches of shapes {shapes} do not broadcast. Match them.") from None
        whole = [jnp.broadcast_to(array, (*shape, array.shape[-1])) for array in arrays]
        columns = [array.reshape(math.prod(shape), array.shape[-1]).T for array in whole]
        batch, accepted = encode_lanes(self.layout, sources, (jnp.arange(math.prod(shape), dtype=jnp.int32), columns))
        return batch, accepted, shape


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
    _encoder: _Encoder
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
        self._encoder = _Encoder(problem.circuit, problem, problem.step, problem.history, lights)
        self._wiring, self._cost, self._scale = problem.wiring, problem.cost, problem.scale

    __hash__ = object.__hash__  # so that `jax.jit(scorer)` works, and not only `eqx.filter_jit`

    def __call__(self, gates: ArrayLike, delays: ArrayLike, thresholds: ArrayLike) -> Float[Array, "..."]:
        """The cost of each candidate, in single precision.

        Args:
            gates: Bits of shape `[..., gate]`.
            delays: Hours of shape `[..., delay]`.
            thresholds: Of shape `[..., gene]`.
        """
        batch, valid, shape = self._encoder(gates=gates, delays=delays, thresholds=thresholds)
        passes = self._objective(Groups(1), self._wiring, self._cost)
        total = in_passes(Groups(1), passes, self._data, jax.lax.optimization_barrier(batch))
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
    _encoder: _Encoder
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
        check_light_is_seen(step, regime)
        self._wiring, self._steps = wiring_of(circuit), steps_in(hours, step)
        longest = steps_in(longest_hours or circuit.period, step)
        lights, held = _light_grids(circuit, step, regime.days), clamps(circuit, knockout, overexpress)
        drive = drive_from(circuit, regime, 0.0, step, words_for(self._steps), lights, held)
        self._drive = jax.tree.map(jnp.asarray, drive)
        self._history = jnp.asarray(history_words(circuit, history, longest, held))
        self._encoder = _Encoder(circuit, None, step, longest, lights)

    __hash__ = object.__hash__

    def __call__(self, gates: ArrayLike, delays: ArrayLike) -> tuple[Bool[Array, "... time gene"], Bool[Array, "..."]]:
        """The states of each candidate, and whether it is valid.

        Args:
            gates: Bits of shape `[..., gate]`.
            delays: Hours of shape `[..., delay]`.
        """
        wiring, blocks = self._wiring, words_for(self._steps)
        batch, valid, shape = self._encoder(gates=gates, delays=delays)
        traces, defined, _ = run(wiring, UNTIL_SETTLED, self._drive, batch, self._history, blocks)
        states = unpacked(jnp.where(defined[None, None], jnp.stack(traces, 1), 0))[:, : self._steps]
        return states.reshape(*shape, *states.shape[1:]), (valid & defined).reshape(shape)
