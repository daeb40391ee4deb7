"""Fitting an ODE model's constants to records by gradient."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from numbers import Real
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Float, PyTree
from scipy.optimize import least_squares

from .._core.arguments import as_list, checked_seed, whole_number
from .._core.record import Record
from .._errors import InputError, choices
from .._runtime.progress import progress_bar
from ._files import AnyModel, load
from ._model import Model
from ._solve import Schedule, checked_times, integrate, make_schedule, step_budget

Starts = Float[Array, "parameter start"]
Loss = Callable[[Any, Starts, Any, Float[Array, ""]], Float[Array, "start"]]
"""Of (static structure, parameters, data, the fraction of the descent that is done)."""

_ADAM = optax.scale_by_adam(b1=0.9, b2=0.98)
_PATIENCE = 6  # failures in a row, after which a start is given up

_FIRST_HOURS = 12.0
_GROWING = 0.5  # the share of the descent over which the horizon grows to the whole record
_POLISHED, _POLISH_STEPS = 3, 60
_TOLERANCE, _STEPS_PER_HOUR = 1e-5, 25
_LEAST_INITIAL = 1e-4  # a state is fitted by factors, which cannot move a zero

Logs = Float[Array, "parameter"]
"""The logarithms of the free constants; then, if it is fitted, of a factor on each record's initial state."""


class _AdamState(NamedTuple):
    now: Starts
    last_good: Starts  # the latest point with a finite loss and gradient
    moments: optax.OptState


@partial(jax.jit, static_argnums=(0, 1))
def _step(
    loss: Loss, static: Hashable, state: _AdamState, data: PyTree, done: Array, rate: Array
) -> tuple[_AdamState, Float[Array, "start"]]:
    """Each start is clipped on its own and, if it has diverged, goes half way back."""
    losses, pull_back = jax.vjp(lambda starts: loss(static, starts, data, done), state.now)
    (gradient,) = pull_back(jnp.ones_like(losses))
    sound = (jnp.isfinite(losses) & jnp.isfinite(gradient).all(axis=0))[None]
    gradient = jnp.where(sound, gradient, 0)
    clipped = gradient / jnp.maximum(jnp.linalg.norm(gradient, axis=0, keepdims=True), 1)
    move, moments = _ADAM.update(clipped, state.moments)
    onward = jnp.where(sound, state.now - rate * jnp.asarray(move), (state.now + state.last_good) / 2)
    return _AdamState(onward, jnp.where(sound, state.now, state.last_good), moments), losses


def _copied(state: _AdamState, sources: np.ndarray) -> _AdamState:
    return jax.tree.map(lambda field: field[:, sources] if field.ndim else field, state)


def _descend(
    loss: Loss, static: Hashable, starts: np.ndarray, data: PyTree, steps: int, rate: float, progress: bool
) -> tuple[Float[np.ndarray, "parameter start"], Float[np.ndarray, "start"]]:
    """Adam (Kingma and Ba 2015) with a cosine decay. Returns the parameters and losses, infinite for a failed start."""
    first, data = jnp.asarray(starts, float), jax.device_put(data)
    state, count = _AdamState(first, first, _ADAM.init(first)), starts.shape[1]
    losses, failures, lost = np.empty(count), np.zeros(count, int), np.zeros(count, bool)
    with progress_bar(steps + 1, "descending", progress) as bar:
        for done in [*np.linspace(0, 1, steps + 1)[:-1].tolist(), 1.0]:
            decayed = rate * float(1 + np.cos(np.pi * done)) / 2
            state, found = _step(loss, static, state, data, done, decayed)
            losses = np.nan_to_num(np.asarray(found, float), nan=np.inf, posinf=np.inf)
            failures = np.where(np.isinf(losses), failures + 1, 0)
            hopeless = failures >= _PATIENCE
            if hopeless.any() and np.isfinite(losses).any():
                # A solver that keeps failing is slow, so that place in the batch shadows the best start.
                lost |= hopeless
                state = _copied(state, np.where(hopeless, losses.argmin(), np.arange(count)))
            bar.update()
    return np.where(lost, starts, np.asarray(state.last_good)), np.where(lost, np.inf, losses)


class _RecordTarget(NamedTuple):
    """One record; or all of them, stacked on a leading axis."""

    model: Model  # with the record's knockouts
    schedule: Schedule
    values: Float[np.ndarray, "time series"]  # the genes, then the species
    weights: Float[np.ndarray, "time series"]  # 1 / range where measured, else 0


class _Unknowns(NamedTuple):
    """What is fitted. The kernels are compiled for it."""

    constants: tuple[str, ...]
    initial: bool
    max_steps: int


