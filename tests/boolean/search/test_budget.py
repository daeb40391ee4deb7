"""What happens at and past the budgets of the exact search."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from conftest import command, quiet, synthetic

import gpuclock as gc
from gpuclock._boolean.search import profile
from gpuclock._boolean.search.run import Search, choose_plan
from gpuclock._verbs.inputs import open_problem

SMALL = {"thresholds": "0.3:0.7:0.1", "step": 2}


def three_loops(**options):
    return open_problem("arabidopsis-3loop", synthetic("arabidopsis-3loop"), **options)


def test_a_budget_below_the_program_itself_warns_and_changes_no_answer():
    model = "neurospora-2loop"
    with pytest.warns(UserWarning, match="0.003 GB cannot be kept"):
        cramped = quiet(gc.fit, model, synthetic(model), memory=0.003, **SMALL)
    assert cramped.configurations == quiet(gc.fit, model, synthetic(model), **SMALL).configurations


def test_a_problem_past_the_budget_is_refused_with_remedies():
    with pytest.raises(gc.TooLargeError, match=r"table cells.*GB.*--step.*--thresholds.*--max-delay.*--gates"):
        gc.fit("arabidopsis-3loop", synthetic("arabidopsis-3loop"), memory=0.05, method="exact")


@pytest.mark.parametrize(
    "search, finer",
    [
        (Search(memory=0.75), {"thresholds": "0.2:0.8:0.025"}),
        (Search(max_cells=1e9), {"thresholds": "0.2:0.8:0.05"}),
        (Search(max_cells=3e7), {"thresholds": "0.2:0.8:0.15", "step": 0.5}),
    ],
)
def test_the_grid_that_is_named_is_exact_and_the_next_finer_is_not(search, finer):
    plan, notice = choose_plan(three_loops(), search)
    assert plan is None
    step, thresholds = re.search(r"would be exact is --step (\S+) --thresholds (\S+)", notice).groups()
    named = {"step": float(step), "thresholds": thresholds}
    assert choose_plan(three_loops(**named), search).plan is not None
    with pytest.raises(gc.TooLargeError, match="finest grid"):
        choose_plan(three_loops(**named | finer), replace(search, method="exact"))


def test_no_grid_is_named_where_none_would_help():
    assert "No grid alone" in choose_plan(three_loops(), Search(max_cells=1)).notice


def test_a_long_search_for_clocks_counts_against_the_budget():
    problem = three_loops(**SMALL)
    assert choose_plan(problem, Search(memory=1)).plan is not None
    assert choose_plan(problem, Search(memory=1, candidates=20_000_000)).plan is None


def test_the_fallback_is_refused_when_the_data_alone_pass_the_budget():
    times = np.arange(0, 1900, 0.05)
    record = gc.read({"time": times, "frq": np.sin(times / 3.5), "FRQ": np.cos(times / 3.5)}, "DD")
    with pytest.raises(gc.TooLargeError, match="Even the global search"):
        quiet(gc.fit, "neurospora-1loop", record, step=0.05, thresholds="0:1:0.002", memory=1)


def test_slow_profiles_keep_the_fits_thresholds_and_never_promise_less(monkeypatch):
    problem = open_problem("neurospora-1loop", synthetic("neurospora-1loop"), **SMALL)
    whole = profile.profiles(problem, "01")
    best = {gene: whole.levels[g][whole.thresholds[g].argmin()] for g, gene in enumerate(problem.circuit.genes)}
    assert not profile.profiles(problem, "01", around=best).thinned
    monkeypatch.setattr(profile, "_MOST_CELLS", 150)
    thinned = profile.profiles(problem, "01", around=best)
    assert thinned.thinned and all(levels.size < 5 for levels in thinned.levels)
    for edge, costs in thinned.delays.items():
        assert (costs >= whole.delays[edge]).all() and costs.min() == whole.delays[edge].min()


@pytest.mark.skipif(sys.platform != "linux", reason="the peak is read as Linux reports it")
@pytest.mark.slow
def test_the_whole_process_stays_within_the_plan(tmp_path):
    """A ring of 15 genes: little work, but 32,768 configurations to keep, write and report."""
    genes, times = [f"g{i}" for i in range(15)], np.arange(0, 120, 6)
    edges = ", ".join(f'{{ from = "{a}", to = "{b}" }}' for a, b in zip(genes, genes[1:] + genes[:1], strict=True))
    (tmp_path / "ring.toml").write_text(f'free_run = "DD"\ngenes = {genes}\nedges = [{edges}]')
    values = np.column_stack([times, *(np.cos((times - 1.5 * i) * np.pi / 12) for i in range(15))])
    np.savetxt(tmp_path / "ring.csv", values, delimiter=",", header=",".join(["time", *genes]), comments="")
    arguments = "fit ring.toml ring.csv --light DD --step 6 --thresholds 0.5 --memory 1 --method exact --out fit"
    # A go-between starts it, because a child's peak begins at that of its parent.
    relay = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    done = subprocess.run(
        [sys.executable, "-c", relay, *command(*arguments.split())], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    planned = float(re.search(r"about (\S+) GB", done.stderr)[1])
    assert int(done.stdout.split()[-1]) * 1024 / 1e9 <= 1.1 * planned <= 1.1
