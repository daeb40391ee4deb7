"""The kernels of `infer`, against dense linear algebra and a loop over every rule."""

from itertools import combinations, product
from math import comb

import jax
import numpy as np
import pytest
from scipy.special import logsumexp

from gpuclock._network.kalman import Dynamics
from gpuclock._network.null import NullInputs, NullLane, partial_correlations
from gpuclock._network.rank import CERTAIN, edge_odds
from gpuclock._network.rules import TEMPERING, RuleLane, ScreenInputs, ScreenLane, SetScores, score_sets, screen

SAMPLES, REGULATORS, VARIANTS = 40, 4, 2
RECORD = np.repeat([0, 1], [22, 18])


def single(tree):
    return jax.tree.map(lambda x: x.astype(np.float32) if x.dtype == float else x, tree)


def made_up(seed):
    """Two unevenly sampled records with missing values, one of them the first of its record."""
    rng = np.random.default_rng(seed)
    literals = rng.random((SAMPLES, REGULATORS, VARIANTS))
    seen = ~np.isin(np.arange(SAMPLES), [5, 6, 22, 30])
    starts = np.isin(np.arange(SAMPLES), [0, 23])
    transition = rng.uniform(0.3, 0.8, SAMPLES)
    level = np.zeros(SAMPLES)
    for k in range(1, SAMPLES):
        rate = literals[k, 0, 0] * (1 - literals[k, 2, 1]) + 0.4 * literals[k, 3, 0]
        level[k] = transition[k] * level[k - 1] + (1 - transition[k]) * rate
    dynamics = Dynamics(
        level=(level + 0.03 * rng.normal(size=SAMPLES)) * seen,
        starts=starts,
        scored=seen & ~starts,
        transition=transition,
        input_gain=1 - transition,
        process_variance=rng.uniform(0.1, 0.5, SAMPLES),
        measurement_variance=rng.uniform(0.3, 1, SAMPLES),
        treated=1.0 * (np.arange(SAMPLES) % 22 < 10),
        treatment=np.array([2.0, 0.5])[RECORD],
    )
    return literals, dynamics


class Dense:
    """Generalised least squares, with the covariance of all measurements written out."""

    def __init__(self, model):
        carried = np.zeros((SAMPLES, SAMPLES))  # the share of what was added at one sample that is left at another
        for k in range(SAMPLES):
            carried[k] = 0 if model.starts[k] else model.transition[k] * carried[k - 1]
            carried[k, k] = 1
        rows, later = carried[model.scored], ~model.starts
        self.effect = rows * model.input_gain * later
        push = np.stack([self.effect @ (model.treated * np.sqrt(model.treatment) * (RECORD == r)) for r in (0, 1)])
        covariance = rows * np.where(later, model.process_variance, model.measurement_variance) @ rows.T + np.diag(
            model.measurement_variance[model.scored]
        )
        self.root = np.linalg.cholesky(covariance + push.T @ push)
        self.target = np.linalg.solve(self.root, model.level[model.scored] - rows @ (model.level * model.starts))
        self.count = self.target.size

    def fit(self, *rates):
        design = np.linalg.solve(self.root, self.effect @ np.column_stack([np.ones(SAMPLES), *rates]))
        slopes, squares = np.linalg.lstsq(design, self.target)[:2]
        return slopes[1:], squares[0]

    def evidence(self, *rates):
        unexplained = self.fit(*rates)[1] / self.fit()[1]
        n = self.count
        return (n - len(rates)) / 2 * np.log(1 + n) - n / 2 * np.log(1 + n * unexplained)

    def joined(self, left, right):
        """Each form's tempered evidence with its prior, and its value."""
        products = [x * y for x in (left, 1 - left) for y in (right, 1 - right)]
        forms = [(TEMPERING * self.evidence(rate) + np.log(1 / 8), rate) for rate in products]
        total = self.fit(left, right)[0] @ [left, right]
        return [(TEMPERING * self.evidence(left, right) + np.log(1 / 2), total), *forms]


