"""The level model against plain Python, and the refits behind the intervals of delays against `score`."""

import jax
import numpy as np
import pytest
import reference
from ring_data import problem_of, ring, study, true_fit

from gpuclock._boolean.predictions import plain_cost
from gpuclock._evidence.delays import GeneRefits, Timeline
from gpuclock._evidence.level_data import LevelData
from gpuclock._evidence.level_fit import GeneFits
from gpuclock._evidence.level_model import DELAYS, RUN_IN, LevelPosterior, named
from gpuclock._evidence.level_rules import RuleSpace
from gpuclock._verbs.result import fit_of

CIRCUIT = ring({"from": "A", "to": "C"})


def posterior_and_point(rule_number):
    problem = problem_of(study(), CIRCUIT)
    data, space = LevelData(problem), RuleSpace(problem, 2, (1, 0))
    fits = GeneFits(data, space, data.target(2), 2, 0)
    rule = space.first_rules(space.unregulated)[rule_number]
    point = fits.prior.centre + fits.prior.width * np.random.default_rng(0).normal(0, 0.7, fits.prior.width.size)
    lane = fits.lane(rule, point, fits.target.blocks.size)
    conditions = data.conditions([data.activity(gene, 0) for gene in range(3)])
    arrays = jax.tree.map(jax.numpy.asarray, (lane.observations, lane.prior, conditions, lane.readout, lane.regulation))
    return LevelPosterior(*arrays), point.astype(np.float32)


def plain_rows(posterior, point):
    conditions, readout, regulation = jax.tree.map(
        np.asarray, (posterior.conditions, posterior.readout, posterior.regulation)
    )
    u, rows = named(point.astype(float), 2, readout.most_shift.size), []

    def delayed(table, logit):
        return np.interp((DELAYS - 1) / (1 + np.exp(-logit)), np.arange(DELAYS), table)

    def production(step, r):
        bound = []
        for i, source in enumerate(regulation.sources):
            activity = delayed(conditions.activities[source, :, step, r], u.delay[i]) + 1e-3
            bound.append(1 / (1 + (np.exp(u.threshold[i]) / activity) ** np.exp(u.steepness[i])))
        rule = regulation.table @ np.outer([1 - bound[0], bound[0]], [1 - bound[1], bound[1]]).ravel()
        shift = readout.most_shift[r] * np.tanh(u.phase[r] / readout.most_shift[r])
        angle = 2 * np.pi * (conditions.entrained[step, r] + conditions.free[step, r] * np.exp(u.speed[r]) - shift)
        wave = sum(a * np.cos(k * angle) + b * np.sin(k * angle) for k, (a, b) in enumerate(u.drive.reshape(-1, 2), 1))
        fading = np.exp(-u.fading[0] * conditions.free[step, r])
        return rule * np.exp(wave * fading - np.sqrt(u.drive[:2] @ u.drive[:2] + 0.25) + 0.5)

    decay, courses = np.exp(u.decay[0]), {}
    for r in set(readout.record):
        courses[r] = [production(0, r)]
        for step in range(len(conditions.free) - 1):
            courses[r].append(production(step, r) + (courses[r][-1] - production(step, r)) * np.exp(-decay))
    for r, position in zip(readout.record, readout.position, strict=True):
        state = np.interp(position, range(len(courses[r])), courses[r]) + u.excess[r] * np.exp(
            -decay * (position - RUN_IN)
        )
        level = readout.knee * np.sinh(u.floor[0]) + np.exp(u.scale[0]) * state
        reach = readout.mean / readout.knee / 3
        share = np.tanh(np.sinh(u.background[r] * np.arcsinh(reach)) / reach) / 3
        rows.append(np.arcsinh(3 ** np.tanh(u.factor[r]) * ((1 - share) * level + share * readout.mean) / readout.knee))
    return rows


@pytest.mark.parametrize("rule_number", [0, 5, 12])
def test_the_rows_and_their_jacobian(rule_number):
    posterior, point = posterior_and_point(rule_number)
    rows, jacobian = jax.jit(LevelPosterior.linearised)(posterior, point)
    np.testing.assert_allclose(rows, plain_rows(posterior, point), rtol=1e-4, atol=1e-5)
    whole = jax.jit(jax.jacfwd(lambda at, model: model.rows(at[:, None])[:, 0]))(point, posterior)
    np.testing.assert_allclose(jacobian, whole, rtol=1e-3, atol=1e-5)


def test_a_rules_table_is_the_circuits_own():
    problem = problem_of(study(), CIRCUIT)
    space = RuleSpace(problem, 2, (1, 0))
    assert len(set(space.first_rules(space.unregulated))) == 1 + 2 * 2 + 4 * 2
    for gates in reference.configurations(CIRCUIT):
        table = space.regulation(space.of_model(gates), 2).table
        assert tuple(table > 0) == reference.meaning(CIRCUIT, "C", gates)[1]


def test_a_refit_costs_each_option_as_plain_counting_does():
    result = true_fit()
    timeline = Timeline(fit_of(result).problem)
    refits = GeneRefits(timeline, result.described, 1, timeline.bootstrap_weights(np.random.default_rng(0))[:2])
    costs = refits.option_costs(0)
    for resample, option in np.ndindex(costs.shape):
        refits.chosen[0] = option
        counted = (
            np.repeat(bits[resample], refits.weights[resample].astype(int))
            for bits in (refits.observed, refits.predicted())
        )
        assert costs[resample, option] == pytest.approx(plain_cost("correlation", *counted), abs=1e-5)
