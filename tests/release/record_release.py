"""Store what the imported gpuclock offers and writes, so that later releases can be held to it.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/release/record_release.py tests/release/COMMIT

The folder must already hold a `model.toml` and a `study.toml`, with its tables, that use what the release can read.
"""

import json
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

import answers
import jobs
import numpy as np
import surface

import gpuclock as gc

CHUNKS_KEPT = {"exact": 1, "search": 20, "sweep": 1, "clocks": 1}


def write_half_finished(job, release):
    """A job with no more chunks than are kept leaves a finished checkpoint."""
    savez, saved = np.savez, []

    def interrupted(*arguments, **arrays):
        if len(saved) == CHUNKS_KEPT[job]:
            raise KeyboardInterrupt
        saved.append(savez(*arguments, **arrays))

    with mock.patch.object(np, "savez", interrupted), suppress(KeyboardInterrupt):
        jobs.run_job(job, release, release / f"checkpoint-{job}")


def main(release):
    circuit = gc.load_model(release / "model.toml")
    result = gc.fit(circuit, release / "study.toml", step=2, thresholds="0.3:0.6:0.1")
    result.with_validation(gc.validate(result)).save(release / "result.json")
    gc.ode.save(gc.ode.refine(result, 1, starts=2, steps=60)[0].model, release / "ode.json")
    expected = {name: read(release) for name, read in answers.FILES.items()}
    for job in jobs.JOBS:
        write_half_finished(job, release)
        with tempfile.TemporaryDirectory() as scratch:
            expected[job] = jobs.run_job(job, release, scratch)
    (release / "expected.json").write_text(json.dumps(expected) + "\n")
    (release / "surface.json").write_text(json.dumps(surface.describe(result)) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