@pytest.mark.parametrize("seed", [0, 1])
def test_sets_score_as_a_loop_over_their_rules_does(seed):
    literals, dynamics = made_up(seed)
    found = jax.jit(score_sets)(*single((literals, RuleLane(dynamics, np.arange(REGULATORS)))))
    dense, variants = Dense(dynamics), literals.transpose(1, 2, 0)
    singles = [logsumexp([TEMPERING * dense.evidence(x) for x in one], b=1 / VARIANTS) for one in variants]
    np.testing.assert_allclose(found.single, singles, atol=0.01)
    for p, (a, b) in enumerate(combinations(range(REGULATORS), 2)):
        rules = [rule for x, y in product(variants[a], variants[b]) for rule in dense.joined(x, y)]
        pair = logsumexp([evidence for evidence, _ in rules], b=1 / VARIANTS**2)
        assert found.pair[p] == pytest.approx(pair, abs=0.06)
        best = max(rules, key=lambda rule: rule[0])[1]
        best = (best - best.min()) / np.ptp(best)
        for c in {*range(REGULATORS)} - {a, b}:
            grown = logsumexp([evidence for x in variants[c] for evidence, _ in dense.joined(best, x)], b=1 / VARIANTS)
            assert found.triple[p, c] == pytest.approx(pair + grown - TEMPERING * dense.evidence(best), abs=0.2)
    # The level was made from 0 AND NOT 2, plus 3. Pair 1 is (0, 2).
    np.testing.assert_allclose(found.pair_sign[1], [1, -1], atol=0.2)
    np.testing.assert_allclose(found.triple_sign[1, 3], [1, -1, 1], atol=0.2)


def test_screening_is_forward_selection():
    literals, dynamics = made_up(0)
    allowed = np.array([True, True, True, False])
    found = jax.jit(screen)(*single((ScreenInputs(literals, np.eye(2)[RECORD]), ScreenLane(dynamics, allowed))))
    dense = Dense(dynamics)
    null_evidence = -np.log(np.diag(dense.root)).sum() - dense.count / 2 * np.log(dense.fit()[1])
    assert found.null_evidence == pytest.approx(null_evidence, abs=0.01)
    chosen, left, best = [], {0, 1, 2}, 0
    while left:
        r, v = max(product(left, range(VARIANTS)), key=lambda at: dense.evidence(*chosen, literals[:, at[0], at[1]]))
        chosen.append(literals[:, r, v])
        left.remove(r)
        best = max(best, dense.evidence(*chosen) - len(chosen) * np.log(3))
    assert best > 5
    assert found.regulated == pytest.approx(best, abs=0.1)
    assert (found.sign[0], found.sign[2]) == (1, -1)


def test_foresight_is_the_best_partial_correlation():
    rng = np.random.default_rng(0)
    literals, flips = rng.random((SAMPLES, REGULATORS, VARIANTS)), rng.choice([-1.0, 1.0], (SAMPLES, 3))
    scored = np.arange(SAMPLES) > 3
    own = np.linalg.qr(rng.normal(size=(SAMPLES, 3)) * scored[:, None])[0]
    residuals, moves = rng.normal(size=SAMPLES) * scored, rng.permutation(SAMPLES)[None]
    target = NullLane(residuals, own, 1.0 * scored, moves, np.array([False, True, True, True]))
    found = jax.jit(partial_correlations)(*single((NullInputs(literals, flips), target)))

    def best(regulators, values):
        def squares(design):
            return np.linalg.lstsq(design[scored], values[scored])[1][0]

        return max(1 - squares(np.c_[own, x]) / squares(own) for x in regulators[:, 1:].reshape(SAMPLES, -1).T)

    assert found.real == pytest.approx(best(literals, residuals), abs=1e-3)
    assert found.moved[0] == pytest.approx(best(literals[moves[0]], residuals), abs=1e-3)
    np.testing.assert_allclose(found.flipped, [best(literals, residuals * flip) for flip in flips.T], atol=1e-3)


@pytest.mark.parametrize("required, forbidden", [((), ()), ((1,), ()), ((), (4,)), ((0, 2), (3,))])
def test_odds_are_sums_over_sets(required, forbidden):
    rng = np.random.default_rng(0)
    pairs = list(combinations(range(5), 2))
    evidence = {members: 2 * rng.normal() for size in (1, 2, 3) for members in combinations(range(5), size)}
    scores = SetScores(
        single=np.array([[evidence[c,] for c in range(5)]]),
        single_sign=-np.ones((1, 5)),
        pair=np.array([[evidence[pair] for pair in pairs]]),
        pair_sign=-np.ones((1, 10, 2)),
        triple=np.array([[[evidence.get(tuple(sorted((*pair, c))), 50) for c in range(5)] for pair in pairs]]),
        triple_sign=-np.ones((1, 10, 5, 3)),
    )
    allowed = ~np.isin(range(5), forbidden)
    odds = edge_odds(scores, np.zeros(1), allowed, np.isin(range(5), required), allowed.sum())
    weights = {
        members: np.exp(value) / comb(allowed.sum() - len(required), len(members) - len(required))
        for members, value in (evidence | {(): 0}).items()
        if {*required} <= {*members} and not {*forbidden} & {*members}
    }
    for c in np.flatnonzero(allowed):
        share = sum(weight for members, weight in weights.items() if c in members) / sum(weights.values())
        assert odds.log_odds[c] == pytest.approx(CERTAIN if c in required else np.log(share / (1 - share)))
        assert odds.sign[c] == pytest.approx(-1)
