"""The evidence for every set of one, two or three regulators of a target.

A literal is a number from 0 to 1 that follows a regulator; its *variants* differ in delay and threshold. A rule
joins two terms in one of five *forms*: a weighted sum, or the product of each term or its complement. The free slope
turns those products into ORs as well. Every form lies in the span of the two terms and their plain product, so only
that one product is filtered, and the rest is algebra on inner products.

Every rule of one or two literals is scored. Rules of three join every literal to the best rule of every pair.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import logsumexp, softmax
from jaxtyping import Array, Bool, Float, Int

from .kalman import (
    Dynamics,
    KalmanFilter,
    KalmanState,
    Whitened,
    inner,
    kalman_step,
    log_bayes_factor,
    make_filter,
    whiten,
)

MOST_REGULATORS = 3

TEMPERING = 0.5
"""The power to which likelihoods are raised. No rule is exactly right, so a sample counts as half of one."""
_COMPLEMENTS = np.array([(0, 0), (0, 1), (1, 0), (1, 1)], np.float32)  # which terms each product negates
_FORM_PRIOR = np.log(np.array([4, 1, 1, 1, 1], np.float32) / 8)  # the sum, then the products

Grid = Float[Array, "left right"]


class ScreenInputs(NamedTuple):
    """What every lane reads."""

    literals: Float[Array, "sample regulator variant"]
    in_record: Float[Array, "sample record"]  # 1 or 0


class ScreenLane(NamedTuple):
    dynamics: Dynamics
    allowed: Bool[Array, "regulator"]


class Screened(NamedTuple):
    null_evidence: Float[Array, ""]  # the log likelihood with no regulator
    regulated: Float[Array, ""]  # the log evidence that the best regulators add to it
    promise: Float[Array, "regulator"]  # the most evidence that each added, at any of the steps
    sign: Float[Array, "regulator"]  # its slope's sign at that step
    treatment: Float[Array, "record"]  # the estimate of its size, in standard deviations of the noise
    learnt: Float[Array, "record"]  # how much the data took from that estimate's variance


def screen(inputs: ScreenInputs, trial: ScreenLane) -> Screened:
    """Forward selection: add the best literal three times, as plain sums.

    That is enough to tell which guesses and which regulators deserve the scoring of every rule.
    """
    samples, regulators, variants = inputs.literals.shape
    kalman = make_filter(trial.dynamics)
    white = whiten(kalman, inputs.literals.reshape(samples, -1))
    count = jnp.sum(trial.dynamics.scored, dtype=white.target.dtype)
    price = jnp.log(jnp.maximum(jnp.sum(trial.allowed, dtype=count.dtype), 1))

    # Gram-Schmidt on the chosen literals alone: the others only need their lengths and overlaps kept up to date.
    length = jnp.sum(white.rates**2, axis=0)
    floor = 1e-3 * length + 1e-6
    overlap = inner(white.target, white.rates)
    free = jnp.repeat(trial.allowed, variants)
    residual = best_residual = white.target
    best = jnp.zeros_like(count)
    directions, gains, slopes = [], [], []
    for size in range(1, MOST_REGULATORS + 1):
        explained = 1 - jnp.sum(residual**2)
        extra = free * overlap**2 / (jnp.maximum(length, 0) + floor)
        gains.append(log_bayes_factor(explained + extra, 1, count) - log_bayes_factor(explained, 0, count))
        slopes.append(overlap)

        chosen = jnp.argmax(extra)
        direction = white.rates[:, chosen] * free[chosen]
        direction -= sum(earlier * inner(earlier, direction) for earlier in directions)
        direction /= jnp.sqrt(jnp.sum(direction**2) + floor[chosen])
        directions.append(direction)
        shared, taken = inner(direction, white.rates), inner(direction, residual)
        residual, overlap, length = residual - taken * direction, overlap - taken * shared, length - shared**2
        free &= jnp.arange(free.size) // variants != chosen // variants

        evidence = log_bayes_factor(1 - jnp.sum(residual**2), size, count) - size * price
        best_residual = jnp.where(evidence > best, residual, best_residual)
        best = jnp.maximum(best, evidence)

    def by_regulator(steps: list[Array]) -> Float[Array, "regulator choice"]:
        return jnp.concatenate([step.reshape(regulators, variants) for step in steps], axis=1)

    peak = jnp.argmax(by_regulator(gains), axis=1, keepdims=True)
    spread = 1 / jnp.where(trial.dynamics.scored, kalman.weight, 1)
    innovations = best_residual * jnp.sqrt(count / (jnp.sum(best_residual**2) + 1e-12))
    return Screened(
        null_evidence=-jnp.sum(jnp.log(spread)) - count / 2 * jnp.log(white.unexplained),
        regulated=best,
        promise=by_regulator(gains).max(axis=1),
        sign=jnp.sign(jnp.take_along_axis(by_regulator(slopes), peak, axis=1)[:, 0]),
        treatment=inner(kalman.treatment_gain * spread * innovations, inputs.in_record),
        learnt=inner((kalman.treatment_gain * spread) ** 2, inputs.in_record),
    )


class RuleLane(NamedTuple):
    dynamics: Dynamics
    candidates: Int[Array, "candidate"]  # regulators


class SetScores(NamedTuple):
    """Tempered log evidence, averaged over each set's rules, and the mean sign of each member in those rules."""

    single: Float[Array, "candidate"]
    single_sign: Float[Array, "candidate"]
    pair: Float[Array, "pair"]  # in the order of `np.triu_indices`
    pair_sign: Float[Array, "pair 2"]
    triple: Float[Array, "pair candidate"]  # meaningless where the candidate is in the pair
    triple_sign: Float[Array, "pair candidate 3"]


