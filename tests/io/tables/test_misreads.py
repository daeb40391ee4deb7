"""Files whose likeliest reading is wrong: each is read rightly, or draws a hint that leads to the right values."""

import json
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from conftest import DATA

import gpuclock as gc

pytestmark = pytest.mark.filterwarnings("error::gpuclock.DataWarning")

FILES = DATA / "misreads"
THREE, FOUR, SIX = [0, 4, 8], [0, 4, 8, 12], [0, 4, 8, 12, 16, 20]
TWO_DAYS = [9, 4, 1, 8, 3, 2]


def levels(*cycles):
    return 0.5 ** np.array(cycles)


def check(record, times, series):
    assert record.times.tolist() == times
    assert sorted(record.values) == sorted(series)
    for gene, values in series.items():
        assert record.values[gene] == pytest.approx(values, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "name, options, times, series",
    [
        ("value_only_column.csv", {}, THREE, {"frq": [459, 74, 20], "FRQ": [38, 140, 610]}),
        ("minus_dct.csv", {}, FOUR, {"LHY": levels(0, 2, 5, 3), "TOC1": levels(5, 3, 0, 1)}),
        ("two_to_the_ddct.csv", {}, FOUR, {"LHY": [1, 0.25, 0.03, 0.12], "TOC1": [0.1, 0.3, 1, 0.5]}),
        ("sd_block.csv", {}, [0, 6, 12, 18], {"LHY": [90, 40, 10, 30], "TOC1": [5, 20, 70, 25]}),
        ("t20_days.csv", {"light": "LD10:10"}, list(range(0, 40, 5)), {"frq": [9, 4, 1, 3, 8, 3, 2, 4]}),
        ("cycle_before_dawn.csv", {}, [-1, 7, 15, 23, 31, 39], {"Per2": TWO_DAYS}),
        ("military_h.csv", {}, [6, 10, 14, 18, 22], {"LHY": [9, 4, 1, 3, 5]}),
        ("military.csv", {}, SIX, {"LHY": [9, 4, 1, 3, 5, 8]}),
        ("minutes_then_hours.csv", {}, [0, 0.5, 1, 1.5], {"A1": [9, 7, 4, 1], "A2": [1, 2, 3, 5]}),
        ("gene_named_ci.csv", {}, THREE, {"per": [1, 4, 9], "sd": [3, 1, 2], "ci": [4, 2, 7], "tim": [5, 9, 1]}),
    ],
)
def test_read_rightly_with_no_doubt(name, options, times, series):
    check(gc.read(FILES / name, **options), times, series)


@pytest.mark.parametrize(
    "name, options, hint, times, series",
    [
        ("value_measurement.tsv", {"columns": "frq"}, "--value-column", THREE, {"frq": [459, 74, 20]}),
        ("value_concentration.csv", {"columns": "PER2"}, "--value-column", [0, 6, 12], {"PER2": [4.5, 7.4, 2]}),
        ("ct_dct_ddct.csv", {}, "--value-column", THREE, {"LHY": levels(0, 2, 5)}),
        ("cq_minus_one.csv", {}, "'-1'.*--non-detects", [0, 4, 12, 16, 20], {"LHY": levels(20, 24, 28, 25, 21)}),
        ("ll_days.csv", {"columns": "LHY"}, "--days LL1,LL2", list(range(0, 48, 8)), {"LHY": TWO_DAYS}),
        ("r_negative_zt.csv", {}, "ZT.4, ZT.2 to lie before", [-4, -2, 0, 2, 4, 8], {"LHY": [1, 2, 9, 7, 5, 3]}),
        ("baseline_row.csv", {}, "line 2 'Baseline'", [2, 4, 8, 12], {"LHY": [2, 4, 6, 9]}),
    ],
)
def test_read_rightly_with_a_warning(name, options, hint, times, series):
    with pytest.warns(gc.DataWarning, match=hint):
        record = gc.read(FILES / name, **options)
    check(record, times, series)
    assert len(record.warnings) == 1


