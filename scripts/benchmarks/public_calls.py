"""Time the public batch calls of whichever gpuclock Python finds, and print the times as JSON.

    python scripts/benchmarks/public_calls.py SIZE

`benchmark.py` runs this for the present code and for an earlier release, so it uses only what has been released.
"""

import hashlib
import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

import gpuclock as gc

MODEL, HOURS = "arabidopsis-3loop", 256
FOLDER = Path(__file__).resolve().parents[2] / "tests" / "data" / "synthetic"


def timed(call: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The best of several runs after a first, and the result."""
    best, result = np.inf, call()
    for _ in range(repeats):
        start = time.perf_counter()
        jax.block_until_ready(call())
        best = min(best, time.perf_counter() - start)
    return best, result


def user_arrays(size: int) -> dict[str, np.ndarray]:
    """In NumPy's default types. Delays are from 0.5 to 12 h within the cycle bounds, and pulses at their defaults."""
    rng, circuit = np.random.default_rng(0), gc.load_model(MODEL)
    steps = rng.integers(1, 25, (len(circuit.edges), size), np.int16)
    for edges in circuit.cycles:
        cycle, cycle_column = np.array(edges), np.array(edges)[:, None]
        while (over := np.flatnonzero(steps[cycle].sum(0) > 2 * circuit.period)).size:
            cells = cycle_column, over
            steps[cells] = np.maximum(steps[cells] * 3 // 4, 1)
    delays = np.empty((size, len(circuit.delay_names)))
    delays[:, : len(steps)] = steps.T / 2
    for column, light in enumerate(circuit.lights, len(steps)):
        delays[:, column] = light.min_delay if light.pulse else rng.integers(0, 48, size) / 2
    return {
        "gates": rng.integers(0, 2, (size, len(circuit.pattern))),
        "delays": delays,
        "thresholds": rng.integers(8, 33, (size, len(circuit.genes))) / 40,
    }


def public_calls(arrays: dict[str, Any], **options: Any) -> dict[str, Callable[[], list[Any]]]:
    """Each handles as many candidates as the arrays hold, and returns its results."""
    records = [gc.read(FOLDER / f"{MODEL}_LD.csv", "LD12:12"), gc.read(FOLDER / f"{MODEL}_LL.csv", "LL")]

    def score(cost: str) -> list[Any]:
        return [gc.score(MODEL, records, cost=cost, progress=False, **arrays, **options)]

    def simulate(light: str) -> list[Any]:
        gates, delays = arrays["gates"], arrays["delays"]
        run = gc.simulate(MODEL, gates=gates, delays=delays, light=light, hours=HOURS, progress=False, **options)
        return [run.status, run.period, run.transient, run.entrained]

    def sweep(**grid: Any) -> list[Any]:
        swept = gc.sweep(MODEL, records, samples=len(arrays["gates"]), progress=False, **grid)
        return [swept.costs, swept.histogram, np.array([list(best.delays.values()) for best in swept.best])]

    return {
        "`score`, correlation": partial(score, "correlation"),
        "`score`, mismatch": partial(score, "mismatch"),
        "`simulate`, 12:12": partial(simulate, "LD12:12"),
        "`simulate`, LL": partial(simulate, "LL"),
        "`sweep`, default grid": sweep,
        "`sweep`, all within the bounds": partial(sweep, delays={f"tau{e + 1}": "0:5.5:0.5" for e in range(8)}),
    }


def main() -> None:
    warnings.simplefilter("ignore", gc.DataWarning)
    measured = {}
    for name, call in public_calls(user_arrays(int(sys.argv[1]))).items():
        seconds, results = timed(call, 2)
        digest = hashlib.sha256(b"".join(array.tobytes() for array in results)).hexdigest()
        measured[name] = {"seconds": seconds, "digest": digest}
    print(json.dumps({"package": gc.__file__, "calls": measured}))


if __name__ == "__main__":
    main()
