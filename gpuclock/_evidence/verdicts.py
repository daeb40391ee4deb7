"""Weighing the evidence for a fit: the data checks, the nulls and the contests, to a verdict on each edge and gate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._boolean.ranking import Fit, Ranking
from .._core import cutoffs
from .._core.circuit import Circuit, gate_kinds, gate_meanings, has_instant_cycle, relevant_gates, wiring_of
from .._core.evidence import EdgeCall, Evidence, GateCall, NullTest
from .checks import INSTANT_CYCLE, check_data, data_warnings, signal_of
from .contests import GeneContests, delay_intervals, gate_bits, ranked_support
from .nulls import QUICK, NullModel, null_models, null_test
from .timeline import Timeline, bootstrap_weights, replicate_draws

_UNCONFIRMED = "the full null test of validate does not confirm it"

_OTHER_VALUE = "a fit with the other value is about as good"
_OTHER_CLOCK = "a clock with the other value fits about as well"


class Contest(NamedTuple):
    """The share of resamples won against one rival, and what it means if that is too few."""

    support: float
    doubt: str


class Contests(NamedTuple):
    """By gate and by edge. Edges that are dropped, or whose target is not scored, have none."""

    gates: dict[int, list[Contest]]
    edges: dict[int, list[Contest]]


def _obstacle(null: NullTest | None, instant_cycle: bool) -> str | None:
    """Why nothing at all can be said about a gene's rule."""
    if instant_cycle:
        return "the fit rests on a cycle with no delay"
    if null is None:
        return "its gene is not scored"
    if null.signal == "flat":
        return f"{null.gene} does not change beyond its noise"
    if not null.beats_null:
        return f"{null.gene} is predicted no better than an unrelated series like it"
    return None


class _Judgement(NamedTuple):
    verdict: str
    support: float
    reason: str


def _judged(contests: Sequence[Contest], obstacle: str | None) -> _Judgement:
    """A call is as strong as its weakest contest."""
    weakest = min(contests, key=lambda contest: contest.support, default=Contest(0.0, "nothing was compared"))
    support = round(weakest.support, 4)
    if obstacle:
        return _Judgement("undecided", support, obstacle)
    if support >= cutoffs.DECIDED:
        return _Judgement("decided", support, "it beats the null and survives resampling")
    return _Judgement("narrow" if support >= cutoffs.NARROW else "undecided", support, weakest.doubt)


def _margins(ranking: Ranking) -> list[float | None]:
    """Per gate, how much more the best fit with that gate flipped costs than the best fit. A tie is 0."""
    bits = gate_bits(ranking.configurations)
    found = []
    for flipped in (bits != bits[0]).T:
        gap = ranking.configurations[int(np.argmax(flipped))].cost - ranking.best.cost
        found.append((gap if gap > ranking.tolerance else 0.0) if flipped.any() else None)
    return found


def _edges_behind(fit: Fit, gene: int, gate: int, kind: str) -> list[int]:
    """The edges that must matter for a gate to mean anything: its own, or all that it combines."""
    wiring = fit.problem.wiring
    edges = wiring.rules[gene].edges
    if kind in ("sign", "keep"):
        return [edge for edge in edges if gate in (wiring.signs[edge], wiring.keeps[edge])]
    return list(edges)


def _gate_calls(fit: Fit, nulls: dict[int, NullTest], contests: Contests, instant_cycle: bool) -> tuple[GateCall, ...]:
    """`nulls` is by gene."""
    circuit, wiring, model = fit.problem.circuit, fit.problem.wiring, fit.ranking.described
    gene_of = {gate: gene for gene in range(len(circuit.genes)) for gate in wiring.gates_of(gene)}
    kinds, relevant = gate_kinds(circuit), relevant_gates(circuit, model.gates)
    calls = []
    for gate, ((governs, *words), margin) in enumerate(zip(gate_meanings(circuit), _margins(fit.ranking), strict=True)):
        facts = f"g{gate + 1}", governs, words[int(model.gates[gate])], margin
        if fit.problem.settings.gates[gate] != "x":
            calls.append(GateCall(*facts, "fixed", None, "it was fixed, not fitted"))
            continue
        gene = gene_of[gate]
        met = list(contests.gates.get(gate, ()))
        for edge in _edges_behind(fit, gene, gate, kinds[gate]):
            met += contests.edges.get(edge, ())
        obstacle = _obstacle(nulls.get(gene), instant_cycle) if relevant[gate] else "it has no effect in this model"
        calls.append(GateCall(*facts, *_judged(met, obstacle)))
    return tuple(calls)


def _edge_calls(fit: Fit, nulls: dict[int, NullTest], contests: Contests, instant_cycle: bool) -> tuple[EdgeCall, ...]:
    """`nulls` is by gene."""
    circuit, calls = fit.problem.circuit, []
    for index, edge in enumerate(circuit.edges):
        obstacle = _obstacle(nulls.get(circuit.genes.index(edge.target)), instant_cycle)
        if edge.keep is not None and fit.ranking.described.gates[edge.keep] == "0":
            obstacle = "it is dropped from this model"
        calls.append(EdgeCall(edge.source, edge.target, *_judged(contests.edges.get(index, ()), obstacle)))
    return tuple(calls)


