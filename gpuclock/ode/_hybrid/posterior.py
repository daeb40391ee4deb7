"""The loss of one smooth model, and its whole descent, as pure JAX."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from ..._core.wiring import Wiring
from ..._runtime.tiles import Groups, over_lanes
from .._optimiser import TRIALS, Iterate, descend
from .._posterior import IndependentPrior, Observations, Point, Points, Posterior
from .dual import lanewise, seeded
from .kernel import Outcome, RunIn, SmoothProtocol, TruthTables, run
from .measurements import Measurements
from .phenotypes import PhenotypeTargets
from .priors import CERTAIN, ParameterLayout, Vectors

SWITCH_COST = 10.0  # in log posterior: the evidence needed that records began with a switch
_PROBE_DAYS = 3


class Readout(NamedTuple):
    """How the kernel's levels are measured, by row."""

    series: Int[np.ndarray, "row"]  # a position in [units, gene]
    batch: Int[np.ndarray, "row"]
    trough: Float[np.ndarray, "row 1"]
    knee: Float[np.ndarray, "row 1"]

    @classmethod
    def of(cls, data: Measurements, record: np.ndarray, gene: np.ndarray) -> "Readout":
        series = np.array(data.grouping.units)[record] * len(data.circuit.genes) + gene
        trough, knee = (data.of_scales(field).reshape(-1, 1)[series] for field in ("trough", "knee"))
        return cls(series, np.array(data.grouping.batch)[record], trough, knee)

    def transformed(self, layout: ParameterLayout, values: Vectors, levels: Any) -> Any:
        """Levels [..., row, lane] on the scale on which errors are alike, given `ParameterLayout.values`."""
        background = self.trough * values[layout.rows["background"]][self.series]
        measured = levels * values[layout.rows["gain"]][self.series] + background
        measured = measured * values[layout.rows["batch"]][self.batch]
        return levels.__array_namespace__().asinh(measured / self.knee)


class Study(NamedTuple):
    """What all members of a fit share."""

    protocol: SmoothProtocol
    observations: Observations  # the samples; the probe's unevenness from day to day; the misses of phenotypes
    samples: Readout
    probe: Readout
    free: Int[np.ndarray, "free"]  # the parameters that the data can affect
    width: Float[np.ndarray, "free"]  # of their priors
    sparse: np.ndarray
    phenotypes: PhenotypeTargets | None


class Member(NamedTuple):
    """What each has of its own."""

    logic: TruthTables
    parameters: Float[Array, "parameter"]
    centre: Float[Array, "parameter"]  # of the prior
    row_weights: Float[Array, "row"]
    damping: Float[Array, ""]


class Program(NamedTuple):
    """What the code is compiled for."""

    wiring: Wiring
    layout: ParameterLayout
    most_days: int | None  # see `run`
    fused: Callable[[Any], Any] = Groups(1).fused  # how the kernel is compiled


