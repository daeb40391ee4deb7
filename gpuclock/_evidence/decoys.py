"""Decoys: measured genes from outside the circuit, tried in the place of its regulators."""

from collections.abc import Iterator

import numpy as np

from .._boolean.problem import Problem
from .._boolean.ranking import Fit
from .._core.evidence import Decoy
from .calls import DECIDED
from .resample import bootstrap_weights
from .support import GeneContests
from .timeline import Timeline

_FEWEST_VALUES = 4


def _decoy_levels(problem: Problem, name: str) -> np.ndarray | None:
    """[position]: a series gridded and scaled as the circuit's genes are. None if some record lacks it."""
    series = {}
    for index, record in enumerate(problem.records):
        values = record.others.get(name, np.full(record.times.size, np.nan))
        seen = np.isfinite(values)
        if seen.sum() < _FEWEST_VALUES:
            return None
        series[index] = record.times[seen], values[seen]
    names, levels = [record.name for record in problem.records], []
    for piece in problem.pieces:
        record = problem.records[piece.record]
        donor = names.index(record.scale_as) if record.scale_as else piece.record
        tail = 2.5 if problem.records[donor].scaling == "robust" else 0
        low, high = np.percentile(series[donor][1], [tail, 100 - tail])
        if high <= low:
            return None
        length = (piece.times.size - problem.history) * problem.step if record.periodic else None
        levels.append((np.interp(piece.times, *series[piece.record], period=length) - low) / (high - low))
    return np.concatenate(levels)


def find_decoys(problem: Problem) -> dict[str, np.ndarray]:
    """By name, the levels [position] of the other series that every record has."""
    found = {name: _decoy_levels(problem, name) for name in problem.records[0].others}
    return {name: levels for name, levels in found.items() if levels is not None}


def try_decoys(fit: Fit, timeline: Timeline, decoys: dict[str, np.ndarray], seed: int) -> Iterator[Decoy]:
    """Each decoy in the place of each edge of the model described, with the gene fitted again."""
    problem, model = fit.problem, fit.ranking.described
    rng = np.random.default_rng(seed)
    weights = bootstrap_weights(timeline, rng)
    for gene in problem.scored if decoys else ():
        gene_contests = GeneContests(timeline, fit.ranking, gene, weights, rng)
        for place, index in enumerate(gene_contests.fit.edges):
            edge = problem.circuit.edges[index]
            if edge.keep is not None and model.gates[edge.keep] == "0":
                continue
            for name, levels in decoys.items():
                outcome = gene_contests.against_series(place, levels)
                costs = (round(max(cost, 0.0), 4) for cost in (outcome.cost, gene_contests.cost))
                yield Decoy(name, edge.source, edge.target, *costs, as_good=outcome.support < DECIDED)
