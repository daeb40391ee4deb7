"""Which edges to call.

An edge's odds compare regulators with one another, and among unrelated rhythms one of them still wins. So each target
is first tested against the null that no other gene matters to it. Odds are trusted only for targets that pass.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import expit
from scipy.stats import false_discovery_control

from .._runtime.runner import LaneRunner
from .courses import Courses
from .foresight import NullInputs, NullLane, PartialCorrelations, partial_correlations
from .literals import Literals
from .own_model import MOST_COLUMNS, OwnModel, is_rhythm, likeliest_period, own_model

SURROGATES = 999
GATE = 0.01
"""The p-value that the data as a whole must reach before anything is called."""
_MOST_PROBABLE, _PLATT_SLOPE = 0.96, 0.8
_WAVEFORM_FAULT = 0.005  # as a share of a gene's variance
_SHIFTS = 16
_CLIP = 2.0  # standard deviations of a residual, so that one coincidence of two outliers proves nothing


class Null(NamedTuple):
    overall: float  # the p-value of "no gene matters to any other"
    by_target: Float[np.ndarray, "target"]  # NaN where there was nothing to test
    period: float | None  # of the rhythm that was set aside, if the data can hold one


def _time_shifts(course: Int[np.ndarray, "sample"], cycle: float) -> Int[np.ndarray, "move sample"]:
    """Ways to read the regulators at the wrong time that keep a rhythm of `cycle` samples.

    All courses are shifted by the same amount, and go back by whole cycles where they run out. Two of the shifts are
    a cycle each way. The last move gives each course the regulators of the next.
    """
    _, starts, sizes = np.unique(course, return_index=True, return_counts=True)
    start, size = starts[course], sizes[course]
    place = np.arange(course.size) - start
    whole = np.round(np.floor((size + 0.5) / max(cycle, 1)) * cycle).astype(int)
    wrap = np.where(whole > 0, np.minimum(whole, size), size)
    typical = int(np.median(wrap))
    margin = int(np.clip(typical // 3, 1, 3))  # a regulator that is moved by less is still nearly in place
    shifts = np.linspace(margin, max(typical - margin, 1), _SHIFTS).round().astype(int)
    if margin <= cycle <= typical - margin:
        shifts[1:3] = round(cycle), typical - round(cycle)
    moved = place + shifts[:, None] % wrap
    moves = start + np.where(moved < size, moved, moved - wrap)
    if starts.size > 1:
        moves[-2] = np.roll(starts, -1)[course] + place % np.roll(sizes, -1)[course]
    return moves.astype(np.int32)


def _null_lane(
    courses: Courses, gene: int, model: OwnModel, period: float, allowed: np.ndarray, spare: int
) -> NullLane:
    scored = np.pad(courses.scored(gene), (0, spare))
    residuals, basis = np.zeros(scored.size), np.zeros((scored.size, MOST_COLUMNS))
    residuals[scored] = np.clip(model.residuals / (model.residuals.std() + 1e-12), -_CLIP, _CLIP)
    basis[scored, : model.basis.shape[1]] = model.basis
    moves = np.pad(_time_shifts(courses.course, period / courses.pace), [(0, 0), (0, spare)])
    return NullLane._make([residuals, basis, scored.astype(float), moves, allowed])


def _strengths(
    found: PartialCorrelations, rhythmic: bool, unexplained: float
) -> tuple[float, Float[np.ndarray, "surrogate"]]:
    """The real statistic and its surrogates, in the surrogates' standard deviations from their mean.

    Flipping signs assumes that the target's own model left no pattern behind. Any that it did leave is also foretold
    by regulators that were moved in time, so the real statistic loses whatever those gain over the flips. A leftover
    rhythm matches at some phases only, so there the best move counts, and otherwise the mean. And no fitted waveform is
    exact: where it leaves almost nothing unexplained, its own small faults are much of the rest, so that counts less.
    """
    real, moved, flipped = (-np.log1p(-np.minimum(np.asarray(explained)[0], 0.9999)) for explained in found)
    excess = moved.max() - np.quantile(flipped, 1 - 1 / _SHIFTS) if rhythmic else moved.mean() - flipped.mean()
    real = (real - max(excess, 0)) * unexplained / (unexplained + _WAVEFORM_FAULT * rhythmic)
    centre, spread = flipped.mean(), flipped.std() + 1e-9
    return float(real - centre) / spread, (flipped - centre) / spread


def _p_value(real: float, surrogates: np.ndarray) -> float:
    return float(1 + np.sum(surrogates >= real)) / (1 + surrogates.size)


def granger_test(
    courses: Courses,
    pasts: Literals,
    known: Float[np.ndarray, "sample column"],
    allowed: Bool[np.ndarray, "regulator target"],
    seed: int,
    advance: Callable[[float], object],
) -> Null:
    """Ask whether the regulators' `pasts` foretell each target's residuals better than they foretell surrogates.

    This is a test of Granger (1969) causality by a wild bootstrap (Wu 1986): a surrogate flips the residuals' signs
    at random, which keeps outliers and uneven noise where they are. `known` holds inputs that go into every target's
    own model.
    """
    # Padding lets data of similar size share one compiled kernel.
    spare = -len(pasts) % 128, -pasts.shape[1] % 12
    pasts, allowed = np.pad(pasts, [(0, spare[0]), (0, spare[1]), (0, 0)]), np.pad(allowed, [(0, spare[1]), (0, 0)])
    samples, genes = len(pasts), allowed.shape[1]
    flips = np.random.default_rng(seed).choice(np.array([-1, 1], np.float32), (samples, SURROGATES))
    run = LaneRunner(
        partial_correlations, NullInputs._make([pasts, flips]), 4 * SURROGATES * (pasts[0].size + 3 * samples), 1
    )
    period = likeliest_period(courses, range(genes))
    rhythmic = is_rhythm(courses, period)

    by_target = np.full(genes, np.nan)
    total, total_by_chance = 0.0, np.zeros(SURROGATES)
    for gene in range(genes):
        if allowed[:, gene].any():
            model = own_model(courses, gene, known, period)
            leftover = _null_lane(courses, gene, model, period, allowed[:, gene], spare[0])
            real, flipped = _strengths(run([leftover]), rhythmic, model.unexplained)
            by_target[gene] = _p_value(real, flipped)
            # Squares let one clear target carry the whole, and so do several fairly clear ones.
            total += max(real - 1, 0) ** 2
            total_by_chance += np.maximum(flipped - 1, 0) ** 2
        advance(1)
    return Null(_p_value(total, total_by_chance), by_target, period if rhythmic else None)


def regulated_targets(null: Null, fdr: float) -> Bool[np.ndarray, "target"]:
    """Those that pass by Benjamini and Hochberg's procedure; none unless the data as a whole pass."""
    tested = ~np.isnan(null.by_target)
    passed = np.zeros(tested.size, bool)
    if null.overall <= GATE:
        passed[tested] = false_discovery_control(null.by_target[tested]) <= fdr
        # Among many genes the surrogates are too few for that procedure to pass even a target that beats them all.
        passed |= null.by_target <= 1 / (1 + SURROGATES)
    return passed


