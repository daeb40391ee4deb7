"""Time the public batch calls of whichever gpuclock Python finds.

    python scripts/benchmarks/public_calls.py SIZE

For each name of a call that it reads from its input, it makes that call and prints a line of JSON.
`benchmark.py` runs this for the present code and for an earlier release in turn, so it uses only what has been
released.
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


GRID: dict[str, Any] = {
    "gates": "1001101xxxx",
    "delays": {f"tau{e + 1}": "1:10:3" for e in range(8)} | {"tau10": "0:10:5"},
    "thresholds": "0.3,0.5",
}
"""16 configurations, 4 values of each regulatory delay, 3 of the light's, and 2 of each threshold."""
GRID_POINTS = 16 * 4**8 * 3 * 2**5


def grid_calls(gates: str = GRID["gates"]) -> dict[str, Callable[[], list[Any]]]:
    records = [gc.read(FOLDER / f"{MODEL}_LD.csv", "LD12:12"), gc.read(FOLDER / f"{MODEL}_LL.csv", "LL")]
    thresholds = dict.fromkeys(gc.load_model(MODEL).genes, GRID["thresholds"])
    grid = GRID | {"gates": gates, "thresholds": thresholds, "progress": False}

    def sweep() -> list[Any]:
        swept = gc.sweep(MODEL, records, **grid)
        return [swept.costs, swept.histogram, np.array([list(best.delays.values()) for best in swept.best])]

    return {
        "`score`, a grid": lambda: [gc.score(MODEL, records, "table1", grid=True, **grid)],
        "`sweep`, a grid": sweep,
    }


def main() -> None:
    warnings.simplefilter("ignore", gc.DataWarning)
    size = int(sys.argv[1])
    calls = public_calls(user_arrays(size))
    counts = dict.fromkeys(calls, size)
    gates = GRID["gates"] if size > 10**6 else "10011011011"
    calls |= grid_calls(gates)
    counts |= dict.fromkeys(set(calls) - set(counts), GRID_POINTS // 2 ** (4 - gates.count("x")))
    _ = gc.simulate, jax.devices()  # so that a first call does not count the imports
    print(json.dumps({"package": gc.__file__, "counts": {name: counts[name] for name in calls}}), flush=True)
    for name in sys.stdin:
        start = time.perf_counter()
        results = calls[name.strip()]()
        seconds = time.perf_counter() - start
        digest = "".join(hashlib.sha256(np.ascontiguousarray(array).data).hexdigest() for array in results)
        del results
        print(json.dumps([seconds, digest]), flush=True)


if __name__ == "__main__":
    main()
