"""What the measured levels say about each edge.

An edge must pass three kinds of test. A mutant of its source must change its target by more than a batch could. The
edge must explain that better than every rival in the level model, over all the records and over that mutant's alone.
And the target must move the way that the sign says.
"""

from collections.abc import Sequence
from typing import NamedTuple

from .._boolean.problem import Problem
from .._core import cutoffs
from .._core.circuit import OVEREXPRESSED, Parameters, activities
from .._core.mutants import Comparison
from .._core.wording import listed
from .checks import controlled_mutants
from .level_data import upstream
from .level_fit import GeneFits, LevelFits
from .level_rules import MOST_REGULATORS

_MOST_OUTSIDERS = 8


class Contest(NamedTuple):
    """The support against one rival, and what it means if that is too little."""

    support: float
    doubt: str


class Perturbation(NamedTuple):
    """A mutant of an edge's source, in which the target was measured."""

    comparison: Comparison
    raises: bool  # the source's activity
    batch_p: float


def perturbations_of(problem: Problem, edge: int) -> list[Perturbation]:
    circuit, found = problem.circuit, []
    target = circuit.edges[edge].target
    for comparison in controlled_mutants(problem):
        record = comparison.mutant.record
        held = activities(circuit, record.knockout, record.overexpress, record.knockdown)
        shares = [held[gene] for gene in upstream(problem, edge) if gene in held]
        if shares and comparison.genes.get(target) and circuit.genes.index(target) not in held:
            found.append(Perturbation(comparison, shares[0] == OVEREXPRESSED, comparison.batch_p(target)))
    return found


def batch_p(perturbations: Sequence[Perturbation]) -> float:
    """That batches would give the clearest of these changes, by Bonferroni's rule."""
    p_values = {each.comparison: each.batch_p for each in perturbations}
    return min(len(p_values) * min(p_values.values()), 1.0) if p_values else 1.0


def _obstacle(problem: Problem, edge: int, perturbations: Sequence[Perturbation]) -> str | None:
    """Why the edge cannot be decided, whatever the level model says."""
    circuit, wiring = problem.circuit, problem.wiring
    source, target = circuit.edges[edge].source, circuit.edges[edge].target
    gene = circuit.genes.index(target)
    if gene not in problem.scored:
        return f"{target} is not measured"
    if wiring.carriers[wiring.sources[edge]] == gene:
        return f"the past of {target} would predict it with or without this edge"
    if len(wiring.rules[gene].edges) > MOST_REGULATORS:
        return f"{target} has more than {MOST_REGULATORS} regulators, which is the limit for verdicts"
    if not perturbations:
        return f"no mutant of {source} shows {target} beside its wild type, and timing alone is no evidence"
    if batch_p(perturbations) > cutoffs.SIGNIFICANCE:
        mutants = listed(sorted(each.comparison.mutant.label for each in perturbations))
        return f"in {mutants}, {target} differs from the wild type no more than a batch could"
    return None


class EdgeEvidence(NamedTuple):
    perturbations: list[Perturbation]
    obstacle: str | None
    lean: int | None = None  # the sign gate that the edge would have
    lean_support: float = 0.5
    sign: tuple[Contest, ...] = ()  # for that sign
    need: tuple[Contest, ...] = ()  # for the edge, with that sign
    absence: float = 0.0  # the support for not needing the edge

    @property
    def is_perturbed(self) -> bool:
        """Whether a mutant of the source changes the target by more than a batch could."""
        return batch_p(self.perturbations) <= cutoffs.SIGNIFICANCE


def _other_mutants(levels: LevelFits, evidence: EdgeEvidence) -> list[int]:
    """The experiments to leave out when an edge is judged by the mutants of its own source.

    In a mutant of some other gene, whatever peaks with the target goes on doing so, and seems to activate it.
    But if its own mutants show no more than a batch, they cannot stand alone, and nothing is left out.
    """
    if not evidence.is_perturbed:
        return []
    own = [each.comparison.mutant for each in evidence.perturbations]
    experiments = enumerate(levels.data.experiments)
    return [place for place, each in experiments if each.record.mutant and each.rhythms not in own]


def _misfit_obstacle(
    levels: LevelFits, fits: GeneFits, place: int, sign: int, perturbations: Sequence[Perturbation]
) -> str | None:
    """Why the best rule with this sign is not to be believed, however far ahead it is."""
    edge = levels.data.problem.circuit.edges[fits.space.edges[place]]
    is_repeated = any(each.comparison.is_repeated(edge.target) for each in perturbations)
    if not is_repeated and fits.dispersion > cutoffs.MOST_DISPERSION_IN_A_DAY:
        return f"no rule fits {edge.target} closely, and one day cannot tell its changes from wandering"
    direction = fits.space.direction(fits.best_where(lambda rule: fits.space.state(rule, place) == sign), place)
    experiments, rises = [each.rhythms for each in levels.data.experiments], []
    for comparison, raises, _ in perturbations:
        rise = fits.rise(experiments.index(comparison.mutant), experiments.index(comparison.control))
        rises.append(rise * direction if raises else -rise * direction)
    if direction and sum(rises) / len(rises) < cutoffs.LEAST_RISE:
        return f"in the mutant of {edge.source}, the mean of {edge.target} does not move as the likelier sign says"
    return None


