"""Weighing the evidence for a fit: the data checks, then the nulls, then the resamples."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._boolean.ranking import Fit
from .._core.evidence import Evidence
from .calls import NARROW, Contest, Contests, edge_calls, gate_calls
from .cautions import INSTANT_CYCLE, data_warnings
from .checks import check_data, signal_of
from .intervals import delay_intervals
from .nulls import QUICK, null_models, null_test
from .resample import bootstrap_weights, replicate_draws
from .support import GeneContests, ranked_support
from .surrogates import NullModel
from .timeline import Timeline

_CLEARLY_LOST = 0.1
_OTHER_VALUE = "a fit with the other value is about as good"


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
    if outsiders and min(contests).support >= NARROW:
        support, rival = gene_contests.against_genes(place, outsiders)
        # The circuit is given, so an edge need not beat every other wiring. It only must not clearly lose.
        if support <= _CLEARLY_LOST:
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
    pools = {_OTHER_VALUE: ranking.configurations, "a clock with the other value fits about as well": ranking.clocks}
    for doubt, models in pools.items():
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
    instant_cycle = model.reason == "a cycle has no delay"
    return Evidence(
        checks=checks,
        nulls=tuple(nulls.values()),
        gates=gate_calls(fit, nulls, contests, instant_cycle),
        edges=edge_calls(fit, nulls, contests, instant_cycle),
        delays=delay_intervals(timeline, model, weights, rng),
        instant_cycle=instant_cycle,
        warnings=(*data_warnings(problem, checks), *[INSTANT_CYCLE] * instant_cycle),
    )


def with_evidence(fit: Fit) -> Fit:
    """The fit with its verdicts, and with the warnings about its data ahead of any others."""
    evidence = weigh_evidence(fit)
    warnings = (*evidence.warnings, *fit.ranking.warnings)
    return Fit(replace(fit.ranking, evidence=evidence, warnings=warnings), fit.problem)