class Joined(NamedTuple):
    """Every form of rule on every two terms."""

    evidence: Float[Array, "form left right"]  # tempered, with the form's prior
    left_slope: Float[Array, "form left right"]
    right_slope: Float[Array, "form left right"]


class _ProductSums(NamedTuple):
    """Inner products of the filtered product of two terms."""

    itself: Grid
    target: Grid
    basal: Grid
    left: Grid
    right: Grid


def _product_sums(
    kalman: KalmanFilter, left: Array, right: Array, white_left: Whitened, white: Whitened
) -> _ProductSums:
    """The sums grow sample by sample, so memory does not depend on the length of the records."""

    def step(carry: tuple[KalmanState, _ProductSums], inputs: tuple) -> tuple[tuple[KalmanState, _ProductSums], None]:
        estimate, sums = carry
        now, left_now, right_now, target, basal, white_left_now, white_right_now = inputs
        estimate, product = kalman_step(now, estimate, jnp.outer(left_now, right_now))
        partners = (product, target, basal, white_left_now[:, None], white_right_now[None, :])
        grown = (total + product * partner for total, partner in zip(sums, partners, strict=True))
        return (estimate, _ProductSums(*grown)), None

    zero = jnp.zeros((left.shape[1], right.shape[1]), left.dtype)
    start = KalmanState(zero, zero), _ProductSums(zero, zero, zero, zero, zero)
    inputs = kalman, left, right, white.target, white.basal, white_left.rates, white.rates
    (_, sums), _ = lax.scan(step, start, inputs)
    return sums._replace(itself=sums.itself - sums.basal**2)


def _join(kalman: KalmanFilter, left: Array, right: Array, white_left: Whitened, white: Whitened) -> Joined:
    """`left` and `right` are terms as [sample, term], and the other two are what the filter makes of them."""
    samples = jnp.sum(kalman.dynamics.scored, dtype=left.dtype)
    left_length = jnp.sum(white_left.rates**2, axis=0)[:, None] + 1e-5
    right_length = jnp.sum(white.rates**2, axis=0)[None, :] + 1e-5
    left_overlap = inner(white.target, white_left.rates)[:, None]
    right_overlap = inner(white.target, white.rates)[None, :]
    between = inner(white_left.rates, white.rates)

    new_overlap = right_overlap - between * left_overlap / left_length
    new_length = jnp.maximum(right_length - between**2 / left_length, 0) + 1e-3 * right_length
    right_slope = new_overlap / new_length
    left_slope = (left_overlap - right_slope * between) / left_length
    as_sum = log_bayes_factor(left_overlap**2 / left_length + right_slope * new_overlap, 2, samples)

    # Up to a constant, (left - a) (right - b) = product - b left - a right.
    product = _product_sums(kalman, left, right, white_left, white)
    a, b = _COMPLEMENTS.T[:, :, None, None]
    overlap = product.target - b * left_overlap - a * right_overlap
    length = product.itself + b * (left_length - 2 * product.left) + a * (right_length - 2 * product.right)
    length = jnp.maximum(length + 2 * a * b * between, 0) + 1e-4 * (left_length + right_length)
    as_products = log_bayes_factor(overlap**2 / length, 1, samples)
    return Joined(
        evidence=TEMPERING * jnp.concatenate([as_sum[None], as_products]) + _FORM_PRIOR[:, None, None],
        left_slope=jnp.concatenate([left_slope[None], overlap * (1 - 2 * b)]),
        right_slope=jnp.concatenate([right_slope[None], overlap * (1 - 2 * a)]),
    )


