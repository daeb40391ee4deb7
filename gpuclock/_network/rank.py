"""The odds of every edge, one target at a time.

All guesses at a target's dynamics are screened quickly. Under the best few, every rule on its most promising
regulators is scored, and the results are averaged by their evidence.
"""

from collections.abc import Callable
from math import comb
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, PyTree
from scipy.special import logsumexp, softmax

from .._runtime.runner import LaneRunner
from .._runtime.threads import compiling_ahead
from .courses import TRANSFORMS, Courses, Literals
from .kalman import ENDS, Hyperparameters, TargetSeries, hyperparameter_grid, reweigh_treatment
from .roster import Constraints
from .rules import TEMPERING, RuleLane, ScreenInputs, ScreenLane, SetScores, score_sets, screen

CERTAIN = 999.0
"""The log odds of an edge that the user requires. No edge reaches it on evidence."""

CANDIDATES = 12
"""How many regulators of a target have all their rules scored."""
KEPT_GUESSES = 8


class Odds(NamedTuple):
    log_odds: np.ndarray
    sign: np.ndarray  # the mean over the rules that hold the edge, from -1 to 1


class _Sets(NamedTuple):
    """The empty set, the singles, the pairs, and the triples once for each pair that they grow from."""

    members: Bool[np.ndarray, "set candidate"]
    evidence: Float[np.ndarray, "guess set"]
    signs: Float[np.ndarray, "guess set candidate"]


def _listed(scores: SetScores) -> _Sets:
    single, single_sign, pair, pair_sign, triple, triple_sign = map(np.asarray, scores)
    guesses, candidates = single.shape
    is_each = np.eye(candidates, dtype=bool)
    in_pair = is_each[np.stack(np.triu_indices(candidates, 1), axis=1)]  # [pair, member, candidate]
    base, third = np.nonzero(~in_pair.any(axis=1))
    in_triple = np.concatenate([in_pair[base], is_each[third, None]], axis=1)
    signs = [
        np.zeros((guesses, 1, candidates)),
        single_sign[:, :, None] * is_each,
        np.einsum("gsm,smc->gsc", pair_sign, in_pair),
        np.einsum("gsm,smc->gsc", triple_sign[:, base, third], in_triple),
    ]
    return _Sets(
        members=np.concatenate([np.zeros((1, candidates), bool), is_each, in_pair.any(axis=1), in_triple.any(axis=1)]),
        evidence=np.concatenate([np.zeros((guesses, 1)), single, pair, triple[:, base, third]], axis=1),
        signs=np.concatenate(signs, axis=1),
    )


def edge_odds(
    scores: SetScores,
    guess_evidence: Float[np.ndarray, "guess"],
    allowed: Bool[np.ndarray, "candidate"],
    required: Bool[np.ndarray, "candidate"],
    regulators: int,
) -> Odds:
    """For each candidate, the weight of the sets that hold it against that of the sets that do not.

    Beforehand, no, one, two and three regulators are equally likely, as are all sets of one size among the
    `regulators` that are allowed. So the more genes there are, the more evidence an edge needs.
    """
    sets = _listed(scores)
    size = sets.members.sum(axis=1)
    free, needed = regulators - int(required.sum()), int(required.sum())
    ways = np.array([max(comb(free, max(k - needed, 0)), 1) for k in range(4)]) * [1, 1, 1, 3]
    weights = guess_evidence[:, None] + sets.evidence - np.log(ways[size])
    possible = ~sets.members[:, ~allowed].any(axis=1) & sets.members[:, required].all(axis=1)
    weights = np.where(possible, weights - weights[:, possible].max(), -1e9)[..., None]
    holding, lacking = np.where(sets.members, weights, -1e9), np.where(sets.members, -1e9, weights)
    log_odds = np.asarray(logsumexp(holding, axis=(0, 1))) - np.asarray(logsumexp(lacking, axis=(0, 1)))
    log_odds = np.where(required, CERTAIN, np.clip(log_odds, 1 - CERTAIN, CERTAIN - 1))
    return Odds(log_odds, np.sum(softmax(holding, axis=(0, 1)) * sets.signs, axis=(0, 1)))


class Ranked(NamedTuple):
    log_odds: Float[np.ndarray, "regulator target"]
    sign: Float[np.ndarray, "regulator target"]  # from -1 to 1
    treatment_end: float  # as a share of the longest record
    treated: Float[np.ndarray, "target"]  # the chance that the treatment touches each


class _Screening(NamedTuple):
    guesses: list[Hyperparameters]
    null_evidence: Float[np.ndarray, "guess"]  # tempered log evidence with no regulator
    regulated: Float[np.ndarray, "guess"]  # and with the best ones
    promise: Float[np.ndarray, "guess regulator"]
    sign: Float[np.ndarray, "guess regulator"]