@pytest.mark.parametrize(
    "name, options, remedy, times, series",
    [
        ("value_concentration.csv", {}, {"value_column": 4}, [0, 6, 12], {"PER2": [11, 13, 12], "CRY1": [12, 11, 14]}),
        ("value_measurement.tsv", {"columns": "frq"}, {"value_column": "measurement"}, THREE, {"frq": [459, 74, 20]}),
        ("ct_dct_ddct.csv", {}, {"value_column": "dCt"}, THREE, {"LHY": levels(2, 4, 7)}),
        ("stacked_experiments.tsv", {}, {"block": 2}, THREE, {"G1": [9, 5, 1], "G2": [1, 5, 9]}),
        ("stacked_experiments.tsv", {}, {"pool": "blocks"}, THREE, {"G1": [5, 5, 5], "G2": [5, 5, 5]}),
        ("repeated_symbol.csv", {}, {"block": 2}, THREE, {"LHY": [10, 400, 900], "TOC1": [1, 4, 9]}),
        ("starts_at_zt18.csv", {}, {"days": "order"}, list(range(18, 42, 4)), {"Per2": [9, 6, 2, 1, 4, 8]}),
        ("starts_at_zt18.csv", {}, {"days": "none"}, list(range(2, 26, 4)), {"Per2": [2, 1, 4, 8, 9, 6]}),
        ("ll_days.csv", {}, {"days": "LL1,LL2"}, list(range(0, 48, 8)), {"LHY": TWO_DAYS}),
        ("log2_reference.csv", {"reference": "ACT2", "ct": False}, {"logged": 2}, THREE, {"LHY": [-3, -5, -7]}),
        ("zero_counts_log.csv", {"log": True}, {"non_detects": 0.5}, FOUR, {"LHY": np.log2([900, 40, 0.5, 12])}),
        ("nan_cq_trough.csv", {}, {"non_detects": 40}, SIX, {"LHY": levels(20, 24, 40, 40, 25, 21)}),
        ("undetermined_trough.csv", {}, {"non_detects": "lowest"}, SIX, {"LHY": levels(20, 24, 25, 25, 25, 21)}),
        ("undetermined_trough.csv", {}, {"non_detects": "missing"}, [0, 4, 16, 20], {"LHY": levels(20, 24, 25, 21)}),
    ],
)
def test_the_hint_names_the_option_that_settles_the_doubt(name, options, remedy, times, series):
    (option,) = remedy
    with pytest.raises((gc.DataWarning, gc.InputError), match="--" + option.replace("_", "-")):
        gc.read(FILES / name, **options)
    check(gc.read(FILES / name, **options, **remedy), times, series)


