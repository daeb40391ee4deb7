"""From records to findings: rank every edge, test every target, and call."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError
from ..._model.findings import LIGHT, Findings, Link
from ..._model.record import Record
from ..._problem.courses import Courses, make_courses
from ..._problem.literals import Literals, gene_literals, light_literals
from ..._problem.roster import Constraints, Pairs, listing, make_constraints, make_roster
from ..._runtime.progress import progress_bar
from ..._search.network.rank import Ranked, rank_edges
from .calls import GATE, Null, call_edges, challenge_targets, probability, regulated_targets

FEWEST_STEPS = 6  # from one measurement of a gene to its next
FEWEST_TO_TEST = 12
MAX_SAMPLES = 20_000
MAX_WORK = 1e8  # genes squared times samples
_NULL_SHARE = 0.2  # of the time, for the progress bar


@dataclass(frozen=True)
class Question:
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
        warnings.append(f"Light is not used as a regulator, because it is not set for {listing(unlit)}.")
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


def pose(records: Sequence[Record], require: Pairs, forbid: Pairs) -> Question:
    genes, records, found = make_roster(records)
    warnings = list(found)
    courses = make_courses(records, genes)
    steps = np.array([courses.scored(gene).sum() for gene in range(len(genes))])
    _check_size(len(genes), steps, courses.times.size)
    light = _light(courses, records, warnings)
    sources = genes if light is None else (*genes, LIGHT)

    varies = np.array([np.unique(courses.levels(g)[courses.scored(g)]).size > 1 for g in range(len(genes))])
    if flat := [gene for gene, moves in zip(genes, varies, strict=True) if not moves]:
        warnings.append(f"These never change, so their edges come last: {listing(flat)}.")
    if sparse := [gene for gene, count in zip(genes, steps, strict=True) if 0 < count < FEWEST_STEPS]:
        warnings.append(f"These have too few samples to look for their regulators: {listing(sparse)}.")
    usable = ~np.eye(len(sources), len(genes), dtype=bool) & (varies & (steps >= FEWEST_STEPS))
    usable[: len(genes)] &= varies[:, None]
    constraints, forbidden = make_constraints(sources, genes, usable, require, forbid)
    if not constraints.allowed[: len(genes)].any():
        raise InputError("No edge is possible: every one is forbidden, or joins a gene that never changes.")
    return Question(genes, records, courses, light, constraints, forbidden, tuple(warnings))


def challenge(question: Question, seed: int, advance: Callable[[float], object]) -> Null:
    genes, courses = len(question.genes), question.courses
    testable = np.array([courses.scored(gene).sum() >= FEWEST_TO_TEST for gene in range(genes)])
    return challenge_targets(courses, question.light, question.constraints.allowed[:genes] & testable, seed, advance)


def _links(question: Question, ranked: Ranked, null: Null, fdr: float) -> tuple[tuple[Link, ...], tuple[Link, ...]]:
    """Those between genes and those from light, each best first, and each at its own false-discovery rate."""
    genes, (allowed, required) = question.genes, question.constraints
    scores = np.round(ranked.log_odds, 4)
    chances = probability(scores)
    eligible = allowed & ~required & regulated_targets(null, fdr)
    tables = []
    for rows, sources in ((slice(len(genes)), genes), (slice(len(genes), None), [LIGHT])):
        called = call_edges(chances[rows], eligible[rows], fdr) | required[rows]
        links = []
        for source, target in np.ndindex(called.shape):
            at = source + (rows.start or 0), target
            if at[0] != target:
                link = Link(
                    source=sources[source],
                    target=genes[target],
                    sign=1 if ranked.sign[at] >= 0 else -1,
                    score=float(scores[at]),
                    called=bool(called[source, target]),
                    probability=round(float(chances[at]), 4),
                    sign_probability=round(float(1 + abs(ranked.sign[at])) / 2, 3),
                    target_p=float(null.by_target[target]),
                    given="required" if required[at] else "forbidden" if question.forbidden[at] else "",
                )
                links.append(link)
        tables.append(tuple(sorted(links, key=lambda link: -link.score)))
    return tables[0], tables[1]


def _notes(question: Question, ranked: Ranked, null: Null) -> Iterator[str]:
    yield from question.warnings
    if question.courses.thinned > 1:
        yield f"The sampling is much finer than the changes, so every {question.courses.thinned} samples were averaged."
    if treated := [gene for gene, chance in zip(question.genes, ranked.treated, strict=True) if chance > 0.9]:
        yield (
            f"In some records, something unmeasured seems to shift the production of {listing(treated)} for the "
            f"first {ranked.treatment_end:.3g} units of time. That was allowed for."
        )
    if np.isnan(null.by_target).all():
        yield f"Testing against the null takes {FEWEST_TO_TEST} steps between samples, so nothing can be called."
    if any(record.scale_as or record.scaling != "minmax" for record in question.records):
        yield "scaling and scale_as have no effect here: each gene has one robust scale over all records."


def answer(question: Question, fdr: float, seed: int, progress: bool) -> Findings:
    literals = gene_literals(question.courses)
    if question.light is not None:
        literals = np.concatenate([literals, question.light], axis=1)
    with progress_bar(len(question.genes) * (1 + _NULL_SHARE), "Scoring rules", progress) as bar:

        def advance(work: float) -> None:
            bar.update(min(work, bar.total - bar.n) if not bar.disable else 0)

        null = challenge(question, seed, lambda work: advance(_NULL_SHARE * work))
        ranked = rank_edges(question.courses, literals, question.constraints, advance)
    links, light_links = _links(question, ranked, null, fdr)
    return Findings(
        genes=question.genes,
        links=links,
        light_links=light_links,
        records=question.records,
        fdr=fdr,
        p_value=null.overall,
        passed=null.overall <= GATE,
        period=null.period,
        pace=question.courses.pace,
        notes=tuple(_notes(question, ranked, null)),
    )
