"""Integration with Diffrax, stopping at every light switch."""

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import diffrax
import equinox as eqx
import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, ArrayLike, Float

from .._core.light import Light
from .._errors import InputError
from .._runtime.devices import double_precision
from ._files import AnyModel, load
from ._model import Model

MAX_HOURS = 24_000
_STEPS_PER_HOUR = 100
_FIRST_STEP = 0.01
_STIFF_TOLERANCE = 1e-7
_ADJOINTS = {
    "reverse": diffrax.RecursiveCheckpointAdjoint,
    "forward": diffrax.ForwardMode,
    "either": diffrax.DirectAdjoint,  # slower than both
}
Tree = TypeVar("Tree")


class Schedule(NamedTuple):
    """Times count from the start, which keeps them exact for longer in single precision."""

    times: Float[np.ndarray | Array, "time"]
    # Padded with later ones to a power of two, so that other regimes share a compilation.
    switches: Float[np.ndarray | Array, "switch"]
    levels: Float[np.ndarray | Array, "switch+1 light"]
    moving: Float[np.ndarray | Array, "species"]  # 0 for a species that is held where it starts


class LightChanges(NamedTuple):
    switches: Float[np.ndarray, "switch"]  # when any input changes
    levels: Float[np.ndarray, "switch+1 light"]  # before, between and after them


def regime_of(model: Model, light: str | None, dawn: float = 0.0) -> Light:
    return Light.parse(model.free_run if light is None else light, dawn)


def light_changes(model: Model, light: Light, start: float, stop: float) -> LightChanges:
    of_each = [light.switches(start - delay, stop - delay, pulse) + delay for _, pulse, delay in model.lights]
    switches = np.unique(np.round(np.concatenate([np.empty(0), *of_each]), 9))
    middles = (np.append(start, switches) + np.append(switches, stop)) / 2
    levels = [light.signal(middles - source.delay, source.pulse) for source in model.lights]
    return LightChanges(switches, np.array(levels, float).reshape(len(levels), middles.size).T)


def checked_times(times: ArrayLike) -> Float[np.ndarray, "time"]:
    if isinstance(times, Tracer):
        raise InputError("The times must be known before compiling, to find the light switches. Pass a NumPy array.")
    try:
        hours = np.asarray(times, float)
    except (TypeError, ValueError):
        hours = np.empty(0)
    if hours.ndim != 1 or hours.size < 2 or not (np.diff(hours) > 0).all() or not np.ptp(hours) <= MAX_HOURS:
        raise InputError(
            f"Give at least two increasing times, such as np.arange(0, 96, 0.5), spanning at most {MAX_HOURS:,} h."
        )
    return hours


def make_schedule(model: Model, times: Float[np.ndarray, "time"], light: Light) -> Schedule:
    switches, levels = light_changes(model, light, times[0], times[-1])
    spare = max(1 << switches.size.bit_length(), 32) - switches.size
    switches = np.append(switches, times[-1] + 1 + np.arange(spare))
    levels = np.pad(levels, [(0, spare), (0, 0)], "edge")
    return Schedule(times - times[0], switches - times[0], levels, np.ones(len(model.species)))


def stacked(members: Sequence[Tree]) -> Tree:
    """Models or schedules as one batch. A shorter schedule repeats its last time and its last switch."""

    def stack(*parts: np.ndarray) -> np.ndarray:
        longest = np.max([np.shape(part) for part in parts], axis=0)
        padded = [np.pad(p, [(0, n) for n in longest - p.shape], "edge") if np.size(p) > 1 else p for p in parts]
        return np.stack(padded)

    return jax.tree.map(stack, *members)


def _field(time: ArrayLike, state: Array, args: tuple[Model, Schedule]) -> Array:
    model, schedule = args
    return model(state, schedule.levels[jnp.sum(time >= schedule.switches)]) * schedule.moving  # type: ignore[arg-type]


class _Implicit(diffrax.Kvaerno5):
    """One of its stages lies past the end of the step, and must not see the light switch that ends it."""

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        model, schedule = args
        frozen = schedule._replace(switches=jnp.where(t0 >= schedule.switches, -jnp.inf, jnp.inf))
        return super().step(terms, t0, t1, y0, (model, frozen), solver_state, made_jump)


