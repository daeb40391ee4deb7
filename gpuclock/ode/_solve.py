"""Integration with Diffrax, stopping at every light switch."""

from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._errors import InputError
from .._model.light import Light
from ._files import AnyModel, load
from ._model import Model

MAX_HOURS = 24_000
_STEPS_PER_HOUR = 100


class Schedule(NamedTuple):
    """Times count from the start, which keeps them exact for longer in single precision."""

    times: Any
    switches: Any  # padded with later ones to a power of two, so that other regimes share a compilation
    levels: Any  # [switch + 1, light]


def light_changes(model: Model, light: Light, start: float, stop: float) -> tuple[np.ndarray, np.ndarray]:
    """When any input switches, and the inputs' levels before, between and after."""
    found = [light.switches(start - delay, stop - delay, pulse) + delay for _, pulse, delay in model.lights]
    switches = np.unique(np.round(np.concatenate([np.empty(0), *found]), 9))
    middles = (np.append(start, switches) + np.append(switches, stop)) / 2
    levels = [light.signal(middles - delay, pulse) for _, pulse, delay in model.lights]
    return switches, np.array(levels, float).reshape(len(levels), middles.size).T


def checked_times(times: ArrayLike) -> np.ndarray:
    if isinstance(times, jax.core.Tracer):  # type: ignore[attr-defined]
        raise InputError("The times must be known before compiling, to find the light switches. Pass a NumPy array.")
    hours = np.asarray(times, float)
    if hours.ndim != 1 or hours.size < 2 or not (np.diff(hours) > 0).all() or not np.ptp(hours) <= MAX_HOURS:
        raise InputError(f"Give at least two increasing times, spanning at most {MAX_HOURS:,} h.")
    return hours


def make_schedule(model: Model, times: np.ndarray, light: Light) -> Schedule:
    switches, levels = light_changes(model, light, times[0], times[-1])
    spare = max(1 << switches.size.bit_length(), 32) - switches.size
    switches = np.append(switches, times[-1] + 1 + np.arange(spare))
    return Schedule(times - times[0], switches - times[0], np.pad(levels, [(0, spare), (0, 0)], "edge"))


def _field(t: Any, state: Array, args: tuple[Model, Schedule]) -> Array:
    model, schedule = args
    return model(state, schedule.levels[(t >= schedule.switches).sum()])


@eqx.filter_jit
def integrate(
    model: Model, schedule: Schedule, tolerance: float, max_steps: int, forward: bool = False
) -> Float[Array, "time species"]:
    model, schedule = jax.tree.map(lambda x: jnp.asarray(x, float), (model, schedule))
    controller = diffrax.PIDController(rtol=tolerance, atol=tolerance / 1000, pcoeff=0.3, icoeff=0.4)
    solution: Any = diffrax.diffeqsolve(
        diffrax.ODETerm(_field),
        diffrax.Tsit5(),
        schedule.times[0],
        schedule.times[-1],
        0.01,
        model.initial,
        (model, schedule),
        saveat=diffrax.SaveAt(ts=schedule.times),
        stepsize_controller=diffrax.ClipStepSizeController(controller, jump_ts=schedule.switches),
        adjoint=diffrax.ForwardMode() if forward else diffrax.RecursiveCheckpointAdjoint(),
        max_steps=max_steps,
        throw=False,
    )
    return jnp.where(jnp.isfinite(solution.ys), solution.ys, jnp.nan)


def step_budget(times: np.ndarray, per_hour: int = _STEPS_PER_HOUR) -> int:
    return 1 << int(per_hour * max(np.ptp(times), 24)).bit_length()


def trajectory(
    model: AnyModel, times: ArrayLike, light: str | None = None, *, dawn: float = 0.0, tolerance: float | None = None
) -> Float[Array, "time species"]:
    """The state at each of `times`, from `model.initial` at the first. Use `model.observe` for the genes.

    It works under `jit`, `vmap` and `grad` with respect to the model, in JAX's present precision. Where the
    solver fails, because the model diverges or is very stiff, the rest is NaN and other members of a batch
    are unharmed.

    Args:
        times: Increasing hours. They cannot be traced.
        light, dawn: The regime, by default the model's free run, and the time of a dawn.
        tolerance: The relative tolerance: 1e-6 in single precision and 1e-9 in double.
    """
    model, hours = load(model), checked_times(times)
    tolerance = tolerance or (1e-9 if jnp.result_type(float) == jnp.float64 else 1e-6)
    return integrate(
        model, make_schedule(model, hours, Light.parse(light or model.free_run, dawn)), tolerance, step_budget(hours)
    )