def probability(
    log_odds: Float[np.ndarray, "regulator target"], regulated: Bool[np.ndarray, "target"]
) -> Float[np.ndarray, "regulator target"]:
    """The chance that an edge is real.

    The odds assume that some rule is the truth. On simulated networks none is, and some edges with overwhelming odds
    are false. The two constants, as in Platt scaling, bring the chances into line with how often edges were real there.
    For a target that did not beat the null, no edge is better than even.
    """
    return np.minimum(_MOST_PROBABLE * expit(_PLATT_SLOPE * log_odds), np.where(regulated, 1, 0.5))


def call_edges(
    chances: Float[np.ndarray, "regulator target"], eligible: Bool[np.ndarray, "regulator target"], fdr: float
) -> Bool[np.ndarray, "regulator target"]:
    """The most edges, likeliest first, of which a share of at most `fdr` is expected to be false.

    This is the Bayesian false-discovery rate (Newton et al. 2004). However safe the others are, no edge is called
    whose own chance of being false is over twice that, or a half.
    """
    ordered = np.sort(chances[eligible & (chances > max(1 - 2 * fdr, 0.5))])[::-1]
    affordable = np.cumsum(1 - ordered) <= fdr * np.arange(1, ordered.size + 1)
    return eligible & (chances >= ordered[affordable].min(initial=np.inf))
