"""Fitting an ODE model's constants to records by gradient."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.optimize import least_squares

from .._errors import InputError, choices
from .._model.record import Record
from ._descent import descend
from ._files import AnyModel, load
from ._model import Model
from ._solve import Schedule, checked_times, integrate, make_schedule, step_budget

_FIRST_HOURS = 12.0
_GROWING = 0.5  # the share of the descent over which the horizon grows to the whole record
_POLISHED, _POLISH_STEPS = 3, 60


class _Target(NamedTuple):
    model: Model  # with this record's knockouts
    schedule: Schedule
    values: Any  # [time, gene + species]
    weights: Any  # 1 / range where measured, else 0


@dataclass(frozen=True, eq=False)
class ConstantsFit:
    """Every start, best first. A loss is the root mean square error over each series' range."""

    models: tuple[Model, ...]  # each starts where the first record does
    losses: np.ndarray  # infinite for a start that diverged
    initial: np.ndarray  # [start, record, species]

    @property
    def model(self) -> Model:
        return self.models[0]


def _errors(
    static: tuple[tuple[str, ...], bool, int], forward: bool, logs: Array, targets: _Target, done: Any
) -> Array:
    """One start's errors, scaled so that their norm is the loss."""
    names, fit_initial, max_steps = static

    def record(target: _Target, shift: Array | None) -> tuple[Array, Array]:
        model = target.model.with_constants(**dict(zip(names, jnp.exp(logs), strict=False)))
        model = model if shift is None else model.with_initial(model.initial * jnp.exp(shift))
        times = target.schedule.times
        horizon = _FIRST_HOURS + times[-1] * done / _GROWING
        # Nothing past the horizon is solved, so early steps are cheap, and a late divergence is harmless.
        schedule = target.schedule._replace(times=jnp.minimum(times, horizon))
        states = integrate(model, schedule, 1e-5, max_steps, forward)
        weights = target.weights * (times <= horizon)[:, None]
        return (jnp.concatenate([model.observe(states), states], 1) - target.values) * weights, (weights > 0).sum()

    shifts = logs[len(names) :].reshape(targets.model.initial.shape) if fit_initial else None
    errors, counts = jax.vmap(record)(targets, shifts)
    return errors.ravel() / jnp.sqrt(counts.sum())


def _losses(static: Any, logs: Array, targets: _Target, done: Array) -> Array:
    return jax.vmap(lambda x: jnp.sqrt((_errors(static, False, x, targets, done) ** 2).sum() + 1e-12), 1)(logs)


@partial(jax.jit, static_argnums=0)
def _linearised(static: Any, logs: Array, targets: _Target) -> tuple[Array, Array]:
    return jax.jacfwd(lambda x: (_errors(static, True, x, targets, 1.0),) * 2, has_aux=True)(logs)


def _polished(static: Any, logs: np.ndarray, targets: _Target) -> tuple[np.ndarray, float]:
    """Trust-region least squares, which follows the narrow valleys that Adam only crawls along."""

    @lru_cache(1)
    def at(point: bytes) -> list[np.ndarray]:
        return [np.asarray(x, float) for x in _linearised(static, logs + np.frombuffer(point), targets)]

    def errors(shift: np.ndarray) -> np.ndarray:
        slopes, values = at(shift.tobytes())
        return values if np.isfinite(slopes).all() else np.nan * values

    if not np.isfinite(errors(0 * logs)).all():
        return logs, np.inf
    found = least_squares(errors, 0 * logs, lambda x: at(x.tobytes())[0], x_scale=0.1, max_nfev=_POLISH_STEPS)  # type: ignore[arg-type]
    return logs + found.x, float(np.linalg.norm(found.fun))


def _target(model: Model, record: Record, fit_initial: bool) -> _Target:
    if not isinstance(record, Record) or record.light is None or record.overexpress:
        raise InputError("Give records from `read` or `generate`, each with its light and with no overexpressed gene.")
    names = [*model.genes, *model.species]
    values = np.stack(
        [
            record.values.get(n, np.nan * record.times) if n not in names[:i] else np.nan * record.times
            for i, n in enumerate(names)
        ],
        1,
    )
    seen = ~np.isnan(values)
    if not seen.any():
        raise InputError(f"{record.name} has none of the series of {model.name}. {choices('', names)}")
    ranges = np.array([np.ptp(v[s]) if s.any() else 0 for v, s in zip(values.T, seen.T, strict=True)])
    if fit_initial:  # a measured species starts from its first value, and nothing from zero
        first = values[0, [names.index(species) for species in model.species]]
        model = model.with_initial(np.maximum(np.where(np.isnan(first), model.initial, first), 1e-4))
    schedule = make_schedule(model, checked_times(record.times), record.light)
    return _Target(
        model.knockout(*record.knockout), schedule, np.nan_to_num(values), seen / np.where(ranges > 0, ranges, np.inf)
    )


def _stacked(targets: list[_Target]) -> _Target:
    def stack(parts: list[np.ndarray], mode: Any) -> np.ndarray:
        most = max(map(len, parts))
        return np.stack([np.pad(p, [(0, most - len(p))] + [(0, 0)] * (p.ndim - 1), mode) for p in parts])

    return _Target(
        jax.tree.map(lambda *leaves: np.stack(leaves), *(t.model for t in targets)),
        Schedule(*(stack(list(parts), "edge") for parts in zip(*(t.schedule for t in targets), strict=True))),
        stack([t.values for t in targets], "constant"),
        stack([t.weights for t in targets], "constant"),
    )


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
        free, frozen: The constants to fit (by default all that are positive), and those to leave out of them.
        fit_initial: Fit each record's initial state too. Otherwise it is the model's.
        starts, spread, seed: The first start is the model. The others scatter its free constants by
            log-normal factors of this width.
        steps, rate: Of the descent.
    """
    model, records = load(model), [records] if isinstance(records, Record) else list(records)
    model.with_constants(**dict.fromkeys([*(free or ()), *frozen], 1.0))
    names = tuple(n for n, v in model.constants.items() if n not in frozen and (v > 0 if free is None else n in free))
    if not (records and names and all(model.constants[n] > 0 for n in names) and starts >= 1 and steps >= 0):
        raise InputError("A fit needs a record, a start, and at least one free constant; free ones must start above 0.")
    targets = _stacked([_target(model, record, fit_initial) for record in records])
    logs = np.log([float(model.constants[name]) for name in names])[:, None]
    logs = logs + spread * np.random.default_rng(seed).normal(size=(starts, len(names))).T * (np.arange(starts) > 0)
    logs = np.vstack([logs, np.zeros((targets.model.initial.size * fit_initial, starts))])
    static = names, fit_initial, step_budget(targets.schedule.times, 25)
    logs, losses = descend(_losses, static, logs, targets, steps, rate, progress)
    for s in np.argsort(losses, kind="stable")[: min(_POLISHED, np.isfinite(losses).sum())]:
        better, loss = _polished(static, logs[:, s], targets)
        if loss < losses[s]:
            logs[:, s], losses[s] = better, loss
    order = np.argsort(losses, kind="stable")
    shifts = logs[len(names) :, order].T.reshape(starts, len(records), -1) if fit_initial else np.zeros((starts, 1, 1))
    initial = np.asarray(targets.model.initial) * np.exp(shifts)
    fitted = (model.with_constants(**dict(zip(names, np.exp(logs[:, s]), strict=False))) for s in order)
    return ConstantsFit(tuple(map(Model.with_initial, fitted, initial[:, 0])), losses[order], initial)
