"""Compile every kernel with XLA's real GPU compiler, for an A100 and a T4, on a machine that has neither.

    scripts/dev/check_gpu [TASK ...] [--gpu NAME] [--without TASK]

That command installs the compiler and runs this script. Each task is a public call, or a stage of a fit. It is made
while the package is told that it has the GPU, so that it chooses that GPU's tiles, and the programs that it asks for
are compiled.

Nothing is timed. The exit status is 1 if a kernel does not compile, outgrows the device, gains an uncounted loop,
waits for the host too often, or lets an approximate root or quotient into a cost; if `simulate` passes its budget of
launches or bytes; or if NVIDIA's assembler refuses a PTX kernel.
"""

import argparse
import inspect
import os
import re
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import numpy as np
from benchmarks.common import heading, row, synthetic_records
from benchmarks.public_calls import GRID
from hlo import Structure, structure_of
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import gpuclock as gc
from gpuclock._boolean.kernels.bits import make_batch
from gpuclock._boolean.kernels.sweep import SWEEP_BLOCK
from gpuclock._boolean.predictions import closed_loop_states
from gpuclock._boolean.search.genes import warm_up
from gpuclock._boolean.search.plan import make_plan
from gpuclock._boolean.search.solve import solve
from gpuclock._boolean.viability import Viability
from gpuclock._evidence.level_fit import LevelFits
from gpuclock._runtime import node, runner
from gpuclock._runtime.checkpoint import Checkpoint
from gpuclock._runtime.emit import llvm, ptx
from gpuclock._verbs.inputs import open_problem