@eqx.filter_jit
def integrate(
    model: Model, schedule: Schedule, tolerance: float, max_steps: int, mode: str = "reverse", stiff: bool = False
) -> Float[Array, "time species"]:
    """NaN from where the solver fails. `mode` is that of differentiation; `stiff` solves implicitly."""
    model, schedule = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), (model, schedule))
    controller = diffrax.PIDController(rtol=tolerance, atol=tolerance / 1000, pcoeff=0.3, icoeff=0.4)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(_field),
        _Implicit() if stiff else diffrax.Tsit5(),
        schedule.times[0],
        schedule.times[-1],
        _FIRST_STEP,
        model.initial,
        (model, schedule),
        saveat=diffrax.SaveAt(ts=jnp.asarray(schedule.times)),
        stepsize_controller=diffrax.ClipStepSizeController(controller, jump_ts=jnp.asarray(schedule.switches)),
        adjoint=_ADJOINTS[mode](),
        max_steps=max_steps,
        throw=False,
    )
    states = jnp.asarray(solution.ys)
    return jnp.where(jnp.isfinite(states), states, jnp.nan)


@eqx.filter_jit
def _integrate_batch(
    models: Model, schedules: Schedule, tolerance: float, max_steps: int, stiff: bool
) -> Float[Array, "member time species"]:
    return jax.vmap(partial(integrate, tolerance=tolerance, max_steps=max_steps, stiff=stiff))(models, schedules)


def step_budget(times: ArrayLike, per_hour: int = _STEPS_PER_HOUR) -> int:
    """A power of two, so that spans of about the same length share a compilation."""
    return 1 << int(per_hour * max(float(np.ptp(np.asarray(times))), 24)).bit_length()


def _is_traced(model: Model) -> bool:
    """Under `jit` even a new array is a tracer, though the model may be a constant."""
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves((model, jnp.zeros(()))))


class Solver:
    """Explicit until that fails, and implicit from then on, so that a long run pays for the failure once."""

    def __init__(self, tolerance: float | None = None, stiff: bool | None = None) -> None:
        if tolerance is not None and not (isinstance(tolerance, Real) and 0 <= tolerance < 1):
            raise InputError(f"The tolerance must be a small positive number such as 1e-6, not {tolerance!r}.")
        self._tolerance, self._stiff = tolerance, stiff

    def __call__(self, model: Model, schedule: Schedule, max_steps: int) -> Float[Array, "*member time species"]:
        """One run, or a batch that is `stacked`."""
        solve = _integrate_batch if schedule.times.ndim > 1 else integrate
        precision = jnp.result_type(float)
        tolerance = self._tolerance or (1e-9 if precision == jnp.float64 else 1e-6)
        if self._stiff is False or _is_traced(model):
            return solve(model, schedule, tolerance, max_steps, stiff=bool(self._stiff))
        if self._stiff is None:
            states = solve(model, schedule, tolerance, max_steps, stiff=False)
            if np.isfinite(states).all():
                return states
            self._stiff = True
        # Fast rates nearly cancel in a stiff model, and single precision loses the difference.
        with double_precision():
            states = solve(model, schedule, self._tolerance or _STIFF_TOLERANCE, max_steps, stiff=True)
        return jnp.asarray(np.asarray(states), precision)


def trajectory(
    model: AnyModel,
    times: ArrayLike,
    light: str | None = None,
    *,
    dawn: float = 0.0,
    tolerance: float | None = None,
    stiff: bool | None = None,
) -> Float[Array, "time species"]:
    """The state at each of `times`, from `model.initial` at the first. Use `model.observe` for the genes.

    It works under `jit`, `vmap` and `grad` with respect to the model, in JAX's present precision. From where
    the solver fails, as when the model diverges, the result is NaN; other members of a batch are unharmed.

    Args:
        model: A `Model`, a built-in name or a saved model.
        times: Increasing hours. They cannot be traced.
        light: The regime; by default the model's free run.
        dawn: The time of a dawn.
        tolerance: The relative tolerance: by default 1e-6 in single precision and 1e-9 in double.
        stiff: True takes an implicit solver, and False an explicit one. By default the explicit one is tried
            first and the implicit one if it fails, except under `jit`, `vmap` and `grad`, where a failure
            cannot be seen in time.
    """
    model, hours = load(model), checked_times(times)
    schedule = make_schedule(model, hours, regime_of(model, light, dawn))
    return Solver(tolerance, stiff)(model, schedule, step_budget(hours))
