"""The one-gene search against plain arithmetic and brute force."""

from itertools import product

import numpy as np
import pytest
import ring_data
import strategies
from hypothesis import given, settings
from hypothesis import strategies as st

from gpuclock._boolean.predictions import gene_fits, plain_cost
from gpuclock._core.circuit import Parameters
from gpuclock._evidence.nulls import QUICK, least_costs
from gpuclock._evidence.single_gene import (
    GeneTarget,
    Resolution,
    SingleGeneLanes,
    lanes_of,
    real_target,
    single_gene_fit,
)
from gpuclock._evidence.timeline import Timeline
from gpuclock._verbs.inputs import open_problem


@pytest.mark.parametrize("cost", ["correlation", "mismatch"])
@settings(max_examples=8)
@given(st.data())
def test_every_option_costs_what_the_whole_circuit_says(cost, data):
    circuit = data.draw(strategies.circuits(strategies.FEATURES))
    records = data.draw(strategies.records(circuit, 2)).read
    rng = data.draw(strategies.generators())
    problem = open_problem(circuit, records, step=2, max_delay=8, cost=cost, thresholds=[0.3, 0.5, 0.7])
    (gates,), (delays,), (levels,) = strategies.random_candidates(circuit, rng, 1, 2, 8)
    model = Parameters(gates, dict(zip(circuit.delay_names, delays)), dict(zip(circuit.genes, levels)))  # noqa: B905
    timeline, expected = Timeline(problem), gene_fits(problem, model)

    for gene in problem.scored:
        fit = single_gene_fit(timeline, gene, Resolution(2, 3), [model])
        lanes, target = lanes_of(fit, [model]), real_target(timeline, fit)
        cost_alone = fit.costs(lanes, target) - fit.charge(lanes)
        assert cost_alone == pytest.approx(expected[circuit.genes[gene]]["all records"], abs=1e-5)

        # A weight counts as so many copies of its sample, and an inverted option as a flipped sign.
        copies = rng.integers(1, 4, fit.positions.size)
        weighted = GeneTarget(target.levels, copies[None].astype(np.float32))
        observed = np.repeat(target.observed(lanes.threshold)[0], copies)
        for place, edge in enumerate(fit.edges):
            found = fit.option_costs(lanes, weighted, place, invert=True).reshape(2, -1)
            for flipped, option in np.ndindex(found.shape):
                changed = SingleGeneLanes(*(field.copy() for field in lanes))
                changed.options[place] = option
                changed.gates[problem.wiring.signs[edge]] ^= flipped
                predicted = np.repeat(fit.predicted(changed)[0], copies)
                assert found[flipped, option] == pytest.approx(plain_cost(cost, observed, predicted), abs=1e-5)


def test_the_search_finds_what_brute_force_does():
    problem = ring_data.problem_of(ring_data.study(), ring_data.ring({"from": "A", "to": "C"}))
    timeline, rng = Timeline(problem), np.random.default_rng(0)
    fit = single_gene_fit(timeline, 2, Resolution(3, 6))
    series = real_target(timeline, fit).levels + rng.normal(0, 0.4, (20, fit.positions.size))

    choices = [[0, 1]] * 3 + [range(len(each.bits)) for each in fit.inputs] + [range(fit.thresholds.size)]
    columns = np.array(list(product(*choices))).T
    everything = fit.random_lanes(columns.shape[1], rng)
    everything.gates[fit.free_gates], everything.options[:] = columns[:3], columns[3:5]
    everything.threshold[:] = fit.thresholds[columns[5]]
    ones = np.ones((1, fit.positions.size), np.float32)
    exact = np.array([fit.costs(everything, GeneTarget(row[None], ones)).min() for row in series])

    excess = least_costs(fit, series, QUICK, rng) - exact
    assert excess.min() > -1e-5 and excess.mean() < 0.005 and np.mean(excess < 1e-5) >= 0.8