@pytest.mark.parametrize(
    "text, options, times, series",
    [
        ("time,LHY\n0,0\n4,6\n8,12\n12,7\n", {"ct": True}, FOUR, {"LHY": levels(0, 6, 12, 7)}),
        ("time,gene,ΔΔCt\n0,LHY,0\n4,LHY,11\n8,LHY,12\n", {}, THREE, {"LHY": levels(0, 11, 12)}),
        ("time,gene,-ΔΔCt\n0,LHY,0\n4,LHY,1\n8,LHY,-2\n", {}, THREE, {"LHY": [1, 2, 0.25]}),
        ("time,gene,Ct,2^(-ddCt)\n0,LHY,20,1\n4,LHY,21,0.5\n8,LHY,19,2\n", {}, THREE, {"LHY": [1, 0.5, 2]}),
        (
            "time,Dct,Clock,Su(H)\n0,3,1,2\n4,1,2,4\n8,2,5,7\n",
            {},
            THREE,
            {"Dct": [3, 1, 2], "Clock": [1, 2, 5], "Su(H)": [2, 4, 7]},
        ),
        ("gene,ZT0,ZT4,ZT8\nClock,1,2,5\nPer2,3,1,2\n", {}, THREE, {"Clock": [1, 2, 5], "Per2": [3, 1, 2]}),
        (",Mean,,SD,\ntime,A,B,A,B\n0,9,5,1,2\n4,8,6,2,1\n8,7,7,1,1\n", {}, THREE, {"A": [9, 8, 7], "B": [5, 6, 7]}),
        (",,,,SD,,\ngene,0h,4h,8h,0h,4h,8h\nA,9,8,7,1,2,1\n", {}, THREE, {"A": [9, 8, 7]}),
        ("gene,Day,ZT0,ZT8,ZT16\nA,1,9,4,1\nA,2,8,3,2\n", {}, list(range(0, 48, 8)), {"A": TWO_DAYS}),
        ("ZT,A Mon,A Tue\n0,9,8\n8,4,3\n16,1,2\n", {"days": "Mon,Tue"}, list(range(0, 48, 8)), {"A": TWO_DAYS}),
        ("dag,ZT,A\nma,0,9\nma,12,4\ndi,0,8\ndi,12,3\n", {"days": "dag"}, [0, 12, 24, 36], {"A": [9, 4, 8, 3]}),
        ("time,A\n2200,9\n200,4\n630,1\n", {"time_unit": "hhmm", "days": "order"}, [22, 26, 30.5], {"A": [9, 4, 1]}),
        ("time,A\nZT0,9\nZT12,4\nCT0,8\nCT12,3\n", {"days": "ZT,CT"}, [0, 12, 24, 36], {"A": [9, 4, 8, 3]}),
        ("gene,ZT0,ZT12,DD1_CT0,DD1_CT12\nA,9,4,8,3\n", {"days": "ZT,DD1"}, [0, 12, 24, 36], {"A": [9, 4, 8, 3]}),
        ("ZT,Per2,Hp,Cp\n0,1,2,22\n4,2,3,27\n8,3,1,24\n", {"columns": "Cp"}, THREE, {"Cp": [22, 27, 24]}),
        ("ZT,gene,Ct goi,Ct hk\n0,A,21,20\n4,A,22,20\n8,A,20,20\n", {"reference": "hk"}, THREE, {"A": levels(1, 2, 0)}),
        ("ZT,A Ct\n0,21\n4,40\n8,20\n", {"non_detects": "lowest"}, THREE, {"A": levels(21, 21, 20)}),
        ("ZT,A uno,A due\n0,1,3\n4,2,4\n8,5,7\n", {"pool": ["uno", "due"]}, THREE, {"A": [2, 3, 6]}),
        (
            "ZT,A dCt,A dCt SD,A Ct\n0,1,9,20\n4,2,9,21\n8,0,9,19\n",
            {"value_column": "dCt"},
            THREE,
            {"A": levels(1, 2, 0)},
        ),
        ("Mean\nZT,A\n0,9\n4,4\n8,1\nSEM\nZT,A\n0,2\n4,1\n8,1\n", {}, THREE, {"A": [9, 4, 1]}),
        ("Mean\ngene,0h,4h,8h\nA,9,4,1\nSD\ngene,0h,4h,8h\nA,2,1,1\n", {}, THREE, {"A": [9, 4, 1]}),
        ("gene,time,count,mean,std\nA,0,3,9,1\nA,4,3,4,1\nA,8,3,1,1\n", {}, THREE, {"A": [9, 4, 1]}),
        ("Name,Cp\nAb CT0,21\nAb CT4,23\nRf CT0,20\nRf CT4,20\n", {"reference": "Rf"}, [0, 4], {"Ab": levels(1, 3)}),
        ("time,temp,A\n0,22,1\n4,22.1,2\n8,22,3\n12,22.1,4\n", {}, FOUR, {"A": [1, 2, 3, 4]}),
        ("time,A,temp\n0,1,22.1\n4,2,22.3\n8,3,22.2\n", {"columns": "temp"}, THREE, {"temp": [22.1, 22.3, 22.2]}),
        ("time,A\n0:00,9\n30:00,4\n60:00,1\n", {"time_unit": "min"}, [0, 0.5, 1], {"A": [9, 4, 1]}),
        ("time,A\n0,1\n4,2\n8,3\ntime,A\n0,7\n4,8\n8,9\n", {"block": 2}, THREE, {"A": [7, 8, 9]}),
    ],
)
def test_other_files_of_these_kinds(write, text, options, times, series):
    check(gc.read(write("t.csv", text), **options), times, series)


@pytest.mark.parametrize("heading", ["LHY 40-Ct", "LHY inverse dCt", "LHY 1/Ct", "LHY.2..ddCt", "dCt (ACT2-LHY)"])
def test_a_heading_that_is_not_wholly_understood_is_not_converted(write, heading):
    with pytest.warns(gc.DataWarning, match="stand as they are.*--ct.*--logged 2.*--no-ct"):
        record = gc.read(write("t.csv", f"time,{heading}\n0,12\n4,15\n8,11\n"))
    check(record, THREE, {heading: [12, 15, 11]})


