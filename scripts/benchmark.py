"""Measure gpuclock beside its peers, on identical inputs, checking that the results are equal.

    python scripts/benchmark.py [SECTION ...] [--quick] [--against CHECKOUT]

It needs the `test` extra, for pybde, and a C compiler with OpenMP. It runs on whatever device JAX finds;
pybde and C always run on the CPU. With `--against`, an earlier release is measured in the same run.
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
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import numpy as np
from benchmarks.baselines import kernels
from benchmarks.common import (
    GENERATING,
    heading,
    noisy_record,
    plant_clock,
    random_circuit,
    row,
    synthetic,
    synthetic_records,
)
from benchmarks.public_calls import HOURS, MODEL, public_calls, timed, user_arrays

import gpuclock as gc
from gpuclock._boolean.batch import chunks
from gpuclock._runtime import runner
from gpuclock._runtime.backends import describe_backend
from gpuclock._runtime.devices import describe_devices

COSTS = ("correlation", "mismatch")
PAPER = list(GENERATING)


class Options(NamedTuple):
    quick: bool
    against: Path | None


class Process(NamedTuple):
    seconds: float
    peak: float  # gigabytes of host memory
    processor: float  # seconds, on all cores
    output: str


def measured(arguments: list[str], cache: str = "off", checkout: Path | None = None) -> Process:
    """A fresh Python process, which imports gpuclock from `checkout` if one is given."""
    # A go-between starts it, because a child's peak memory begins at that of its parent.
    relay = (
        "import resource, subprocess, sys, time; start = time.time(); subprocess.run(sys.argv[1:], check=True); "
        "used = resource.getrusage(resource.RUSAGE_CHILDREN); "
        "print(time.time() - start, used.ru_maxrss, used.ru_utime + used.ru_stime)"
    )
    environment = os.environ | {"GPUCLOCK_CACHE": cache, "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    environment |= {"PYTHONPATH": str(checkout)} if checkout else {}
    command = [sys.executable, "-c", relay, sys.executable, *arguments]
    done = subprocess.run(command, env=environment, cwd=checkout, stdout=subprocess.PIPE, text=True, check=True)
    *output, seconds, peak, processor = done.stdout.rsplit(None, 3)
    return Process(
        float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e9, float(processor), "".join(output)
    )


class Contender:
    """A fresh process that makes the public calls. It imports gpuclock from `checkout` if one is given."""

    def __init__(self, size: int, checkout: Path | None = None, **variables: str) -> None:
        script = Path(__file__).resolve().parent / "benchmarks" / "public_calls.py"
        environment = os.environ | variables | ({"PYTHONPATH": str(checkout)} if checkout else {})
        pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process: Any = subprocess.Popen(
            [sys.executable, script, str(size)], env=environment, cwd=checkout, **pipes
        )
        greeting = json.loads(self._process.stdout.readline())
        if checkout and not Path(greeting["package"]).is_relative_to(checkout):
            sys.exit(f"{checkout} holds no gpuclock that Python would import.")
        self.counts: dict[str, int] = greeting["counts"]

    def call(self, name: str) -> tuple[float, str]:
        print(name, file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def close(self) -> None:
        self._process.communicate()


class Race(NamedTuple):
    """Per contender."""

    first: np.ndarray  # seconds
    rates: np.ndarray  # the best after the first
    speedups: np.ndarray  # over the first contender: the median of the rounds


def race(contenders: list[Contender], name: str, quick: bool) -> Race:
    """They take turns, so that all meet the same moods of a shared machine."""
    rounds = 2 if quick else 4 if "a grid" in name else 10
    answers = [[contender.call(name) for contender in contenders] for _ in range(rounds)]
    assert len({digest for each in answers for _, digest in each}) == 1, f"the results of {name} differ"
    first, *later = np.array([[seconds for seconds, _ in each] for each in answers])
    speedups = np.median([seconds[0] / seconds for seconds in later], 0)
    return Race(first, contenders[0].counts[name] / np.min(later, 0), speedups)


def _size(options: Options) -> int:
    return 1 << 17 if options.quick else 4_000_000


def calls(options: Options) -> None:
    size, now = _size(options), Contender(_size(options))
    rates = {f"`score`, {cost}": kernels.scoring_rates(cost, size // 4) for cost in COSTS}
    rates["`sweep`, all within the bounds"] = rates["`score`, correlation"]
    for light in ("LD12:12", "LL"):
        rates[f"`simulate`, {light.removeprefix('LD')}"] = kernels.simulation_rates(light, size // 4, options.quick)
    columns = ["call", "public call", "kernel", "C", "C / public call", "plain JAX", "pybde"]
    heading(f"Candidates a second, from NumPy arrays of {size:,}", *columns)
    for name in now.counts:
        rate, peers = race([now], name, options.quick).rates[0], [""] * 5
        if beside := rates.get(name):
            peers = [beside.kernel, beside.native, f"{beside.native / rate:.1f}", beside.plain, beside.pybde or ""]
        row(name, rate, *peers)
    now.close()


def earlier(options: Options) -> None:
    if not options.against:
        return
    without_avx512 = f"{os.environ.get('XLA_FLAGS', '')} --xla_cpu_max_isa=AVX2"
    for title, variables in (("as it is", {}), ("without AVX-512", {"XLA_FLAGS": without_avx512})):
        contenders = [Contender(_size(options), checkout, **variables) for checkout in (options.against, None)]
        columns = ["call", "earlier", "now", "now / earlier", "first call, earlier (s)", "first call, now (s)"]
        heading(f"Candidates a second beside the earlier release, on this machine {title}", *columns)
        for name in sorted(contenders[0].counts, key=lambda name: "simulate" not in name):
            first, rates, speedups = race(contenders, name, options.quick)
            row(name, *rates, f"{speedups[1]:.1f}", *(f"{seconds:.1f}" for seconds in first))
        for contender in contenders:
            contender.close()


def backends(options: Options) -> None:
    """XLA beside the emitted kernel, with the candidates on the device. A GPU's owner can send us this table."""
    arrays, expected = jax.device_put(user_arrays(_size(options))), {}
    columns = ["call", "asked for", "ran", "first call (s)", "candidates a second", "equal to XLA"]
    heading(
        f"Back ends on {describe_devices()}, with JAX {jax.__version__} and llvmlite {version('llvmlite')}", *columns
    )
    for asked in ("xla", "llvm" if jax.default_backend() == "cpu" else "ptx"):
        for name in ("`simulate`, 12:12", "`simulate`, LL"):
            call = public_calls(arrays, on_device=True)[name]
            with patch.dict(os.environ, GPUCLOCK_BACKEND=asked):
                first, (seconds, results) = timed_once(call)[0], timed(call)
                pairs = zip(results, expected.setdefault(name, results), strict=True)
                are_equal = all(np.array_equal(found, wanted, equal_nan=True) for found, wanted in pairs)
                row(
                    name,
                    asked,
                    describe_backend(),
                    f"{first:.1f}",
                    _size(options) / seconds,
                    "yes" if are_equal else "NO",
                )


