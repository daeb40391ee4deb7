"""From records to findings: rank every edge, test every target, and call.

An edge's odds compare regulators with one another, and among unrelated rhythms one of them still wins. So each target
is first tested against the null that no other gene matters to it. Odds are trusted only for targets that pass, or
where a mutant of the source bears them out.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import expit
from scipy.stats import false_discovery_control

from .._core import cutoffs
from .._core.light import regime_name
from .._core.record import Record, reading_warnings
from .._core.wording import listed
from .._errors import InputError
from .._runtime.progress import progress_bar
from .._runtime.threads import compiling_ahead
from .courses import DELAYS, Courses, Literals, gene_literals, light_literals, make_courses
from .findings import LIGHT, NetworkFindings, RankedEdge
from .grounds import has_indirect_path, is_mediated, mutant_effects, shared_samples, simultaneous_correlation
from .null import Null, either, granger_test
from .rank import Ranked, rank_edges
from .roster import Constraints, Pairs, make_constraints, make_roster

_MOST_PROBABLE, _PLATT_OFFSET, _PLATT_BONUS = 0.99, -0.45, 0.15
_LEAST_LOG_ODDS = -3.0  # of an edge, for its source's mutants to be looked at
FEWEST_SURROGATES = 999
FEWEST_STEPS = 6  # from one measurement of a gene to its next
FEWEST_TO_TEST = 12
MAX_SAMPLES = 20_000
MAX_WORK = 1e8  # genes squared times samples
_NULL_SHARE = 0.2  # of the time, for the progress bar


@dataclass(frozen=True)
class NetworkProblem:
    """A checked problem, ready to run."""

    genes: tuple[str, ...]
    records: tuple[Record, ...]
    courses: Courses
    light: Literals | None
    constraints: Constraints
    forbidden: np.ndarray
    warnings: tuple[str, ...]


def _light(courses: Courses, records: Sequence[Record], warnings: list[str]) -> Literals | None:
    """Light is a regulator if it is known for every record, and is not always the same."""
    unlit = [record.name for record in records if record.light is None]
    if unlit and len(unlit) < len(records):
        warnings.append(f"Light is not used as a regulator, because it is not set for {listed(unlit)}.")
    if unlit:
        return None
    literals = light_literals(courses)
    return literals if np.ptp(literals[courses.elapsed > 0, 0, 0]) > 0.1 else None


def _check_size(genes: int, steps: np.ndarray, samples: int) -> None:
    if steps.max() < FEWEST_STEPS:
        raise InputError(
            f"No gene has more than {steps.max()} steps from one sample to the next, over all records. "
            f"Inferring a network takes at least {FEWEST_STEPS}, and usually a hundred. Add times or records."
        )
    most = int(min(MAX_SAMPLES, MAX_WORK / genes**2))
    if samples > most:
        raise InputError(
            f"There are {samples:,} samples, and the limit for {genes} genes is {most:,}. "
            "Choose fewer genes with --gene (columns= in Python), or fewer records."
        )


def _on_another_scale(records: Sequence[Record], genes: Sequence[str]) -> list[str]:
    """The wild-type records in which every gene spans under a tenth of what it does in some other."""
    wild = [record for record in records if not record.mutant]
    spans = np.array([[np.ptp(record.series(gene)[1]) for gene in genes] for record in wild]).reshape(-1, len(genes))
    shares = spans / np.maximum(spans.max(axis=0, initial=0), 1e-300)
    return [record.name for record, share in zip(wild, shares, strict=True) if 0 < share.max() < 0.1]


def make_network_problem(records: Sequence[Record], require: Pairs, forbid: Pairs) -> NetworkProblem:
    genes, records, found = make_roster(records)
    warnings = [*found, *shared_samples(records)]
    courses = make_courses(records, genes)
    steps = np.array([courses.scored(gene).sum() for gene in range(len(genes))])
    _check_size(len(genes), steps, courses.times.size)
    light = _light(courses, records, warnings)
    if small := _on_another_scale(records, genes):
        warnings.append(
            f"Every gene varies over ten times less in {listed(small)} than in another record. If the units differ, "
            "convert them: all records share one scale here, whatever scaling and scale_as say."
        )
    sources = genes if light is None else (*genes, LIGHT)

    varies = np.array([np.unique(courses.levels(g)[courses.scored(g)]).size > 1 for g in range(len(genes))])
    if flat := [gene for gene, moves in zip(genes, varies, strict=True) if not moves]:
        warnings.append(f"These never change, so their edges come last: {listed(flat)}.")
    if sparse := [gene for gene, count in zip(genes, steps, strict=True) if 0 < count < FEWEST_STEPS]:
        warnings.append(f"These have too few samples to look for their regulators: {listed(sparse)}.")
    usable = ~np.eye(len(sources), len(genes), dtype=bool) & (varies & (steps >= FEWEST_STEPS))
    usable[: len(genes)] &= varies[:, None]
    constraints, forbidden = make_constraints(sources, genes, usable, require, forbid)
    if not constraints.allowed[: len(genes)].any():
        raise InputError("No edge is possible: every one is forbidden, or joins a gene that never changes.")
    return NetworkProblem(genes, records, courses, light, constraints, forbidden, tuple(warnings))


def _testable(problem: NetworkProblem) -> np.ndarray:
    steps = np.array([problem.courses.scored(gene).sum() for gene in range(len(problem.genes))])
    return problem.constraints.allowed & (steps >= FEWEST_TO_TEST)


def surrogates_needed(problem: NetworkProblem, fdr: float) -> int:
    """Enough that a lone target which beats them all still passes, once its p-value is corrected for every test."""
    tests = len(problem.genes) * (1 if problem.light is None else 2)
    return max(FEWEST_SURROGATES, math.ceil(tests / fdr) - 1)


def gene_null(problem: NetworkProblem, surrogates: int, seed: int, advance: Callable[[float], object]) -> Null:
    """Test whether genes matter to one another, beyond what light does to them.

    Only earlier samples of a regulator are read, so an error that all genes of one sample share is no evidence.
    """
    pasts = gene_literals(problem.courses, position=0)
    lit = np.empty((len(pasts), 0)) if problem.light is None else problem.light[:, 0, :: len(DELAYS)].astype(float)
    allowed = _testable(problem)[: len(problem.genes)]
    return granger_test(problem.courses, pasts, lit, allowed, surrogates, seed, advance)


def _light_null(problem: NetworkProblem, light: Literals, surrogates: int, seed: int) -> Null:
    allowed = _testable(problem)[len(problem.genes) :]
    return granger_test(problem.courses, light, np.empty((len(light), 0)), allowed, surrogates, seed, lambda _: None)


def regulated_targets(null: Null, fdr: float) -> Bool[np.ndarray, "target"]:
    """Those that pass by Benjamini and Hochberg's (1995) procedure; none unless the data as a whole pass."""
    tested = ~np.isnan(null.by_target)
    passed = np.zeros(tested.size, bool)
    if null.overall <= cutoffs.GLOBAL_SIGNIFICANCE:
        passed[tested] = false_discovery_control(null.by_target[tested]) <= fdr + 1e-12
    return passed