@pytest.mark.parametrize(
    "text, hint",
    [
        ("ZT,gene,wert1,wert2\n0,A,1,2\n4,A,3,1\n", "--value-column"),
        ("ZT,Ct A,Ct B,ΔCt\n0,21,20,1\n4,23,20,3\n", "--value-column"),
        ("ZT,souris,AB\n0,1,1\n4,1,2\n8,1,4\n0,2,2\n4,2,3\n8,2,5\n", "--days '1,2'.*--pool"),
    ],
)
def test_a_gene_that_comes_out_as_several_series_is_doubted(write, text, hint):
    with pytest.warns(gc.DataWarning, match=hint):
        gc.read(write("t.csv", text))


def test_options_for_times_are_not_ignored_in_silence(write):
    with pytest.warns(gc.DataWarning, match="--time-unit has no effect"):
        gc.read(write("t.csv", "time,A\n0:00,1\n4:00,2\n8:00,3\n"), time_unit="s")
    with pytest.warns(gc.DataWarning, match="--days has no effect"):
        gc.read(write("t.csv", "frame,A\n1,1\n2,5\n3,3\n"), interval=4, days="order")


def test_days_are_not_added_to_times_that_run_on(write):
    with pytest.raises(gc.InputError, match="run past a day"):
        gc.read(write("t.csv", "time,A x,A y\n0,1,2\n24,2,3\n48,3,4\n"), days="x,y")


def test_a_dash_that_may_be_a_minus_is_doubted(write):
    path = write("t.csv", "time,LHY-dCt\n0,0\n4,-2\n8,1\n")
    with pytest.warns(gc.DataWarning, match="--ct.*--no-ct --logged 2"):
        gc.read(path)
    check(gc.read(path, ct=True), THREE, {"LHY": [1, 4, 0.5]})
    check(gc.read(path, ct=False, logged=2), THREE, {"LHY": [0, -2, 1]})


def test_all_blocks_are_records_of_a_study(write):
    path = (FILES / "stacked_experiments.tsv").as_posix()
    first, second = gc.load_study(write("study.toml", f'[[experiment]]\nfile = "{path}"\nblock = "all"\n'))
    check(first, THREE, {"G1": [1, 5, 9], "G2": [9, 5, 1]})
    check(second, THREE, {"G1": [9, 5, 1], "G2": [1, 5, 9]})
    assert second.name == "stacked_experiments block 2"
    with pytest.raises(gc.InputError, match="no block 3.*1 to 2"):
        gc.read(path, block=3)


def test_a_row_counts_once_whatever_its_names():
    assert list(gc.read(FILES / "id_and_symbol.csv").values) == ["frq", "FRQ"]
    with pytest.warns(gc.DataWarning, match="several names: NCU1, frq"):
        gc.read(FILES / "id_and_symbol.csv", columns=["NCU1", "frq"])


def test_what_is_asked_for_is_not_listed_as_left_out(write):
    record = gc.read(write("t.csv", "time,LHY,SD\n0,9,1\n4,5,2\n8,7,1\n"), columns="SD")
    assert record.values["SD"].tolist() == [1, 2, 1] and not record.notes


@pytest.mark.parametrize("period", [8, 12, 14, 48])
def test_a_period_outside_the_range_is_not_reported_inside_it(period):
    times = np.arange(0, 121, 2.0)
    record = gc.read({"time": times, "A": 5 + np.cos(2 * np.pi * times / period)})
    with pytest.raises(gc.InputError, match="No rhythm between 16 and 36 h"):
        gc.estimate_period(record)


WAVES = {
    "cosine": lambda cycles: np.cos(2 * np.pi * cycles),
    "peaks": lambda cycles: 2 * np.cos(np.pi * cycles) ** 12,
    "sawtooth": lambda cycles: 2 * (cycles % 1),
    "square": lambda cycles: 2.0 * (cycles % 1 < 0.3),
}


def noisy_wave(wave, period, hours, seed, baseline=lambda progress: 0):
    rng, times = np.random.default_rng(seed), np.arange(0, hours + 1, 2.0)
    values = wave(times / period + rng.random()) + baseline(times / hours) + rng.normal(5, 0.1, times.size)
    return gc.read({"time": times, "A": values})


@pytest.mark.parametrize("shape", WAVES)
@pytest.mark.parametrize(("period", "hours"), [(44, 120), (40, 240), (56, 168), (72, 240)])
def test_nor_is_the_overtone_of_a_slower_rhythm(shape, period, hours):
    for seed in range(3):
        with pytest.raises(gc.InputError, match="No rhythm between 16 and 36 h"):
            gc.estimate_period(noisy_wave(WAVES[shape], period, hours, seed))


