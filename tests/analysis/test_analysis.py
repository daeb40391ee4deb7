import json

import numpy as np
import pytest
from conftest import example_fit, quiet, synthetic

import gpuclock as gc
from gpuclock import analysis

ONE, TWO = "neurospora-1loop", "neurospora-2loop"


@pytest.mark.parametrize("model", [ONE, TWO])
def test_neurospora_is_locked_to_dusk(model):
    found = analysis.photoperiods(model, "table1-bracketed", hours="8:16:2")
    assert found.summary == {"table1-bracketed": (8, 16)}
    assert (((found.table.phase - found.table.photoperiod) % 24).groupby(found.table.gene).nunique() == 1).all()


def test_y_has_a_dawn_peak_and_a_dusk_peak_in_both_kinds_of_model():
    table = analysis.photoperiods(
        "arabidopsis-2loop", "table1-bracketed", ode="arabidopsis-2loop", hours=[10, 12]
    ).table
    boolean, smooth = (
        table[(table.gene == "Y") & (table.source == s)].phase.tolist() for s in ("table1-bracketed", "ODE")
    )
    assert boolean == [1.5, 10.5, 1.5, 12.5] and smooth == pytest.approx(boolean, abs=0.6)


@pytest.mark.parametrize(
    "model, form",
    [(ONE, [2, 2]), (TWO, [1, 1, 1, 1]), ("arabidopsis-2loop", None), ("arabidopsis-3loop", None)],
)
def test_the_period_law_holds_throughout_its_region(model, form):
    law, base = analysis.period_law(model, "table1"), gc.simulate(model, "table1")
    own = gc.load_model(model).parameters["table1"].delays
    assert form in (None, list(law.coefficients.values())) and law.holds(own) and law.period(own) == base.period
    rng = np.random.default_rng(0)
    delays = {name: np.maximum(own[name] + rng.integers(-4, 5, 1000) / 2, 0.5) for name in law.coefficients}
    inside = law.holds(delays)
    agrees = gc.simulate(model, "table1", delays=delays, history=base.states[-64:]).period == law.period(delays)
    # Another cycle may coexist with the law's, and catch a few of these starts.
    assert inside.sum() > 20 and agrees[inside].mean() > 0.95 and (form or agrees[~inside].mean() < 0.7)


def test_the_balance_condition_compensates():
    plain = analysis.temperature(TWO, "table1", {"tau1": 1.5}, temperatures=[24, 25, 26])
    balanced = analysis.temperature(
        TWO, "table1", {"tau1": 1.5, "tau4": plain.summary["balancing_q10"]["tau4"]}, temperatures=[24, 25, 26]
    )
    assert plain.summary["q10"] == pytest.approx(1.5 ** (5 / 22.5)) and np.ptp(plain.table.period) > 0.3
    assert balanced.summary["balance"] == pytest.approx(
        0, abs=1e-9
    ) and balanced.table.period.tolist() == pytest.approx([22.5] * 3, abs=0.051)


def test_a_pulse_that_prolongs_frq_delays_the_clock_by_as_much():
    table = analysis.phase_response(ONE, "table1", pulse=2).table.set_index("phase")["shift"]
    # Light reaches frq 7.5 h late, so this pulse arrives just as frq would switch off.
    assert table[23 - 7.5] == -2 and table[10] == 0 and len(table) == 46


def test_entrainment_and_mutants_in_a_batch():
    sets = ["table1", "table1-bracketed"]
    assert (
        analysis.entrainment(ONE, sets, days=[12, 24, 26], fractions=[0.5]).table.entrained.tolist()[2:] == [True] * 4
    )
    periods = analysis.mutants(TWO, sets).table.set_index(["source", "genotype"]).period
    assert periods["table1", "FRQ2 knockout"] == 2 * (5 + 6) and np.isnan(periods["table1", "frq knockout"])


@pytest.mark.slow
def test_the_refit_matches_the_ode_cycle_better_than_its_start():
    start, fitted = (analysis.refit(ONE, "table1", ONE, rounds=n) for n in (0, 30))
    assert fitted.cost < start.cost / 2 and gc.simulate(ONE, fitted, light="LD12:12").entrained


def test_the_papers_protocol_never_beats_the_exact_optimum():
    exact, rough = example_fit(ONE), quiet(gc.fit, ONE, synthetic(ONE), method="paper", leaders=1)
    gaps = [c.cost - exact[c.gates].cost for c in rough.configurations]
    assert not rough.exact and min(gaps) >= 0 and max(gaps) > 0 and gaps[0] < 0.005
    assert gc.score(ONE, rough.records, rough.configurations).tolist() == [c.cost for c in rough.configurations]


