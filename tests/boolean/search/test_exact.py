"""The exact search against brute force on small circuits."""

import itertools
import os

import numpy as np
import pytest
import reference
import strategies
from brute import Brute, check_listing, check_optima, check_profiles, solved
from conftest import quiet, synthetic
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import gpuclock as gc
from gpuclock._boolean.search import genes, planner, solve, walk
from gpuclock._boolean.search.parts import Gene
from gpuclock._boolean.search.plan import make_plan
from gpuclock._boolean.setup import make_problem
from gpuclock._verbs.inputs import open_problem

LEVELS = [0.35, 0.6]
EXAMPLES = int(os.environ.get("GPUCLOCK_EXAMPLES", 2))
"""Each circuit compiles its own kernels. Raise this after changing the planner or the walk."""

SHAPES = {
    "self-edges": {"edges": "AA AB BA BB", "lights": "A", "step": 4},
    "shared cycles": {"edges": "AB BC CA BA AC", "lights": "BB", "free_run": "LL", "step": 6},
    "disjoint cycles": {"edges": "AB BA CD DC", "step": 6, "mutants": [{"A": False}, {"D": True}]},
    "no cycle": {"edges": "AB BC", "lights": "A", "step": 4},
    "relay": {"edges": "AX XB BA AB", "step": 4, "relays": ["X"], "mutants": [{"A": True}, {"X": False}]},
    "one gene": {"edges": "AA", "lights": "A", "step": 2},
}
DRAWN = {
    "plain": ((), {"genes": (4, 4), "regulators": (3, 3), "extra_edges": 2, "lights": 0}),
    "shared": (("shared",), {"extra_edges": 2}),
    "at least": (("at least",), {"genes": (3, 3), "regulators": (3, 3)}),
    "brackets": (("brackets",), {"genes": (3, 3)}),
    "optional": (("optional",), {"genes": (3, 3)}),
    "five regulators": (("at least",), {"genes": (5, 5), "regulators": (5, 5), "extra_edges": 0, "lights": 0}),
    "all at once": (strategies.FEATURES, {"genes": (3, 3), "regulators": (3, 3)}),
}


def pair(circuit, plain, records, step, cost, relays=()):
    problem = make_problem(circuit, records, step=step, thresholds=LEVELS, cost=cost, unmeasured=relays)
    return problem, Brute(circuit, plain, step, cost, LEVELS, relays)


def build(tmp_path, seed, cost, edges, step, lights="", free_run="DD", mutants=(), relays=()):
    circuit = reference.write_circuit(tmp_path / "m.toml", edges, lights, free_run)
    rng = np.random.default_rng(seed)
    plain, records = reference.random_records(circuit, rng, step, 24, [free_run, "LD12:12"], mutants, relays)
    return pair(circuit, plain, records, step, cost, relays)


def check_all(problem, brute):
    walker = solved(problem)
    configurations = check_optima(walker, brute)
    check_listing(walker, brute)
    check_profiles(problem, brute, configurations[walker.optima.argmin()])
    return configurations


@pytest.mark.parametrize("seed, name", list(enumerate(SHAPES)))
def test_awkward_shapes_match_brute_force(tmp_path, seed, name):
    problem, brute = build(tmp_path, seed, ("mismatch", "correlation")[seed % 2], **SHAPES[name])
    assert sorted(map(sorted, reference.cycles(problem.circuit))) == sorted(map(list, problem.circuit.cycles))
    assert len(check_all(problem, brute)) == 2 ** problem.settings.gates.count("x")


def test_an_acute_light_matches_brute_force(tmp_path):
    text = """
        free_run = "LL"
        genes = ["A", "B"]
        edges = [{ from = "A", to = "B" }, { from = "B", to = "A" }]
        lights = [{ to = "A", pulse = 5, delay = [0, 8], acute = true }, { to = "B" }]
    """
    (tmp_path / "m.toml").write_text(text)
    circuit = gc.load_model(tmp_path / "m.toml")
    plain, records = reference.random_records(circuit, np.random.default_rng(0), 4, 24, ["LL", "LD12:12"])
    assert len(check_all(*pair(circuit, plain, records, 4, "correlation"))) == 4


@pytest.mark.parametrize("name", DRAWN)
@settings(max_examples=EXAMPLES, phases=[Phase.generate])
@given(data=st.data())
def test_random_circuits_match_brute_force(name, data):
    features, limits = DRAWN[name]
    circuit = data.draw(strategies.circuits(features, free_signs=2, **limits))
    step = 12 if len(circuit.delay_names) > 7 else 8 if len(circuit.delay_names) > 5 else 6
    records = data.draw(strategies.records(circuit, step))
    problem, brute = pair(circuit, *records, step, data.draw(st.sampled_from(["correlation", "mismatch"])))
    assert sorted(check_all(problem, brute)) == sorted(reference.configurations(circuit))


@pytest.mark.parametrize("samples", [24, 2100])
def test_many_settings_under_a_light_match_brute_force_on_short_and_long_records(tmp_path, samples):
    circuit = reference.write_circuit(tmp_path / "m.toml", "AD BD CD", "D")
    plain, records = reference.random_records(circuit, np.random.default_rng(2), 12, samples, ["DD", "LD12:12"])
    problem, brute = pair(circuit, plain, records, 12, "correlation")
    assert len(check_optima(solved(problem), brute)) == 32