def after_full_nulls(evidence: Evidence, full: Sequence[NullTest], circuit: Circuit) -> Evidence:
    """The verdicts without those on genes that beat the quick null but not the full one. None is ever raised."""
    passed = {test.gene for test in evidence.nulls if test.beats_null}
    failed = {test.gene: test for test in full if test.gene in passed and not test.beats_null}
    doubted = {gate for gene in failed for gate in wiring_of(circuit).gates_of(circuit.genes.index(gene))}
    gates, edges = list(evidence.gates), list(evidence.edges)
    for place, call in enumerate(gates):
        if place in doubted and call.verdict not in ("undecided", "fixed"):
            gates[place] = GateCall(
                call.gate, call.governs, call.value, call.margin, "undecided", call.support, _UNCONFIRMED
            )
    for place, edge in enumerate(edges):
        if edge.target in failed and edge.verdict != "undecided":
            edges[place] = replace(edge, verdict="undecided", reason=_UNCONFIRMED)
    nulls = tuple(failed.get(test.gene, test) for test in evidence.nulls)
    return replace(evidence, nulls=nulls, gates=tuple(gates), edges=tuple(edges))


def _edge_contests(
    fit: Fit, gene_contests: GeneContests, place: int, unregulated: Sequence[NullModel]
) -> list[Contest]:
    wiring, edge = fit.problem.wiring, gene_contests.fit.edges[place]
    source, target = fit.problem.circuit.edges[edge].source, fit.problem.circuit.edges[edge].target
    if wiring.carriers[wiring.sources[edge]] == gene_contests.fit.gene:
        return [Contest(0.5, f"the past of {target} would predict it with or without this edge")]
    against_rhythm = gene_contests.against_series(place, unregulated[wiring.sources[edge]].rhythm).support
    contests = [
        Contest(gene_contests.against_nothing(place), f"{target} is predicted about as well without {source}"),
        Contest(against_rhythm, f"any rhythm with the phase of {source} predicts {target} about as well"),
    ]
    involved = {gene_contests.fit.gene, *(wiring.carriers[wiring.sources[own]] for own in gene_contests.fit.edges)}
    outsiders = sorted(set(wiring.carriers) - involved)
    if outsiders and min(contest.support for contest in contests) >= cutoffs.NARROW:
        support, rival = gene_contests.against_genes(place, outsiders)
        if support <= cutoffs.CLEARLY_LOST:
            contests.append(
                Contest(support, f"{fit.problem.circuit.genes[rival]} predicts {target} better than {source}")
            )
    return contests


def _hold_contests(
    fit: Fit, timeline: Timeline, unregulated: Sequence[NullModel], weights: np.ndarray, rng: np.random.Generator
) -> Contests:
    ranking, problem = fit
    model, contests = ranking.described, Contests({}, {})
    for gene in problem.scored:
        gene_contests = GeneContests(timeline, ranking, gene, weights, rng)
        for gate in gene_contests.fit.free_gates:
            contests.gates[gate] = [Contest(gene_contests.against_flip(gate), _OTHER_VALUE)]
        for place, edge in enumerate(gene_contests.fit.edges):
            keep = problem.wiring.keeps[edge]
            if keep is None or model.gates[keep] == "1":
                contests.edges[edge] = _edge_contests(fit, gene_contests, place, unregulated)

    draws = replicate_draws(problem, rng)
    for models, doubt in ((ranking.configurations, _OTHER_VALUE), (ranking.clocks, _OTHER_CLOCK)):
        for gate, support in ranked_support(models, model.gates, draws, weights[:, timeline.scored]).items():
            contests.gates.setdefault(gate, []).append(Contest(support, doubt))
    return contests


def weigh_evidence(fit: Fit) -> Evidence:
    """The verdicts on the model that a fit describes. They follow the seed of its search."""
    ranking, problem = fit
    seed, model = ranking.search.get("seed", 0), ranking.described
    checks, timeline = check_data(problem), Timeline(problem)
    unregulated = null_models(timeline, checks)
    nulls = {
        gene: null_test(timeline, gene, unregulated, signal_of(checks, problem.circuit.genes[gene]), QUICK, seed)
        for gene in problem.scored
    }
    rng = np.random.default_rng(seed)
    weights = bootstrap_weights(timeline, rng)
    contests = _hold_contests(fit, timeline, unregulated, weights, rng)
    instant_cycle = has_instant_cycle(problem.circuit, model)
    return Evidence(
        checks=checks,
        nulls=tuple(nulls.values()),
        gates=_gate_calls(fit, nulls, contests, instant_cycle),
        edges=_edge_calls(fit, nulls, contests, instant_cycle),
        delays=delay_intervals(timeline, model, weights, rng),
        instant_cycle=instant_cycle,
        warnings=(*data_warnings(problem, checks), *[INSTANT_CYCLE] * instant_cycle),
    )


def with_evidence(fit: Fit) -> Fit:
    """The fit with its verdicts, and with the warnings about its data ahead of any others."""
    evidence = weigh_evidence(fit)
    warnings = (*evidence.warnings, *fit.ranking.warnings)
    return Fit(replace(fit.ranking, evidence=evidence, warnings=warnings), fit.problem)