@pytest.mark.parametrize("kind", ["photoperiods", "entrainment", "phase-response", "mutants", "temperature"])
def test_the_command_line(cli, tmp_path, kind):
    example_fit(ONE).save(tmp_path / "result.json")
    options = ["--q10", "2", "--days", "22:26:2", "--plot", tmp_path / "a.png", "--out", tmp_path / "a.csv", "--json"]
    status, out, _ = cli("analyse", kind, tmp_path, *options)
    assert status == 0 and len(json.loads(out)["table"]) == len((tmp_path / "a.csv").read_text().splitlines()) - 1 > 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_line_sums_up_in_words(cli):
    assert (
        "01, photoperiods that entrain: 8 to 16 h" in cli("analyse", "photoperiods", ONE, "--photoperiods", "8:16:4")[1]
    )
    assert "rhythmic genotypes: wild type, FRQ1 knockout, FRQ2 knockout" in cli("analyse", "mutants", TWO)[1]
    assert "The period's Q10 is 2." in cli("analyse", "temperature", TWO, "--q10", "2")[1]


def test_the_period_law_follows_changed_delays_and_knockouts():
    changed = {"tau2": 14.0, "tau4": 12.0}
    own = gc.load_model(TWO).parameters["table1"].delays
    law = analysis.period_law(TWO, "table1", delays=changed)
    assert law.holds(own | changed) and law.period(own | changed) == gc.simulate(TWO, "table1", delays=changed).period
    assert list(analysis.period_law(TWO, "table1", knockout="FRQ2").coefficients.values()) == [2, 0, 2, 0]
    mutant = analysis.temperature(TWO, "table1", 2, temperatures=[25], knockout="FRQ2").table
    assert mutant.period[0] == mutant.law[0] == 22


def test_phases_count_from_dawn():
    early, late = (analysis.photoperiods(ONE, "table1", hours=[10], dawn=dawn).table for dawn in (0, 7))
    assert len(early) == 2 and early.equals(late)


RICH = """
format = 2
genes = ["A", "B", "C", "D"]
free_run = "DD"
period = 24
delays = "per regulator"
edges = [
  { from = "A", to = "B", sign = "activates" }, { from = "A", to = "C", sign = "activates" },
  { from = "B", to = "C", sign = "activates" }, { from = "C", to = "D", sign = "activates" },
  { from = "B", to = "A", sign = "represses" }, { from = "C", to = "A", sign = "represses" },
  { from = "D", to = "A", sign = "represses" }, { from = "D", to = "B", sign = "represses", optional = true },
]
lights = [{ name = "L", to = "A" }]
[combine]
A = "at least k"
"""


def test_the_period_law_holds_with_shared_delays_counts_and_dropped_edges(write):
    circuit, rng, checked = gc.load_model(write("rich.toml", RICH)), np.random.default_rng(0), 0
    for _ in range(12):
        gates = "".join(rng.choice(["0", "1"]) if digit == "x" else digit for digit in circuit.pattern)
        own = gc.Parameters(gates, {name: rng.integers(4, 14) / 2 for name in circuit.delay_names})
        base = gc.simulate(circuit, own)
        if base.status != gc.Status.OSCILLATES:
            continue
        law = analysis.period_law(circuit, own)
        assert len(law.coefficients) == 4 and law.holds(own.delays) and law.period(own.delays) == base.period
        delays = {name: own.delays[name] + rng.integers(-1, 2, 200) / 2 for name in law.coefficients}
        periods = gc.simulate(circuit, own, delays=delays, history=base.states[-64:]).period
        inside = law.holds(delays)
        assert (periods == law.period(delays))[inside].mean() > 0.9
        checked += inside.sum()
    assert checked > 500


@pytest.mark.parametrize(
    "mistake, remedy",
    [
        (lambda: analysis.mutants(ONE, None), "name of a set"),
        (lambda: analysis.mutants(ONE, "table1", light=12), "LD12:12"),
        (lambda: analysis.mutants(ONE, "table1", delays={"tau1": [4, 5]}), "list of parameter sets"),
        (lambda: analysis.phase_response(ONE, "table1", pulse="2"), "must be a number"),
        (lambda: analysis.phase_response(ONE, "table1", hours=240), "hours"),
        (lambda: analysis.entrainment(ONE, "table1", step="1"), "step"),
        (lambda: analysis.period_law(ONE, ["table1"] * 2), "one parameter set"),
        (lambda: analysis.period_law(ONE, "table1").period([5, 6]), "dictionary"),
        (lambda: analysis.temperature(ONE, "table1", "2"), "Q10"),
        (lambda: analysis.photoperiods(ode=ONE, overexpress="frq"), "cannot hold"),
        (lambda: analysis.refit(ONE, "table1", None), "ODE model"),
        (lambda: analysis.refit(ONE, "table1", ONE, rounds=1.5), "`rounds` must be a whole number"),
    ],
)
def test_a_mistake_names_its_remedy(mistake, remedy):
    with pytest.raises(gc.InputError, match=remedy):
        mistake()
