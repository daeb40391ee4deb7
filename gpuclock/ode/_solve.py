"""Integration with Diffrax, stopping at every light switch."""

import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import diffrax
import equinox as eqx
import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
import optimistix
from jax.core import Tracer
from jaxtyping import Array, ArrayLike, Float

from .._core.arguments import unmasked
from .._core.light import Light
from .._errors import InputError
from .._runtime.devices import double_precision
from ._files import AnyModel, load
from ._model import Model, assigned_species, input_names, keeps_time, timed_formulas, with_assigned
from ._timetable import Piecewise, event_steps, jump_times

MAX_HOURS = 24_000
_STEPS_PER_HOUR = 100
_SPARE_STEPS = 8  # a factor on any budget of steps, for a model of unknown units: fast binding is common in those
_FIRST_STEP = 0.01
_STIFF_TOLERANCE = 1e-7
_JUMP_MARGIN = 3e-9  # hours; switches are rounded to a third of this
_LONGEST_TIMED_STEP = 0.25  # hours; a longer step could pass over a smooth pulse in a formula of time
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
    levels: Float[np.ndarray | Array, "switch+1 input"]
    moving: Float[np.ndarray | Array, "species"]  # 0 for a species that is held where it starts
    spans: Float[np.ndarray | Array, "switch+1 2"]  # in the model's own time, from each switch to the next


def regime_of(model: Model, light: str | None, dawn: float = 0.0) -> Light:
    """The light that a user asks for."""
    regime = Light.parse(model.free_run if light is None else light, dawn)
    if not model.lights and light is not None and (str(regime) != model.free_run or keeps_time(model)):
        own = "keeps the timetable in its formulas" if keeps_time(model) else "has no light input"
        warnings.warn(
            f"{regime} has no effect, because {model.name} {own}. For an SBML file, say how light enters, with "
            "`light` in read_sbml or with --light-id.",
            stacklevel=3,
        )
    return regime


def _formula_jumps(model: Model, start: float, stop: float) -> Float[np.ndarray, "jump"]:
    """As far as the constants tell. The solver must find by itself any that turn on a traced one, or on the state."""
    if not (formulas := timed_formulas(model)):
        return np.empty(0)
    values = dict.fromkeys([*model.species, *input_names(model)], np.nan)
    values |= {name: np.nan if isinstance(x, Tracer) or np.ndim(x) else float(x) for name, x in model.constants.items()}
    return jump_times(formulas, values, start, stop)


def input_steps(model: Model, light: Light, start: float, stop: float) -> Piecewise:
    """The levels of `input_names`, with a switch wherever one of them, or a formula of time, jumps."""
    of_lights = [light.switches(start - delay, stop - delay, pulse) + delay for _, pulse, delay in model.lights]
    events = event_steps(model.timetable, stop)
    of_events = events.switches[(events.switches > start) & (events.switches <= stop)]
    switches = np.unique(np.round(np.concatenate([of_events, _formula_jumps(model, start, stop), *of_lights]), 9))
    middles = (np.append(start, switches) + np.append(switches, stop)) / 2
    lit = [light.signal(middles - source.delay, source.pulse) for source in model.lights]
    return Piecewise(switches, np.column_stack([*lit, events.at(middles)]))


def checked_times(times: ArrayLike) -> Float[np.ndarray, "time"]:
    if isinstance(times, Tracer):
        raise InputError("The times must be known before compiling, to find the light switches. Pass a NumPy array.")
    try:
        hours = unmasked(times)
    except (TypeError, ValueError):
        hours = np.empty(0)
    if hours.ndim != 1 or hours.size < 2 or not (np.diff(hours) > 0).all() or not np.ptp(hours) <= MAX_HOURS:
        raise InputError(
            f"Give at least two increasing times, such as np.arange(0, 96, 0.5), spanning at most {MAX_HOURS:,} h."
        )
    return hours


def make_schedule(model: Model, times: Float[np.ndarray, "time"], light: Light) -> Schedule:
    switches, levels = input_steps(model, light, times[0], times[-1])
    spare = max(1 << switches.size.bit_length(), 32) - switches.size
    switches = np.append(switches, times[-1] + 1 + np.arange(spare))
    levels = np.pad(levels, [(0, spare), (0, 0)], "edge")
    spans = np.column_stack([np.append(times[0], switches), np.append(switches, np.inf)])
    return Schedule(times - times[0], switches - times[0], levels, np.ones(len(model.species)), spans)