@pytest.mark.parametrize("shape", WAVES)
def test_a_hump_under_a_rhythm_is_no_slower_rhythm(shape):
    for seed in range(3):
        record = noisy_wave(WAVES[shape], 23, 160, seed, lambda progress: 8 * np.exp(-(((progress - 0.55) * 4) ** 2)))
        assert gc.estimate_period(record) == pytest.approx(23, abs=0.5)


def test_white_noise_seldom_has_a_period():
    periods = []
    for seed in range(60):
        with suppress(gc.InputError):
            periods.append(gc.estimate_period(noisy_wave(np.zeros_like, 24, 96, seed)))
    assert len(periods) <= 6


def test_commands_warn_and_take_lists_of_genes():
    command = [sys.executable, "-m", "gpuclock", "inspect", FILES / "repeated_symbol.csv", "--gene", "LHY,TOC1"]
    done = subprocess.run([*command, "--json"], capture_output=True, text=True, check=True)
    (record,) = json.loads(done.stdout)["records"]
    assert list(record["series"]) == ["LHY", "TOC1"]
    assert "--block" in done.stderr and "--block" in record["doubts"][0]


def test_signs_of_a_sif_file(write):
    expected = gc.load_model(write("m.sif", "A activates B\nB inhibits A\n"))
    assert gc.load_model(FILES / "signs.sif").pattern == expected.pattern
    for word in ("down-regulates", "negatively_regulates", "suppresses"):
        assert gc.load_model(write("m.sif", f"A up-regulates B\nB {word} A\n")).pattern == expected.pattern
    with pytest.warns(gc.DataWarning, match="'hemmt' is not known"):
        assert gc.load_model(write("m.sif", "A activates B\nB hemmt A\n")).pattern != expected.pattern


def test_a_file_of_another_kind_is_named(write):
    for path, kind in ((FILES / "rules.sbml", "XML"), (write("m.json", '{"a": 1}'), "JSON")):
        with pytest.raises(gc.InputError, match=rf"is {kind}.*\.toml.*\.bnet.*\.sif"):
            gc.load_model(path)


def course(labels, heading="time"):
    return f"{heading},Per2\n" + "".join(f"{label},{value}\n" for label, value in zip(labels, TWO_DAYS, strict=True))


@pytest.mark.parametrize("clocks", [["04:30", "12:30", "20:30"], ["4:30 AM", "12:30 PM", "8:30 PM"]])
def test_a_clock_time_in_a_name_keeps_its_minutes(write, clocks):
    times = [4.5, 12.5, 20.5, 28.5, 36.5, 44.5]
    path = write("t.csv", course([f"Day {day} {clock}" for day in (1, 2) for clock in clocks]))
    check(gc.read(path), times, {"Per2": TWO_DAYS})
    path = write("t.csv", course([f"{day} {clock}" for day in ("Di", "Mi") for clock in clocks]))
    check(gc.read(path, days=["Di", "Mi"]), times, {"Per2": TWO_DAYS})


def test_photoperiods_in_names_are_no_clock_times(write):
    cycles = ["6:18", "8:16", "10:14", "12:12"]
    names = [f"leaf {cycle} {time}" for cycle in cycles for time in FOUR]
    path = write("t.csv", f"gene,{','.join(names)}\nLHY,{','.join(str(20 + n * n) for n in range(16))}\n")
    check(gc.read(path, select="6:18"), FOUR, {"LHY": [20, 21, 24, 29]})


@pytest.mark.parametrize(
    "turn", [lambda frame: frame, lambda frame: frame.T, lambda frame: frame.stack(future_stack=True)]
)
def test_a_table_of_summaries_gives_its_means(turn, tmp_path):
    values = np.random.default_rng(0).uniform(5, 50, (2, 6, 3))
    frame = pd.DataFrame({"time": np.repeat(SIX, 3), "Per2": values[0].ravel(), "Bmal1": values[1].ravel()})
    turn(frame.groupby("time").describe()).to_csv(tmp_path / "t.csv")
    check(gc.read(tmp_path / "t.csv"), SIX, {"Per2": values[0].mean(axis=1), "Bmal1": values[1].mean(axis=1)})


