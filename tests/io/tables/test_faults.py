"""Small files of kinds that are easy to misread, each with its right value."""

import numpy as np
import pytest
from conftest import DATA, quiet

import gpuclock as gc

pytestmark = pytest.mark.filterwarnings("error::gpuclock.DataWarning")

FAULTS = DATA / "faults"
FOUR = [0, 4, 8, 12]
THREE_GENES = {"act": [20, 45, 31, 38], "frq": [1, 3, 5, 7], "FRQ": [2, 4, 6, 8]}


@pytest.mark.parametrize(
    "name, options, times, series",
    [
        ("sample_names.csv", {}, FOUR, THREE_GENES),
        ("sample_names.csv", {"select": "WT"}, FOUR, THREE_GENES),
        ("time_id_replicate.csv", {}, [0, 4, 8], {"frq": [2, 6, 10]}),
        ("sample_ids.tsv", {"samples": FAULTS / "sample_ids_sheet.csv"}, FOUR, THREE_GENES),
        ("geo_series_matrix.txt", {}, FOUR, {"a_at": [5.1, 9.2, 7.3, 8.4]}),
        ("group_row.csv", {}, FOUR, {"WT LHY": [10, 11, 12, 13], "prr79 LHY": [100, 110, 120, 130]}),
        ("group_row_genes_in_rows.csv", {}, [0, 4, 8], {"WT LHY": [1, 2, 3], "KO LHY": [101, 102, 103]}),
        ("group_sections.csv", {}, FOUR, {"WT LHY": [1, 2, 3, 4], "prr79 LHY": [101, 102, 103, 104]}),
        ("regime_prefix.csv", {}, [0, 6, 12, 18], {"LL LHY": [1, 2, 3, 4], "DD LHY": [11, 12, 13, 14]}),
        ("mean_sd_row.csv", {}, FOUR, {"LHY": [10, 11, 12, 13]}),
        ("groups_offset_times.csv", {"select": "WT"}, FOUR, {"LHY": [1, 2, 3, 4]}),
        ("groups_offset_times.csv", {"select": "prr79"}, [2, 6, 10, 14], {"LHY": [101, 102, 103, 104]}),
        ("groups_in_sample_column.csv", {}, [0, 4, 8], {"WT LHY": [1, 2, 3], "prr79 LHY": [101, 102, 103]}),
        ("groups_numeric.csv", {}, [0, 4, 8], {"17 LHY": [1, 2, 3], "27 LHY": [101, 102, 103]}),
        ("groups_case.csv", {"select": "WT"}, FOUR, {"LHY": [1, 2, 3, 4]}),
        ("timepoint_and_zt.csv", {}, FOUR, {"LHY": [10, 20, 30, 40]}),
        ("cycle_row.csv", {}, [0, 2, 4, 6, 8], {"A1": [10, 20, 30, 40, 50]}),
        ("qpcr_ct_as_time.csv", {}, FOUR, {"LHY": 2 ** -np.array([20.1, 23.2, 27.3, 29.4])}),
        (
            "qpcr_ct_values.csv",
            {},
            FOUR,
            {"LHY": 0.5 ** np.array([20, 23, 27, 29]), "TOC1": 0.5 ** np.array([28, 27, 24, 22])},
        ),
        ("blank_replicate_headings.csv", {}, FOUR, {"LHY": [20, 21, 22, 23]}),
        ("merged_headings.xlsx", {}, FOUR, {"LHY": [20, 21, 22, 23], "TOC1": [2, 3, 4, 5]}),
        ("biodare2_numbered.csv", {"select": "WT"}, FOUR, {"LHY": [15, 17, 19, 21]}),
        ("date_and_clock.csv", {}, [10, 18, 26, 34, 42], {"frq": [1, 2, 3, 4, 5]}),
        ("excel_hours_past_24.xlsx", {}, list(range(0, 49, 6)), {"A1": range(10, 19)}),
        ("offset_change.csv", {}, [20, 24, 28, 32], {"frq": [1, 2, 3, 4]}),
        ("numeric_strains.csv", {"interval": 2}, [0, 2, 4, 6, 8], {"1201": range(42, 47), "1305": range(50, 55)}),
        ("table.csv.gz", {}, FOUR, {"frq": [1, 2, 3, 2]}),
        (
            "agi_ids.tsv",
            {"model": "arabidopsis-small"},
            FOUR,
            {"LHY": [90, 40, 5, 3], "PRR9": [4, 70, 9, 4], "TOC1": [8, 2, 35, 60]},
        ),
    ],
)
def test_right_values(name, options, times, series):
    record = gc.read(FAULTS / name, **options)
    assert record.times.tolist() == times
    for label, values in series.items():
        np.testing.assert_allclose(record.values[label], values)


@pytest.mark.parametrize(
    "name, message",
    [("sample_ids.tsv", "--samples"), ("groups_one_blank.csv", "line 8"), ("numeric_strains.csv", "--interval")],
)
def test_refusals(name, message):
    with pytest.raises(gc.InputError, match=message):
        gc.read(FAULTS / name)


def test_numeric_names_stay_names_and_frames_are_not_silently_hours():
    with pytest.warns(gc.DataWarning, match="Frame.*--interval"):
        assert list(gc.read(FAULTS / "numeric_strains.csv", layout="columns").values) == ["wt", "1201", "1305"]


def test_sample_names_fit_to_three_ties():
    result = quiet(gc.fit, "neurospora-1loop", FAULTS / "sample_names_fit.csv", light="DD")
    assert [configuration.cost for configuration in result.configurations[:3]] == [0, 0, 0]
    assert result.configurations[3].cost > 0