def stacked(members: Sequence[Tree]) -> Tree:
    """Models or schedules as one batch. A shorter schedule repeats its last time and its last switch."""

    def stack(*parts: np.ndarray) -> np.ndarray:
        longest = np.max([np.shape(part) for part in parts], axis=0)
        padded = [np.pad(p, [(0, n) for n in longest - p.shape], "edge") if np.ndim(p) else p for p in parts]
        return np.stack(padded)

    return jax.tree.map(stack, *members)


def _field(time: ArrayLike, state: Array, args: tuple[Model, Schedule]) -> Array:
    model, schedule = args
    stretch = jnp.sum(time >= schedule.switches)
    # A formula of time is kept clear of its jumps, which rounding could otherwise put on the wrong side of a step.
    own_time, (begin, end) = schedule.spans[0, 0] + time, schedule.spans[stretch]
    margin = _JUMP_MARGIN + 4 * jnp.finfo(state.dtype).eps * jnp.abs(own_time)
    return model(state, schedule.levels[stretch], jnp.clip(own_time, begin + margin, end - margin)) * schedule.moving  # type: ignore[arg-type]


class _Implicit(diffrax.Kvaerno5):
    """One of its stages lies past the end of the step, and must not see the light switch that ends it."""

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        model, schedule = args
        frozen = schedule._replace(switches=jnp.where(t0 >= schedule.switches, -jnp.inf, jnp.inf))
        return super().step(terms, t0, t1, y0, (model, frozen), solver_state, made_jump)


def _implicit(model: Model, tolerance: float) -> _Implicit:
    """Diffrax's own iteration gives up early on fast binding. The full chord method does not, but needs more digits."""
    return _Implicit(root_finder=optimistix.Chord(tolerance, tolerance * model.scale)) if model.scale else _Implicit()


@eqx.filter_jit
def integrate(
    model: Model, schedule: Schedule, tolerance: float, max_steps: int, mode: str = "reverse", stiff: bool = False
) -> Float[Array, "time species"]:
    """NaN from where the solver fails. `mode` is that of differentiation; `stiff` solves implicitly."""
    model, schedule = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), (model, schedule))
    absolute, longest = tolerance / 1000 * (model.scale or 1), _LONGEST_TIMED_STEP if timed_formulas(model) else None
    controller = diffrax.PIDController(rtol=tolerance, atol=absolute, pcoeff=0.3, icoeff=0.4, dtmax=longest)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(_field),
        _implicit(model, tolerance) if stiff else diffrax.Tsit5(),
        schedule.times[0],
        schedule.times[-1],
        _FIRST_STEP,
        jnp.where(assigned_species(model), 0, model.initial),
        (model, schedule),
        saveat=diffrax.SaveAt(ts=jnp.asarray(schedule.times)),
        stepsize_controller=diffrax.ClipStepSizeController(controller, jump_ts=jnp.asarray(schedule.switches)),
        adjoint=_ADJOINTS[mode](),
        max_steps=max_steps * (_SPARE_STEPS if model.scale else 1),
        throw=False,
    )
    states = jnp.asarray(solution.ys)
    inputs = schedule.levels[jnp.sum(schedule.times[:, None] >= schedule.switches, axis=1)]
    complete = with_assigned(model, states, inputs, schedule.spans[0, 0] + schedule.times)
    return jnp.where(jnp.isfinite(states), complete, jnp.nan)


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
        precision = jnp.result_type(float)
        if _is_traced(model):
            return self._solve(model, schedule, max_steps, stiff=bool(self._stiff))
        if not self._stiff:
            with double_precision() if model.scale else nullcontext():
                states = np.asarray(self._solve(model, schedule, max_steps, stiff=False))
            if self._stiff is False or not np.isnan(states[..., ~assigned_species(model)]).any():
                return jnp.asarray(states, precision)
            self._stiff = True
        # Fast rates nearly cancel in a stiff model, and single precision loses the difference.
        with double_precision():
            states = np.asarray(self._solve(model, schedule, max_steps, True, _STIFF_TOLERANCE))
        return jnp.asarray(states, precision)

    def _solve(self, model: Model, schedule: Schedule, max_steps: int, stiff: bool, usual: float = 0) -> Array:
        solve = _integrate_batch if schedule.times.ndim > 1 else integrate
        tolerance = self._tolerance or usual or (1e-9 if jnp.result_type(float) == jnp.float64 else 1e-6)
        return solve(model, schedule, tolerance, max_steps, stiff=stiff)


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