@pytest.mark.parametrize("days, write_time", [("5dpf,6dpf", "ZT{}"), ("Mon,Tue", "ZT{}"), ("lun,mar", "{:02}:00")])
def test_groups_that_may_be_days_are_doubted(write, days, write_time):
    path = write(
        "t.csv", course([f"{day} {write_time.format(time)}" for day in days.split(",") for time in (0, 8, 16)])
    )
    with pytest.warns(gc.DataWarning, match=f"--days '{days}'"):
        gc.read(path)
    check(gc.read(path, days=days.split(",")), [0, 8, 16, 24, 32, 40], {"Per2": TWO_DAYS})
    assert len(gc.read(path, days="none").values) == 2


@pytest.mark.parametrize(
    "header, options",
    [
        ("Per2,Per2 écart-type,Dbp,Dbp écart-type", {"columns": ["Per2", "Dbp"]}),
        ("Per2_gem,Per2_spreiding,Dbp_gem,Dbp_spreiding", {"value_column": "gem"}),
        ("media Per2,desvío Per2,media Dbp,desvío Dbp", {"select": "media"}),
    ],
)
def test_a_spread_under_an_unknown_word_is_doubted(write, header, options):
    path = write("t.csv", f"time,{header}\n0,90,7,10,2\n4,40,5,30,2\n8,10,1,70,9\n")
    with pytest.warns(gc.DataWarning, match="may be spreads.*--gene.*--select.*--value-column"):
        gc.read(path)
    check(gc.read(path, **options), THREE, {"Per2": [90, 40, 10], "Dbp": [10, 30, 70]})
    assert len(gc.read(path, columns=header.split(",")).values) == 4


@pytest.mark.parametrize(
    "header",
    [
        "Per2 WT,Per2 KO,Dbp WT,Dbp KO",
        "WT Per2,WT Clock,KO Per2,KO Clock",
        "liver Per2,liver Dbp,lung Per2,lung Dbp",
        "Per2,Cry1,Dbp,Tef",
        "Per2,Per2 LUC,Dbp,Tef",
    ],
)
def test_faint_genes_and_mutants_are_no_spreads(write, header):
    assert len(gc.read(write("t.csv", f"time,{header}\n0,90,7,10,2\n4,40,5,30,2\n8,10,1,70,9\n")).values) == 4


def test_a_sheet_finds_the_files_of_an_aligner(write):
    files = [f"star/SRR{run}Aligned.sortedByCoord.out.bam" for run in (1, 11, 2)]
    counts = write("counts.csv", f"Geneid,{','.join(files)}\nPer2,9,4,1\n")
    sheet = write("samples.csv", "sample,ZT\nSRR1,0\nSRR2,4\nSRR11,8\n")
    check(gc.read(counts, samples=sheet), THREE, {"Per2": [9, 1, 4]})


def test_pooling_blocks_that_are_not_there_is_not_ignored(write):
    with pytest.warns(gc.DataWarning, match="--pool blocks averages nothing"):
        gc.read(write("t.csv", course(SIX)), pool="blocks")


def test_columns_with_no_time_share_one_warning(write):
    path = write("t.csv", "CycID,PER,LAG,AMP,CT0,CT4,CT8\nPer2,24,14,6,19,14,11\nDbp,24,10,9,12,25,30\n")
    with pytest.warns(gc.DataWarning, match="'PER'.*'LAG'.*'AMP'") as doubts:
        check(gc.read(path), THREE, {"Per2": [19, 14, 11], "Dbp": [12, 25, 30]})
    assert len(doubts) == 1


def test_a_reference_is_paired_by_the_names_that_genes_share(write):
    """A cycler's Content numbers each set of wells, so it differs between the genes of one sample."""
    rows = ["Target,Content,Sample,Cq"]
    for place, time in enumerate(THREE):
        for mouse, loading in ((1, 0), (2, 3)):
            rows.append(f"Per2,Unkn-0{place + 1},ZT{time} mouse{mouse},{22 + place + loading}")
            rows.append(f"Actb,Unkn-0{place + 4},ZT{time} mouse{mouse},{18 + loading}")
    check(gc.read(write("t.csv", "\n".join(rows)), reference="Actb"), THREE, {"Per2": levels(4, 5, 6)})


