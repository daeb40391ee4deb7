"""Is a gene predicted better than its surrogates are, by the very same search?

The search tries signs, delays and thresholds afresh on each surrogate, so its freedom is counted. It starts
from the same random points for the data as for them, and never from the fitted model.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._model.evidence import NullTest, SeriesCheck
from .alone import GeneFit, Target
from .checks import LEVEL, signal_of
from .options import Resolution, gene_fit, real_target, regulator_input, thinned
from .surrogates import Unregulated
from .timeline import Timeline

_LANES_AT_ONCE = 800


class Thoroughness(NamedTuple):
    surrogates: int
    starts: int  # for each input that has a choice
    sweeps: int
    resolution: Resolution


QUICK = Thoroughness(surrogates=99, starts=2, sweeps=2, resolution=Resolution(thresholds=5, delays=24))
FULL = Thoroughness(surrogates=999, starts=4, sweeps=3, resolution=Resolution(thresholds=9, delays=48))


def cut_loose(timeline: Timeline, checks: Sequence[SeriesCheck]) -> list[Unregulated]:
    """Every gene of the circuit as it would look unregulated."""
    genes, carriers = timeline.problem.circuit.genes, timeline.problem.wiring.carriers
    rhythmic = [signal_of(checks, genes[carrier]) == "rhythmic" for carrier in carriers]
    return [Unregulated(timeline, gene, rhythmic[gene]) for gene in range(len(genes))]


def _null_fit(timeline: Timeline, gene: int, own_rhythm: np.ndarray, resolution: Resolution) -> GeneFit:
    """The gene's fit, without two ways of predicting it that need no regulation.

    One is to read a regulator from the same sample, which shares its errors of handling. The other is to read
    the gene's own past, so an edge from itself is given only its rhythm.
    """
    problem = timeline.problem
    fit = gene_fit(timeline, gene, resolution)
    for place, edge in enumerate(fit.edges):
        source, delays = problem.wiring.sources[edge], problem.delays[edge]
        later = delays[delays * problem.step >= timeline.interval(source) - 1e-6]
        delays = thinned(later if later.size else delays[-1:], resolution.delays)
        levels = own_rhythm if problem.wiring.carriers[source] == gene else timeline.levels[source]
        thresholds = thinned(problem.thresholds[source], resolution.thresholds)
        fit = fit.with_input(place, regulator_input(timeline, fit.positions, levels, thresholds, delays))
    return fit


def _least_costs(fit: GeneFit, levels: np.ndarray, how: Thoroughness, seed: Sequence[int]) -> np.ndarray:
    """[series]: the least cost found for each row of `levels`. Every row is searched in exactly the same way."""
    starts = 1 + how.starts * sum(len(each.bits) > 1 for each in fit.inputs)
    weights, costs = np.ones((1, fit.positions.size), np.float32), []
    for rows in np.array_split(levels, min(-(-len(levels) * starts // _LANES_AT_ONCE), len(levels))):
        rng = np.random.default_rng(seed)
        lanes = fit.random_lanes(starts, rng).take(np.tile(np.arange(starts), len(rows)))
        target = Target(np.repeat(rows, starts, 0), weights)
        found = fit.improved(lanes, target, how.sweeps, rng)
        costs.append(fit.costs(found, target).reshape(-1, starts).min(1))
    return np.concatenate(costs)


def null_test(timeline: Timeline, gene: int, loose: Unregulated, signal: str, how: Thoroughness, seed: int) -> NullTest:
    """One gene's test, corrected for the number of genes, since any of them could beat its null by chance."""
    problem = timeline.problem
    tested = len(problem.scored)
    count = max(how.surrogates, round(tested / LEVEL) - 1)
    fit = _null_fit(timeline, gene, loose.rhythm, how.resolution)
    surrogates = loose.surrogates(fit.positions, count, np.random.default_rng([seed, gene, 0]))
    levels = np.vstack([real_target(timeline, fit).levels, surrogates])
    costs = _least_costs(fit, levels, how, [seed, gene, 1])
    # A lead of one sample, or of 0.01, may be no more than a flaw in the fitted rhythm.
    as_good = costs[1:] <= costs[0] + max(0.01, 1 / fit.positions.size)
    p = min(tested * (1 + int(as_good.sum())) / (1 + count), 1.0)
    return NullTest(
        gene=problem.circuit.genes[gene],
        signal=signal,
        cost=round(max(float(costs[0]), 0.0), 4),
        null_cost=round(max(float(np.median(costs[1:])), 0.0), 4),
        p=p,
        surrogates=count,
        beats_null=signal != "flat" and p <= LEVEL + 1e-12,
    )
