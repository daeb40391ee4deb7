import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import shared
from scipy.io import savemat

import gpuclock as gc

pytestmark = pytest.mark.filterwarnings("error::gpuclock.DataWarning")

TIMES, A, B = [0, 4, 8, 12], [1.5, 2.25, 0.5, 1200.0], [3.0, 4.5, 5.0, 6.0]
PLAIN = "time,A,B\n0,1.5,3\n4,2.25,4.5\n8,0.5,5\n12,1200,6\n"
FORMS = {
    "semicolons": PLAIN.replace(",", ";").replace(".", ","),
    "grouped digits": PLAIN.replace(",", ";").replace(".", ",").replace("1200", "1.200,0"),
    "tabs and CRLF": PLAIN.replace(",", "\t").replace("\n", "\r\n"),
    "spaces": PLAIN.replace(",", "   "),
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "title and blanks": "Run 7, plate 2\nDate:,2024\n\n" + PLAIN.replace("\n8", "\n,,\n8") + "\nExported by hand\n",
    "unsorted": "B,time,A\n6,12,1200\n3,0,1.5\n5,8,0.5\n4.5,4,2.25\n",
    "repeated times": PLAIN.replace("4,2.25,4.5", "4,2,NA\n4,2.5,4.5"),
    "minutes": "Time (min),A,B\n0,1.5,3\n240,2.25,4.5\n480,0.5,5\n720,1200,6\n",
    "units row": "Time,A,B\nmin,au,au\n0,1.5,3\n240,2.25,4.5\n480,0.5,5\n720,1200,6\n",
    "labels": "sample,A,B\n0h,1.5,3\n4h,2.25,4.5\n8h,0.5,5\n0.5d,1200,6\n",
    "dates": "time,A,B\n2024-03-01 00:00,1.5,3\n2024-03-01 04:00,2.25,4.5\n"
    "2024-03-01 08:00,0.5,5\n2024-03-01 12:00,1200,6\n",
    "row index": ",time,A,B\n0,0,1.5,3\n1,4,2.25,4.5\n2,8,0.5,5\n3,12,1200,6\n",
    "R row names": '"time" "A" "B"\n"1" 0 1.5 3\n"2" 4 2.25 4.5\n"3" 8 0.5 5\n"4" 12 1200 6\n',
    "replicate columns": "time,A_rep1,A_rep2,B,B.1\n0,1,2,3,3\n4,2,2.5,4,5\n8,0.5,,5,5\n12,1200,1200,6,6\n",
    "rows": "gene,ZT0,ZT4_rep1,ZT4_rep2,ZT8,ZT12\nA,1.5,2,2.5,0.5,1200\nB,3,4.5,NA,5,6\n",
    "rows from R": "ZT0\tZT4\tZT4.1\tZT8\tZT12\nA\t1.5\t2\t2.5\t0.5\t1200\nB\t3\t4\t5\t5\t6\n",
    "rows named last": "ZT0,ZT4,ZT8,ZT12,gene\n1.5,2.25,0.5,1200,A\n3,4.5,5,6,B\n",
    "rows by symbol": "probe,symbol,0,4,8,12\np1,A,1.5,2.25,0.5,1200\np2,B,3,4.5,5,6\n",
    "long": "gene,rep,time,value,sd\n"
    + "".join(f"{g},1,{t},{x},9\n" for g, v in (("A", A), ("B", B)) for t, x in zip(TIMES, v, strict=True)),
    "BioDare2 download": "Set type:,x\nData type,y\nDetrending:,no\nContributors:,a,b\n"
    "Experiment Id:,12\nExperiment URL:,u\n"
    "Experiment Name:,n\nData Nr:,1,2,\nData Ref:,B2,C2,\nLabel:,A,B,\n" + PLAIN.split("\n", 1)[1].replace("\n", ",\n"),
}


def check(record):
    assert record.times.tolist() == TIMES and record.values["A"].tolist() == A and record.values["B"].tolist() == B


@pytest.mark.parametrize("form", FORMS)
def test_text_layouts(write, form):
    check(gc.read(write("t.csv", FORMS[form])))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_encodings(write, encoding):
    check(gc.read(write("t.csv", "Température élevée\n" + PLAIN, encoding)))


def test_a_code_page_is_not_guessed_silently(write):
    path = write("t.csv", "Температура\n" + PLAIN, "cp1251")
    with pytest.warns(gc.DataWarning, match="Windows-1252.*--encoding"):
        check(gc.read(path))
    check(gc.read(path, encoding="cp1251"))


def test_excel_sheets(tmp_path):
    book = openpyxl.Workbook()
    for sheet, scale in ((book.active, 2), (book.create_sheet("good"), 1)):
        for row in [["A title"], [], ["time", "A", "B"], *zip(TIMES, np.multiply(A, scale), B, strict=True)]:
            sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    check(gc.read(tmp_path / "t.xlsx", sheet="good"))
    check(gc.read(tmp_path / "t.xlsx", sheet=2))
    with pytest.raises(gc.InputError, match="several sheets: Sheet, good.*--sheet"):
        gc.read(tmp_path / "t.xlsx")


