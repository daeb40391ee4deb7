"""Measure gpuclock beside its peers, on identical inputs, checking that the results are equal.

    python scripts/benchmark.py [SECTION ...] [--quick]

It needs the `test` extra, for pybde, and a C compiler with OpenMP. It runs on whatever device JAX finds;
pybde and C always run on the CPU.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from baselines.native import Native
from baselines.plain import pybde_states, stepwise_simulator, unpacked_scorer
from common import (
    GENERATING,
    heading,
    noisy_record,
    plant_clock,
    random_circuit,
    row,
    synthetic,
    synthetic_records,
)

import gpuclock as gc
from gpuclock._batch.chunks import sized_runner
from gpuclock._batch.scoring import scoring_tile
from gpuclock._kernels.bits import Batch, unpack, words_for
from gpuclock._kernels.score import total_cost
from gpuclock._kernels.simulate import trajectories
from gpuclock._kernels.table import gene_table, inner_index
from gpuclock._model.light import Light
from gpuclock._problem.batches import make_batch, subset
from gpuclock._problem.dynamics import drive_from, lanes_per_tile
from gpuclock._problem.problem import Problem
from gpuclock._runtime.devices import describe_devices
from gpuclock._runtime.runner import Runner
from gpuclock._runtime.threads import overlapped
from gpuclock._search.plan import make_plan
from gpuclock._verbs.inputs import open_problem

MODEL, HOURS, COSTS = "arabidopsis-3loop", 256, ("correlation", "mismatch")
PAPER = list(GENERATING)


def timed(call: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """The best of several runs after a first, and the result."""
    best, result = np.inf, call()
    for _ in range(repeats):
        start = time.perf_counter()
        jax.block_until_ready(call())
        best = min(best, time.perf_counter() - start)
    return best, result


def candidates(problem: Problem, size: int) -> Any:
    """Delays from one step to 12 h, within the cycle bounds, grouped by shortest cycle for every contender."""
    rng, cycles = np.random.default_rng(0), [list(cycle) for cycle in problem.circuit.cycles]
    delays = rng.integers(1, 25, (len(problem.delays), size))
    for cycle in cycles:
        while (over := delays[cycle].sum(0) > problem.bound).any():
            delays[np.ix_(cycle, over)] = np.maximum(delays[np.ix_(cycle, over)] * 3 // 4, 1)
    delays = delays[:, np.argsort(np.min([delays[cycle].sum(0) for cycle in cycles], 0), kind="stable")]
    lights, levels = (
        [rng.integers(0, grid.size, size) for grid in grids] for grids in (problem.light_delays, problem.thresholds)
    )
    batch = make_batch([rng.integers(0, 2, (len(problem.settings.gates), size)), delays, lights, levels], size)
    return Batch(*map(np.ascontiguousarray, batch))  # type: ignore[arg-type]


def in_hours(problem: Problem, batch: Any) -> dict[str, Any]:
    hours = [
        *(batch.delays * problem.step),
        *(grid[k] for grid, k in zip(problem.light_delays, batch.lights, strict=True)),
    ]
    levels = [grid[t] for grid, t in zip(problem.thresholds, batch.thresholds, strict=True)]
    return {"gates": batch.gates.T, "delays": np.stack(hours, 1), "thresholds": np.stack(levels, 1)}


def simulation(quick: bool) -> None:
    heading(
        f"Simulations of {HOURS} h a second",
        "light",
        "pybde",
        "vmap + scan",
        "gpuclock kernel",
        "C",
        "times pybde",
        "C / kernel",
        "`simulate`",
    )
    for spec in ("LL", "LD12:12"):
        problem, light = open_problem(MODEL, synthetic_records(MODEL)[spec == "LL"]), Light.parse(spec)
        size, steps = 1 << (15 if quick else 20), 2 * HOURS
        batch, blocks = candidates(problem, size), words_for(steps)
        drive = drive_from(problem.circuit, light, 0.0, 0.5, blocks, problem.light_delays, {})
        runner = sized_runner(
            trajectories, (problem.wiring, blocks), drive, size, lanes_per_tile(problem.circuit, blocks), whole=True
        )
        history = np.zeros((words_for(problem.history), len(problem.wiring.rules), runner.lanes), np.uint32)
        chunks = [
            (subset(batch, slice(i, i + runner.lanes)), history[..., : size - i]) for i in range(0, size, runner.lanes)
        ]
        ours, _ = timed(lambda r=runner, chunks=chunks: sum(1 for _ in overlapped(r.tiled, chunks)))
        words = np.concatenate([np.stack(runner(chunk), 1) for chunk in chunks], -1)
        native, theirs = timed(Native(problem, blocks).simulate(batch, drive))
        np.testing.assert_array_equal(words, theirs.transpose(1, 2, 0, 3).reshape(words.shape))
        rates = []
        stepwise = stepwise_simulator(problem, drive, steps)
        for count, peer in (
            (16 if quick else 256, lambda b, p=problem, on=light, n=steps: pybde_states(p, b, on, n)),
            (4096, stepwise),
        ):
            picked = slice(size // count // 2, None, size // count)
            seconds, states = timed(lambda peer=peer, some=subset(batch, picked): peer(some), 1)  # noqa: B008
            np.testing.assert_array_equal(states, unpack(words[..., picked].T, steps).transpose(0, 2, 1))
            rates.append(count / seconds)
        arrays = in_hours(problem, subset(batch, np.random.default_rng(0).permutation(size)))
        verb, _ = timed(
            lambda a=arrays, s=spec: gc.simulate(
                MODEL, gates=a["gates"], delays=a["delays"], light=s, hours=HOURS, progress=False
            ),
            2,
        )
        row(
            spec,
            *rates,
            size / ours,
            size / native,
            f"{size / ours / rates[0]:,.0f}",
            f"{ours / native:.1f}",
            size / verb,
        )


def scoring(quick: bool) -> None:
    heading(
        "Candidates scored a second (386 samples)",
        "cost",
        "vmap, unpacked",
        "gpuclock kernel",
        "C",
        "C / kernel",
        "`score`",
        "`sweep`",
    )
    records = synthetic_records(MODEL)
    for cost in COSTS:
        problem, size = open_problem(MODEL, records, cost=cost), 1 << (15 if quick else 21)
        batch = candidates(problem, size)
        runner = sized_runner(
            total_cost, (problem.wiring, cost), problem.objective(False)[1], size, scoring_tile(problem, False, None)
        )
        ours, totals = timed(lambda r=runner, b=batch: r(b))
        native, theirs = timed(Native(problem).score(batch))
        plain, some = timed(lambda f=unpacked_scorer(problem), b=batch: f(subset(b, slice(8192))))  # noqa: B008
        # A GPU's square root may differ in its last bit, which can move a gene's cost by one step.
        for other in (theirs, some):
            np.testing.assert_allclose(
                totals[: len(other)], other, rtol=0, atol=problem.tie * (jax.default_backend() != "cpu")
            )
        arrays = in_hours(problem, batch)
        verb, costs = timed(lambda a=arrays, c=cost: gc.score(MODEL, records, cost=c, progress=False, **a), 2)
        np.testing.assert_array_equal(costs, totals / problem.scale)
        swept, _ = timed(lambda c=cost, n=4 * size: gc.sweep(MODEL, records, cost=c, samples=n, progress=False), 1)
        row(cost, 8192 / plain, size / ours, size / native, f"{ours / native:.1f}", size / verb, 4 * size / swept)


def _least_table(wiring: Any, cost: str, spec: Any, data: Any, pairs: Any) -> Any:
    a, b = (wiring.sources[e] for e in wiring.rules[spec.gene].edges)

    def table(pair: Any) -> Any:
        index = {
            a: pair[0].reshape(1, 1),
            b: pair[1].reshape(1, 1),
            spec.gene: inner_index(len(data.genes[spec.gene]), spec),
        }
        return gene_table(wiring, cost, spec, data, index)

    start = jnp.full(jax.eval_shape(table, pairs[:, 0]).shape, 2**30, jnp.int32)
    return jax.lax.scan(lambda least, pair: (jnp.minimum(least, table(pair)), None), start, pairs.T)[0]


def tables(quick: bool) -> None:
    heading("Table cells a second", "gene", "cost", "gpuclock", "C", "C / gpuclock")
    for cost in COSTS:
        problem = open_problem(MODEL, synthetic_records(MODEL), cost=cost)
        specs = {
            c.genes[0]: c.spec for part in make_plan(problem, 10**10).root.merges() for c in part.children if c.spec
        }
        for gene, label, lights, count in (
            (1, "TOC1, two inputs", 1, 625),
            (3, "Y, two inputs and 48 light delays", 48, 125),
        ):
            pairs = np.ascontiguousarray(np.indices((25, 25), np.int32).reshape(2, -1)[:, : 25 if quick else count])
            runner = Runner(_least_table, (problem.wiring, cost, specs[gene]), problem.packed, 25)
            chunks = [pairs[:, i : i + runner.lanes] for i in range(0, pairs.shape[1], runner.lanes)]
            ours, least = timed(lambda r=runner, chunks=chunks: list(overlapped(r.tiled, chunks)))
            native, theirs = timed(Native(problem, gene=gene).table(pairs))
            np.testing.assert_allclose(
                np.concatenate(least).min(0)[..., 0, :25], theirs, rtol=0, atol=jax.default_backend() != "cpu"
            )
            cells = pairs.shape[1] * theirs.size * lights
            row(label, cost, cells / ours, cells / native, f"{ours / native:.1f}")


def measured(arguments: list[str], cache: str = "off") -> tuple[float, float, str]:
    """Seconds, peak gigabytes of host memory and standard output of a fresh Python process."""
    # A go-between starts it, because a child's peak memory begins at that of its parent.
    relay = (
        "import resource, subprocess, sys, time; start = time.time(); subprocess.run(sys.argv[1:], check=True); "
        "print(time.time() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    environment = os.environ | {"GPUCLOCK_CACHE": cache, "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    done = subprocess.run(
        [sys.executable, "-c", relay, sys.executable, *arguments],
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    )
    *output, seconds, peak = done.stdout.rsplit(None, 2)
    return float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e9, "".join(output)


def fits(quick: bool) -> None:
    heading(
        "Whole fits at the default grid, viability included",
        "model",
        "cost",
        "cold command (s)",
        "with the cache (s)",
        "warm call (s)",
        "peak (GB)",
    )
    for model, cost in [(PAPER[0], COSTS[0])] if quick else [*((m, COSTS[0]) for m in PAPER), (MODEL, COSTS[1])]:
        records = [word for light, path in synthetic(model).items() for word in (str(path), "--light", light)]
        command = ["-m", "gpuclock", "fit", model, *records, "--cost", cost, "--json"]
        with TemporaryDirectory() as cache:
            (cold, peak, output), (cached, _, _) = measured(command, cache), measured(command, cache)
        warm, result = timed(lambda m=model, c=cost: gc.fit(m, synthetic_records(m), cost=c, progress=False), 1)
        assert [c["cost"] for c in json.loads(output)["configurations"]] == [c.cost for c in result.configurations]
        row(model, cost, f"{cold:.1f}", f"{cached:.1f}", f"{warm:.1f}", f"{peak:.2f}")
    size = 10**5 if quick else 10**7
    code = (
        f"import numpy as np, gpuclock as gc; rng = np.random.default_rng(0); n = {size};"
        "delays = rng.integers(0, 25, (n, 12), np.uint8) * np.float32(0.5);"
        f"gc.simulate('{MODEL}', gates=rng.integers(0, 2, (n, 11), np.uint8), delays=delays, light='LD12:12', "
        f"hours={HOURS})"
    )
    seconds, peak, _ = measured(["-c", code])
    print(
        f"\n{size:,} simulations in one cold call: {seconds:.1f} s, and {peak:.2f} GB with their "
        f"{size * 59 / 1e9:.2f} GB of inputs."
    )


def growth(quick: bool) -> None:
    heading(
        "Time at ten times the size, over the time at the base size",
        "ten times the",
        "`simulate`",
        "`score`",
        "exact `fit`",
    )
    base = 1 << (12 if quick else 17)

    def seconds(genes: int = 4, hours: int = 120, size: int = base) -> np.ndarray:
        rng = np.random.default_rng(0)
        circuit, times = random_circuit(genes, rng), np.arange(0, hours + 0.1, 0.5)
        table = {
            gene: np.cos(times * np.pi / 12 + rng.uniform(0, 7)) + rng.normal(0, 0.3, times.size)
            for gene in circuit.genes
        }
        record = gc.read({"time": times} | table, "LD12:12")
        problem = open_problem(circuit, record)
        arrays = in_hours(problem, candidates(problem, size))
        calls = [
            lambda: gc.simulate(
                circuit, gates=arrays["gates"], delays=arrays["delays"], light="LD12:12", hours=hours, progress=False
            ),
            lambda: gc.score(circuit, record, progress=False, **arrays),
            lambda: gc.fit(circuit, record, thresholds="0.3:0.7:0.05", step=1, candidates=0, progress=False),
        ]
        return np.array(
            [timed(call, 2)[0] if i < 2 or (genes, size) == (4, base) else np.nan for i, call in enumerate(calls)]
        )

    first = seconds()
    for label, change in (
        ("record length (120 h)", {"hours": 1200}),
        (f"batch ({base:,})", {"size": 10 * base}),
        ("genes (4)", {"genes": 40}),
    ):
        row(label, *("-" if np.isnan(ratio) else f"{ratio:.1f}" for ratio in seconds(**change) / first))


def search(quick: bool) -> None:
    heading("The global search, seeds 0 to 9", "problem", "reached the target", "warm time (s)")
    seeds = range(1 if quick else 10)
    for model in PAPER[: 1 if quick else None]:
        records = synthetic_records(model)
        exact = gc.fit(model, records, candidates=0, progress=False)
        runs = [
            timed_once(lambda s=s, m=model, r=records: gc.fit(m, r, method="search", seed=s, progress=False))
            for s in seeds
        ]
        reached = sum(result.best.cost <= exact.best.cost + exact.tolerance for _, result in runs)
        row(f"{model}: the exact optimum", f"{reached} of {len(runs)}", f"{np.median([t for t, _ in runs]):.1f}")
    for seed in range(0 if quick else 3):
        circuit, truth = plant_clock(12, seed)
        records = [noisy_record(circuit, truth, light, [seed, i]) for i, light in enumerate(("LD12:12", "DD"))]
        seconds, result = timed_once(
            lambda c=circuit, r=records: gc.fit(c, r, max_delay=11.5, method="search", progress=False)
        )
        planted = float(gc.score(circuit, records, truth, **result.options))
        right = sum(a == b for a, b in zip(result.best.gates, truth.gates, strict=True))
        outcome = f"cost {result.best.cost:.4f}; {right} of {len(truth.gates)} gates as planted"
        row(f"planted 12 genes, number {seed}: its own cost, {planted:.4f}", outcome, f"{seconds:.0f} (cold)")


def timed_once(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def others(quick: bool) -> None:
    heading("Other work, first call, compilation included", "task", "time (s)")
    hours = np.arange(0, 12.1 if quick else 120.1, 0.5)
    result = gc.fit(MODEL, synthetic_records(MODEL), step=2 if quick else None, progress=False)
    with TemporaryDirectory() as folder:
        table, genes = os.path.join(folder, "genes.csv"), np.arange(50_000)
        values = np.column_stack([genes, np.random.default_rng(0).random((genes.size, 48))])
        header = ",".join(["gene", *(f"ZT{t}" for t in range(48))])
        np.savetxt(table, values, "G%d" + ",%.5f" * 48, header=header, comments="")
        run = partial(gc.ode.gillespie, MODEL, hours, "LD12:12", progress=False)
        tasks = {
            f"one Gillespie run of {hours[-1]:g} h, 3 loops, size 1,000": run,
            "the same again": partial(run, seed=1),
            "refining one 3-loop configuration": partial(
                gc.ode.refine, result, 1, steps=10 if quick else 400, progress=False
            ),
            "the profiles of a 3-loop fit, for its report": lambda: result.confidence.profiles,
            "3 genes from a CSV of 50,000 by 48": lambda: gc.read(table, columns=["G1", "G7", "G49999"]),
        }
        for name, task in tasks.items():
            row(name, f"{timed_once(task)[0]:.1f}")


SECTIONS = {section.__name__: section for section in (simulation, scoring, tables, fits, growth, search, others)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}")
    warnings.simplefilter("ignore", gc.DataWarning)
    print(f"Device: {describe_devices()}; JAX {jax.__version__}")
    for name in options.sections or SECTIONS:
        SECTIONS[name](options.quick)
