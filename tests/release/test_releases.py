"""Every release has a folder here, written by `record_release.py` and never written again."""

import json
import shutil
from pathlib import Path

import answers
import jobs
import numpy as np
import pytest
import surface

import gpuclock as gc

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
pytestmark = pytest.mark.filterwarnings("ignore::gpuclock.DataWarning")

DATA_OPTIONS = ["light", "columns", "step", "period", "max_delay", "cost", "unmeasured"]
TABLE_OPTIONS = ["select", "sheet", "layout", "time_column", "time_unit", "decimal", "encoding", "header_line"]
HIDDEN_KEYWORDS = {
    **dict.fromkeys(["fit", "score", "simulate", "sweep", "Scorer"], DATA_OPTIONS),
    "read": TABLE_OPTIONS,
}
"""Keywords that a950c4c took through `**options`, and that its signatures therefore do not show."""


def stored(release, name):
    return json.loads((release / name).read_text())


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


def recorded(*kinds):
    """Each release with each of these kinds of answer that it gave."""
    pairs = [(release, kind) for release in RELEASES for kind in kinds if kind in stored(release, "expected.json")]
    return [pytest.param(release, kind, id=f"{release.name}-{kind}") for release, kind in pairs]


def plain(value):
    return json.loads(json.dumps(value))


def check_function(name, old, new):
    assert new["positional"][: len(old["positional"])] == old["positional"], name
    for argument, default in old["defaults"].items():
        assert argument in new["defaults"], f"{name} lost {argument}"
        # A default may become None where the function must know whether the argument was given.
        allowed = (default, "None")
        assert default == surface.REQUIRED or new["defaults"][argument] in allowed, f"{name}: {argument}"
    added = set(new["defaults"]) - set(old["defaults"])
    assert not [argument for argument in added if new["defaults"][argument] == surface.REQUIRED], name


def check_class(name, old, new):
    assert old.get("members", {}).items() <= new.get("members", {}).items(), name
    assert set(old.get("attributes", ())) <= set(new.get("attributes", ())), name
    assert old.get("unpacks_to") in (None, new.get("unpacks_to")), f"{name} no longer unpacks as it did"
    for method, signature in old.get("methods", {}).items():
        check_function(f"{name}.{method}", signature, new["methods"][method])


def test_every_public_name_argument_and_field_is_still_there(release):
    now = plain(surface.describe_python(gc.load_result(release / "result.json")))
    for name, old in stored(release, "surface.json")["python"].items():
        assert name in now
        check = check_function if "defaults" in old else check_class
        check(name, old, now[name])
    assert isinstance(gc.__version__, str)


def test_keywords_that_were_once_hidden_are_still_taken(release):
    for name, keywords in HIDDEN_KEYWORDS.items():
        member = getattr(gc, name)
        function = member.__init__ if isinstance(member, type) else member
        assert set(keywords) <= set(surface.describe_function(function)["defaults"]), name


def test_every_command_flag_and_built_in_model_is_still_there(release):
    released, now = stored(release, "surface.json"), surface.describe_commands()
    for name, old in released["commands"].items():
        assert len(now[name]["arguments"]) == len(old["arguments"]), name
        for flag, takes in old["flags"].items():
            allowed = ("one", "several") if takes == "one" else (takes,)
            assert now[name]["flags"].get(flag) in allowed, f"{name} {flag}"
    assert set(released["models"]) <= set(gc.models())


@pytest.mark.parametrize("release, kind", recorded("model", "format 2", "result", "validated"))
def test_a_stored_file_opens_whole(release, kind):
    assert plain(answers.FILES[kind](release)) == stored(release, "expected.json")[kind]


@pytest.mark.parametrize("release, kind", recorded("result", "validated"))
def test_a_stored_result_can_be_shown_and_stored_again(release, kind, tmp_path):
    result = gc.load_result(release / "result.json")
    assert result.model.name in repr(result)
    result.save(tmp_path / "result.json")
    assert plain(answers.FILES[kind](tmp_path)) == stored(release, "expected.json")[kind]


def test_a_stored_study_gives_the_same_records(release):
    for new, old in zip(plain(answers.study(release)), stored(release, "expected.json")["study"], strict=True):
        assert new.pop("values") == {gene: pytest.approx(values) for gene, values in old.pop("values").items()}
        assert new == old


def test_a_stored_ode_model_gives_the_same_trajectories(release):
    new, old = plain(answers.ode(release)), stored(release, "expected.json")["ode"]
    np.testing.assert_allclose(new.pop("paths"), old.pop("paths"), atol=2e-3)
    assert new == old


@pytest.mark.parametrize("release, job", recorded(*jobs.JOBS))
def test_a_half_finished_checkpoint_is_resumed(release, job, tmp_path):
    expected = stored(release, "expected.json")[job]
    intact = shutil.copytree(release / f"checkpoint-{job}", tmp_path / "intact")
    assert plain(jobs.run_job(job, release, intact)) == expected

    # Starting afresh would give that answer too. Only if the stored work is used does altering it show.
    altered = shutil.copytree(release / f"checkpoint-{job}", tmp_path / "altered")
    for path in altered.glob("*.npz"):
        chunk = dict(np.load(path))
        chunk["values" if job == "exact" else "costs"] -= 100
        if "histogram" in chunk:  # the best of a sweep's first chunk may all be displaced
            chunk["histogram"] += 1
        np.savez(path, **chunk)
    assert plain(jobs.run_job(job, release, altered)) != expected