@pytest.mark.parametrize(
    "content",
    [
        {"t": TIMES, "A": A, "B": B, "note": "text"},
        {"run": {"time": TIMES, "A": A, "B": B}},
        {"time": TIMES, "y": [A, B], "names": np.array(["A", "B"], object)},
        {"y": np.transpose([TIMES, A, B]), "names": np.array(["time", "A", "B"], object)},
    ],
)
def test_matlab(tmp_path, content):
    savemat(tmp_path / "t.mat", content)
    check(gc.read(tmp_path / "t.mat"))


@pytest.mark.parametrize(
    "text, message",
    [
        (PLAIN.replace("2.25", "2.2x"), "line 3: '2.2x' in A is not a number"),
        (PLAIN.replace("\n8,", "\neight,"), "line 4: cannot read 'eight' as a time"),
        (PLAIN.replace("\n12,", "\n,"), "line 5: cannot read '' as a time"),
        (PLAIN.replace(".", ","), "cells, but the header has 3"),
        (PLAIN.replace("\n0,", "\n#DIV/0!,"), "line 2: cannot read"),
        ("ZT0,ZT4,ZT8,ZT12\n1,2,3,4\n3,2,1,0\n", "no column names the genes"),
        (PLAIN + PLAIN, "keep one table in a file"),
        ("time;A\n0;1,234\n4;2,345\n8;3,456\n", "--decimal"),
        ("time,A\n0,1\n240,2\n480,3\n720,1\n", "--time-unit"),
        ("A,B\n3,1\n1,2\n2,0\n", "--time-column"),
        ("id,2,4,6\n10,1,2,3\n20,4,5,6\n30,1,1,2\n", "--layout"),
        ("time,A\n20:00,1\n23:00,2\n02:00,3\n", "times of day"),
        ("time,A\n", "no table"),
    ],
)
def test_ambiguous_or_broken_files_are_refused(write, text, message):
    with pytest.raises(gc.InputError, match=message):
        gc.read(write("t.csv", text))


def test_genotypes_are_not_averaged_together(write):
    rows = "".join(
        f"{t},{name},{a * k},{b}\n" for name, k in (("WT", 1), ("ko", 9)) for t, a, b in zip(TIMES, A, B, strict=True)
    )
    path = write("t.csv", "time,genotype,A,B\n" + rows)
    assert set(gc.read(path).values) == {"WT A", "WT B", "ko A", "ko B"}
    check(gc.read(path, select="WT"))


def test_replicates_at_different_times_do_not_zigzag(write):
    with pytest.warns(gc.DataWarning, match="do not look like replicates"):
        record = gc.read(write("t.csv", "time,A,A\n0,1,\n1,,11\n2,1,\n3,,11\n4,1,\n"))
    assert record.values["A"][1:4].tolist() == [6, 6, 6] and "A (2)" in record.notes[-1]


def test_a_few_genes_from_a_large_table(tmp_path):
    values = np.random.default_rng(0).random((50_000, 12)).round(3)
    pd.DataFrame(values, [f"G{i}" for i in range(50_000)], [f"ZT{4 * t}" for t in range(12)]).to_csv(tmp_path / "t.csv")
    assert gc.read(tmp_path / "t.csv", columns=["G7", "G49999"]).values["G49999"].tolist() == values[-1].tolist()


def test_the_five_biodare2_forms_agree_with_the_published_means():
    names = [f"data_in_{way}.{kind}" for way in ("cols", "rows") for kind in ("csv", "xlsx")] + ["wt_prr_simpl.tsv"]
    first, *others = (gc.read(shared(f"layouts/biodare2_{name}"), select="WT").to_frame() for name in names)
    expected = pd.read_csv(shared("real/biodare2_luc_WT.csv"))
    np.testing.assert_allclose(first[expected.columns], expected, rtol=1e-5)
    for other in others:
        pd.testing.assert_frame_equal(first, other, rtol=1e-8)


@pytest.mark.parametrize(
    "name, series, times, last, label, first_value",
    [
        ("biodare2_p24_48-120.csv", 10, 121, 120, "2", 10.472),
        ("cosinorpy_data.csv", 4, 49, 48, "test3", 1.9177832),
        ("echo_DataExample.csv", 12, 24, 48, "Sample 3", -0.7785082),
        ("ejtk_TestInput4.txt", 13, 24, 46, "1", 10.9257181),
        ("jtk_Example2_JTK.txt", 250, 13, 48, "Ag.X.1.0_CDS_at", 8.6235),
        ("pybde_neurospora_data.csv", 2, 60, 118, "2", 82.1083209),
    ],
)
def test_community_layouts(name, series, times, last, label, first_value):
    record = gc.read(shared(f"layouts/{name}"))
    assert (len(record.values), record.times.size, round(record.times[-1])) == (series, times, last)
    assert record.values[label][0] == pytest.approx(first_value)


def test_the_greenham_forms_agree():
    path = shared("layouts/greenham_BioDare_Formatted_Data.csv")
    for record in (gc.read(path), gc.read(shared("layouts/greenham_ExcelOutputforBioDare.xlsx"))):
        np.testing.assert_allclose(record.values["CCA1"], pd.read_csv(path, index_col=0).mean(axis=1))
