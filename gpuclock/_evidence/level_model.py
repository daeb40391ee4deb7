"""One gene's measured levels, explained by its regulators' measured levels. It is what every verdict is fitted with.

    production = rule(regulators) * drive, changed by light
    dx/dt      = decay * (production - x)
    level      = floor + scale * x
    measured   = factor * (level, of whose mean some share is replaced by background)

A regulator acts after a delay, through a Hill function. The *rule* is a truth table, interpolated multilinearly, so
every rule of every gene runs in one batch. The *drive* is a daily waveform of the gene's own, with a phase and a
period in each record: a rhythm that the gene merely shares with its regulator needs no edge. The factor and the
background belong to each record, and reach as far as a batch could.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from .._core import cutoffs
from ..ode._optimiser import Iterate, descend
from ..ode._posterior import IndependentPrior, Observations, Point, Points, Posterior

STEPS_PER_CYCLE = 12
RUN_IN = 5
"""Steps before a record's first sample."""
DELAYS = 12
"""How many delays each input is tabulated at."""
HARMONICS = 3
_FIRST_DAMPING = 30.0
_LEAST_ACTIVITY = 1e-3

Numbers = Any
"""NumPy arrays while a lane is built, and JAX's in the kernel."""


class LevelUnknowns(NamedTuple):
    """A point, by name. Positive quantities are logarithms, and bounded ones are logits."""

    decay: Float[Numbers, "1"]  # per step
    scale: Float[Numbers, "1"]
    floor: Float[Numbers, "1"]  # on the scale of the rows
    light: Float[Numbers, "4"]  # its delay; the factor, the added rate and the burst at dawn that it causes
    fading: Float[Numbers, "1"]  # of the drive in a free run, per cycle
    drive: Float[Numbers, "2*harmonic"]
    delay: Float[Numbers, "input"]
    threshold: Float[Numbers, "input"]
    steepness: Float[Numbers, "input"]
    factor: Float[Numbers, "record"]
    background: Float[Numbers, "record"]
    phase: Float[Numbers, "record"]  # of the drive, in cycles
    speed: Float[Numbers, "record"]  # of the drive in a free run
    excess: Float[Numbers, "record"]  # of x at the first sample, as when a gene was only just knocked out

    def point(self) -> np.ndarray:
        return np.concatenate([np.ravel(field) for field in self]).astype(np.float32)


_OF_EACH_RECORD = 5


def _sizes(inputs: int, records: int) -> list[int]:
    return [1, 1, 1, 4, 1, 2 * HARMONICS, *[inputs] * 3, *[records] * _OF_EACH_RECORD]


def named(point: Numbers, inputs: int, records: int) -> LevelUnknowns:
    ends = np.cumsum([0, *_sizes(inputs, records)])
    return LevelUnknowns(*(point[start:stop] for start, stop in zip(ends, ends[1:], strict=False)))


class LevelInputs(NamedTuple):
    """What the lanes of a study share. Each step holds the mean over that interval of time."""

    activities: Float[Numbers, "source delay step record"]  # as a share of the wild type's peak
    light: Float[Numbers, "delay step record"]
    dawn: Float[Numbers, "step record"]  # 1 as the light comes on, and soon 0
    entrained: Float[Numbers, "step record"]  # cycles passed under a light cycle
    free: Float[Numbers, "step record"]  # and in a free run


class LevelReadout(NamedTuple):
    """How a gene's state becomes its rows, which are `arcsinh(level / knee)`: linear below the knee, log above it."""

    record: Int[Numbers, "row"]
    position: Float[Numbers, "row"]  # in steps
    knee: Float[Numbers, ""]
    mean: Float[Numbers, ""]  # of the wild type's level
    most_shift: Float[Numbers, "record"]  # of the drive, in cycles


class Regulation(NamedTuple):
    sources: Int[Numbers, "input"]
    table: Float[Numbers, "state"]  # the first input is the highest bit


def _delayed(table: Float[Array, "delay step record"], logit: Array) -> Float[Array, "step record"]:
    position = (DELAYS - 1) * jax.nn.sigmoid(logit)
    before = jnp.minimum(lax.stop_gradient(position).astype(jnp.int32), DELAYS - 2)
    return table[before] + (position - before) * (table[before + 1] - table[before])


