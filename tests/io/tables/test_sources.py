"""Workbooks, packed files, data frames and studies; mistakes in Python; and what `inspect` shows."""

import bz2
import gzip
import json
import subprocess
import sys
from datetime import date, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import DATA

import gpuclock as gc
from gpuclock._io.tables import sources
from gpuclock._verbs.inputs import gather

FAULTS = DATA / "faults"
GROUP_ROW = FAULTS / "group_row.csv"
MODEL = "neurospora-1loop"


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


def test_error_cells_of_a_workbook_are_reported(tmp_path):
    path = workbook(tmp_path / "t.xlsx", [["Plate 1"], [], ["time", "LHY"], [0, 1], [4, "#DIV/0!"], [8, 3]])
    with pytest.warns(gc.DataWarning, match="#DIV/0!.*LHY on row 5"):
        assert gc.read(path).times.tolist() == [0, 8]


def test_typed_dates_clocks_and_durations(tmp_path):
    dated = [["Date", "Time", "LHY"], [date(2024, 3, 1), time(20), 1], [date(2024, 3, 2), time(0), 2]]
    assert gc.read(workbook(tmp_path / "a.xlsx", dated)).times.tolist() == [20, 24]
    elapsed = [["Time", "LHY"], *([timedelta(hours=hours), 1] for hours in (0, 13.5, 30))]
    assert gc.read(workbook(tmp_path / "b.xlsx", elapsed)).times.tolist() == [0, 13.5, 30]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
def test_the_size_limit_holds_once_unpacked(tmp_path, monkeypatch, pack):
    (tmp_path / "t.csv.gz").write_bytes(pack(b"time,LHY\n0,1\n4,2\n" + b"\n" * 20_000))
    assert gc.read(tmp_path / "t.csv.gz").name == "t"
    monkeypatch.setattr(sources, "MAX_MEGABYTES", 0.01)
    with pytest.raises(gc.InputError, match="unpacks to over"):
        gc.read(tmp_path / "t.csv.gz")


def test_data_frames_with_levels_and_a_sheet():
    columns = pd.MultiIndex.from_product([["WT", "KO"], ["LHY", "TOC1"]])
    frame = pd.DataFrame(np.arange(12.0).reshape(3, 4), range(0, 12, 4), columns)
    record = gc.read(frame, select="KO")
    assert record.times.tolist() == [0, 4, 8] and record.values["TOC1"].tolist() == [3, 7, 11]
    assert gc.read(frame.stack(0).rename_axis(["time", "genotype"]), select="KO").values["TOC1"].tolist() == [3, 7, 11]
    matrix = pd.DataFrame({"b": [2.0], "a": [1.0]}, ["LHY"])
    sheet = pd.DataFrame({"ZT": [0, 4]}, ["a", "b"])
    assert gc.read(matrix, samples=sheet).values["LHY"].tolist() == [1, 2]


def test_one_file_feeds_several_experiments(write):
    write("counts.csv", "gene,a,b,c,d\nfrq,1,2,30,40\nFRQ,5,6,0,0\n")
    write("sheet.csv", "sample,time,genotype\na,0,WT\nb,4,WT\nc,2,KO\nd,6,KO\n")
    study = write(
        "study.toml",
        'file = "counts.csv"\nsamples = "sheet.csv"\nlight = "DD"\n[[experiment]]\nselect = "WT"\n'
        '[[experiment]]\nselect = "KO"\nknockout = "FRQ"\nscale_as = "counts WT"\n',
    )
    wild, mutant = gc.load_study(study, MODEL)
    assert (wild.name, wild.times.tolist(), list(wild.values)) == ("counts WT", [0, 4], ["frq", "FRQ"])
    assert (mutant.times.tolist(), mutant.values["frq"].tolist()) == ([2, 6], [30, 40])
    assert [list(record.values) for record in gather(None, study, None, ["FRQ"])] == [["FRQ"], ["FRQ"]]
    swapped, _ = gather(gc.load_model(MODEL), study, None, {"frq": "FRQ", "FRQ": "frq"})
    assert swapped.values["frq"].tolist() == [5, 6]


def test_a_record_is_combined_as_its_file_would_be():
    table = {"time": [0, 0, 4, 4], "CCA1": [1, 1, 4, 9], "LHY": [100, 400, 100, 100], "GI": [1, 2, 3, 4]}
    circuit = gc.load_model("arabidopsis-4group")
    direct, later = gather(circuit, [table, gc.read(table)], "LL", None)
    for record in (direct, later):
        assert record.samples("CL").values == pytest.approx([10, 20, 20, 30])
        assert record.values["CL"] == pytest.approx([250**0.5, 650**0.5])
        assert record.others["GI"].tolist() == [1.5, 3.5] and "geometric mean" in record.notes[-1]


