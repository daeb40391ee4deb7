"""Preparation, gaps, periodic records and studies."""

import numpy as np
import pandas as pd
import pytest
from conftest import DATA, quiet, shared

import gpuclock as gc
from gpuclock._verbs.inputs import open_problem

MODEL = "neurospora-1loop"


def waves(times, period=24):
    return pd.DataFrame(
        {"time": times, "frq": np.cos(2 * np.pi * times / period), "FRQ": np.sin(2 * np.pi * times / period)}
    )


def test_detrending_recovers_a_damped_drifting_rhythm_and_its_period():
    clean = waves(np.sort(np.random.default_rng(0).uniform(0, 160, 200)), 26.5)
    raw = clean.copy()
    for gene in ("frq", "FRQ"):
        raw[gene] = clean[gene] * np.exp(-raw.time / 80) + raw.time / 40
    assert gc.estimate_period(gc.read(raw)) == pytest.approx(26.5, abs=0.2)
    flat = gc.read(raw, "DD", detrend="both")
    assert np.abs(flat.values["frq"] - clean.frq).mean() < 0.05
    assert not open_problem(MODEL, flat).warnings()
    assert open_problem(MODEL, flat, period="auto").settings.period == pytest.approx(26.5, abs=0.2)
    with pytest.warns(gc.DataWarning, match="frq, FRQ.*--detrend"):
        gc.fit(MODEL, raw, light="DD", step=2, thresholds=[0.5], progress=False)


def test_window_log_and_robust_scaling():
    frame = waves(np.arange(0, 96.0))
    assert gc.read(2 ** frame.set_index("time"), log=True, window=(10, 20)).values["frq"] == pytest.approx(
        frame.frq[10:21].to_numpy()
    )
    with pytest.raises(gc.InputError, match="no logarithm"):
        gc.read(frame, log=True)
    frame.loc[50, "frq"] = 1000
    scaled = open_problem(MODEL, gc.read(frame, "DD", scaling="robust")).pieces[0].scaled[0]
    np.testing.assert_allclose(scaled[:48], (frame.frq[:48] + 1) / 2, atol=1e-9)


@pytest.mark.parametrize("interval, step", [(0.1, 0.5), (0.8, 1), (1.5, 1.5), (2, 2), (4, 1)])
def test_the_default_step(interval, step):
    assert open_problem(MODEL, waves(np.arange(0, 96, interval)), light="DD").step == step


def test_short_gaps_are_bridged_and_long_ones_split():
    frame = waves(np.arange(0, 150.0))
    frame.loc[20:23, "frq"] = frame.loc[60:79, "FRQ"] = np.nan
    problem = open_problem(MODEL, frame, light="DD")
    assert [(p.times[0], p.times[-1]) for p in problem.pieces] == [(0, 59), (80, 149)] and "split" in problem.notes[0]


def test_one_periodic_day_scores_like_its_repetition():
    day = gc.read(waves(np.arange(0, 24.0, 2)), "LD12:12", periodic=True)
    twice = gc.read(waves(np.arange(-22, 24.0, 2)), "LD12:12")
    candidates = {"gates": "xx", "delays": {"tau1": [4, 6], "tau2": [2, 8], "tau3": [0, 10]}, "grid": True}
    np.testing.assert_array_equal(*(gc.score(MODEL, record, "table1", **candidates) for record in (day, twice)))
    with pytest.raises(gc.InputError, match="not a whole number of 24 h days"):
        gc.score(MODEL, gc.read(waves(np.arange(0, 30.0)), "LD12:12", periodic=True), "table1")


def test_dawn_shifts_the_light():
    frame = pd.read_csv(DATA / "synthetic" / f"{MODEL}_LD.csv")
    late = gc.read(frame.assign(time=frame.time + 7), "LD12:12", dawn=7)
    assert gc.score(MODEL, late, "table1") == gc.score(MODEL, frame, "table1", light="LD12:12")


STUDY = """light = "LD12:12,DD@48"
[[experiment]]
name = "wt"
file = "wt.csv"
columns = { frq = "mRNA" }
[[experiment]]
file = "ko.csv"
knockout = "FRQ"
scale_as = "wt"
"""


def test_a_study_with_a_mutant_on_the_wild_types_scale(write, tmp_path):
    waves(np.arange(0, 96.0)).rename(columns={"frq": "mRNA"}).to_csv(tmp_path / "wt.csv", index=False)
    pd.DataFrame({"time": np.arange(0, 96.0), "frq": 3.0}).to_csv(tmp_path / "ko.csv", index=False)
    result = quiet(gc.fit, MODEL, write("study.toml", STUDY), thresholds=[0.45], step=2)
    mutant = result._problem.pieces[1].scaled
    assert (mutant[0] == 2).all() and (mutant[1] < 0).all()
    assert result.best.gates[1] == "1" and set(result.confidence.fits["FRQ"]) == {"all records", "wt"}
    for old, new, message in [
        ('scale_as = "wt"', "", "frq is flat in ko"),
        ('scale_as = "wt"', 'scale_as = "WT"', "Did you mean 'wt'"),
        ("knockout", "knockuot", "line 8.*Did you mean 'knockout'"),
        ("ko.csv", "gone.csv", "line 6, experiment #2: Cannot read"),
    ]:
        with pytest.raises(gc.InputError, match=message):
            gc.fit(MODEL, write("study.toml", STUDY.replace(old, new)))


@pytest.mark.slow
def test_raw_luciferase_and_liver_records_reach_a_clock(cli):
    luciferase = shared("layouts/biodare2_data_in_cols.csv"), "--select", "WT", "--detrend", "both", "--period", "auto"
    status, out, err = cli("fit", "arabidopsis-small", *luciferase, "--light", "LL")
    assert status == 0 and "viable clock, period" in out and "Averaged replicates" in out and "Warning" not in err
    status, out, _ = cli("fit", "mammal-small", shared("real/mouse_liver_zhang2014_DD.csv"), "--light", "DD")
    assert status == 0 and "viable clock, period" in out
