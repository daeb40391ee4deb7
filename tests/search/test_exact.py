"""The exact search against brute force on small circuits."""

import itertools

import numpy as np
import pytest
import reference
from conftest import quiet, synthetic

import gpuclock as gc
from gpuclock._runtime.checkpoint import Checkpoint
from gpuclock._search.plan import make_plan
from gpuclock._search.solve import solve
from gpuclock._search.walk import Walker

SHAPES = {
    "three regulators": {"edges": "AD BD CD DA", "step": 6},
    "self-edges": {"edges": "AA AB BA BB", "lights": "A", "step": 4},
    "shared cycles": {"edges": "AB BC CA BA AC", "lights": "BB", "free_run": "LL", "step": 6},
    "disjoint cycles": {"edges": "AB BA CD DC", "step": 6, "mutants": [{"A": False}, {"D": True}]},
    "no cycle": {"edges": "AB BC", "lights": "A", "step": 4},
    "relay": {"edges": "AX XB BA AB", "step": 4, "relays": ["X"], "mutants": [{"A": True}, {"X": False}]},
    "one gene": {"edges": "AA", "lights": "A", "step": 2},
}
for seed in range(4):
    pairs = np.random.default_rng(seed).permutation([a + b for a in "ABCD" for b in "ABCD" if a != b])
    SHAPES[f"random {seed}"] = {"edges": " ".join(pairs[:6]), "step": 8}
LEVELS = [0.35, 0.6]


def build(tmp_path, seed, cost, edges, step, lights="", free_run="DD", mutants=(), relays=()):
    circuit = reference.write_circuit(tmp_path / "m.toml", edges, lights, free_run)
    rng = np.random.default_rng(seed)
    plain, records = reference.random_records(circuit, rng, step, 24, [free_run, "LD12:12"], mutants, relays)
    slow = reference.Problem(circuit, plain, step, 24 // step, cost, relays)
    grids = [[0] if e.target in relays else [d for d in range(0, 25, step) if d >= e.min_delay] for e in circuit.edges]
    grids += [[1.5] if k.pulse else list(range(0, 24, step)) for k in circuit.lights]
    result = quiet(gc.fit, circuit, records, step=step, thresholds=LEVELS, cost=cost, unmeasured=relays, method="exact")
    return result, slow, grids


@pytest.mark.parametrize("seed, name", list(enumerate(SHAPES)))
def test_every_optimum_ranking_and_profile_matches_brute_force(tmp_path, seed, name):
    result, slow, grids = build(tmp_path, seed, ("correlation", "mismatch")[seed % 2], **SHAPES[name])
    problem = result._problem
    assert sorted(map(sorted, reference.cycles(result.model))) == sorted(map(list, result.model.cycles))
    assert len({c.gates for c in result.configurations}) == 2 ** problem.settings.gates.count("x")
    for c in result.configurations:
        table, axes = slow.all_costs(c.gates, grids, LEVELS, 24)
        assert c.cost == pytest.approx(table.min(), abs=2e-6)
        point = [*c.delays.values(), *(0.5 if g in slow.relays else t for g, t in c.thresholds.items())]
        assert table[tuple(map(list.index, axes, point))] == pytest.approx(c.cost, abs=2e-6)

    table, _ = slow.all_costs(result.best.gates, grids, LEVELS, 24)
    names = [*result.model.delay_names, *(f"T_{gene}" for gene in result.model.genes)]
    assert set(result.confidence.profiles) == {n for n, size in zip(names, table.shape, strict=True) if size > 1}
    for parameter, profile in result.confidence.profiles.items():
        expected = np.moveaxis(table, names.index(parameter), 0).reshape(profile.values.size, -1).min(1)
        np.testing.assert_allclose(np.nan_to_num(profile.costs, nan=np.inf), expected, atol=2e-6)

    plan = make_plan(problem, 10**9)
    walker = Walker(problem, plan, solve(problem, plan, Checkpoint(None), None, False))
    group, costs, batch = walker.best(np.array([0, plan.root.settings - 1]), 300)
    assert np.unique(np.vstack(batch), axis=1).shape[1] == group.size
    for g in (0, 1):
        table, _ = slow.all_costs(problem.parameters(batch, np.argmax(group == g)).gates, grids, LEVELS, 24)
        expected = np.sort(table[np.isfinite(table)])[:300]
        np.testing.assert_allclose(costs[group == g] / problem.scale, expected, atol=2e-6)


@pytest.mark.parametrize("seed", range(3))
def test_best_viable_clock_matches_brute_force(tmp_path, seed):
    result, slow, grids = build(tmp_path, 20 + seed, "correlation", "AB BA", 4, lights="A")
    for c in result.configurations:
        assert c.viable == slow.viable(c.gates, list(c.delays.values()), c.thresholds, 24)
    ranked = []
    for c in result.configurations:
        table, axes = slow.all_costs(c.gates, grids, LEVELS, 24)
        ranked += [(cost, c.gates, p) for cost, p in zip(table.ravel(), itertools.product(*axes), strict=True)]
    best = next(
        cost for cost, gates, p in sorted(ranked) if slow.viable(gates, p[:3], dict(zip("AB", p[3:], strict=True)), 24)
    )
    assert result.clock_proven
    assert result.best_clock.cost == pytest.approx(best, abs=2e-6)


def test_a_spent_budget_gives_a_bound_instead_of_a_proof():
    full, blind = (
        quiet(gc.fit, "neurospora-1loop", synthetic("neurospora-1loop"), gates="00", candidates=n) for n in (200_000, 0)
    )
    assert not blind.best.viable and not blind.clock_proven
    assert blind.clock_bound == blind.best.cost <= full.clock_bound
    assert "no viable clock costs less than" in repr(blind)


def test_the_answer_does_not_depend_on_the_memory_budget():
    fits = [
        quiet(gc.fit, "neurospora-2loop", synthetic("neurospora-2loop"), thresholds="0.3:0.7:0.1", step=2, memory=m)
        for m in (0.003, None)
    ]
    assert fits[0].configurations == fits[1].configurations


def test_a_problem_past_the_budget_is_refused_with_remedies():
    with pytest.raises(gc.TooLargeError, match=r"table cells.*GB.*--step.*--thresholds.*--max-delay.*--gates"):
        gc.fit("arabidopsis-3loop", synthetic("arabidopsis-3loop"), memory=0.05, method="exact")
