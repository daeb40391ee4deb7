import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import gpuclock as gc

SIMULATE = """
suppressMessages(library(BoolNet))
net <- loadNetwork(commandArgs(TRUE)[1], symbolic = TRUE)
start <- matrix(0, max(net$timeDelays), length(net$genes))
run <- simulateSymbolicModel(net, startStates = list(start), maxTransitions = 240, returnGraph = FALSE)
write.csv(run$sequences[[1]][-seq_len(nrow(start)), ], row.names = FALSE)
"""


@pytest.mark.parametrize(
    "model, light",
    [
        ("neurospora-1loop", "DD"),
        ("neurospora-2loop", "LD8:16"),
        ("arabidopsis-3loop", "LL"),
        ("arabidopsis-3loop", "LD12:12"),
    ],
)
def test_boolnet_gives_the_same_trajectory(tmp_path, model, light):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(BoolNet)"], capture_output=True).returncode
    ):
        pytest.skip("BoolNet is not installed (Debian: r-cran-boolnet)")
    gc.export(model, tmp_path / "m.bnet", "table1", light=light)
    (tmp_path / "run.R").write_text(SIMULATE)
    done = subprocess.run(["Rscript", tmp_path / "run.R", tmp_path / "m.bnet"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    ours = gc.simulate(model, "table1", light=light)
    theirs = pd.read_csv(io.StringIO(done.stdout))[list(ours.genes)].to_numpy()
    assert len(theirs) >= 46 and theirs.any(0).all()
    np.testing.assert_array_equal(theirs, ours.states[: len(theirs)])


def test_a_cycle_with_no_delay_is_explained(tmp_path):
    with pytest.raises(gc.InputError, match="frq -> FRQ -> frq has no delay"):
        gc.export("neurospora-1loop", tmp_path / "m.bnet", gc.Parameters("01", {"tau1": 0, "tau2": 0, "tau3": 1}))