def _single_term_evidence(
    kalman: KalmanFilter, white: Whitened
) -> tuple[Float[Array, "column"], Float[Array, "column"]]:
    """The tempered evidence and the sign of each column, as the whole rule."""
    overlap = inner(white.target, white.rates)
    explained = overlap**2 / (jnp.sum(white.rates**2, axis=0) + 1e-5)
    samples = jnp.sum(kalman.dynamics.scored, dtype=overlap.dtype)
    return TEMPERING * log_bayes_factor(explained, 1, samples), jnp.sign(overlap)


def _mean_sign(evidence: Array, slope: Array, axis: int | tuple[int, ...]) -> Array:
    return jnp.sum(softmax(evidence, axis) * jnp.sign(slope), axis)


def _best_rules(pairs: Joined, first: Array, second: Array) -> tuple[Float[Array, "sample pair"], Array]:
    """Each pair's best rule as a term from 0 to 1, and the signs of its two members in it, as [pair, 2].

    `pairs` holds [pair, rule], and the members' literals are [sample, pair, variant].
    """
    pair = jnp.arange(first.shape[1])
    best = jnp.argmax(pairs.evidence, axis=1)
    form, first_variant, second_variant = jnp.unravel_index(best, (len(_FORM_PRIOR), first.shape[2], first.shape[2]))
    left, right = first[:, pair, first_variant], second[:, pair, second_variant]
    slopes = jnp.stack([pairs.left_slope[pair, best], pairs.right_slope[pair, best]], axis=1)
    negated = jnp.asarray(_COMPLEMENTS)[jnp.maximum(form - 1, 0)]
    as_sum = left * slopes[None, :, 0] + right * slopes[None, :, 1]
    as_product = jnp.abs((left - negated[None, :, 0]) * (right - negated[None, :, 1]))
    term = jnp.where(form[None] == 0, as_sum, as_product)
    term = (term - term.min(axis=0, keepdims=True)) / (jnp.ptp(term, axis=0, keepdims=True) + 1e-6)
    return term, jnp.where(form[:, None] == 0, jnp.sign(slopes), 1 - 2 * negated)


def score_sets(literals: Float[Array, "sample regulator variant"], contest: RuleLane) -> SetScores:
    literals = literals[:, contest.candidates]
    samples, candidates, variants = literals.shape
    terms = literals.reshape(samples, -1)
    first, second = np.triu_indices(candidates, 1)
    kalman = make_filter(contest.dynamics)
    white = whiten(kalman, terms)
    singles, single_signs = (x.reshape(candidates, variants) for x in _single_term_evidence(kalman, white))

    def by_pair(grid: Array) -> Float[Array, "pair rule"]:
        return grid.reshape(-1, candidates, variants, candidates, variants)[:, first, :, second].reshape(first.size, -1)

    pairs = Joined(*map(by_pair, _join(kalman, terms, terms, white, white)))
    pair_evidence = logsumexp(pairs.evidence, axis=1) - 2 * float(np.log(variants))

    # A triple's evidence is its pair's, times the mean factor by which the third improves that pair's best rule.
    bases, base_signs = _best_rules(pairs, literals[:, first], literals[:, second])
    white_bases = whiten(kalman, bases)
    grown = _join(kalman, bases, terms, white_bases, white)
    triples = Joined(*(x.reshape(-1, first.size, candidates, variants) for x in grown))
    improvement = logsumexp(triples.evidence, axis=(0, 3)) - _single_term_evidence(kalman, white_bases)[0][:, None]
    base_sign = _mean_sign(triples.evidence, triples.left_slope, (0, 3))[..., None] * base_signs[:, None]
    third_sign = _mean_sign(triples.evidence, triples.right_slope, (0, 3))[..., None]
    return SetScores(
        single=logsumexp(singles, axis=1) - float(np.log(variants)),
        single_sign=_mean_sign(singles, single_signs, 1),
        pair=pair_evidence,
        pair_sign=jnp.stack([_mean_sign(pairs.evidence, slope, 1) for slope in pairs[1:]], axis=1),
        triple=pair_evidence[:, None] + improvement - float(np.log(variants)),
        triple_sign=jnp.concatenate([base_sign, third_sign], axis=2),
    )