@dataclass(frozen=True, eq=False)
class ConstantsFit:
    """Every start, best first.

    Attributes:
        models: With the fitted constants. Each starts where the first record does.
        losses: The root mean square error over each series' range; infinite for a start that diverged.
        initial: The initial states, of shape `[start, record, species]`.
    """

    models: tuple[Model, ...]
    losses: np.ndarray
    initial: np.ndarray

    @property
    def model(self) -> Model:
        """The best."""
        return self.models[0]


def _errors(
    unknowns: _Unknowns, logs: Logs, targets: _RecordTarget, done: ArrayLike, forward: bool
) -> Float[Array, "error"]:
    """One start's errors, scaled so that their norm is the loss."""
    count = len(unknowns.constants)
    constants = dict(zip(unknowns.constants, jnp.exp(logs[:count]), strict=True))
    shifts = logs[count:].reshape(targets.model.initial.shape) if unknowns.initial else None

    def of_record(target: _RecordTarget, shift: Array | None) -> tuple[Array, Array]:
        model = target.model.with_constants(**constants)
        if shift is not None:
            model = model.with_initial(model.initial * jnp.exp(shift))
        times = target.schedule.times
        horizon = _FIRST_HOURS + times[-1] * done / _GROWING
        # Nothing past the horizon is solved, so early steps are cheap, and a late divergence is harmless.
        schedule = target.schedule._replace(times=jnp.minimum(times, horizon))
        states = integrate(model, schedule, _TOLERANCE, unknowns.max_steps, forward)
        series = jnp.concatenate([model.observe(states), states], axis=1)
        weights = target.weights * (times <= horizon)[:, None]
        return (series - target.values) * weights, jnp.sum(weights > 0)

    errors, samples = jax.vmap(of_record)(targets, shifts)
    return errors.ravel() / jnp.sqrt(samples.sum())


def _losses(
    unknowns: _Unknowns, starts: Float[Array, "parameter start"], targets: _RecordTarget, done: Array
) -> Float[Array, "start"]:
    def loss(logs: Logs) -> Array:
        errors = _errors(unknowns, logs, targets, done, forward=False)
        return jnp.sqrt((errors**2).sum() + 1e-12)

    return jax.vmap(loss, in_axes=1)(starts)


@partial(jax.jit, static_argnums=0)
def _linearised(
    unknowns: _Unknowns, logs: Logs, targets: _RecordTarget
) -> tuple[Float[Array, "error parameter"], Float[Array, "error"]]:
    def twice(logs: Logs) -> tuple[Array, Array]:
        errors = _errors(unknowns, logs, targets, 1.0, forward=True)
        return errors, errors

    return jax.jacfwd(twice, has_aux=True)(logs)


def _polished(unknowns: _Unknowns, logs: np.ndarray, targets: _RecordTarget) -> tuple[np.ndarray, float]:
    """Trust-region least squares, which follows the narrow valleys that Adam only crawls along."""

    @lru_cache(1)  # SciPy asks for the errors and for their Jacobian separately
    def linearised(shift: bytes) -> list[np.ndarray]:
        return [np.asarray(part, float) for part in _linearised(unknowns, logs + np.frombuffer(shift), targets)]

    def errors(shift: np.ndarray) -> np.ndarray:
        jacobian, values = linearised(shift.tobytes())
        return values if np.isfinite(jacobian).all() else np.full_like(values, np.nan)

    def jacobian(shift: np.ndarray) -> np.ndarray:
        return linearised(shift.tobytes())[0]

    unmoved = np.zeros_like(logs)
    if not np.isfinite(errors(unmoved)).all():
        return logs, np.inf
    found = least_squares(errors, unmoved, jacobian, x_scale=0.1, max_nfev=_POLISH_STEPS)  # type: ignore[arg-type]
    return logs + found.x, float(np.linalg.norm(found.fun))


def _target(model: Model, record: Record, fit_initial: bool) -> _RecordTarget:
    if not isinstance(record, Record) or record.light is None or record.overexpress:
        raise InputError("Give records from `read` or `generate`, each with its light and with no overexpressed gene.")
    names = [*model.genes, *model.species]
    values = np.full((record.times.size, len(names)), np.nan)
    weights = np.zeros_like(values)
    for name in record.values.keys() & names:
        column = names.index(name)  # a species that is also a gene counts once
        values[:, column] = record.values[name]
        seen = ~np.isnan(values[:, column])
        if seen.any() and (extent := np.ptp(values[seen, column])) > 0:
            weights[seen, column] = 1 / extent
    if np.isnan(values).all():
        raise InputError(f"{record.name} has none of the series of {model.name}. {choices('', names)}")
    if fit_initial:
        measured = values[0, [names.index(species) for species in model.species]]
        model = model.with_initial(np.maximum(np.where(np.isnan(measured), model.initial, measured), _LEAST_INITIAL))
    schedule = make_schedule(model, checked_times(record.times), record.light)
    return _RecordTarget(model.knockout(*record.knockout), schedule, np.nan_to_num(values), weights)