class Grounds(NamedTuple):
    """What is known of each edge besides its odds."""

    is_tested: Bool[np.ndarray, "regulator target"]  # its target beat the null, or its own perturbation stands for that
    is_borne_out: Bool[np.ndarray, "regulator target"]  # by a perturbation of its source
    is_confounded: Bool[np.ndarray, "regulator target"]


def _gene_grounds(problem: NetworkProblem, ranked: Ranked, null: Null, fdr: float) -> Grounds:
    log_odds, signs = ranked.log_odds[: len(problem.genes)], np.where(ranked.sign[: len(problem.genes)] >= 0, 1, -1)
    effects = mutant_effects(problem.records, problem.genes, log_odds > _LEAST_LOG_ODDS, null.period)
    is_borne_out, is_indirect = effects == signs, has_indirect_path(log_odds)
    # A mutant changes all that lies downstream, so it stands for the null only where no other path is likely.
    stands_alone = is_borne_out & ~is_indirect & (null.overall <= cutoffs.GLOBAL_SIGNIFICANCE)
    is_tested = (regulated_targets(null, fdr) & (effects != -signs)) | stands_alone
    in_step = (signs * simultaneous_correlation(problem.courses) > cutoffs.PEAKING_TOGETHER) & (null.period is not None)
    return Grounds(is_tested, is_borne_out, np.where(is_borne_out, is_mediated(effects), is_indirect | in_step))


def _light_grounds(problem: NetworkProblem, null: Null, fdr: float) -> Grounds:
    """Light is perturbed if the records have it in more than one regime."""
    regimes = {regime_name(spell) for record in problem.records if record.light for spell in record.light.spells}
    is_tested = regulated_targets(null, fdr)[None]
    return Grounds(is_tested, np.full(is_tested.shape, len(regimes) > 1), np.zeros_like(is_tested))


def probability(
    log_odds: Float[np.ndarray, "regulator target"], grounds: Grounds
) -> Float[np.ndarray, "regulator target"]:
    """The chance that an edge is real, as on simulated networks.

    The odds assume that some rule is the truth. There none is, and some edges with overwhelming odds are false. The
    constants, as in Platt scaling, are fitted to how often edges were real and had the right sign.
    """
    chances = _MOST_PROBABLE * expit(log_odds + _PLATT_OFFSET + _PLATT_BONUS * grounds.is_borne_out)
    chances = np.minimum(chances, np.where(grounds.is_confounded, cutoffs.CONFOUNDED_PROBABILITY, 1))
    return np.minimum(chances, np.where(grounds.is_tested, 1, cutoffs.UNSUPPORTED_PROBABILITY))