def host_seconds(call: Callable[[], Any]) -> float:
    """The time of a call if its programs took none: each is run once, and then repeats its answer."""
    answers = {}

    def instant(program: Callable[..., Any]) -> Callable[..., Any]:
        def answer(*arguments: Any) -> Any:
            if program not in answers:
                answers[program] = program(*arguments)
            return answers[program]

        return answer

    def instantly(build: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *arguments: instant(build(*arguments))

    with (
        patch.object(runner, "compiled", instantly(runner.compiled)),
        patch.object(chunks, "on_each_device", instantly(chunks.on_each_device)),
        patch.object(chunks, "joined", instant(chunks.joined)),
    ):
        return timed(call)[0]


def device(options: Options) -> None:
    size = _size(options)
    heading(f"From {size:,} candidates in JAX arrays to JAX arrays", "call", "candidates a second", "host's share")
    on_device = public_calls(jax.device_put(user_arrays(size)), on_device=True)
    for name in ("`score`, correlation", "`simulate`, 12:12"):
        seconds = timed(on_device[name])[0]
        row(name, size / seconds, f"{host_seconds(on_device[name]) / seconds:.0%}")


def tables(options: Options) -> None:
    heading("Table cells a second", "gene", "cost", "kernel", "C", "C / kernel")
    for gene, label, pairs in ((1, "TOC1, two inputs", 625), (3, "Y, two inputs and 48 light delays", 125)):
        for cost in COSTS:
            ours, native = kernels.table_rates(cost, gene, 25 if options.quick else pairs)
            row(label, cost, ours, native, f"{native / ours:.1f}")


def _report_cost(command: list[str]) -> float:
    """The CPU seconds that `--out` adds to a cold fit."""
    with TemporaryDirectory() as folder:
        plain = measured(command, f"{folder}/first")
        return measured([*command, "--out", f"{folder}/out"], f"{folder}/second").processor - plain.processor


def fits(options: Options) -> None:
    columns = ["model", "cold (s)", "cached (s)", "warm (s)", "peak (GB)", "`--out` adds (CPU s)", "earlier, cold (s)"]
    heading("Whole fits at the default grid", *columns)
    for model in PAPER[: 1 if options.quick else None]:
        records = [word for light, path in synthetic(model).items() for word in (str(path.resolve()), "--light", light)]
        command = ["-m", "gpuclock", "fit", model, *records, "--json"]
        with TemporaryDirectory() as cache:
            cold, cached = measured(command, cache), measured(command, cache)
        report_costs = [_report_cost(command) for _ in range(1 if options.quick else 5)]
        warm, result = timed(partial(gc.fit, model, synthetic_records(model), progress=False), 1)
        others = [cold, cached]
        if options.against:
            with TemporaryDirectory() as cache:
                others.append(measured(command, cache, options.against))
        for process in others:
            found = {c["gates"]: c["cost"] for c in json.loads(process.output)["configurations"]}
            assert found == {c.gates: c.cost for c in result.configurations}
        times = (f"{seconds:.1f}" for seconds in (cold.seconds, cached.seconds, warm))
        row(
            model,
            *times,
            f"{cold.peak:.2f}",
            f"{np.median(report_costs):.1f}",
            f"{others[-1].seconds:.1f}" if options.against else "",
        )
    size = 10**5 if options.quick else 10**7
    code = (
        f"import numpy as np, gpuclock as gc; rng = np.random.default_rng(0); n = {size};"
        "delays = rng.integers(0, 25, (n, 12), np.uint8) * np.float32(0.5);"
        f"gc.simulate('{MODEL}', gates=rng.integers(0, 2, (n, 11), np.uint8), delays=delays, light='LD12:12', "
        f"hours={HOURS}, progress=False)"
    )
    seconds, peak, *_ = measured(["-c", code])
    inputs = f"{size * 59 / 1e9:.2f} GB of inputs"
    print(f"\n{size:,} simulations in one cold call: {seconds:.1f} s, and {peak:.2f} GB with their {inputs}.")


def _seconds_on_a_random_circuit(genes: int, hours: int, size: int) -> np.ndarray:
    """Of `simulate` and of `score`."""
    rng = np.random.default_rng(0)
    circuit, times = random_circuit(genes, rng), np.arange(0, hours + 0.1, 0.5)
    table = {gene: np.cos(times * np.pi / 12 + rng.uniform(0, 7)) for gene in circuit.genes}
    noisy = {gene: levels + rng.normal(0, 0.3, times.size) for gene, levels in table.items()}
    record = gc.read({"time": times} | noisy, "LD12:12")
    gates = rng.integers(0, 2, (size, len(circuit.pattern)), np.uint8)
    runs: Any = {"gates": gates, "delays": rng.integers(1, 25, (size, len(circuit.delay_names))) / 2, "progress": False}
    simulate = partial(gc.simulate, circuit, light="LD12:12", hours=hours, **runs)
    score = partial(gc.score, circuit, record, thresholds=rng.integers(8, 33, (size, genes)) / 40, **runs)
    return np.array([timed(call, 2)[0] for call in (simulate, score)])


def growth(options: Options) -> None:
    heading("Time at ten times the size, over the time at the base size", "ten times the", "`simulate`", "`score`")
    base = {"genes": 4, "hours": 120, "size": 1 << 12 if options.quick else 1 << 18}
    first = _seconds_on_a_random_circuit(**base)
    for name, label in (("hours", "hours"), ("size", "candidates"), ("genes", "genes")):
        ratios = _seconds_on_a_random_circuit(**base | {name: 10 * base[name]}) / first
        row(f"{label}, from {base[name]:,}", *(f"{ratio:.1f}" for ratio in ratios))


def timed_once(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def search(options: Options) -> None:
    heading("The global search", "model", "seeds that reach the exact optimum", "median time (s)")
    for model in PAPER[: 1 if options.quick else None]:
        fit = partial(gc.fit, model, synthetic_records(model), progress=False)
        exact = fit(candidates=0)
        runs = [timed_once(partial(fit, method="search", seed=seed)) for seed in range(1 if options.quick else 3)]
        reached = sum(result.best.cost <= exact.best.cost + exact.tolerance for _, result in runs)
        row(model, f"{reached} of {len(runs)}", f"{np.median([seconds for seconds, _ in runs]):.1f}")


def planted(options: Options) -> None:
    genes = 4 if options.quick else 12
    heading(f"A planted clock of {genes} genes", "its own cost", "cost found", "gates as planted", "cold time (s)")
    circuit, truth = plant_clock(genes, 0)
    records = [noisy_record(circuit, truth, light, [0, i]) for i, light in enumerate(("LD12:12", "DD"))]
    seconds, result = timed_once(partial(gc.fit, circuit, records, max_delay=11.5, method="search", progress=False))
    own = float(gc.score(circuit, records, truth, **result.options))
    right = sum(found == true for found, true in zip(result.best.gates, truth.gates, strict=True))
    row(f"{own:.4f}", f"{result.best.cost:.4f}", f"{right} of {len(truth.gates)}", f"{seconds:.0f}")


def others(options: Options) -> None:
    heading("Other work, first call, compilation included", "task", "time (s)")
    hours = np.arange(0, 12.1 if options.quick else 120.1, 0.5)
    run = partial(gc.ode.gillespie, MODEL, hours, "LD12:12", progress=False)
    sweep = partial(gc.sweep, MODEL, synthetic_records(MODEL), simulate=True, progress=False)
    samples = 10**5 if options.quick else 10**7
    tasks = {
        f"one Gillespie run of {hours[-1]:g} h, size 1,000": run,
        "the same again": partial(run, seed=1),
        f"a sweep of {samples:,} samples as clocks": partial(sweep, samples=samples),
        "another": partial(sweep, samples=samples, seed=1),
    }
    for name, task in tasks.items():
        row(name, f"{timed_once(task)[0]:.1f}")


_ALL = calls, earlier, backends, device, tables, fits, growth, search, planted, others
SECTIONS = {section.__name__: section for section in _ALL}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="the folder of an earlier release")
    given = parser.parse_args()
    if unknown := set(given.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}")
    if given.against and not (given.against / "gpuclock").is_dir():
        parser.error(f"{given.against} is no checkout of gpuclock")
    warnings.simplefilter("ignore", gc.DataWarning)
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # a GPU is shared with the processes that this one starts
    print(f"Device: {describe_devices()}; JAX {jax.__version__}")
    for name in given.sections or SECTIONS:
        SECTIONS[name](Options(given.quick, given.against and given.against.resolve()))


if __name__ == "__main__":
    main()