def test_a_replaced_light_and_a_shared_column_are_reported():
    circuit, record = gc.load_model(MODEL), gc.read(FAULTS / "sample_names.csv", "DD")
    with pytest.warns(gc.DataWarning, match="read as DD.*makes it LL"):
        assert str(gather(circuit, record, "LL", None)[0].light) == "LL"
    with pytest.warns(gc.DataWarning, match="frq and FRQ both come from 'FRQ'"):
        gather(circuit, record, "DD", {"frq": "FRQ"})


def test_other_series_are_prepared_like_the_genes_or_passed_over():
    table = {"time": [0, 4, 8], "a": [1, 2, 4], "b": [2, 8, 32], "zero": [0, 0, 1], "text": [1, 2, "x"]}
    record = gc.read(table, columns=["a"], log=True, window="4:")
    assert {name: values.tolist() for name, values in record.others.items()} == {"b": [3, 5]}


@pytest.mark.parametrize(
    "keywords",
    [
        {"light": 12},
        {"light": ["DD"]},
        {"window": 12},
        {"window": "12-120"},
        {"window": (1, 2, 3)},
        {"columns": 1.5},
        {"columns": {"LHY": None}},
        {"dawn": "six"},
        {"max_gap": "long"},
        {"knockout": [None]},
        {"detrend": True},
        {"layout": ["rows"]},
        {"decimal": ""},
        {"log": "yes"},
        {"header_line": "2"},
        {"interval": -1},
        {"interval": "2 fortnights"},
        {"samples": 3},
        {"select": object()},
        {"encoding": 8},
        {"model": 3},
    ],
    ids=lambda keywords: next(iter(keywords)),
)
def test_wrong_arguments_of_read(keywords):
    with pytest.raises(gc.InputError):
        gc.read(GROUP_ROW, **keywords)


@pytest.mark.parametrize(
    "call",
    [
        lambda: gc.read(None),
        lambda: gc.read(3),
        lambda: gc.read({"time": 1}),
        lambda: gc.read(pd.DataFrame()),
        lambda: gc.read([[0, 1], [4]]),
        lambda: gc.read(FAULTS),
        lambda: gc.load_study(None),
        lambda: gc.load_study(GROUP_ROW),
        lambda: gc.example(None),
        lambda: gc.estimate_period(GROUP_ROW),
        lambda: gc.estimate_period(gc.read(GROUP_ROW), "16"),
        lambda: gather(gc.load_model(MODEL), None, "DD", None),
        lambda: gather(gc.load_model(MODEL), GROUP_ROW, 12, None),
        lambda: gather(gc.load_model(MODEL), gc.read(GROUP_ROW), "DD", 7.5),
        lambda: gather(gc.load_model(MODEL), gc.Record([0, 1], {"frq": [1]}), "DD", None),
    ],
)
def test_wrong_sources(call):
    with pytest.raises(gc.InputError):
        call()


def test_inspect_shows_roles_and_what_was_left_out(cli):
    status, out, _ = cli("inspect", FAULTS / "qpcr_ct_as_time.csv", "--json")
    roles = [(role["role"], role["where"]) for role in json.loads(out)["records"][0]["roles"]]
    assert status == 0 and roles[:3] == [
        ("time", "column 2 'Sample Name'"),
        ("gene", "column 3 'Target Name'"),
        ("replicate", "column 1 'Well'"),
    ]
    assert ("spread", "column 6 'Ct SD'") in roles and ("ignored", "column 5 'Ct Mean'") in roles


@pytest.mark.filterwarnings("always::gpuclock.DataWarning")
def test_inspect_obeys_its_options_with_a_model_and_a_study(cli, write):
    study = write("study.toml", f'[[experiment]]\nfile = "{GROUP_ROW.as_posix()}"\nselect = "WT"\n')
    for extra in ([], ["--model", "arabidopsis-small"]):
        _, out, _ = cli("inspect", study, "--gene", "TOC1", "--window", "4:8", "--json", *extra)
        assert json.loads(out)["records"][0]["series"] == {"TOC1": [21, 22]}
    _, _, err = cli("inspect", GROUP_ROW, "--dawn", 3, "--periodic", "--sheet", 1, "--overwrite")
    assert all(f"{flag} has no effect" in err for flag in ("--dawn", "--periodic", "--sheet", "--overwrite"))


def test_inspect_needs_no_jax():
    script = "import sys, atexit; atexit.register(lambda: print('jax' in sys.modules)); import gpuclock.__main__"
    arguments = ["inspect", FAULTS / "agi_ids.tsv", "--model", "arabidopsis-small"]
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True)
    assert "PRR9" in done.stdout and done.stdout.endswith("False\n")
