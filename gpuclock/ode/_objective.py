"""`objective`: the loss of a fit, for a user's own optimiser or sampler."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from .._core.record import Record
from .._errors import InputError
from .._verbs.result import Result, fit_of
from ._files import AnyModel, load
from ._hybrid.descent import Fitter
from ._hybrid.kernel import RunIn, run
from ._hybrid.posterior import Program, SmoothPosterior
from ._hybrid.priors import PRIORS
from ._hybrid.protocol import make_protocol
from ._hybrid.reactions import as_reactions, first_scenario
from ._hybrid.search import CLOSED, FINENESS, fitter_for, leaders
from ._model import Model
from ._model_posterior import ModelPosterior
from ._model_problem import model_problem

Named = dict[str, Any]
_HISTORIES = 4


class Objective(eqx.Module):
    """A differentiable loss. Every method takes parameters shaped as `start`, and works under `jit`, `vmap` and `grad`.

    Attributes:
        start: Unconstrained float arrays by name: the seed from the Boolean fit, or the logarithms of the model's
            own constants.
    """

    start: Named

    @abstractmethod
    def __call__(self, parameters: Named, ease: ArrayLike = 0.0) -> Float[Array, ""]:
        """Minus the log posterior, up to a constant: a robust loss on every replicate, plus the prior.

        An oscillator's loss has many local minima, and an `ease` between 0 and 1 gives one with fewer. For a fit it
        is how far regulators are read from the data. For a model it is the share of each record, after the first
        12 h, that is left out. Lower it to 0 during a descent.
        """

    @abstractmethod
    def residuals(self, parameters: Named, ease: ArrayLike = 0.0) -> Float[Array, "residual"]:
        """The vector for a least-squares solver. Half the sum of its squares is the loss."""

    @abstractmethod
    def model(self, parameters: Named) -> Model:
        """The ODE model that has these parameters."""

    def __hash__(self) -> int:
        """`jax.jit` needs this, and Equinox's own fails on arrays."""
        return id(self)

    def _checked(self, parameters: Named) -> Named:
        shapes = jax.tree.map(jnp.shape, self.start)
        if not isinstance(parameters, Mapping) or jax.tree.map(jnp.shape, dict(parameters)) != shapes:
            raise InputError("Parameters need the names and shapes of `objective.start`. For many, use `jax.vmap`.")
        return parameters


def _as_floats(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), tree)


class _SmoothObjective(Objective):
    _posterior: SmoothPosterior
    _fitter: Fitter = eqx.field(static=True)
    _gates: str = eqx.field(static=True)

    def _with_history(self, parameters: Named, ease: ArrayLike) -> tuple[Array, SmoothPosterior, Array, Array]:
        parameters = self._checked(parameters)
        point = jnp.concatenate([parameters[name] for name in PRIORS if name in parameters])
        eased = replace(self._posterior, run_in=self._posterior.run_in._replace(pull=jnp.asarray(ease, point.dtype)))
        return point, *eased.with_best_history(point, 2, _HISTORIES)

    def __call__(self, parameters: Named, ease: ArrayLike = 0.0) -> Float[Array, ""]:
        _, posterior, loss, _ = self._with_history(parameters, ease)
        return loss + posterior.switch_cost(lax.stop_gradient(posterior.parameters))

    def residuals(self, parameters: Named, ease: ArrayLike = 0.0) -> Float[Array, "residual"]:
        point, posterior, _, rows = self._with_history(parameters, ease)
        switch_cost = posterior.switch_cost(lax.stop_gradient(posterior.parameters))
        return jnp.append(posterior.residuals(point, rows), jnp.sqrt(2 * switch_cost))

    def model(self, parameters: Named) -> Model:
        (_, posterior, _, _), data = self._with_history(parameters, 0.0), self._fitter.data
        (wiring, layout, days, _), nowhere = posterior.program, np.zeros((1, 3), int)
        protocol = make_protocol(
            [first_scenario(data)],
            nowhere,
            len(wiring.rules),
            data.day,
            fineness=FINENESS,
            standard_guide=data.standard_guide,
        )
        constants = layout.constants(layout.values(posterior.parameters[:, None]))
        logic = jax.tree.map(lambda table: table[..., None], posterior.logic)
        start = run(wiring, days, protocol, posterior.run_in, constants, logic).start
        state = jax.tree.map(lambda levels: levels[:, 0, 0], start)
        return as_reactions(self._fitter, self._gates, posterior.parameters, state)


