import numpy as np
import pytest
import reference
from conftest import quiet, shared

import gpuclock as gc
from gpuclock._boolean.kernels.bits import make_batch
from gpuclock._boolean.viability import REASONS, Viability
from gpuclock._verbs.inputs import open_problem


def rises(cycle):
    """Per gene, how often it switches ON in one turn of a cycle [time, gene]."""
    return [sum(now and not before for before, now in zip(np.roll(x, 1), x, strict=True)) for x in cycle.T]


def is_daily(cycle):
    return all(1 <= count <= 3 for count in rises(cycle)) and 1 in rises(cycle)


def plain_reason(circuit, gates, delays, start, step):
    """The three clauses in plain Python, for a circuit whose genes are all regulated."""
    steps, day = round(960 / step), round(24 / step)
    free = reference.simulate(circuit, gates, delays, circuit.free_run, step, steps, start)
    period = reference.ending(free, 2 * day)[0]
    if abs(period * step - 24) > 0.2 * 24 or 0 in rises(free[-period:]):
        return "no free run"
    moved = reference.simulate(circuit, gates, delays, "LD12:12", step, steps, free)
    if reference.ending(moved, 2 * day)[0] != day:
        return "does not entrain"
    if not is_daily(free[-period:]):
        return "flickers in the free run"
    return "viable" if is_daily(moved[-day:]) else "flickers in the light cycle"


def test_a_viable_clock_is_a_daily_rhythm_as_plain_python_counts_it(tmp_path):
    circuit, rng = reference.write_circuit(tmp_path / "m.toml", "AB BC CA BA", "ABB"), np.random.default_rng(0)
    plain, records = reference.random_records(circuit, rng, 1, 60, ["DD", "LD12:12"])
    problem, size = open_problem(circuit, records, step=1), 20_000
    gates, delays = rng.integers(0, 2, (5, size)), rng.integers(1, 13, (4, size))
    lights = [rng.integers(0, grid.size, size) for grid in problem.light_delays]
    batch = make_batch([gates, delays, lights, rng.integers(0, 25, (3, size))], size)
    reasons = np.array(REASONS)[Viability(problem)(batch).reason]
    slow, seen = reference.Problem(circuit, plain, 1, 24, "correlation"), set()
    for reason in set(reasons) - {"a cycle has no delay"}:
        for i in np.flatnonzero(reasons == reason)[: 40 if reason in ("viable", "not a daily rhythm") else 5]:
            one = problem.parameters(batch, i)
            start = np.array([slow.bits(plain[0], gene, one.thresholds) for gene in circuit.genes]).T[:24]
            expected = plain_reason(circuit, one.gates, list(one.delays.values()), start, 1)
            seen.add(expected)
            if expected == "no free run":
                assert reason in ("no cycle reached", "stops", "period out of range", "a gene never switches")
            else:
                assert reason == ("not a daily rhythm" if expected.startswith("flickers") else expected)
    assert seen >= {"viable", "no free run", "flickers in the free run", "flickers in the light cycle"}


@pytest.mark.slow
def test_no_clock_of_the_four_groups_flickers():
    folder = shared("real/timet")
    options = {"step": 2, "thresholds": "0.3:0.7:0.2", "candidates": 20_000}
    result = quiet(gc.fit, folder / "four_groups_circuit.toml", folder / "four_groups.toml", **options)
    found = [c.clock or c for c in result.configurations]
    clocks = [c for c in found if c.viable]
    assert clocks and "not a daily rhythm" in {c.reason for c in result.configurations}
    for clock in clocks:
        run = gc.simulate(result.model, clock, data=result.records, history="data", step=2, trajectories=True)
        assert is_daily(run.states[-round(clock.period / 2) :])
