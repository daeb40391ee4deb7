import logging
import warnings

import numpy as np
import pytest
import reference
import strategies
from backends import using
from hypothesis import Phase, given, settings
from pybde import BDESolver, BooleanTimeSeries

import gpuclock as gc


@pytest.mark.parametrize(
    "model, parameters, period",
    [
        ("neurospora-1loop", "table1", 23),
        ("neurospora-2loop", "table1", 22.5),
        ("neurospora-2loop", "table1-bracketed", 23),
        ("arabidopsis-2loop", "table1", 27.5),
        ("arabidopsis-2loop", "table1-bracketed", 28),
        ("arabidopsis-3loop", "table1", 28),
        ("arabidopsis-3loop", "table1-bracketed", 27.5),
        ("arabidopsis-3loop", "table2-opt", 25.5),
        ("arabidopsis-3loop", "table2-de", 24),
    ],
)
def test_known_periods(model, parameters, period):
    assert gc.simulate(model, parameters).period == period


@pytest.mark.parametrize(
    "model, phases",
    [
        ("arabidopsis-2loop", [[3], [16.5], [22.5], [1.5, 12.5]]),
        ("arabidopsis-3loop", [[2], [15], [21.5], [0.5, 11.5], [7]]),
    ],
)
def test_known_phases(model, phases):
    run = gc.simulate(model, "table1-bracketed", light="LD12:12")
    day = run.states[-48:]
    assert run.entrained and [(np.flatnonzero(np.roll(x, 1) & ~x) / 2).tolist() for x in day.T] == phases


@pytest.mark.parametrize(
    "edges, lights, free_run, light, longest, held",
    [
        ("AB BC CA BA", "AC", "DD", "LD8:16", 4, {}),  # many zero delays
        ("AB BA AA CB", "BB", "LL", "LD10:10", 90, {}),  # delays of several words, and an input gene
        ("AD BD CD DA DB DC", "", "DD", "DD", 12, {"B": True}),
        ("AB BC", "A", "LL", "LD6:6", 40, {}),
        ("AB BA", "AB", "DD", "LD3:6:3:12", 20, {}),
    ],
)
def test_against_plain_python(tmp_path, edges, lights, free_run, light, longest, held):
    circuit, rng = reference.write_circuit(tmp_path / "m.toml", edges, lights, free_run), np.random.default_rng(longest)
    gates = rng.integers(0, 2, (40, len(circuit.pattern)))
    delays = rng.integers(0, longest, (40, len(circuit.delay_names))).astype(float)
    delays[:, len(circuit.edges) :] += 0.25
    history = np.repeat(rng.integers(0, 2, (5, len(circuit.genes))), 9, 0)
    history[:, [circuit.genes.index(g) for g in held]] = 1
    run = gc.simulate(
        circuit,
        gates=gates,
        delays=delays,
        light=light,
        step=1,
        hours=1500,
        history=history,
        overexpress=list(held),
        trajectories=True,
    )
    periods_checked = 0
    for i in range(40):
        try:
            states = reference.simulate(
                circuit, "".join(map(str, gates[i])), delays[i], light, 1, 1500, history, held=held
            )
        except reference.Undefined:
            assert run.status[i] == gc.Status.UNDEFINED and not run.states[i].any()
            continue
        np.testing.assert_array_equal(run.states[i], states)
        period, transient = reference.ending(states, 240)
        if period and run.status[i] != gc.Status.UNSETTLED:
            assert run.status[i] == (gc.Status.STEADY if period == 1 else gc.Status.OSCILLATES)
            assert np.nan_to_num(run.period[i], nan=1) == period and run.transient[i] == transient
            assert run.entrained[i] == (light != "DD" and period == run.light.days[0])
            periods_checked += 1
        elif period:
            assert np.lcm(period, int(run.light.days[0])) > 240
    assert periods_checked > 20


def test_against_pybde():
    logging.getLogger("pybde").setLevel(logging.WARNING)
    circuit, rng = gc.load_model("arabidopsis-2loop"), np.random.default_rng(0)
    gates, delays = rng.integers(0, 2, (12, 8)), rng.integers(1, 24, (12, 9)) / 2
    run = gc.simulate(circuit, gates=gates, delays=delays, light="LD12:12", hours=96, trajectories=True)
    for g, tau, states in zip(gates.astype(bool).tolist(), delays, run.states, strict=True):

        def rules(z, light, g=g):
            def join(gate, a, b):
                return (a and b) if g[gate] else (a or b)

            y = join(6, z[3][0] != g[3], z[4][1] != g[4]) and (light[7][1] or light[8][2])
            return [(z[2][2] != g[2]) and light[6][0], join(7, z[0][0] != g[0], z[5][3] != g[5]), z[1][1] != g[1], y]

        history = [BooleanTimeSeries([0], [False], 24) for _ in range(4)]
        lights = [BooleanTimeSeries([24 * d + t for d in range(5) for t in (0, p)], [True], 120) for p in (2, 12, 0.5)]
        solved = BDESolver(rules, tau.tolist(), history, lights).solve(120)
        for series, ours in zip(solved, states.T, strict=True):
            theirs = np.array(series.y)[np.searchsorted(series.t, 24 + run.times + 0.25) - 1]
            np.testing.assert_array_equal(ours, theirs)


def test_a_large_grid_equals_its_members():
    steps = np.arange(0, 12, 0.5)
    grid = gc.simulate(
        "neurospora-1loop", gates="xx", delays={"tau1": steps, "tau2": steps, "tau3": steps[:8]}, grid=True
    )
    assert grid.period.shape == (4, 24, 24, 8) and grid.states is None
    assert (grid.status[:, 0, 0] == gc.Status.UNDEFINED).all()
    np.testing.assert_array_equal(grid.period[1, 1:, :, 3], 2 * (steps[1:, None] + steps))


