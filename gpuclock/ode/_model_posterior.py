"""The loss of any ODE model on some records, and its whole descent, as pure JAX."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._runtime.tiles import over_lanes
from ._model import Model
from ._optimiser import Iterate, step
from ._posterior import Point, Points, Posterior
from ._samples import RowReadout
from ._solve import Schedule, integrate

_FIRST_HOURS = 12.0
_MOST_WEIGHT = 1e6
_DIVERGED = math.asinh(1e7)  # as a row: about a million times the peak of the data


class Unknowns(NamedTuple):
    """The parts of a point, each a vector. Those that are not fitted are empty."""

    constants: Any  # logarithms, like all but the offsets
    initial: Any  # of factors on each record's first state, by record and then species
    scales: Any  # of what turns the model's levels into those measured, by gauge
    offsets: Any  # as a share of the range, by gauge that has lost its zero
    batches: Any  # of a factor for each batch but the first
    excess: Any  # of a factor on the level of each overexpressed gene


class Setting(NamedTuple):
    """One record's; or all of them, on a leading axis."""

    model: Model  # with the record's genotype, and its first state
    schedule: Schedule  # its first time is the start of the run, and the rest are those of the record
    shiftable: Float[np.ndarray, "species"]  # 1 where the first state is fitted
    raised: Float[np.ndarray, "excess species"]  # 1 for the species of each gene that this record overexpresses


class ModelPosterior(Posterior):
    names: tuple[str, ...] = eqx.field(static=True)  # of the free constants
    sizes: Unknowns = eqx.field(static=True)
    max_steps: int = eqx.field(static=True)
    mode: str = eqx.field(static=True)  # of differentiation
    settings: Setting
    readout: RowReadout
    offset_gauges: Int[np.ndarray, "offset"]

    def unpacked(self, point: Any) -> Unknowns:
        ends = np.cumsum(self.sizes).tolist()
        return Unknowns(*(point[end - size : end] for size, end in zip(self.sizes, ends, strict=True)))

    def first_states(self, point: Any) -> Float[Any, "record species"]:
        """In NumPy or in JAX, as the point is."""
        unknowns, settings, arrays = self.unpacked(point), self.settings, point.__array_namespace__()
        shifts = (settings.raised * unknowns.excess[:, None]).sum(1)
        if self.sizes.initial:
            shifts = shifts + settings.shiftable * unknowns.initial.reshape(shifts.shape)
        return settings.model.initial * arrays.exp(shifts)

    def with_constants(self, model: Model, point: Any) -> Model:
        values = point.__array_namespace__().exp(self.unpacked(point).constants)
        return model.with_constants(**dict(zip(self.names, values, strict=True)))

    def levels(self, point: Point) -> Float[Array, "row"]:
        """What the model gives for each row, in its own units."""
        tolerance = 1e-8 if point.dtype == jnp.float64 else 1e-5

        def of_record(setting: Setting, first_state: Array) -> Float[Array, "time column"]:
            model = self.with_constants(setting.model, point).with_initial(first_state)
            states = integrate(model, setting.schedule, tolerance, self.max_steps, self.mode)[1:]
            return jnp.concatenate([model.observe(states), states], axis=1)

        readout = self.readout
        levels = jax.vmap(of_record)(self.settings, self.first_states(point))[
            readout.record, readout.time, readout.column
        ]
        return jnp.where(readout.is_logarithm, jnp.exp2(levels * readout.is_logarithm), levels)

    def _rows_at(self, point: Point) -> Float[Array, "row"]:
        unknowns, readout, levels = self.unpacked(point), self.readout, self.levels(point)
        if self.sizes.scales:
            factors = unknowns.scales[readout.gauge] + jnp.pad(unknowns.batches, (1, 0))[readout.batch]
            offsets = jnp.zeros_like(unknowns.scales).at[self.offset_gauges].set(unknowns.offsets)
            levels = levels * jnp.exp(factors) + offsets[readout.gauge] * readout.unit
        return jnp.arcsinh((levels - readout.shift) / readout.unit / readout.knee)

    def rows(self, points: Points) -> Float[Array, "row lane"]:
        return over_lanes(self._rows_at, points)

    def linearised(self, point: Point) -> tuple[Float[Array, "row"], Float[Array, "row parameter"]]:
        jacobian, rows = jax.jacfwd(lambda point: (self._rows_at(point),) * 2, has_aux=True)(point)
        return rows, jacobian

    def weighted(self, weights: ArrayLike) -> "ModelPosterior":
        return replace(self, observations=self.observations._replace(weights=self.observations.weights * weights))

    def up_to(self, share: ArrayLike) -> "ModelPosterior":
        """With only the first hours of each record, and this share of the rest. Nothing later is solved."""
        times = self.settings.schedule.times
        horizon = times[:, 1:2] + _FIRST_HOURS + share * (times[:, -1:] - times[:, 1:2])
        is_seen = (times <= horizon)[self.readout.record, self.readout.time + 1]
        schedule = self.settings.schedule._replace(times=jnp.minimum(times, horizon))
        return replace(self, settings=self.settings._replace(schedule=schedule)).weighted(is_seen)

    def worth(self, rows: Any) -> Any:
        """What a measurement counts for, if the errors of these rows are smaller than were expected."""
        misfit = self.observations.misfit(rows[:, None]).sum()
        return (self.observations.weights.sum() / (2 * misfit + 1e-30)).clip(1, _MOST_WEIGHT)


class Steps(NamedTuple):
    """The steps of a descent, by when each phase ends."""

    growing: ArrayLike  # the horizon reaches the end of the records
    expecting: ArrayLike  # from then on, a measurement has its `worth`
    all: ArrayLike


class Start(NamedTuple):
    point: Float[Array | np.ndarray, "parameter"]
    moving: Bool[Array | np.ndarray, "parameter"]  # a profile holds one still
    damping: Float[Array | np.ndarray, ""]


def _descent(posterior: ModelPosterior, steps: Steps, start: Start) -> Iterate:
    def one_step(count: Array, iterate: Iterate) -> Iterate:
        worth = jnp.where(count >= steps.expecting, posterior.worth(iterate.rows), 1)
        share = (count + 1) / (jnp.asarray(steps.growing) + 1)
        moved = step(posterior.up_to(share).weighted(worth), iterate, start.moving)
        # The loss is of logarithms, so it stays finite for a model that has run away.
        return moved._replace(loss=jnp.where(jnp.abs(moved.rows).max() < _DIVERGED, moved.loss, jnp.inf))

    def is_alive(carried: tuple[Array, Iterate]) -> Array:
        """A solver that fails is slow, so a start that diverges is given up."""
        return (carried[0] < steps.all) & jnp.isfinite(carried[1].loss)

    point, damping, rows = map(jnp.asarray, (start.point, start.damping, posterior.observations.values[0]))
    first = Iterate(point, damping, jnp.zeros_like(damping), rows)
    return lax.while_loop(is_alive, lambda carried: (carried[0] + 1, one_step(*carried)), (jnp.array(0), first))[1]


def model_descents(shared: tuple[ModelPosterior, Steps], starts: Start) -> Iterate:
    """A kernel for `Runner`, with a start in each lane."""
    return over_lanes(partial(_descent, *shared), starts)
