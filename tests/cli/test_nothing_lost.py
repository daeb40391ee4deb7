"""A newer fit, a printed answer and a doubt about the data all survive what happens to the files."""

import errno
import json
import os

import numpy as np
import pytest
from conftest import DATA, example_arguments, example_fit, quiet

import gpuclock as gc
from gpuclock._verbs import fit as verbs

ARGUMENTS = example_arguments("neurospora-1loop")
DD = DATA / "synthetic" / "neurospora-1loop_DD.csv"


@pytest.mark.parametrize("names_its_own_folder", [False, True])
def test_validate_keeps_a_fit_that_lands_meanwhile(cli, tmp_path, monkeypatch, names_its_own_folder):
    folder, validate = tmp_path / "fit", verbs.validate
    folder.mkdir()
    example_fit("neurospora-1loop").save(folder / "result.json")
    example_fit("neurospora-1loop", "mismatch").save(tmp_path / "newer.json")
    newer = (tmp_path / "newer.json").read_bytes()

    def overtaken(*args, **keywords):
        (tmp_path / "newer.json").replace(folder / "result.json")
        return validate(*args, **keywords)

    monkeypatch.setattr(verbs, "validate", overtaken)
    status, out, err = cli("validate", folder, "--no-ode", *["--out", folder, "--overwrite"] * names_its_own_folder)
    assert status == 1 and "baseline" in out and "written while this command ran" in err
    assert [path.name for path in folder.iterdir()] == ["result.json"]
    assert (folder / "result.json").read_bytes() == newer


@pytest.mark.parametrize(
    "arguments, answer",
    [
        (["fit", *ARGUMENTS, "--no-verdicts", "--checkpoint", "kept"], "Lowest costs"),
        (["rhythms", DD, "--light", "DD"], "Period"),
        (["simulate", "neurospora-1loop"], "period"),
    ],
)
@pytest.mark.filterwarnings("ignore:The disk is full")
def test_the_answer_is_printed_on_a_full_disk(cli, tmp_path, monkeypatch, arguments, answer):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fsync", full)
    status, out, err = cli(*arguments, "--out", "out")
    assert status == 1 and answer in out and "No space left" in err and "Wrote" not in err


@pytest.mark.parametrize("damage", [lambda best: best["delays"].pop("tau1"), lambda best: best.update(cost=None)])
def test_a_result_that_lacks_a_number_is_refused(tmp_path, damage):
    path = tmp_path / "result.json"
    example_fit("neurospora-1loop").save(path)
    document = json.loads(path.read_text())
    damage(document["configurations"][0])
    path.write_text(json.dumps(document))
    with pytest.raises(gc.InputError, match="damaged.*has no number for (tau1|cost)"):
        gc.load_result(path)


def test_a_doubt_about_the_reading_stays_with_the_fit(write, tmp_path):
    header, *rows = DD.read_text().splitlines()
    table = write("t.csv", "\n".join([header, rows[0].replace(rows[0].split(",")[0], "pre", 1), *rows[1:]]))
    result = quiet(gc.fit, "neurospora-1loop", table, light="DD", verdicts=False)
    assert "Warning: t: Left out line 2 'pre'" in str(result)
    result.save(tmp_path / "result.json")
    with pytest.warns(gc.DataWarning, match="Left out line 2 'pre'"):
        gc.load_result(tmp_path / "result.json")


def test_a_mask_is_respected():
    times, values = np.arange(0, 24, 4.0), np.ma.masked_greater([1, 2, 999, 4, 5, 6.0], 100)
    for source in (np.ma.column_stack([times, values]), {"time": times, "2": values}):
        assert gc.read(source).values["2"].tolist() == [1, 2, 4, 5, 6]
    record = gc.Record(times, {"A": values})
    assert gc.rhythms(record, light="LD12:12").genes["mean"].iloc[0] < 10