def test_a_lone_gene_at_one_threshold_is_replayed(tmp_path):
    circuit, times = reference.write_circuit(tmp_path / "m.toml", "AA", "", "DD"), np.arange(96.0)
    record = gc.read({"time": times, "A": 1.0 * (times % 24 < 12)}, "DD")
    costs = gc.score(circuit, record, gates="1", delays=[[12], [6]], thresholds=[0.5], closed_loop=True)
    assert costs[0] == 0 and costs[1] == pytest.approx(0.5, abs=1e-4)


def test_a_light_switch_releases_the_clock():
    run = gc.simulate("neurospora-1loop", "table1", light="LD12:12,DD@240")
    assert run.period == 23 and not run.entrained and run.transient > 200
    np.testing.assert_array_equal(
        run.states[:480], gc.simulate("neurospora-1loop", "table1", light="LD12:12").states[:480]
    )
    assert gc.simulate("neurospora-1loop", "table1", light="LD12:12,DD@950").status == gc.Status.UNSETTLED


@pytest.mark.parametrize(
    "options, message",
    [
        ({"delays": {"tau1": 5.2}}, "not a whole number of 0.5 h steps"),
        ({"delays": {"tau9": 5}}, "not among the delays"),
        ({"gates": "011"}, "Write 2 characters"),
        ({"light": 12}, "light regime"),
        ({"hours": "long"}, "`hours` must be a number"),
        ({"step": "1"}, "`step` must be a number"),
        ({"dawn": None}, "`dawn` must be a number"),
        ({"history": [[0, 1], [1]]}, "The history must be"),
        ({"trajectories": "no"}, "must be True or False"),
        ({"gates": [[0, 1], [1]]}, "rectangular array"),
        ({"delays": np.ones((0, 3))}, "The batch is empty"),
        ({"light": "LD12"}, "Cannot read the light regime"),
        ({"knockout": "wc1"}, "no gene 'wc1'"),
        ({"delays": np.ones((10**5, 3)), "trajectories": True, "memory": 0.1}, "keep no trajectories"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(gc.InputError, match=message):
        gc.simulate("neurospora-1loop", "table1", **options)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"thresholds": [0.4, 0.5]}, "without data they have no effect"),
        ({"light": ["DD", "LL"]}, "only DD is used"),
        ({"dawn": 6}, "`dawn` has no effect"),
    ],
)
def test_an_option_with_no_effect_draws_a_warning(options, message):
    with pytest.warns(UserWarning, match=message):
        assert gc.simulate("neurospora-1loop", "table1", **options).period == 23


@settings(max_examples=2, phases=[Phase.generate])  # shrinking would compile every circuit that it tries
@given(circuit=strategies.circuits(strategies.FEATURES), rng=strategies.generators())
def test_random_circuits_against_plain_python(circuit, rng):
    gates, delays, _ = strategies.random_candidates(circuit, rng, 40, 2, 8)
    run = gc.simulate(circuit, gates=gates, delays=delays, light="LD8:16", step=2, hours=128, trajectories=True)
    start = np.zeros((1, len(circuit.genes)))
    for i in range(40):
        try:
            states = reference.simulate(circuit, gates[i], delays[i], "LD8:16", 2, 64, start)
        except reference.Undefined:
            assert run.status[i] == gc.Status.UNDEFINED
        else:
            np.testing.assert_array_equal(run.states[i], states)


@pytest.mark.parametrize("backend", ["xla", "xla as on a GPU", "ptx"])
def test_fixed_sweeps_and_a_second_pass_give_the_same_endings(backend):
    # The shorter a cycle, the more sweeps it needs. There are enough candidates for XLA to take two passes.
    cycles = np.repeat([0, 1, 2, 4, 8, 16, 40], 200)
    rng = np.random.default_rng(0)
    first = rng.integers(0, cycles + 1)
    batch = {"gates": rng.integers(0, 2, (cycles.size, 2)), "light": "LD3:21", "hours": 256, "trajectories": True}
    batch["delays"] = np.stack([first, cycles - first, rng.integers(0, 48, cycles.size)], 1) / 2
    expected = gc.simulate("neurospora-1loop", **batch)
    with using(backend), warnings.catch_warnings(action="error"):
        found = gc.simulate("neurospora-1loop", **batch)
    for field in ("status", "period", "transient", "states"):
        np.testing.assert_array_equal(getattr(found, field), getattr(expected, field))


@pytest.mark.parametrize("light", ["LD8:16", "LL", "DD"])
def test_dawn_adds_to_the_regulators_and_constant_light_leaves_them_in_charge(light):
    circuit, rng = gc.load_model("arabidopsis-4group-dawn"), np.random.default_rng(0)
    gates = np.where([digit == "x" for digit in circuit.pattern], rng.integers(0, 2, (10, 16)), 1)
    delays, history = rng.integers(4, 9, (10, 13)).astype(float), np.zeros((1, 4), int)
    run = gc.simulate(circuit, gates=gates, delays=delays, light=light, step=1, hours=200, trajectories=True)
    for i in range(10):
        states = reference.simulate(circuit, "".join(map(str, gates[i])), delays[i], light, 1, 200, history)
        np.testing.assert_array_equal(run.states[i], states)
    is_made = np.asarray(run.states)[:, 100:].any(axis=(0, 1))
    assert is_made[1] and is_made[3] == (light != "DD")  # P97 needs no light, and EL does