@pytest.mark.parametrize("top", ["{}\nReplicate,ZT0,ZT4,ZT8", "{},ZT0,ZT4,ZT8"])
def test_a_block_for_each_gene_with_its_summaries(write, top):
    text = "Fly heads\n\n" + top.format("per") + "\nExp 1,8,3,1\nExp 2,10,5,3\nAverage,9,4,2\nSTDEV,1.4,1.4,1.4\n\n"
    text += top.format("tim") + "\nExp 1,2,6,9\nExp 2,4,8,9\nAverage,3,7,9\nSTDEV,1.4,1.4,0\n"
    check(gc.read(write("t.csv", text)), THREE, {"per": [9, 4, 2], "tim": [3, 7, 9]})


def test_corners_that_recur_are_not_taken_for_titles(write):
    blocks = [f"{gene},ZT0,ZT4,ZT8\nrep1,8,3,1\nrep2,10,5,3\n" for gene in ("per", "tim", "per", "tim")]
    with pytest.raises(gc.InputError):
        gc.read(write("t.csv", "\n".join(blocks)))


@pytest.mark.parametrize(
    "header", ["DMSO,DMSO (Std Err Well),KL001,KL001 (Std Err Well)", "Per2 média,Per2 EPM,Dbp média,Dbp EPM"]
)
def test_a_spread_among_other_words_is_doubted(write, header):
    with pytest.warns(gc.DataWarning, match=f"{header.split(',')[1][:8].replace('(', '.')}.* may be spreads"):
        gc.read(write("t.csv", f"time,{header}\n0,90,7,10,2\n4,40,5,30,2\n8,10,1,70,9\n"))


def test_a_series_that_counts_is_doubted(write):
    numbers = [109, 110, 113, 114, 117, 118, 121, 122, 125, 126, 129, 130]
    rows = [f"{4 * (place // 2)},{number},{TWO_DAYS[place // 2]},0" for place, number in enumerate(numbers)]
    path = write("t.csv", "\n".join(["time,Tier,Per2,Cry1", *rows]))
    with pytest.warns(gc.DataWarning, match=": Tier may only describe the samples.*--gene"):
        gc.read(path)
    check(gc.read(path, columns="Per2"), SIX, {"Per2": TWO_DAYS})


def beside_a_gene(write, heading, cells):
    rows = [f"{4 * place},{TWO_DAYS[place % 6]},{cell}" for place, cell in enumerate(cells)]
    return write("t.csv", "\n".join([f"time,Per2,{heading}", *rows]))


def test_a_blank_is_doubted_and_a_gene_that_is_named_like_one_is_not(write):
    cells = [3.1, 2.7, 3.3, 2.9, 3.4, 2.5]
    with pytest.warns(gc.DataWarning, match=": Blank B may only be a control.*--gene"):
        gc.read(beside_a_gene(write, "Blank B", cells))
    assert list(gc.read(beside_a_gene(write, "NRT2", cells)).values) == ["Per2", "NRT2"]


def test_a_measured_background_is_no_genetic_one(write):
    record = gc.read(beside_a_gene(write, "Background", [101, 100, 98, 99, 100, 101, 99, 103, 102, 98, 103, 102]))
    assert record.values["Per2"].tolist() == [*TWO_DAYS, *TWO_DAYS]
    assert "Background" in " ".join(record.notes)
    assert list(gc.read(beside_a_gene(write, "Strain", [74] * 6 + [87] * 6)).values) == ["74 Per2", "87 Per2"]


def test_ages_a_day_apart_are_doubted_under_any_heading(write):
    path = write("t.csv", course([f"{age} dpf,{time}" for age in (4, 5) for time in (0, 8, 16)], "Stage,ZT"))
    with pytest.warns(gc.DataWarning, match="--days '4 dpf,5 dpf'"):
        gc.read(path)
    check(gc.read(path, days=["4 dpf", "5 dpf"]), [0, 8, 16, 24, 32, 40], {"Per2": TWO_DAYS})


@pytest.mark.parametrize("labels", [("WT 1", "KO 1"), ("Genotype 1", "Genotype 2")])
def test_a_mean_does_not_make_replicates_of_groups(write, labels):
    rows = [f"per,{labels[0]},8,3,1", f"per,{labels[1]},10,5,3", "per,Mean,9,4,2"]
    record = gc.read(write("t.csv", "\n".join(["gene,Sorte,ZT0,ZT4,ZT8", *rows])), select=labels[0])
    check(record, THREE, {"per": [8, 3, 1]})