MODEL, HOST_BYTES = "arabidopsis-3loop", 256 * 10**9
UNCOUNTED_LOOPS = {"stochastic_runs": 2, "descents": 2, "fit_levels": 1, "settle": 2, "judge": 3, "replayed": 1}
UNCOUNTED_LOOPS |= {"closed-loop": 2, "hidden-gene": 2, "sweep": 1, "sweep-clocks": 4, "tune": 1}
"""Those that are allowed, by task or else by kernel.

They are over the reactions of a Gillespie run, the stages and the steps of a descent, the groups that hold wanted
lanes, and the sweeps of a second pass.
"""
MOST_WAITS = {"settle": 81, "descents": 2, "fit_levels": 1}
"""A descent's are the conditions of its loops, so there is none inside a step."""
BUDGETS = {"simulate": (2357 // 3, 14_900 // 3), "simulate-ptx": (1, 100)}
"""Launches, and bytes a lane, of `settle`. The first is a third of what it took when it sorted lanes by sweeps."""
USUAL_TURNS = {"simulate": (1, 5)}
"""For the benchmark's candidates: one group needs a second pass, and its slowest lane five turns of sweeps a block."""
FLOATING = ("gillespie", "infer", "levels", "refine", "tune")
"""The tasks whose results are no integer costs."""


class Gpu(NamedTuple):
    cores: int
    threads_per_core: int
    shared_memory: int
    shared_memory_opt_in: int
    bandwidth: int
    cache: int
    gigahertz: float
    memory: int
    capability: tuple[int, int]


GPUS = {
    "A100": Gpu(108, 2048, 167_936, 166_912, 1_555_200_000_000, 40 << 20, 1.41, 42_298_834_944, (8, 0)),
    "T4": Gpu(40, 1024, 65_536, 65_536, 320_000_000_000, 4 << 20, 1.59, 15_800_000_000, (7, 5)),
}


def usable_bytes(gpu: Gpu) -> int:
    """JAX takes three quarters of a GPU's memory."""
    return gpu.memory * 3 // 4


def mesh_of(name: str) -> Mesh:
    gpu = GPUS[name]
    description = f"""
        gpu_device_info {{
          threads_per_block_limit: 1024 threads_per_warp: 32 shared_memory_per_block: 49152 fpus_per_core: 64
          block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
          registers_per_core_limit: 65536 registers_per_block_limit: 65536
          core_count: {gpu.cores} threads_per_core_limit: {gpu.threads_per_core} clock_rate_ghz: {gpu.gigahertz}
          shared_memory_per_core: {gpu.shared_memory} shared_memory_per_block_optin: {gpu.shared_memory_opt_in}
          memory_bandwidth: {gpu.bandwidth} l2_cache_size: {gpu.cache} device_memory_size: {gpu.memory}
          cuda_compute_capability {{ major: {gpu.capability[0]} minor: {gpu.capability[1]} }}
        }}
        platform_name: "CUDA" dnn_version_info {{ major: 9 minor: 10 }} runtime_version {{ major: 12 minor: 8 }}
        device_description_str: "{name}"
    """
    topology = topologies.get_topology_desc(platform="cuda", target_config=description, topology="1x1x1")
    return Mesh(np.array(topology.devices), ("tile",))


class Program(NamedTuple):
    task: str
    kernel: str
    lanes: int | None  # of a tile
    lowered: Any


class Recorded(Exception):
    """The last kernel of a task has been asked for, so there is no need to run it."""


class RecordedProgram(partial):
    def key(self, *_: Any) -> None:
        return None


class Recorder:
    """Stands in for the three ways in which the package builds a program.

    Each program is lowered for the GPU and never run: its results are zeros, which are enough to reach the next.
    """

    def __init__(self, mesh: Mesh, task: str, last: str | None) -> None:
        self.programs: dict[str, Program] = {}
        self.ptx: list[str] = []
        self._mesh, self._task, self._last = mesh, task, last

    def ptx_assembly(self, text: str) -> str:
        self.ptx.append(llvm.ptx_assembly(text))
        return self.ptx[-1]

    def _record(self, name: str, static: Any, function: Any, tiled: bool, *arguments: Any) -> Any:
        def abstract(spec: PartitionSpec, array: Any) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=NamedSharding(self._mesh, spec))

        specs = [PartitionSpec(), PartitionSpec("tile")] if tiled else [PartitionSpec()] * len(arguments)
        shapes = [jax.tree.map(partial(abstract, spec), tree) for spec, tree in zip(specs, arguments, strict=True)]
        key = repr((name, static, shapes))
        if key not in self.programs:
            lanes = jax.tree.leaves(arguments[1])[0].shape[-1] if tiled else None
            if lanes and name in ("sweep_tile", "sweep_rows", "grid_costs"):  # their lanes are blocks or rows
                lanes *= SWEEP_BLOCK if name == "sweep_tile" else static[-1]
            self.programs[key] = Program(self._task, name, lanes, jax.jit(function).lower(*shapes))
        if name == self._last:
            raise Recorded
        return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), self.programs[key].lowered.out_info)

    def compiled(self, kernel: Any, static: Any, *_: Any) -> Any:
        named = static[0] if static and inspect.isfunction(static[0]) else kernel  # a kernel that maps another
        function = runner.over_tiles(partial(kernel, *static), self._mesh)
        return RecordedProgram(self._record, named.__name__, static, function, True)

    def on_each_device(self, kernel: Any, static: Any) -> Any:
        return partial(self._record, kernel.__name__, static, partial(kernel, *static), True)

    def on_every_device(self, kernel: Any, static: Any = ()) -> Any:
        return partial(self._record, kernel.__name__, static, partial(kernel, *static), False)


@contextmanager
def pretending(gpu: Gpu, recorder: Recorder) -> Iterator[None]:
    device = SimpleNamespace(memory_stats=lambda: {"bytes_limit": usable_bytes(gpu)})
    modules = [module for name, module in sys.modules.items() if name.startswith("gpuclock.")]
    with ExitStack() as patches:
        patches.enter_context(patch("jax.default_backend", lambda: "gpu"))
        patches.enter_context(patch("jax.local_devices", lambda: [device]))
        patches.enter_context(patch.object(runner.Runner, "compile", lambda *_: None))
        patches.enter_context(patch.object(ptx, "ptx_assembly", recorder.ptx_assembly))
        for name in ("compiled", "on_each_device", "on_every_device"):
            real = getattr(runner, name)
            for module in modules:
                if vars(module).get(name) is real:
                    patches.enter_context(patch.object(module, name, getattr(recorder, name)))
        yield


class Task(NamedTuple):
    call: Callable[[], Any]
    last: str | None  # the kernel at which to stop
    prepare: Callable[[], Any] = lambda: None  # work that the call needs, done for real on the CPU


def with_ptx(call: Callable[[], Any]) -> Callable[[], Any]:
    return patch.dict(os.environ, GPUCLOCK_BACKEND="ptx")(lambda: call())


