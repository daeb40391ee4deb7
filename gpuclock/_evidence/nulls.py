"""Do a gene's regulators help to predict it more than they help to predict surrogates of it?

Their *gain* is how much lower the gene's cost is with them than with their bare rhythms in their place. Costs
alone would not do: a surrogate is another series, and may be easier or harder to fit for reasons of its own.

The search tries signs, delays and thresholds afresh on each surrogate, so its freedom is counted.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._boolean.problem import TOLERANCE
from .._core.evidence import NullTest, SeriesCheck
from .alone import GeneTarget, SingleGeneFit, SingleGeneLanes, cost_from_counts, joined
from .checks import LEVEL, signal_of
from .options import Resolution, real_target, regulator_input, single_gene_fit, telling_thresholds, thinned
from .surrogates import NullModel
from .timeline import Timeline

_SERIES_AT_ONCE = 128
_REAL_STARTS = 24


class Thoroughness(NamedTuple):
    surrogates: int
    starts: int  # a factor on their number
    sweeps: int
    resolution: Resolution


QUICK = Thoroughness(surrogates=99, starts=1, sweeps=2, resolution=Resolution(thresholds=5, delays=24))
FULL = Thoroughness(surrogates=999, starts=2, sweeps=3, resolution=Resolution(thresholds=9, delays=48))


def null_models(timeline: Timeline, checks: Sequence[SeriesCheck]) -> list[NullModel]:
    """Every gene of the circuit as it would look unregulated."""
    genes, carriers = timeline.problem.circuit.genes, timeline.problem.wiring.carriers
    rhythmic = [signal_of(checks, genes[carrier]) == "rhythmic" for carrier in carriers]
    return [NullModel(timeline, gene, rhythmic[gene]) for gene in range(len(genes))]


def _null_fit(timeline: Timeline, gene: int, levels: Sequence[np.ndarray], resolution: Resolution) -> SingleGeneFit:
    """The gene's fit from these `levels` [gene, position], never reading a regulator from the gene's own sample.

    Two genes in one sample share its errors of handling, and so predict each other without any regulation.
    """
    problem = timeline.problem
    fit = single_gene_fit(timeline, gene, resolution)
    for place, edge in enumerate(fit.edges):
        source, delays = problem.wiring.sources[edge], problem.delays[edge]
        later = delays[delays * problem.step >= timeline.interval(source) - 1e-6]
        delays = thinned(later if later.size else delays[-1:], resolution.delays)
        thresholds = thinned(problem.thresholds[source], resolution.thresholds)
        fit = fit.with_input(place, regulator_input(timeline, fit.positions, levels[source], thresholds, delays))
    return fit


def _best_of(fit: SingleGeneFit, found: SingleGeneLanes, series: np.ndarray) -> SingleGeneLanes:
    """For each of `series` [series, sample], the lane that suits it best, at the threshold that does."""
    predicted = fit.predicted(found).astype(np.float32)
    observed = (series[:, None] >= fit.thresholds[:, None] - TOLERANCE).astype(np.float32)
    counts = observed.sum(-1, keepdims=True), predicted.sum(1), observed @ predicted.T
    costs = cost_from_counts(fit.problem.cost, np.array(fit.positions.size, np.float32), *counts) + fit.charge(found)
    threshold, lane = np.divmod(costs.reshape(len(series), -1).argmin(1), len(predicted))
    return found.take(lane)._replace(threshold=fit.thresholds[threshold])


def least_costs(fit: SingleGeneFit, series: np.ndarray, how: Thoroughness, rng: np.random.Generator) -> np.ndarray:
    """[series]: the least cost for each of `series` [series, sample], of which the first is the real one.

    Each is offered the fits found for all the others. The surrogates resemble one another, so each of them gains
    hundreds of starts in this way. The real series may resemble none, and has many of its own.
    """
    weights, costs = np.ones((1, fit.positions.size), np.float32), []
    choices = sum(len(each.bits) > 1 for each in fit.inputs)

    def search(levels: np.ndarray, starts: int) -> SingleGeneLanes:
        target = GeneTarget(np.repeat(levels, starts, 0), weights)
        return fit.improved(fit.random_lanes(len(target.levels), rng), target, how.sweeps, rng)

    for_the_real = search(series[:1], how.starts * _REAL_STARTS * max(choices, 1))
    for group in np.array_split(series, -(-len(series) // _SERIES_AT_ONCE)):
        found = joined(for_the_real, search(group, how.starts * max(choices - 1, 1)))
        target = GeneTarget(group, weights)
        costs.append(fit.costs(fit.improved(_best_of(fit, found, group), target, 1, rng), target))
    return np.concatenate(costs)


def null_test(
    timeline: Timeline, gene: int, unregulated: Sequence[NullModel], signal: str, how: Thoroughness, seed: int
) -> NullTest:
    """One gene's test, corrected for the number of genes, since any of them could beat its null by chance."""
    problem = timeline.problem
    tested = len(problem.scored)
    count = max(how.surrogates, round(tested / LEVEL) - 1)
    rhythms = [each.rhythm for each in unregulated]
    # A gene's own past predicts it whether or not it regulates itself, so that is no gain.
    is_self = [carrier == gene for carrier in problem.wiring.carriers]
    regulators = [rhythms[source] if itself else timeline.levels[source] for source, itself in enumerate(is_self)]
    fit, bare_fit = (_null_fit(timeline, gene, levels, how.resolution) for levels in (regulators, rhythms))

    rng = np.random.default_rng([seed, gene])
    surrogates = unregulated[gene].surrogates(fit.positions, count, rng)
    series = np.vstack([real_target(timeline, fit).levels, surrogates])
    thresholds = telling_thresholds(fit.thresholds, series)
    costs = least_costs(replace(fit, thresholds=thresholds), series, how, rng)
    bare_costs = least_costs(replace(bare_fit, thresholds=thresholds), series, how, rng)
    gains = bare_costs - costs
    # A lead of one sample, or of 0.01, may be no more than a flaw in the fitted rhythm.
    as_good = np.maximum(gains[1:], 0) >= gains[0] - max(0.01, 1 / fit.positions.size)
    p = min(tested * (1 + int(as_good.sum())) / (1 + count), 1.0)
    return NullTest(
        gene=problem.circuit.genes[gene],
        signal=signal,
        cost=round(max(float(costs[0]), 0.0), 4),
        null_cost=round(max(float(bare_costs[0]), 0.0), 4),
        p=p,
        surrogates=count,
        beats_null=signal != "flat" and p <= LEVEL + 1e-12,
    )
