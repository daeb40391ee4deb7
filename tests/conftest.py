import os
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path

import hypothesis
import pytest

import gpuclock as gc

# The same examples on every run, and no deadline, since the first call of a kernel compiles it.
hypothesis.settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(hypothesis.HealthCheck)
)
hypothesis.settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared" / "data"
DATA = ROOT / "tests" / "data"
ROMANOWSKI = {"light": "LL", "step": 1, "thresholds": "0.2:0.8:0.05"}


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"{name} is other people's data, and is looked for in ../shared/data")
    return SHARED / name


def quiet(verb, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gc.DataWarning)
        return verb(*args, progress=False, **kwargs)


def synthetic(model):
    """The records that the reference optima are for."""
    _, cycling, free, _, cycle, _, constant = example_arguments(model)
    return [gc.read(cycling, cycle), gc.read(free, constant)]


@cache
def example_fit(model, cost="correlation"):
    return quiet(gc.fit, model, synthetic(model), cost=cost)


def example_arguments(model):
    free = gc.load_model(model).free_run
    files = [DATA / "synthetic" / f"{model}_{suffix}.csv" for suffix in ("LD", free)]
    return [model, *files, "--light", "LD12:12", "--light", free]


def command(*args):
    return [sys.executable, "-m", "gpuclock", *map(str, args)]


def run(*args, **environment):
    return subprocess.run(command(*args), capture_output=True, text=True, env=os.environ | environment, timeout=400)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["GPUCLOCK_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the command line in this process. Returns the exit status, standard output and standard error."""
    from gpuclock._cli import main

    def call(*args):
        monkeypatch.setenv("GPUCLOCK_CACHE", "off")
        monkeypatch.setattr(sys, "argv", ["gpuclock", *map(str, args)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or 0, *capsys.readouterr()

    return call


@pytest.fixture
def write(tmp_path):
    def save(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save
