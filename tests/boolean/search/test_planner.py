"""The planner's bookkeeping of delays, which needs no kernel and so can be tried on many circuits."""

import itertools
from unittest import mock

import numpy as np
import reference
import strategies
from hypothesis import given, settings
from hypothesis import strategies as st

from gpuclock._boolean.search import planner
from gpuclock._boolean.search.parts import Gene, Ties
from gpuclock._boolean.setup import make_problem


def derivations(part, state, routes):
    """Every assignment of delays that a state of a part stands for, once for each way to derive it."""
    if isinstance(part, Gene):
        tied, *axes = np.unravel_index(state, part.state_shape)
        shared = dict(zip(part.ties.delays, part.ties.steps[tied], strict=True))
        own = [values[at * exact : at + 1] for values, at, exact in zip(part.values, axes, part.exact, strict=True)]
        return [shared | dict(zip(part.delays, steps, strict=True)) for steps in itertools.product(*own)]
    found = []
    for split in np.flatnonzero(routes[part].allowed[:, state]):
        children = zip(part.children, routes[part].cells, strict=True)
        for pieces in itertools.product(
            *(derivations(child, cells[split, state], routes) for child, cells in children)
        ):
            whole = {delay: steps for piece in pieces for delay, steps in piece.items()}
            assert all(piece.items() <= whole.items() for piece in pieces)
            found.append(whole)
    return found


@settings(max_examples=60)
@given(data=st.data(), features=st.sampled_from([("shared",), ()]), rng=strategies.generators())
def test_any_tree_derives_each_feasible_set_of_delays_exactly_once(data, features, rng):
    circuit = data.draw(strategies.circuits(features, genes=(3, 5), extra_edges=2, lights=0))
    step = 12 if len(circuit.delay_names) > 6 else 8
    problem = make_problem(circuit, data.draw(strategies.records(circuit, step, mutants=0)).read, step=step)
    every_partition = planner._Planner._partitions

    def any_partition(self, genes):
        options = list(every_partition(self, genes))
        return [options[-1 if rng.random() < 0.25 else rng.integers(len(options))]]

    with mock.patch.object(planner._Planner, "_partitions", any_partition):
        root = planner.cheapest_tree(problem)
    found = derivations(root, 0, {part: part.routes() for part in root.merges()})

    places, cycles = reference.delay_places(circuit), list(reference.cycles(circuit))
    points = itertools.product(*reference.delay_grids(circuit, step, 24))
    feasible = [point for point in points if all(sum(point[places[e]] for e in cycle) <= 24 for cycle in cycles)]
    assert sorted(tuple(step * steps[delay] for delay in sorted(steps)) for steps in found) == sorted(feasible)


@given(
    grids=st.lists(st.lists(st.integers(0, 3), min_size=1, unique=True).map(sorted), min_size=4, max_size=4),
    cycles=st.lists(st.lists(st.integers(0, 3), min_size=1, max_size=4).map(sorted).map(tuple), max_size=3),
    delays=st.lists(st.integers(0, 3), unique=True).map(sorted).map(tuple),
    slack=st.integers(0, 4),
)
def test_ties_list_what_the_bounds_allow(grids, cycles, delays, slack):
    bound = slack + max([3, *(sum(grids[delay][0] for delay in cycle) for cycle in cycles)])
    feasible = [p for p in itertools.product(*grids) if all(sum(p[d] for d in cycle) <= bound for cycle in cycles)]
    expected = sorted({tuple(point[delay] for delay in delays) for point in feasible})
    ties = Ties(delays, list(map(np.array, grids)), cycles, bound)
    assert list(map(tuple, ties.steps.tolist())) == expected and ties.estimate == len(expected)
    for point in itertools.product(*(grids[delay] for delay in delays)):
        position = ties.find(dict(zip(delays, map(np.array, point), strict=True)))
        assert position == (expected.index(point) if point in expected else -1)