def call_edges(
    chances: Float[np.ndarray, "regulator target"], eligible: Bool[np.ndarray, "regulator target"], fdr: float
) -> Bool[np.ndarray, "regulator target"]:
    """The most edges, likeliest first, of which a share of at most `fdr` is expected to be false.

    This is the Bayesian false-discovery rate (Newton et al. 2004). However safe the others are, no edge is called
    whose own chance of being false is over twice that, or a half.
    """
    ordered = np.sort(chances[eligible & (chances > max(1 - 2 * fdr, cutoffs.UNSUPPORTED_PROBABILITY))])[::-1]
    affordable = np.cumsum(1 - ordered) <= fdr * np.arange(1, ordered.size + 1)
    return eligible & (chances >= ordered[affordable].min(initial=np.inf))


def _links(
    problem: NetworkProblem, ranked: Ranked, rows: range, null: Null, grounds: Grounds, fdr: float
) -> tuple[RankedEdge, ...]:
    """The edges from some regulators, best first."""
    sources = (*problem.genes, LIGHT)
    allowed, required = (mask[rows] for mask in problem.constraints)
    scores, signs, forbidden = np.round(ranked.log_odds[rows], 4), ranked.sign[rows], problem.forbidden[rows]
    chances = probability(scores, grounds)
    called = call_edges(chances, allowed & ~required, fdr) | required
    chances = np.minimum(chances, np.where(grounds.is_borne_out, 1, cutoffs.TIMING_PROBABILITY))
    p_values = np.nan_to_num(null.by_target, nan=1)
    links = [
        RankedEdge(
            source=sources[source],
            target=problem.genes[target],
            sign=1 if signs[row, target] >= 0 else -1,
            score=float(scores[row, target]),
            called=bool(called[row, target]),
            probability=1.0 if required[row, target] else round(float(chances[row, target]), 4),
            sign_probability=round(float(1 + abs(signs[row, target])) / 2, 3),
            target_p=float(p_values[target]),
            given="required" if required[row, target] else "forbidden" if forbidden[row, target] else "",
            basis="perturbation" if grounds.is_borne_out[row, target] else "timing",
        )
        for row, source in enumerate(rows)
        for target in range(len(problem.genes))
        if source != target
    ]
    return tuple(sorted(links, key=lambda link: -link.score))


def _notes(problem: NetworkProblem, ranked: Ranked, null: Null) -> Iterator[str]:
    yield from reading_warnings(problem.records)
    yield from problem.warnings
    if problem.courses.thinned > 1:
        yield f"The sampling is much finer than the changes, so every {problem.courses.thinned} samples were averaged."
    if treated := [gene for gene, chance in zip(problem.genes, ranked.treated, strict=True) if chance > 0.9]:
        when = "throughout" if ranked.treatment_end == 1 else f"for the first {ranked.treatment_end:.0%} of the time"
        yield (
            f"In some records the production of {listed(treated)} is shifted {when}, by something that the other "
            "genes do not explain. The scores allow for that."
        )
    if np.isnan(null.by_target).all():
        yield f"Testing against the null takes {FEWEST_TO_TEST} steps between samples, so nothing can be called."


def solve_network(problem: NetworkProblem, fdr: float, seed: int, progress: bool) -> NetworkFindings:
    literals, surrogates = gene_literals(problem.courses), surrogates_needed(problem, fdr)
    if problem.light is not None:
        literals = np.concatenate([literals, problem.light], axis=1)
    with progress_bar(len(problem.genes) * (1 + _NULL_SHARE), "Scoring rules", progress) as bar:

        def advance(work: float) -> None:
            bar.update(min(work, bar.total - bar.n) if not bar.disable else 0)

        # The null needs nothing from the ranking, so on one device the two run side by side.
        tested = cache(lambda: gene_null(problem, surrogates, seed, lambda work: advance(_NULL_SHARE * work)))
        with compiling_ahead([tested]):
            ranked = rank_edges(problem.courses, literals, problem.constraints, advance)
        null = tested()
    genes, light_links = len(problem.genes), ()
    if problem.light is not None:
        null_of_light = either(null, _light_null(problem, problem.light, surrogates, seed))
        light_links = _links(
            problem, ranked, range(genes, genes + 1), null_of_light, _light_grounds(problem, null_of_light, fdr), fdr
        )
    return NetworkFindings(
        genes=problem.genes,
        links=_links(problem, ranked, range(genes), null, _gene_grounds(problem, ranked, null, fdr), fdr),
        light_links=light_links,
        records=problem.records,
        fdr=fdr,
        p_value=null.overall,
        surrogates=surrogates,
        period=null.period,
        pace=problem.courses.pace,
        notes=tuple(_notes(problem, ranked, null)),
    )