def _padded_stack(parts: Sequence[Any], mode: Any) -> np.ndarray:
    longest = max(map(len, parts))
    return np.stack([np.pad(part, [(0, longest - len(part))] + [(0, 0)] * (part.ndim - 1), mode) for part in parts])


def _stacked(targets: Sequence[_RecordTarget]) -> _RecordTarget:
    """A shorter record repeats its last time, with no weight."""
    models, schedules, values, weights = zip(*targets, strict=True)
    return _RecordTarget(
        jax.tree.map(lambda *leaves: np.stack(leaves), *models),
        jax.tree.map(lambda *fields: _padded_stack(fields, "edge"), *schedules),
        _padded_stack(values, "constant"),
        _padded_stack(weights, "constant"),
    )


def _free_constants(model: Model, free: Sequence[str] | None, frozen: Sequence[str]) -> tuple[str, ...]:
    positive = [name for name, value in model.constants.items() if value > 0]
    free, frozen = positive if free is None else as_list(free), as_list(frozen)
    for name in [*free, *frozen]:
        if not isinstance(name, str) or name not in model.constants:
            raise InputError(f"{model.name} has no constant '{name}'. {choices(str(name), model.constants)}")
    names = tuple(name for name in model.constants if name in free and name not in frozen)
    if not names or not set(names) <= set(positive):
        raise InputError("A fit needs at least one free constant, and free ones must start above 0.")
    return names


def _check_scales(spread: float, rate: float) -> None:
    for name, value in (("spread", spread), ("rate", rate)):
        if not (isinstance(value, Real) and 0 <= value < math.inf):
            raise InputError(f"`{name}` must be a number that is not negative, not {value!r}.")


def _ranked(
    model: Model, unknowns: _Unknowns, targets: _RecordTarget, logs: np.ndarray, losses: np.ndarray
) -> ConstantsFit:
    count, order = len(unknowns.constants), np.argsort(losses, kind="stable")
    models, initials = [], []
    for factors in np.exp(logs.T[order]):
        initial = np.asarray(targets.model.initial)
        if unknowns.initial:
            initial = initial * factors[count:].reshape(initial.shape)
        constants = dict(zip(unknowns.constants, factors[:count], strict=True))
        models.append(model.with_constants(**constants).with_initial(initial[0]))
        initials.append(initial)
    return ConstantsFit(tuple(models), losses[order], np.stack(initials))


def fit_constants(
    model: AnyModel,
    records: Record | Sequence[Record],
    *,
    free: Sequence[str] | None = None,
    frozen: Sequence[str] = (),
    fit_initial: bool = True,
    starts: int = 8,
    spread: float = 0.2,
    steps: int = 400,
    rate: float = 0.02,
    seed: int = 0,
    progress: bool = True,
) -> ConstantsFit:
    """Fit constants to records whose series are named after the model's genes or species, in its units.

    Constants are fitted as logarithms, so they stay positive. The loss first sees 12 h and then ever more,
    so that an error in the period is corrected before it has grown into a wrong phase. The best three
    starts are then finished by least squares.

    Args:
        model: A `Model`, a built-in name or a saved model. It is the first start.
        records: From `read` or `generate`.
        free: The constants to fit; by default all that are positive.
        frozen: Constants to leave out of those.
        fit_initial: Fit each record's initial state too. Otherwise it is the model's.
        starts: How many to descend from at once.
        spread: The other starts scatter the free constants by log-normal factors of this width.
        steps: Of the descent.
        rate: Its first learning rate.
        seed: Of the scatter.
        progress: Show a bar on long work.
    """
    model = load(model)
    starts, steps, seed = whole_number(starts, "starts", 1), whole_number(steps, "steps", 0), checked_seed(seed)
    _check_scales(spread, rate)
    names = _free_constants(model, free, frozen)
    targets = _stacked([_target(model, record, fit_initial) for record in as_list(records) or [None]])  # type: ignore[arg-type]
    if not targets.weights.any():
        raise InputError("Every series is flat, so there is nothing to fit. Give records that change over time.")
    unknowns = _Unknowns(names, bool(fit_initial), step_budget(targets.schedule.times, _STEPS_PER_HOUR))

    scatter = spread * np.random.default_rng(seed).normal(size=(starts, len(names))).T
    scatter[:, 0] = 0
    constants = np.log([float(model.constants[name]) for name in names])[:, None] + scatter
    shifts = np.zeros((targets.model.initial.size if fit_initial else 0, starts))
    logs, losses = _descend(_losses, unknowns, np.vstack([constants, shifts]), targets, steps, rate, progress)

    for start in np.argsort(losses, kind="stable")[: min(_POLISHED, np.isfinite(losses).sum())]:
        better, loss = _polished(unknowns, logs[:, start], targets)
        if loss < losses[start]:
            logs[:, start], losses[start] = better, loss
    return _ranked(model, unknowns, targets, logs, losses)