class LevelPosterior(Posterior):
    conditions: LevelInputs
    readout: LevelReadout
    regulation: Regulation

    def _named(self, point: Point) -> LevelUnknowns:
        return named(point, len(self.regulation.sources), len(self.readout.most_shift))

    def _rule(self, unknowns: LevelUnknowns) -> Float[Array, "step record"]:
        regulation = self.regulation
        values = jnp.asarray(regulation.table)[:, None, None]
        for place, source in enumerate(regulation.sources):
            activity = _delayed(self.conditions.activities[source], unknowns.delay[place])
            excess = jnp.log(activity + _LEAST_ACTIVITY) - unknowns.threshold[place]
            bound = jax.nn.sigmoid(jnp.exp(unknowns.steepness[place]) * excess)
            if_off, if_on = jnp.split(values, 2)
            values = if_off + bound * (if_on - if_off)
        return values[0]

    def _drive(self, unknowns: LevelUnknowns) -> Float[Array, "step record"]:
        conditions = self.conditions
        shift = self.readout.most_shift * jnp.tanh(unknowns.phase / self.readout.most_shift)
        angle = 2 * jnp.pi * (conditions.entrained + conditions.free * jnp.exp(unknowns.speed) - shift)
        first_cosine, first_sine = cosine, sine = jnp.cos(angle), jnp.sin(angle)
        wave = jnp.zeros_like(angle)
        for weights in unknowns.drive.reshape(HARMONICS, 2):
            wave += weights[0] * cosine + weights[1] * sine
            cosine, sine = cosine * first_cosine - sine * first_sine, sine * first_cosine + cosine * first_sine
        # Less its amplitude, the peak stays near 1, and the scale need not follow every change of shape.
        amplitude = jnp.sqrt(unknowns.drive[0] ** 2 + unknowns.drive[1] ** 2 + 0.25) - 0.5
        return jnp.exp(wave * jnp.exp(-unknowns.fading * conditions.free) - amplitude)

    def _rows(self, point: Point) -> Float[Array, "row"]:
        unknowns, readout = self._named(point), self.readout
        light_delay, light_factor, light_rate, burst = unknowns.light
        lit = _delayed(jnp.asarray(self.conditions.light), light_delay)
        regulated = self._rule(unknowns) * (self._drive(unknowns) + jnp.exp(burst) * self.conditions.dawn)
        production = (regulated + jnp.exp(light_rate) * jnp.maximum(lit, 0)) * jnp.exp(light_factor * lit)
        turnover = -jnp.expm1(-jnp.exp(unknowns.decay[0]))

        def advance(level: Array, made: Array) -> tuple[Array, Array]:
            return level + turnover * (made - level), level

        _, states = lax.scan(advance, production[0], production)
        before = jnp.asarray(readout.position).astype(jnp.int32)
        earlier, later = states[before, readout.record], states[before + 1, readout.record]
        state = earlier + (readout.position - before) * (later - earlier)
        state += unknowns.excess[readout.record] * jnp.exp(-jnp.exp(unknowns.decay) * (readout.position - RUN_IN))
        level = readout.knee * jnp.sinh(unknowns.floor) + jnp.exp(unknowns.scale) * state

        factor = cutoffs.BATCH_FACTOR ** jnp.tanh(unknowns.factor)
        # Near 0 a background moves by steps of the knee, since on a log scale even a small one lifts the troughs.
        reach = cutoffs.BATCH_BACKGROUND * readout.mean / readout.knee
        share = cutoffs.BATCH_BACKGROUND * jnp.tanh(jnp.sinh(unknowns.background * jnp.arcsinh(reach)) / reach)
        level += share[readout.record] * (readout.mean - level)
        return jnp.arcsinh(factor[readout.record] * level / readout.knee)

    def rows(self, points: Points) -> Float[Array, "row lane"]:
        return jax.vmap(self._rows, 1, 1)(points)

    def linearised(self, point: Point) -> tuple[Float[Array, "row"], Float[Array, "row parameter"]]:
        """A record's own parameters touch no other record's rows, so one direction serves all the records at once."""
        records = len(self.readout.most_shift)
        shared = point.size - _OF_EACH_RECORD * records
        direction_of = np.concatenate([np.arange(shared), shared + np.repeat(np.arange(_OF_EACH_RECORD), records)])
        directions = (np.arange(shared + _OF_EACH_RECORD)[:, None] == direction_of).astype(point.dtype)
        rows, jvp = jax.linearize(self._rows, point)
        derivatives = jax.vmap(jvp, out_axes=1)(directions)
        own = jax.nn.one_hot(self.readout.record, records, dtype=point.dtype)
        by_record = (derivatives[:, shared:, None] * own[:, None]).reshape(rows.size, -1)
        return rows, jnp.hstack([derivatives[:, :shared], by_record])


class LevelLane(NamedTuple):
    observations: Observations
    prior: IndependentPrior
    readout: LevelReadout
    regulation: Regulation
    start: Float[Numbers, "parameter"]


class Descent(NamedTuple):
    """What every lane of a call reads."""

    conditions: LevelInputs
    steps: Int[Numbers, "1"]


def fit_levels(descent: Descent, lane: LevelLane) -> Iterate:
    posterior = LevelPosterior(lane.observations, lane.prior, descent.conditions, lane.readout, lane.regulation)
    point = jnp.asarray(lane.start)
    blank = jnp.zeros_like(lane.observations.tolerance)
    start = Iterate(point, jnp.asarray(_FIRST_DAMPING, point.dtype), jnp.asarray(jnp.inf, point.dtype), blank)
    return descend(posterior, start, descent.steps[0])