def assembled(code: str, gpu: Gpu) -> subprocess.CompletedProcess[str]:
    """XLA leaves a PTX kernel to the driver, so NVIDIA's own assembler is run on it."""
    ptxas = Path(os.environ["XLA_FLAGS"].partition("=")[2]) / "bin" / "ptxas"
    with TemporaryDirectory() as folder:
        Path(folder, "lanes.ptx").write_text(code)
        command = [ptxas, "--verbose", "--gpu-name=sm_{}{}".format(*gpu.capability), "lanes.ptx"]
        return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def check_ptx(name: str, codes: dict[str, list[str]]) -> list[str]:
    heading(f"PTX assembled for: {name}", "task", "registers", "local bytes", "spilled bytes")
    faults = [f"{task} made no PTX" for task, own in codes.items() if not own]
    for task, code in ((task, code) for task, own in codes.items() for code in own):
        done = assembled(code, GPUS[name])
        if done.returncode:
            faults.append(f"the PTX of {task} does not assemble: {done.stderr}")
            continue
        patterns = r"Used (\d+) registers", r"(\d+) bytes stack frame", r"(\d+) bytes spill stores"
        row(task, *(re.findall(pattern, done.stderr)[0] for pattern in patterns))
    return faults


def make_tasks() -> dict[str, Task]:
    records, rng, size = synthetic_records(MODEL), np.random.default_rng(0), 1 << 21

    def many(values: np.ndarray) -> np.ndarray:
        return np.resize(values, (size, values.shape[1]))

    delays = rng.integers(1, 25, (4096, 12)) / 2
    runs = {"gates": many(rng.integers(0, 2, (4096, 11), np.uint8)), "delays": many(delays)}
    candidates = runs | {"thresholds": many(rng.integers(8, 33, (4096, 5)) / 40)}
    few = {name: array[:2000] for name, array in candidates.items()}
    score, sweep, fit = (partial(verb, MODEL, records, progress=False) for verb in (gc.score, gc.sweep, gc.fit))
    simulate = partial(gc.simulate, MODEL, light="LD12:12", hours=256, progress=False)
    gillespie = partial(gc.ode.gillespie, MODEL, np.arange(0, 120.1, 0.5), "LD12:12", runs=4096, progress=False)
    problem = open_problem(MODEL, records)
    grid = GRID | {"thresholds": dict.fromkeys(problem.circuit.genes, GRID["thresholds"])}
    plan, clocks = (
        make_plan(problem, HOST_BYTES // 2),
        make_batch([np.zeros((n, 200_000)) for n in (11, 8, 4, 5)], 200_000),
    )
    coarse_fit: Any = cache(partial(fit, step=2, thresholds=[0.5], candidates=0))
    return {
        "score": Task(partial(score, **candidates), "in_passes"),
        "score-2000": Task(partial(score, **few), "in_passes"),
        "closed-loop": Task(partial(score, "table1", closed_loop=True, delays=runs["delays"]), "in_passes"),
        "hidden-gene": Task(partial(score, "table1", unmeasured=["Y"], delays=runs["delays"]), "in_passes"),
        "simulate": Task(partial(simulate, **runs), "settle"),
        "simulate-ptx": Task(with_ptx(partial(simulate, **runs)), "settle"),
        "closed-loop-ptx": Task(
            with_ptx(partial(score, "table1", closed_loop=True, delays=runs["delays"])), "in_passes"
        ),
        "viability-ptx": Task(with_ptx(partial(Viability(problem), clocks)), "judge"),
        "score-grid": Task(partial(score, "table1", grid=True, **grid), "grid_costs"),
        "sweep-grid": Task(partial(sweep, **grid), "sweep_rows"),
        "sweep": Task(partial(sweep, samples=10**10), "sweep_tile"),
        "sweep-clocks": Task(partial(sweep, samples=10**10, simulate=True), "sweep_tile"),
        "fit": Task(partial(solve, problem, plan, Checkpoint(None), None, False), None),
        "walk": Task(partial(warm_up, problem, plan.root), None),
        "viability": Task(partial(Viability(problem), clocks), "judge"),
        "replay": Task(partial(closed_loop_states, problem, problem.parameters(clocks, 0)), "replayed"),
        "levels": Task(partial(LevelFits, problem, problem.parameters(clocks, 0), 0), "fit_levels"),
        "infer": Task(partial(gc.infer, records, progress=False), None),
        "anneal": Task(partial(fit, method="search"), "anneal_round"),
        "tune": Task(partial(gc.analysis.refit, MODEL, "table1", MODEL), "anneal_round"),
        "gillespie": Task(gillespie, "stochastic_runs"),
        "refine": Task(lambda: gc.ode.refine(coarse_fit(), progress=False), "descents", coarse_fit),
    }


def faults_of(program: Program, structure: Structure, peak: int, gpu: Gpu) -> list[str]:
    loops = UNCOUNTED_LOOPS.get(program.task, UNCOUNTED_LOOPS.get(program.kernel, 0)) * (program.kernel != "encode")
    launches, traffic = BUDGETS[program.task] if program.kernel == "settle" else (np.inf, np.inf)
    checks = {
        "outgrows the device": peak > usable_bytes(gpu),
        "has gained an uncounted loop": structure.uncounted > loops,
        "takes too many launches": structure.launches > launches,
        "moves too many bytes": structure.traffic > traffic * (program.lanes or 1),
        "waits for the host too often": structure.waits > MOST_WAITS.get(program.kernel, np.inf),
        "takes an approximate root or quotient": structure.approximate and program.task not in FLOATING,
    }
    return [f"{program.kernel}, in {program.task}, {fault}" for fault, found in checks.items() if found]


def check(name: str, tasks: dict[str, Task]) -> list[str]:
    """Print the table for one GPU, and return the faults."""
    mesh, compiling, faults, codes = mesh_of(name), [], [], {}
    heading(
        f"Compiled for: {name}",
        "task",
        "kernel",
        "lanes",
        "uncounted loops",
        "waits",
        "launches",
        "bytes a lane",
        "peak (MB)",
    )
    with ThreadPoolExecutor(node.own_cores()) as pool:
        for label, task in tasks.items():
            task.prepare()
            recorder = Recorder(mesh, label, task.last)
            with pretending(GPUS[name], recorder), suppress(Recorded):
                task.call()
            if label.endswith("-ptx"):
                codes[label] = recorder.ptx
            asked = {program.kernel for program in recorder.programs.values()}
            if not asked or task.last not in {None, *asked}:
                faults.append(f"{label} never asked for its kernels")
            compiling += [(program, pool.submit(program.lowered.compile)) for program in recorder.programs.values()]
        for program, future in compiling:
            if error := future.exception():
                faults.append(f"{program.kernel}, in {program.task}, does not compile: {error}")
                continue
            structure, memory = (
                structure_of(future.result().as_text(), USUAL_TURNS.get(program.task, ())),
                future.result().memory_analysis(),
            )
            peak = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
            counts = (
                structure.uncounted,
                structure.waits,
                structure.launches,
                structure.traffic // (program.lanes or 1),
                round(peak / 1e6),
            )
            row(
                program.task, program.kernel, f"{program.lanes:,}" if program.lanes else "", *(f"{n:,}" for n in counts)
            )
            faults += faults_of(program, structure, peak, GPUS[name])
    faults += check_ptx(name, codes) if codes else []
    return [f"{name}: {fault}" for fault in faults]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tasks", nargs="*", metavar="TASK", help="all by default")
    parser.add_argument("--gpu", choices=GPUS, help="both by default")
    parser.add_argument("--without", action="append", default=[], metavar="TASK", help="a task to leave out")
    options = parser.parse_args()
    warnings.simplefilter("ignore", gc.DataWarning)
    # A tile is limited by the host's memory too. The figures should not depend on this machine's.
    with patch.object(node, "own_memory", lambda: HOST_BYTES), patch.object(node, "memory_limit", lambda: None):
        tasks = make_tasks()
        if unknown := {*options.tasks, *options.without} - set(tasks):
            parser.error(f"no task {', '.join(unknown)}; choose from {', '.join(tasks)}")
        chosen = {name: tasks[name] for name in options.tasks or tasks if name not in options.without}
        faults = [fault for name in ([options.gpu] if options.gpu else GPUS) for fault in check(name, chosen)]
    print("", *faults or ["Every kernel passed."], sep="\n")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
