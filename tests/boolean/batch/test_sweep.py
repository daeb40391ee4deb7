import itertools

import jax
import numpy as np
import pytest
import reference
import strategies
from conftest import synthetic
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import gpuclock as gc
from gpuclock._boolean.batch.sweep import choices_batch, make_space
from gpuclock._boolean.kernels import draws
from gpuclock._boolean.search.anneal import anneal
from gpuclock._boolean.viability import REASONS, Viability
from gpuclock._verbs.inputs import open_problem

MODEL = "neurospora-2loop"


def test_a_sweep_of_a_whole_grid_equals_scoring_it():
    model, options = "neurospora-1loop", {"step": 1, "thresholds": "0.3:0.5:0.1"}
    swept = gc.sweep(model, synthetic(model), best=25, bins=20, **options)
    hours = np.arange(23)
    costs = gc.score(
        model,
        synthetic(model),
        gates="xx",
        delays={"tau1": hours, "tau2": hours, "tau3": np.arange(24)},
        thresholds=dict.fromkeys(["frq", "FRQ"], [0.3, 0.4, 0.5]),
        grid=True,
        step=1,
    )
    assert swept.visited == swept.total == costs.size
    costs = costs[:, hours[:, None] + hours <= 22]
    np.testing.assert_array_equal(swept.costs, np.sort(costs, None)[:25])
    np.testing.assert_array_equal(swept.histogram, np.histogram(costs + 1e-12, 20, (0, 1))[0])
    np.testing.assert_array_equal(gc.score(model, synthetic(model), swept.best, step=1), swept.costs)


def test_a_sampled_sweep_is_seeded_and_resumes(tmp_path):
    def sweep(**options):
        return gc.sweep(MODEL, synthetic(MODEL), **({"samples": 60_000, "seed": 3} | options))

    def interrupt(state):
        if state.visited > 20_000:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(checkpoint=tmp_path, callback=interrupt)
    seen = []
    resumed, whole = sweep(checkpoint=tmp_path, callback=lambda state: seen.append(state.visited)), sweep()
    assert seen[0] > 20_000 and resumed.best == whole.best != sweep(seed=4).best
    np.testing.assert_array_equal(resumed.histogram, whole.histogram)
    with pytest.raises(gc.InputError, match="other data or settings"):
        sweep(checkpoint=tmp_path, seed=4)


def test_random_words_are_those_of_jax():
    key = jax.random.fold_in(jax.random.fold_in(jax.random.key(2**31 - 1), 7), 2**30 - 1)
    ours = jax.jit(lambda labels: draws.random_word(draws.make_key(*labels), np.arange(120)))
    expected = jax.random.bits(key, (3, 40), np.uint32).ravel()
    np.testing.assert_array_equal(ours(np.array([[2**31 - 1], [7], [2**30 - 1]], np.int32)), expected)


def test_a_sweep_of_simulations_keeps_the_best_clocks_and_counts_periods(tmp_path):
    model, options = "neurospora-1loop", {"step": 1, "thresholds": "0.3:0.5:0.1"}

    def interrupt(state):
        raise KeyboardInterrupt

    def sweep(**more):
        return gc.sweep(model, synthetic(model), simulate=True, best=30, checkpoint=tmp_path, **options, **more)

    with pytest.raises(KeyboardInterrupt):
        sweep(callback=interrupt)
    swept = sweep()

    problem = open_problem(model, synthetic(model), **options)
    space = make_space(problem)
    choices = np.indices(space.sizes).reshape(space.sizes.size, -1)
    batch = choices_batch(problem, space, choices[:, choices[2] + choices[3] <= 22])
    verdict = Viability(problem)(batch)
    assert swept.reasons == {REASONS[r]: n for r, n in zip(*np.unique(verdict.reason, return_counts=True), strict=True)}
    periods, counts = np.unique(verdict.period[np.isfinite(verdict.period)], return_counts=True)
    assert swept.periods.tolist() == periods.tolist() and swept.period_counts.tolist() == counts.tolist()
    assert swept.histogram.sum() == verdict.viable.size

    clocks = [problem.parameters(batch, i) for i in np.flatnonzero(verdict.viable)]
    costs = gc.score(model, synthetic(model), clocks, step=1)
    cheapest = np.argsort(costs, kind="stable")[:30]
    assert swept.best == tuple(clocks[i] for i in cheapest) and swept.costs.tolist() == costs[cheapest].tolist()
    with pytest.raises(gc.InputError, match="other data or settings"):
        gc.sweep(model, synthetic(model), best=30, checkpoint=tmp_path, **options)


@settings(max_examples=1, phases=[Phase.generate])  # shrinking would compile every circuit that it tries
@given(data=st.data())
def test_a_sweep_and_annealing_find_the_optimum_of_a_rich_circuit(data):
    circuit = data.draw(strategies.circuits(("shared", "at least", "optional"), genes=(3, 3), free_signs=1, lights=0))
    records, options = data.draw(strategies.records(circuit, 6, mutants=0)), {"step": 6, "thresholds": [0.4, 0.6]}
    slow, grids = reference.Problem(circuit, records.plain, 6, 4, "correlation"), reference.delay_grids(circuit, 6, 24)
    optimum = min(slow.all_costs(gates, grids, [0.4, 0.6], 24)[0].min() for gates in reference.configurations(circuit))
    swept = gc.sweep(circuit, records.read, best=50, **options)
    assert swept.costs[0] == pytest.approx(optimum, abs=2e-6)
    assert all(a != b for a, b in itertools.combinations(swept.best, 2))

    problem = open_problem(circuit, records.read, **options)
    costs, batch, _ = anneal(problem, False, 0, 0.02, None, False)
    found = ["".join(map(str, gates)) for gates in batch.gates.T]
    assert costs[0] / problem.scale == swept.costs[0] and set(found) <= set(reference.configurations(circuit))


@pytest.mark.parametrize(
    "options", [{"samples": "many"}, {"samples": np.nan}, {"best": 2.5}, {"bins": None}, {"seed": -1}, {"callback": 3}]
)
def test_a_sweep_refuses_wrong_types(options):
    with pytest.raises(gc.InputError):
        gc.sweep(MODEL, synthetic(MODEL), **({"samples": 10} | options))