def test_whole_days_beside_hours_under_an_unknown_heading_are_doubted(write):
    rows = [f"{1 + place // 4},{6 * (place % 4)},{place}" for place in range(8)]
    path = write("t.csv", "\n".join(["Day,Godzina,Per2", *rows]))
    with pytest.warns(gc.DataWarning, match="'Day' are whole days.*--time-column"):
        gc.read(path, columns="Per2")
    check(gc.read(path, time_column="Godzina"), list(range(0, 48, 6)), {"Per2": range(8)})
    check(gc.read(path, time_column="Day", columns="Per2"), [24, 48], {"Per2": [1.5, 5.5]})


def test_groups_that_count_are_doubted_beside_true_groups(write):
    keys = [f"{age},{time}" for age in (4, 5) for time in (0, 8, 16)]
    rows = [f"{genotype},{key},{value}" for genotype in ("WT", "KO") for key, value in zip(keys, TWO_DAYS, strict=True)]
    path = write("t.csv", "\n".join(["Genotype,dpf,ZT,Per2", *rows]))
    with pytest.warns(gc.DataWarning, match="--days 'dpf'"):
        gc.read(path)
    check(gc.read(path, days="dpf", select="WT"), [0, 8, 16, 24, 32, 40], {"Per2": TWO_DAYS})


def test_replicates_in_rows_beside_their_mean_are_doubted_and_can_be_pooled(write):
    path = write("t.csv", "Per2,ZT0,ZT4,ZT8\nmouse 1,8,3,1\nmouse 2,10,5,3\nAVERAGE,9,4,2\n")
    with pytest.warns(gc.DataWarning, match="Kept mouse 1, mouse 2 apart.*--pool for each"):
        gc.read(path)
    record = gc.read(path, pool=["mouse 1", "mouse 2"], columns="Per2")
    check(record, THREE, {"Per2": [9, 4, 2]})
    assert record.samples("Per2").values.size == 6
    with pytest.warns(gc.DataWarning, match="--pool mouse averages nothing"):
        gc.read(path, pool="mouse")


def test_a_numeric_characteristic_of_a_geo_series_is_no_gene(write):
    lines = [
        "!Sample_title\ta\tb\tc",
        "!Sample_characteristics_ch1\ttime: ZT0\ttime: ZT4\ttime: ZT8",
        "!Sample_characteristics_ch1\tmass: 7.1\tmass: 9.3\tmass: 8.6",
        "!series_matrix_table_begin",
        "ID_REF\tGSM101\tGSM102\tGSM103",
        "Per2\t9\t4\t1",
        "Dbp\t1\t2\t7",
    ]
    check(gc.read(write("t.txt", "\n".join(lines))), THREE, {"Per2": [9, 4, 1], "Dbp": [1, 2, 7]})


def test_select_prefers_replicates_to_their_mean(write):
    block = "{}\n,WT,,KO,,WT avg,KO avg\nZT0,8,10,1,3,9,2\nZT4,3,5,2,4,4,3\nZT8,1,3,3,5,2,4\n"
    record = gc.read(write("t.csv", block.format("Per2") + block.format("Dbp")), select="WT")
    check(record, THREE, {"Per2": [9, 4, 2], "Dbp": [9, 4, 2]})


def test_a_frame_that_pandas_aggregated_by_group_and_time_is_read(write):
    rows = [
        (group, time, level + step)
        for group in ("WT", "KO")
        for time, level in [(0, 8), (4, 3), (8, 1)]
        for step in (0, 2)
    ]
    frame = pd.DataFrame(rows, columns=["genotype", "time_h", "Per2"]).assign(Dbp=lambda frame: 2 * frame.Per2)
    path = write("t.csv", frame.groupby(["genotype", "time_h"]).agg(["mean", "std", "count"]).to_csv())
    check(gc.read(path, select="WT"), THREE, {"Per2": [9, 4, 2], "Dbp": [18, 8, 4]})


def test_the_mean_ct_of_replicates_is_no_gene(write):
    cycles = {"Dbp": [20, 22, 25], "36B4": [18, 18, 19]}
    rows = [f"{gene} ZT{time},{ct},{ct}" for gene in cycles for time, ct in zip(THREE, cycles[gene], strict=True)]
    record = gc.read(write("t.csv", "\n".join(["Name,Ct,Rep. Ct", *rows])), reference="36B4")
    check(record, THREE, {"Dbp": levels(2, 4, 6)})
