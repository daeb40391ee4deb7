"""From the evidence for sets of regulators to the odds of single edges."""

from math import comb
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import logsumexp, softmax

from .rules import SetScores

CERTAIN = 999.0
"""The log odds of an edge that the user requires. No edge reaches it on evidence."""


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