def _smooth_objective(result: Result) -> Objective:
    fit = fit_of(result)
    coarse, (boolean,) = fitter_for(fit), leaders(fit, 1)
    fitter, prior = coarse.with_data(coarse.data, FINENESS), coarse.prior
    seed = prior.imitating(fit.problem.circuit, boolean)
    member = jax.tree.map(lambda lanes: lanes[..., 0], fitter.lanes(fitter.members([boolean.gates], [seed])))
    program = Program(fitter.wiring, prior.layout, CLOSED.days)
    posterior = SmoothPosterior.of(program, fitter.study, member, RunIn(np.float32(CLOSED.pull), np.int32(CLOSED.days)))
    is_free = np.isin(np.arange(seed.size), prior.free)
    start = {name: seed[rows][is_free[rows]] for name, rows in prior.rows.items() if is_free[rows].any()}
    return _SmoothObjective(_as_floats(start), jax.tree.map(jnp.asarray, posterior), fitter, boolean.gates)


class _ModelObjective(Objective):
    _posterior: ModelPosterior
    _model: Model

    def _point(self, parameters: Named) -> Array:
        parameters, posterior = self._checked(parameters), self._posterior
        constants = jnp.stack([parameters["constants"][name] for name in posterior.names])
        others = [jnp.ravel(parameters[part]) for part in posterior.sizes._fields[1:] if part in parameters]
        return jnp.concatenate([constants, *others])

    def __call__(self, parameters: Named, ease: ArrayLike = 0.0) -> Float[Array, ""]:
        points, posterior = self._point(parameters)[:, None], replace(self._posterior, mode="reverse").up_to(1 - ease)
        return posterior.losses(points, posterior.rows(points))[0]

    def residuals(self, parameters: Named, ease: ArrayLike = 0.0) -> Float[Array, "residual"]:
        point, posterior = self._point(parameters), replace(self._posterior, mode="either").up_to(1 - ease)
        return posterior.residuals(point, posterior.rows(point[:, None])[:, 0])

    def model(self, parameters: Named) -> Model:
        point = self._point(parameters)
        return self._posterior.with_constants(self._model, point).with_initial(self._posterior.first_states(point)[0])


def _model_objective(model: Model, posterior: ModelPosterior) -> Objective:
    unknowns = posterior.unpacked(posterior.prior.centre)
    start = {part: values for part, values in unknowns._asdict().items() if values.size}
    start["constants"] = dict(zip(posterior.names, unknowns.constants, strict=True))
    if "initial" in start:
        start["initial"] = unknowns.initial.reshape(-1, len(model.species))
    return _ModelObjective(_as_floats(start), jax.tree.map(jnp.asarray, posterior), model)


def objective(
    source: Result | AnyModel,
    records: Record | Sequence[Record] | None = None,
    *,
    free: Sequence[str] | None = None,
    frozen: Sequence[str] = (),
    fit_initial: bool | None = None,
    scales: bool = False,
    entrain: int = 0,
) -> Objective:
    """The loss that `refine` or `fit_constants` minimises, to hand to optax, a least-squares solver or a sampler.

    It is in JAX's present precision. The keywords are those of `fit_constants`, and are only for an ODE model.

    Args:
        source: What `fit` returned, for the smooth form of its best clock on its own records. Or an ODE model: a
            `Model`, a built-in name or a saved one.
        records: For an ODE model, what to fit it to.
        free: The constants to fit; by default all that are positive.
        frozen: Constants to leave out of those.
        fit_initial: Fit each record's initial state too, as is done unless `entrain` is given.
        scales: Fit a scale for each series.
        entrain: The days for which the model is entrained before each record.
    """
    if not isinstance(source, Result):
        model = load(source)
        return _model_objective(
            model, model_problem(model, records, free, frozen, fit_initial, scales, entrain).posterior
        )
    if records is not None or free is not None or fit_initial is not None or frozen or scales or entrain:
        raise InputError(
            "A fit brings its own records and parameters, so give nothing beside it. For other records or options, "
            "pass an ODE model, such as `ode.refine(result)[0].model`."
        )
    return _smooth_objective(source)