def sharing(edges, step, **extra):
    """`edges` is like "AB:x BA CA?": the edge from A to B has the delay called x, and that from C is optional."""
    document = {"free_run": "DD", "genes": sorted({gene for edge in edges.split() for gene in edge[:2]}), "edges": []}
    for position, edge in enumerate(edges.split()):
        entry = {"from": edge[0], "to": edge[1], "sign": ("free", "represses", "activates")[min(position, 2)]}
        entry |= {"share": edge.partition(":")[2]} if ":" in edge else {}
        entry |= {"optional": True} if "?" in edge else {}
        document["edges"].append(entry | ({"delay": [step, 24]} if edge[0] == edge[1] else {}))
    circuit = strategies.circuit_from(document | extra)
    plain, records = reference.random_records(circuit, np.random.default_rng(1), step, 24, ["DD", "LD12:12"])
    return pair(circuit, plain, records, step, "correlation")


def test_a_dense_circuit_is_merged_all_at_once():
    logic = {"A": "at least k", "B": "and", "C": "or", "D": "and"}
    problem, brute = sharing("AB:a AC:a AD:a BA:b BC:b BD:b CA:c CB:c CD?:c DA?:d DB:d DC:d", 6, combine=logic)
    root = make_plan(problem, 10**10).root
    assert len(root.children) == 4 and all(isinstance(child, Gene) for child in root.children)
    check_all(problem, brute)


def test_a_delay_counts_twice_on_a_cycle_and_is_carried_through_a_tree(monkeypatch):
    def one_at_a_time(_, genes):
        return [(genes[:-1], genes[-1:])]

    monkeypatch.setattr(planner._Planner, "_partitions", one_at_a_time)
    problem, brute = sharing("AB:x BC CD:x DE:y EA CA:y", 6, combine={"A": "and"}, lights=[{"to": "B"}])
    assert any(part.ties.delays and part.values for part in make_plan(problem, 10**10).root.merges())
    check_all(problem, brute)


@pytest.mark.slow
def test_tables_left_on_the_device_and_cramped_work_give_the_same_listing(monkeypatch):
    model = "arabidopsis-2loop"
    problem = open_problem(model, synthetic(model), step=3, thresholds="0.2:0.8:0.1")
    merges = list(make_plan(problem, 10**10).root.merges())
    assert {part.inner in part.open for part in merges} == {False, True}
    configurations = np.arange(0, 256, 19)
    roomy = solved(problem).best(configurations, 70)
    monkeypatch.setattr(solve, "_WORTH_LEAVING", 0)
    monkeypatch.setattr(genes, "CACHE_BYTES", 3000)
    monkeypatch.setattr(walk, "CELLS_AT_ONCE", 100)
    cramped = solved(problem).best(configurations, 70)
    np.testing.assert_equal(tuple(cramped), tuple(roomy))


@pytest.mark.parametrize("seed", range(3))
def test_best_viable_clock_matches_brute_force(tmp_path, seed):
    problem, brute = build(tmp_path, 20 + seed, "correlation", "AB BA", 4, lights="A")
    result = quiet(gc.fit, problem.circuit, problem.records, step=4, thresholds=LEVELS, method="exact")
    ranked = []
    for c in result.configurations:
        assert c.viable == brute.viable(c.gates, list(c.delays.values()), c.thresholds, 24)
        table, axes = brute.table(c.gates)
        ranked += [(cost, c.gates, p) for cost, p in zip(table.ravel(), itertools.product(*axes), strict=True)]
    best = next(
        cost for cost, gates, p in sorted(ranked) if brute.viable(gates, p[:3], dict(zip("AB", p[3:], strict=True)), 24)
    )
    assert result.clock_proven
    assert result.best_clock.cost == pytest.approx(best, abs=2e-6)


def test_a_spent_budget_gives_a_bound_instead_of_a_proof():
    full, blind = (
        quiet(gc.fit, "neurospora-1loop", synthetic("neurospora-1loop"), gates="00", candidates=n) for n in (200_000, 0)
    )
    assert not blind.best.viable and not blind.clock_proven
    assert blind.clock_bound == blind.best.cost <= full.clock_bound
    assert "no viable clock costs less than" in " ".join(repr(blind).lower().split())


def test_the_papers_protocol_keeps_shared_delays_together():
    problem, brute = sharing("AB:a AA:a BA?", 4, combine={"A": "and"})
    options = {"step": 4, "thresholds": LEVELS, "method": "paper", "leaders": 1}
    result = quiet(gc.fit, problem.circuit, problem.records, **options)
    assert sorted(c.gates for c in result.configurations) == sorted(reference.configurations(problem.circuit))
    for c in result.configurations:
        table = brute.table(c.gates)[0]
        coarse = table[(slice(None, None, 2),) * table.ndim].min()
        assert table.min() - 2e-6 <= c.cost <= coarse + 2e-6
        assert c.cost == pytest.approx(brute.cost(c.gates, list(c.delays.values()), c.thresholds), abs=2e-6)