class _Search:
    def __init__(self, courses: Courses, literals: Literals, constraints: Constraints) -> None:
        samples, regulators, variants = literals.shape
        self._allowed, self._required = constraints
        self._targets = [TargetSeries(courses, gene) for gene in range(self._allowed.shape[1])]
        self._candidates = int(np.clip(self._allowed.sum(axis=0).max(), 2, CANDIDATES))
        in_course = np.eye(len(courses.parts), dtype=np.float32)[courses.course]
        self._screen = LaneRunner(
            screen, ScreenInputs._make([literals, in_course]), 12 * samples * regulators * variants, 16
        )
        self._score = LaneRunner(score_sets, literals, 250 * (self._candidates * variants) ** 2, KEPT_GUESSES)

    def compile_scoring(self) -> None:
        dynamics = self._targets[0].dynamics(hyperparameter_grid(0.0)[0])
        self._score([RuleLane._make([dynamics, np.arange(self._candidates, dtype=np.int32)])])

    def _try(self, gene: int, guesses: list[Hyperparameters]) -> PyTree:
        """A `Screened` of host arrays, with a row for each guess."""
        target = self._targets[gene]
        found = self._screen([ScreenLane._make([target.dynamics(guess), self._allowed[:, gene]]) for guess in guesses])
        return found._replace(
            null_evidence=found.null_evidence + np.array([target.log_jacobian(guess) for guess in guesses])
        )

    def evidence_for_ends(self, gene: int) -> Float[np.ndarray, "end"]:
        """For each time at which a treatment may end, allowing that it may not touch this gene."""
        guesses = [Hyperparameters(decay, 0.6, TRANSFORMS[1], end) for decay in (0.3, 0.9) for end in (0.0, *ENDS)]
        found = self._try(gene, guesses)
        evidence = TEMPERING * np.reshape(found.null_evidence + found.regulated, (2, -1)).max(axis=0)
        return np.logaddexp(evidence[0], evidence[1:])

    def screening(self, gene: int, end: float) -> _Screening:
        guesses = hyperparameter_grid(end)
        found = self._try(gene, guesses)
        treated = [g for g, guess in enumerate(guesses) if guess.end]
        charges = np.zeros(len(guesses))
        for g in treated:
            guesses[g], charges[g] = reweigh_treatment(guesses[g], found.treatment[g], found.learnt[g])
        for first, second in zip(found, self._try(gene, [guesses[g] for g in treated]), strict=True):
            first[treated] = second
        null_evidence = TEMPERING * (found.null_evidence + charges)
        return _Screening(
            guesses, null_evidence, null_evidence + TEMPERING * found.regulated, TEMPERING * found.promise, found.sign
        )

    def odds(self, gene: int, screened: _Screening) -> Odds:
        allowed, required = self._allowed[:, gene], self._required[:, gene]
        # The guess that does best with no regulator is always kept, so that "none" has a fair chance.
        merit = np.where(
            np.arange(screened.null_evidence.size) == screened.null_evidence.argmax(), np.inf, screened.regulated
        )
        kept = np.argsort(-merit, kind="stable")[:KEPT_GUESSES]
        share = softmax(screened.regulated)
        promise = share @ screened.promise
        priority = np.where(required, np.inf, np.where(allowed, promise, -np.inf))
        candidates = np.argsort(-priority, kind="stable")[: self._candidates].astype(np.int32)

        dynamics = [self._targets[gene].dynamics(screened.guesses[g]) for g in kept]
        scores = self._score([RuleLane._make([one, candidates]) for one in dynamics])
        scored = edge_odds(
            scores, screened.null_evidence[kept], allowed[candidates], required[candidates], allowed.sum()
        )

        # Regulators that were screened out follow the last candidate, in order of their promise.
        log_odds = min(scored.log_odds.min(), 0) + promise - promise[candidates[-1]]
        sign = share @ screened.sign
        log_odds[candidates], sign[candidates] = scored
        return Odds(np.where(allowed, np.maximum(log_odds, 1 - CERTAIN), -CERTAIN), sign * allowed)


def rank_edges(
    courses: Courses, literals: Literals, constraints: Constraints, advance: Callable[[float], object]
) -> Ranked:
    """`advance` is told of the work as it is done, in units that add up to 1 for each target."""
    search = _Search(courses, literals, constraints)
    log_odds, sign = np.full(constraints.allowed.shape, -CERTAIN), np.zeros(constraints.allowed.shape)
    treated = np.zeros(constraints.allowed.shape[1])
    targets = np.flatnonzero(constraints.allowed.any(axis=0)).tolist()
    advance(treated.size - len(targets))

    # A treatment ends at the same time for every gene, so they all have a say.
    votes = np.zeros(len(ENDS))
    with compiling_ahead([search.compile_scoring]):
        for gene in targets:
            votes += search.evidence_for_ends(gene)
            advance(0.1)
    end = ENDS[int(votes.argmax())]

    for gene in targets:
        screened = search.screening(gene, end)
        log_odds[:, gene], sign[:, gene] = search.odds(gene, screened)
        treated[gene] = softmax(screened.regulated) @ [guess.end > 0 for guess in screened.guesses]
        advance(0.9)
    return Ranked(log_odds, sign, end, treated)