def _fitted_evidence(
    levels: LevelFits, fits: GeneFits, direct: GeneFits, place: int, known: EdgeEvidence
) -> EdgeEvidence:
    """`direct` is fitted without the mutants of other genes."""
    edge = levels.data.problem.circuit.edges[fits.space.edges[place]]
    repression = direct.support(direct.with_state(place, 1), direct.with_state(place, 0))
    lean, lean_support = int(repression > 0.5), max(repression, 1 - repression)
    own, opposite, absent = (fits.with_state(place, state) for state in (lean, 1 - lean, None))
    other_sign = "the other sign explains the levels about as well"
    sign = [Contest(fits.support(own, opposite), other_sign)]
    need = [Contest(fits.support(own, absent), f"the levels of {edge.target} are explained about as well without it")]
    # On their own the source's mutants are too few to prove much, but they must not speak against the rest.
    if lean_support < cutoffs.NARROW:
        sign.append(Contest(lean_support, other_sign))
    if (directly := direct.support(direct.with_state(place, lean), direct.with_state(place, None))) < 0.5:
        need.append(Contest(directly, f"it does not help to explain the mutant of {edge.source} itself"))

    obstacle = known.obstacle or _misfit_obstacle(levels, fits, place, lean, known.perturbations)
    absence = fits.support(absent, fits.with_state(place, 0, 1), cutoffs.DISPENSABLE)
    return EdgeEvidence(known.perturbations, obstacle, lean, lean_support, tuple(sign), tuple(need), absence)


def _outsiders(problem: Problem, levels: LevelFits, fits: GeneFits) -> list[str]:
    """Measured genes that are not in a gene's rule, those that regulate its regulators first."""
    circuit, wiring = problem.circuit, problem.wiring
    regulators = {gene for edge in fits.space.edges for gene in upstream(problem, edge)}
    nearer = {wiring.sources[edge] for gene in regulators for edge in wiring.rules[gene].edges}
    others = sorted(
        set(range(len(circuit.genes))) - regulators - {fits.space.gene}, key=lambda gene: (gene not in nearer, gene)
    )
    return [circuit.genes[gene] for gene in others if circuit.genes[gene] in levels.series][:_MOST_OUTSIDERS]


def _against_outsiders(problem: Problem, levels: LevelFits, evidence: list[EdgeEvidence]) -> None:
    """The circuit is given, so an edge need not beat every other wiring. But it must not be clearly outdone."""
    wanted = [
        (fits, place, name)
        for fits in levels.genes.values()
        for place, edge in enumerate(fits.space.edges)
        if not evidence[edge].obstacle and min(evidence[edge].need).support >= cutoffs.NARROW
        for name in _outsiders(problem, levels, fits)
    ]
    levels.try_stand_ins(wanted)
    for fits, place, name in wanted:
        edge = fits.space.edges[place]
        support = fits.support(fits.with_state(place, 0, 1), levels.stand_ins(fits, place, name))
        if support <= cutoffs.CLEARLY_LOST:
            source, target = problem.circuit.edges[edge].source, problem.circuit.edges[edge].target
            contest = Contest(support, f"{name} explains {target} better than {source} does")
            evidence[edge] = evidence[edge]._replace(need=(*evidence[edge].need, contest))


def edge_evidence(problem: Problem, model: Parameters, seed: int) -> tuple[list[EdgeEvidence], LevelFits | None]:
    """For each edge. The levels are not fitted if no edge could be decided, as without mutants."""
    evidence = []
    for edge in range(len(problem.circuit.edges)):
        perturbations = perturbations_of(problem, edge)
        evidence.append(EdgeEvidence(perturbations, _obstacle(problem, edge, perturbations)))
    if all(each.obstacle for each in evidence):
        return evidence, None
    levels = LevelFits(problem, model, seed)
    judged = [
        (fits, place, edge)
        for fits in levels.genes.values()
        for place, edge in enumerate(fits.space.edges)
        if not fits.space.is_own[place]
    ]
    wanted = [(fits, _other_mutants(levels, evidence[edge])) for fits, _, edge in judged]
    for (fits, place, edge), direct in zip(judged, levels.refit_without(wanted), strict=True):
        evidence[edge] = _fitted_evidence(levels, fits, direct, place, evidence[edge])
    _against_outsiders(problem, levels, evidence)
    return evidence, levels
