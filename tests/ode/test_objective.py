"""`ode.objective` for both kinds of source, and the optimiser that they share."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from conftest import quiet
from jax.flatten_util import ravel_pytree
from scipy.optimize import least_squares

import gpuclock as gc
from gpuclock import ode
from gpuclock._runtime.devices import double_precision
from gpuclock.ode._optimiser import Iterate, descend
from gpuclock.ode._posterior import IndependentPrior, Observations, Posterior

ONE = "neurospora-1loop"


@pytest.fixture(scope="module")
def records():
    return ode.generate(ONE, ["LD8:16", "DD"], knockouts="FRQ", hours=48, step=2, noise=False)


@pytest.fixture(scope="module")
def result(records):
    return quiet(gc.fit, ONE, records, gates="01")


def objective_of(kind, result, records):
    if kind == "fit":
        return ode.objective(result)
    wrong = ode.load(ONE).with_constants(vs=1.9, vd=1.2)
    return ode.objective(wrong, records, free=["vs", "vd"], scales=True, fit_initial=False)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["fit", "model"])
def test_the_gradient_agrees_with_differences_in_double_precision(kind, result, records):
    with double_precision():
        objective = objective_of(kind, result, records)
        start, unravel = ravel_pytree(objective.start)
        loss = jax.jit(jax.value_and_grad(lambda point: objective(unravel(point))))
        gradient = np.asarray(loss(start)[1])
        h = 1e-6 if kind == "fit" else 1e-5  # the adaptive solver is not smooth on the finer scale
        directions = np.random.default_rng(0).normal(size=(4, start.size))
        differences = [float(loss(start + h * d)[0] - loss(start - h * d)[0]) / (2 * h) for d in directions]
    assert start.dtype == "float64" and np.abs(differences).min() > 1
    np.testing.assert_allclose(directions @ gradient, differences, rtol=1e-3 if kind == "model" else 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["fit", "model"])
def test_optax_descends_under_jit_and_vmap(kind, result, records):
    objective, optimiser = objective_of(kind, result, records), optax.adam(0.03)

    def step(carried, _):
        parameters, state = carried
        loss, gradient = jax.value_and_grad(objective)(parameters, 0.5)
        update, state = optimiser.update(gradient, state)
        return (optax.apply_updates(parameters, update), state), loss

    def descent(start):
        (parameters, _), losses = jax.lax.scan(step, (start, optimiser.init(start)), length=30)
        return objective.model(parameters), losses

    starts = jax.tree.map(lambda leaf: jnp.stack([leaf, leaf + 0.02]), objective.start)
    models, losses = jax.jit(jax.vmap(descent))(starts)
    assert (losses[:, -1] < 0.6 * losses[:, 0]).all() and losses[0, 0] != losses[1, 0]
    model = jax.tree.map(lambda leaf: leaf[0], models)
    assert model.genes == ("frq", "FRQ") and np.isfinite(ode.trajectory(model, [0, 24])).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["fit", "model"])
def test_the_residuals_make_up_the_loss_and_its_gradient(kind, result, records):
    objective = objective_of(kind, result, records)
    start, unravel = ravel_pytree(objective.start)
    point = start + 0.05
    jacobian, residuals = jax.jit(jax.jacfwd(lambda x: (objective.residuals(unravel(x)),) * 2, has_aux=True))(point)
    loss, gradient = jax.jit(jax.value_and_grad(objective))(unravel(point))
    gradient = ravel_pytree(gradient)[0]
    assert float((residuals**2).sum()) / 2 == pytest.approx(float(loss), rel=1e-3)
    np.testing.assert_allclose(residuals @ jacobian, gradient, atol=0.01 * np.abs(gradient).max())


def test_a_model_starts_from_its_own_constants(records):
    objective = ode.objective(ONE, records, frozen=["n"])
    assert objective.start["initial"].shape == (3, 3) and "n" not in objective.start["constants"]
    for name, value in objective.model(objective.start).constants.items():
        assert value == pytest.approx(ode.load(ONE).constants[name], rel=1e-6)
    with pytest.raises(gc.InputError, match="jax.vmap"):
        objective({"constants": objective.start["constants"]})


def test_a_fit_takes_no_other_records(result, records):
    with pytest.raises(gc.InputError, match="its own records"):
        ode.objective(result, records)
    with pytest.raises(gc.InputError, match="from `read`"):
        ode.objective(ONE)


class Decay(Posterior):
    times: np.ndarray

    def rows(self, points):
        return points[0] * jnp.exp(-points[1] * self.times[:, None]) + points[2]

    def linearised(self, point):
        return self.rows(point[:, None])[:, 0], jax.jacfwd(lambda x: self.rows(x[:, None])[:, 0])(point)


@pytest.mark.parametrize("moving", [[True, True, True], [True, False, True]])
def test_the_descent_ends_where_scipys_does(moving):
    """With outliers, replicates and a sparse prior."""
    rng, times, moving = np.random.default_rng(0), np.linspace(0, 5, 30), np.array(moving)
    values = 3 * np.exp(-0.8 * times) + 0.5 + 0.1 * rng.standard_t(2, (2, times.size))
    observations = Observations(values, rng.uniform(0.5, 1, values.shape), np.full(times.size, 0.1))
    posterior = Decay(observations, IndependentPrior(np.zeros(3), np.array([2, 2, 0.1]), np.arange(3) == 2), times)

    def residuals(free):
        point = jnp.ones(3).at[np.flatnonzero(moving)].set(free)
        return posterior.residuals(point, posterior.rows(point[:, None])[:, 0])

    with double_precision():
        found = descend(posterior, Iterate(jnp.ones(3), jnp.array(30.0), jnp.array(np.inf), values[0]), 30, moving)
        expected = least_squares(jax.jit(residuals), np.ones(moving.sum()), xtol=1e-12, ftol=1e-12)
    np.testing.assert_allclose(np.asarray(found.point)[moving], expected.x, rtol=1e-4)
    assert float(found.loss) == pytest.approx(expected.cost) and (np.asarray(found.point)[~moving] == 1).all()