class SmoothPosterior(Posterior):
    """Its points are the free parameters. The others are those of `parameters`."""

    program: Program = eqx.field(static=True)
    study: Study
    logic: TruthTables
    parameters: Float[Array, "parameter"]
    run_in: RunIn

    @classmethod
    def of(cls, program: Program, study: Study, member: Member, run_in: RunIn) -> "SmoothPosterior":
        observations = study.observations._replace(weights=study.observations.weights * member.row_weights)
        prior = IndependentPrior(member.centre[study.free], study.width, study.sparse)
        return cls(observations, prior, program, study, member.logic, member.parameters, run_in)

    def completed(self, points: Points) -> Float[Array, "parameter lane"]:
        others = jnp.broadcast_to(self.parameters[:, None], (self.parameters.size, points.shape[1]))
        return others.astype(points.dtype).at[self.study.free].set(points)

    def _compared(self, values: Array, levels: Array) -> Float[Array, "row lane"]:
        samples, probe = self.study.samples, self.study.probe
        measured = samples.transformed(self.program.layout, values, levels[: samples.series.size])
        end = samples.series.size + _PROBE_DAYS * probe.series.size
        days = levels[samples.series.size : end].reshape(_PROBE_DAYS, probe.series.size, levels.shape[1])
        first, second, third = jnp.arcsinh((days + probe.trough) / probe.knee)
        misses = [self.study.phenotypes.rows(levels[end:])] if self.study.phenotypes else []
        return jnp.concatenate([measured, (first + third) / 2 - second, *misses])

    def rows_of(self, parameters: Any) -> Any:
        """The rows for whole vectors of parameters, which may be a `Dual`."""
        wiring, layout, most_days, fused = self.program

        def simulate(protocol: SmoothProtocol, run_in: RunIn, values: Any, logic: TruthTables) -> list[Any]:
            in_lanes = jax.tree.map(lambda table: table[..., None], logic)
            return [run(wiring, most_days, protocol, run_in, layout.constants(values), in_lanes).levels]

        values = lanewise(layout.values, parameters)
        (levels,) = fused(simulate)(self.study.protocol, self.run_in, values, self.logic)
        return lanewise(self._compared, values, levels)

    def rows(self, points: Points) -> Float[Array, "row lane"]:
        return self.rows_of(self.completed(points))

    def linearised(self, point: Point) -> tuple[Float[Array, "row"], Float[Array, "row parameter"]]:
        rows = self.rows_of(lanewise(self.completed, seeded(point)))
        return rows.value[:, 0], rows.tangent[:, : point.size]

    def switch_cost(self, parameters: Array) -> Array:
        return SWITCH_COST * self.program.layout.value("switched", parameters).sum(0)

    def with_best_history(
        self, point: Point, switches: ArrayLike, lanes: int = TRIALS
    ) -> tuple["SmoothPosterior", Array, Array]:
        """A copy with the history that suits this point best, and the point's loss and rows under it.

        With one of `switches` the mutants' history is chosen, and with two the wild types' as well.
        """
        points, histories = jnp.tile(point[:, None], lanes), self.program.layout.rows["switched"]
        bits = np.array([[1], [0]])  # of a lane's number, for wild types and for mutants
        tried = np.where(np.arange(lanes) >> bits & 1, CERTAIN, -CERTAIN)
        parameters = self.completed(points)
        parameters = parameters.at[histories].set(jnp.where(bits < switches, tried, parameters[histories]))
        rows = self.rows_of(parameters)
        losses = self.losses(points, rows)
        best = (losses + self.switch_cost(parameters)).argmin()
        return replace(self, parameters=parameters[:, best]), losses[best], rows[:, best]


class DescentPlan(NamedTuple):
    """The stages of a descent, padded to a fixed length so that all plans share a compilation."""

    stages: Int[ArrayLike, ""]
    run_in: RunIn  # by stage, as the rest
    switches: Int[Array, "stage"]
    steps: Int[Array, "stage"]


def _descent(program: Program, study: Study, plan: DescentPlan, member: Member) -> tuple[Array, Iterate]:
    """The member's last parameters, and its last iterate."""

    def through(stage: Array, carried: tuple[Array, Iterate]) -> tuple[Array, Iterate]:
        parameters, iterate = carried
        run_in = jax.tree.map(lambda by_stage: by_stage[stage], plan.run_in)
        posterior = SmoothPosterior.of(program, study, member._replace(parameters=parameters), run_in)
        posterior, loss, rows = posterior.with_best_history(iterate.point, plan.switches[stage])
        iterate = descend(posterior, iterate._replace(loss=loss, rows=rows), plan.steps[stage])
        parameters = posterior.completed(iterate.point[:, None])[:, 0]
        return parameters, iterate._replace(loss=iterate.loss + posterior.switch_cost(parameters))

    unknown = jnp.full_like(member.damping, jnp.inf)
    start = Iterate(member.parameters[study.free], member.damping, unknown, jnp.zeros_like(member.row_weights))
    return lax.fori_loop(0, plan.stages, through, (member.parameters, start))


def descents(
    groups: Groups, program: Program, shared: tuple[Study, DescentPlan], members: Member
) -> tuple[Array, Iterate]:
    """A kernel for `Runner`, with a member in each lane."""
    program = program._replace(fused=groups.fused)
    return over_lanes(partial(_descent, program, *shared), members)


def simulations(
    program: Program, shared: tuple[SmoothProtocol, RunIn], members: tuple[Float[Array, "parameter lane"], TruthTables]
) -> Outcome:
    """Another, which only runs them."""
    parameters, logic = members
    constants = program.layout.constants(program.layout.values(parameters))
    return run(program.wiring, program.most_days, *shared, constants, logic)
