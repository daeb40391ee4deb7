"""Skeleton photoperiods, knock-downs and values that are logarithms already, from a file to a stored result."""

import json

import numpy as np
import pytest
import roadrunner
from conftest import quiet

import gpuclock as gc
from gpuclock import ode
from gpuclock._core.light import Light

ONE = "neurospora-1loop"
HOURS = np.arange(0, 72.1, 2)
TABLE = {"time": HOURS, "frq": 3 + 2 * np.cos(HOURS / 3.5), "FRQ": 3 + 2 * np.cos((HOURS - 5) / 3.5)}


@pytest.mark.parametrize("pulse", [None, 0.5])
def test_a_skeleton_is_short_for_its_switches(pulse):
    short, hours = Light.parse("ld 3:6:2:13"), np.arange(0, 48, 0.25)
    long = Light.parse("LD3:6,LD2:13@9,LD3:6@24,LD2:13@33")
    assert str(short) == "LD3:6:2:13" and short.days == (24,)
    np.testing.assert_array_equal(short.signal(hours, pulse), long.signal(hours, pulse))
    np.testing.assert_array_equal(short.switches(0, 47, pulse), long.switches(0, 47, pulse))


def test_roadrunner_follows_an_exported_skeleton(tmp_path):
    model = ode.load(ONE)
    ode.write_sbml(model, tmp_path / "m.xml", "LD3:6:3:12")
    states = roadrunner.RoadRunner(str(tmp_path / "m.xml")).simulate(0, 72, HOURS.size, list(model.species))
    np.testing.assert_allclose(ode.trajectory(model, HOURS, "LD3:6:3:12"), np.asarray(states), atol=2e-3)


def test_a_study_with_a_skeleton_and_knock_downs_is_fitted_and_stored(write, tmp_path):
    write(
        "a.csv", "time,frq,FRQ\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*TABLE.values(), strict=True))
    )
    experiment = '[[experiment]]\nfile = "a.csv"\nlight = "{}"\nname = "{}"\n{}\n'.format
    text = experiment("DD", "wild", "") + experiment("LD3:6:3:12", "strong", "knockdown = { FRQ = 0.2 }")
    study = write("s.toml", "format = 1\n" + text + experiment("DD", "weak", "knockdown = { FRQ = 0.7 }"))
    quiet(gc.fit, ONE, study).save(tmp_path / "result.json")
    _, strong, weak = gc.load_result(tmp_path).records
    assert (strong.knockout, strong.knockdown, str(strong.light)) == (("FRQ",), {"FRQ": 0.2}, "LD3:6:3:12")
    assert (weak.knockout, weak.knockdown, weak.mutant) == ((), {"FRQ": 0.7}, True)
    assert "hold it OFF" in " ".join(strong.notes) and "take it as measured" in " ".join(weak.notes)
    assert json.loads((tmp_path / "result.json").read_text())["format"] == 2


@pytest.mark.parametrize("base, logarithm", [(2, np.log2), (10, np.log10), ("e", np.log)])
def test_logarithms_to_any_base_give_the_record_that_taking_them_would(base, logarithm):
    table = {name: np.repeat(values if name == "time" else logarithm(values), 2) for name, values in TABLE.items()}
    columns = {"both": ["frq", "FRQ"]}
    given, taken = gc.read(table, "DD", logged=base, columns=columns), gc.read(TABLE, "DD", log=True, columns=columns)
    assert given.log
    np.testing.assert_allclose(given.values["both"], taken.values["both"], atol=1e-9)
    np.testing.assert_allclose(given.samples("both").values[::2], taken.values["both"], atol=1e-9)


@pytest.mark.parametrize(
    "mistake, remedy",
    [
        (lambda: Light.parse("LD3:6:3"), "skeleton such as"),
        (lambda: Light.parse("LD3:0:3:18"), "more than 0 h"),
        (lambda: gc.simulate(ONE, "table1", light="LD3:6:0.25:14.75"), "could miss 0.25 h"),
        (lambda: gc.read(TABLE, logged=True), "2, 10 or 'e'"),
        (lambda: gc.read(TABLE, logged=2, log=True), "Leave out --log"),
        (lambda: gc.read(TABLE | {"frq": 1000 * TABLE["frq"]}, logged=2), "too large for a logarithm"),
        (lambda: gc.read(TABLE, knockdown={"FRQ": 1.5}), "share of its activity"),
        (lambda: gc.read(TABLE, knockdown={"FRQ": 0.2}, knockout="FRQ"), "Choose one"),
        (lambda: gc.read(TABLE, model=ONE, knockdown={"FRQ9": 0.8}), "FRQ9"),
    ],
)
def test_a_mistake_names_its_remedy(mistake, remedy):
    with pytest.raises(gc.InputError, match=remedy):
        mistake()
