"""`rhythms` against an outside cosinor, simulations with known answers, and real mutants."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from conftest import shared
from scipy.optimize import curve_fit

import gpuclock as gc


def table(rng, genes=1, hours=48, interval=2, replicates=2, noise=0.3, period=24, peak=7, amplitude=1, mean=5, **more):
    times = np.repeat(np.arange(0, hours + 0.1, interval), replicates)
    wave = amplitude * np.exp(-more.get("damping", 0) * times) * np.cos(2 * np.pi * (times - peak) / period)
    levels = mean + more.get("trend", 0) * (times - hours / 2) + wave
    return {"time": times} | {f"G{gene}": levels + rng.normal(0, noise, times.size) for gene in range(genes)}


def test_one_day_is_the_ordinary_cosinor():
    from CosinorPy import cosinor1

    data = table(np.random.default_rng(0), hours=20, interval=4)
    (row,) = gc.rhythms(data, light="LD12:12").genes.itertuples()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit, amplitude, acrophase, statistics = cosinor1.fit_cosinor(data["time"], data["G0"], 24, plot_on=False)
    peak = (-acrophase * 24 / (2 * np.pi)) % 24
    assert (row.mean, row.amplitude, row.phase) == pytest.approx((fit.params.iloc[0], amplitude, peak), abs=1e-6)
    assert (row.mean_low, row.mean_high) == pytest.approx(tuple(fit.conf_int(0.1).iloc[0]), abs=0.02)
    assert row.verdict == "rhythmic" and fit.f_pvalue < 0.01


def test_a_damped_rhythm_on_a_trend_is_what_scipy_finds():
    data = table(np.random.default_rng(1), hours=60, noise=0.1, period=21.5, damping=0.015, trend=0.02)

    def curve(t, period, peak, amplitude, damping, mean, trend):
        return mean + trend * (t - 30) + amplitude * np.exp(-damping * t) * np.cos(2 * np.pi * (t - peak) / period)

    (period, peak, amplitude, damping, mean, _), _ = curve_fit(curve, data["time"], data["G0"], [22, 7, 1, 0, 5, 0])
    (row,) = gc.rhythms(data, light="DD").genes.itertuples()
    mean_amplitude = amplitude * np.exp(-damping * data["time"]).mean()
    assert (row.period, row.phase, row.amplitude, row.mean) == pytest.approx(
        (period, peak, mean_amplitude, mean), abs=0.01
    )


@pytest.mark.parametrize(
    "light, design",
    [("LD12:12", {"hours": 20, "interval": 4}), ("LL", {"hours": 72, "period": 26, "damping": 0.01, "trend": 0.02})],
)
def test_intervals_hold_the_truth_nine_times_in_ten(light, design):
    data = table(np.random.default_rng(2), genes=400, **design)
    genes = gc.rhythms(data, light=light).genes
    truth = {"phase": 7, "mean": 5, "amplitude": np.exp(-design.get("damping", 0) * data["time"]).mean()}
    for name, value in (truth | ({"period": 26} if light == "LL" else {})).items():
        assert 0.85 <= np.mean((genes[f"{name}_low"] <= value) & (value <= genes[f"{name}_high"])) <= 0.95, name


@pytest.mark.parametrize("hours", [22, 72])
def test_noise_is_seldom_rhythmic_in_a_gene_or_in_a_record_whose_genes_share_it(hours):
    rng = np.random.default_rng(3)
    assert np.mean(gc.rhythms(table(rng, 300, hours, amplitude=0)).genes["verdict"] == "rhythmic") <= 0.08
    records = []
    for _ in range(40 * (hours > 24)):
        data = table(rng, 6, hours, replicates=1, noise=0.1, amplitude=0)
        loading = rng.normal(0, 0.3, data["time"].size)
        records.append({name: values + loading * (name != "time") for name, values in data.items()})
    assert not records or np.mean(gc.rhythms(records).records["phenotype"] == "rhythmic") <= 0.05


@pytest.mark.parametrize("shape", ["sawtooth", "dip"])
def test_a_clean_rhythm_with_corners_is_not_taken_for_smooth_noise(shape):
    rng, times = np.random.default_rng(6), np.arange(0, 121.0, 2)
    periods = rng.uniform(20, 28, 20)
    phases = (times / periods[:, None] + rng.random((20, 1))) % 1
    waves = np.interp(phases, [0, 0.2, 1], [0, 1, 0]) if shape == "sawtooth" else -(np.sin(np.pi * phases) ** 12)
    series = 5 + waves + rng.normal(0, 0.01, waves.shape)
    genes = gc.rhythms({"time": times} | {f"G{gene}": values for gene, values in enumerate(series)}, light="DD").genes
    assert set(genes["verdict"]) == {"rhythmic"}
    assert list(genes["period"]) == pytest.approx(periods, abs=0.5)


@pytest.mark.parametrize("shape", ["decay", "pulse", "rise"])
def test_a_start_that_never_recurs_is_seldom_rhythmic(shape):
    rng, times = np.random.default_rng(0), np.repeat(np.arange(0, 73, 2), 2)
    passed = times / rng.uniform(1, 4, (30, 1))
    levels = {"decay": np.exp(-passed), "pulse": passed * np.exp(1 - passed), "rise": 1 - np.exp(-passed)}[shape]
    series = (levels + 0.05) * rng.lognormal(0, 0.1, levels.shape)
    found = gc.rhythms({"time": times} | {f"G{place}": own for place, own in enumerate(series)}, light="DD")
    assert (found.genes["verdict"] == "rhythmic").sum() <= 4


def test_a_wild_value_moves_little():
    data = table(np.random.default_rng(4), noise=0.1)
    clean = gc.rhythms(data).genes.iloc[0]
    data["G0"][20] = 500
    spoilt = gc.rhythms(data).genes.iloc[0]
    assert spoilt.period == pytest.approx(clean.period, abs=1) and spoilt.amplitude == pytest.approx(1, abs=0.25)


def test_mutants_are_set_beside_their_wild_type():
    rng, changes = np.random.default_rng(5), {"WT": {}, "fast": {"period": 21}, "slow": {"period": 27}}
    changes |= {"flat": {"amplitude": 0, "mean": 6}, "batch": {"amplitude": 2, "mean": 11, "peak": 8}}
    found = gc.rhythms(
        [gc.read(table(rng, 2, 72, noise=0.15, **own), "DD", name=name) for name, own in changes.items()]
    )
    records, mutants = found.records.set_index("record"), found.mutants.query("gene == 'G0'").set_index("record")
    assert list(records["phenotype"]) == ["rhythmic", "short", "long", "arrhythmic", "rhythmic"]
    assert records.at["fast", "period_change"] == pytest.approx(-3, abs=0.4)
    assert list(mutants["batch_p"] <= 0.05) == [True, True, True, False]
    batch = mutants.loc["batch"]
    assert (batch.amplitude_ratio, batch.mean_ratio, batch.phase_shift) == pytest.approx((2, 2.2, 1), rel=0.35)
    assert "G0 loses its rhythm and stays high" in repr(found)


@pytest.mark.parametrize("period", [12, 16, 36, 44])
def test_a_rhythm_beyond_the_periods_searched_is_not_called_lost(period):
    rng = np.random.default_rng(0)
    wild, far = (
        gc.read(table(rng, hours=120, period=own), "DD", name=name) for name, own in [("WT", 24), ("far", period)]
    )
    found = gc.rhythms([wild, far])
    assert found.records["phenotype"][1] != "arrhythmic" and "no gene differs" not in repr(found)


@pytest.mark.parametrize("hours", [72, 120])
def test_the_overtone_of_a_slow_sharp_rhythm_is_not_a_short_period(hours):
    rng, times = np.random.default_rng(0), np.arange(0, hours + 0.1, 2)

    def dips(period, name):
        genes = {f"G{gene}": 5 - np.sin(np.pi * (times / period + rng.random())) ** 12 for gene in range(3)}
        noisy = {gene: values + rng.normal(0, 0.02, times.size) for gene, values in genes.items()}
        return gc.read({"time": times} | noisy, "DD", name=name)

    records = [dips(24, "WT"), dips(22, "short"), dips(44, "slow")]
    assert list(gc.rhythms(records).records["phenotype"]) == ["rhythmic", "short", "unclear"]
    assert gc.rhythms(records[2], period=44).records["period"][0] == pytest.approx(44, abs=1.5)


def test_a_period_changes_only_in_the_genes_that_both_records_have():
    rng = np.random.default_rng(0)
    same, other = (pd.DataFrame(table(rng, hours=96, noise=0.05, period=period)) for period in (24, 22))
    wild = gc.read(same.assign(other=other.iloc[:, -1]), "DD", name="WT")
    found = gc.rhythms([wild, gc.read(table(rng, hours=96, noise=0.05), "DD", name="mutant")])
    assert abs(found.records["period_change"][1]) < 0.2


def test_each_light_regime_has_its_own_row():
    times = np.arange(0.0, 96, 2)
    cycles = np.minimum(times, 48) / 24 + np.maximum(times - 48, 0) / 20
    noise = np.random.default_rng(6).normal(0, 0.02, times.size)
    genes = gc.rhythms({"time": times, "A": np.cos(2 * np.pi * (cycles - 0.25)) + noise}, light="LD12:12,DD@48").genes
    assert list(genes["light"]) == ["LD12:12", "DD"]
    np.testing.assert_allclose(genes[["period", "phase"]], [[24, 6], [20, 5]], atol=0.15)


@pytest.mark.parametrize("values", [np.ones(25), np.zeros(25), np.arange(25.0), 1e-200 * np.arange(25.0) ** 2])
def test_a_series_with_no_noise_and_no_rhythm_is_not_rhythmic(values):
    (row,) = gc.rhythms({"time": 2.0 * np.arange(25), "A": values}).genes.itertuples()
    assert row.verdict != "rhythmic" and np.isnan(row.period) and row.mean == pytest.approx(values.mean(), rel=0.2)


def test_too_little_is_warned_of_and_mistakes_are_refused():
    with pytest.warns(gc.DataWarning, match="too short"):
        assert np.isnan(gc.rhythms({"time": [0, 2, 4, 6, 8], "A": [1, 2, 4, 3, 2]}).genes["amplitude"]).all()
    data = table(np.random.default_rng(0))
    for options, message in (({"wild_type": "WT"}, "no record 'WT'"), ({"period": -1}, "positive number")):
        with pytest.raises(gc.InputError, match=message):
            gc.rhythms(data, **options)
    with pytest.raises(gc.InputError, match="Prepare them alike"):
        gc.rhythms([gc.read(data, name="WT"), gc.read(data, name="other", log=True)])


def test_the_command_writes_what_it_prints(cli, tmp_path):
    pd.DataFrame(table(np.random.default_rng(0))).rename(columns={"G0": "=A"}).to_csv(tmp_path / "a.csv", index=False)
    status, out, _ = cli("rhythms", tmp_path / "a.csv", "--json", "--out", tmp_path / "made")
    (printed,), written = json.loads(out)["genes"], pd.read_csv(tmp_path / "made" / "genes.csv")
    assert status == 0 and written.at[0, "period"] == pytest.approx(printed["period"])
    assert printed["gene"] == "=A" and not written.at[0, "gene"].startswith("=")


def test_the_short_long_and_lost_rhythms_of_real_mutants():
    cells = gc.rhythms(sorted(shared("real/ector2025").glob("*.csv"))).records.set_index("record")["phenotype"]
    assert dict(cells) == {"WT": "rhythmic", "CRY1_KO": "short", "CRY2_KO": "long", "CRY12_KO": "arrhythmic"}
    plants = gc.rhythms(shared("real/timet/textbook.toml")).records.set_index("record")["phenotype"]
    assert list(plants[["lhycca1", "prr79", "toc1"]]) == ["short", "long", "short"]
    liver = gc.rhythms(shared("real/cho2012/study.toml")).genes.set_index(["record", "gene"])["verdict"]
    assert set(liver["WT"][["Arntl", "Nr1d1", "Dbp"]]) == {"rhythmic"} and liver["DKO", "Arntl"] == "flat"
