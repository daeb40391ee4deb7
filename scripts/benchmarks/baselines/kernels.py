"""Our kernels beside C, plain JAX and pybde. Each gets the same encoded candidates, and must give the same results."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuclock._boolean.dynamics import drive_from, scoring_bytes, simulation_bytes
from gpuclock._boolean.kernels.bits import Batch, make_batch, subset, unpack, words_for
from gpuclock._boolean.kernels.loops import Passes, in_passes
from gpuclock._boolean.kernels.score import in_one_table, lanewise_cost, open_loop
from gpuclock._boolean.kernels.simulate import Drive, Sweeps, run, sweeps_by_pass
from gpuclock._boolean.kernels.table import gene_table, inner_index
from gpuclock._boolean.problem import Problem
from gpuclock._boolean.search.genes import gene_spec
from gpuclock._boolean.search.parts import Gene
from gpuclock._boolean.search.plan import make_plan
from gpuclock._core.light import Light
from gpuclock._core.wiring import Wiring
from gpuclock._runtime.backends import backend
from gpuclock._runtime.devices import tile_bytes
from gpuclock._runtime.runner import Runner
from gpuclock._runtime.threads import overlapped
from gpuclock._runtime.tiles import Groups, choose_tiling
from gpuclock._verbs.inputs import open_problem

from ..common import synthetic_records
from ..public_calls import HOURS, MODEL, timed, user_arrays
from .native import LANES, Native
from .plain import pybde_states, stepwise_simulator, unpacked_scorer


class Rates(NamedTuple):
    """Candidates a second."""

    kernel: float
    native: float
    plain: float
    pybde: float | None = None


def _encoded(problem: Problem, size: int) -> Any:
    """The candidates of the public calls, in the order of their shortest cycle."""
    arrays, edges = user_arrays(size), len(problem.delays)
    steps = np.rint(arrays["delays"].T[:edges] / problem.step)

    def places(grids: list[np.ndarray], rows: np.ndarray) -> list[np.ndarray]:
        return [np.searchsorted(grid, row - 1e-9) % grid.size for grid, row in zip(grids, rows, strict=True)]

    lights = places(problem.light_delays, arrays["delays"].T[edges:])
    batch = make_batch([arrays["gates"].T, steps, lights, places(problem.thresholds, arrays["thresholds"].T)], size)
    shortest = np.min([steps[list(cycle)].sum(0) for cycle in problem.circuit.cycles], 0)
    return jax.tree.map(np.ascontiguousarray, subset(batch, np.argsort(shortest, kind="stable")))


def _kernel_seconds(runner: Runner, lanes: Any) -> float:
    """With the tiles on the device already, and the results left there."""
    starts = range(0, jax.tree.leaves(lanes)[0].shape[-1], runner.lanes)
    calls = [runner.into_tiles(jax.tree.map(lambda x, i=i: x[..., i : i + runner.lanes], lanes)) for i in starts]
    return timed(lambda: sum(1 for _ in overlapped(runner.run, calls)), 5)[0]


def scoring_rates(cost: str, size: int) -> Rates:
    problem = open_problem(MODEL, synthetic_records(MODEL), cost=cost)
    batch, data, groups = _encoded(problem, size), problem.objective(False)[1], Groups(1)
    tiling = choose_tiling(size, scoring_bytes(problem, False), tile_bytes(), grouped=backend() == "llvm")
    passes = open_loop(groups, problem.wiring, cost)
    if backend() == "llvm":
        groups, passes, data = Groups(1, "llvm"), Passes(lanewise_cost, ((problem.wiring, cost),)), in_one_table(data)
    runner = Runner(in_passes, (groups, passes), data, tiling.tile, tiling.tiles, serial=True, barriers=True)
    totals, few = runner(batch), subset(batch, slice(4096))
    native, theirs = timed(Native(problem).score(batch), 5)
    plain, some = timed(partial(unpacked_scorer(problem), few))
    np.testing.assert_array_equal(totals, theirs)
    np.testing.assert_array_equal(totals[: len(some)], some)
    return Rates(size / _kernel_seconds(runner, batch), size / native, len(some) / plain)


def _trajectories(wiring: Wiring, blocks: int, sweeps: Sweeps, shared: tuple[Drive, Any], batch: Batch) -> Any:
    """What C computes: the states, and no period."""
    drive, history = shared
    traces, _, settled = run(wiring, sweeps, drive, batch, history, blocks)
    return jnp.stack(traces, 1), settled


def simulation_rates(spec: str, size: int, quick: bool) -> Rates:
    problem, light = open_problem(MODEL, synthetic_records(MODEL)[spec == "LL"]), Light.parse(spec)
    size, steps = size // LANES * LANES, round(HOURS / problem.step)
    batch, blocks = _encoded(problem, size), words_for(steps)
    drive = drive_from(problem.circuit, light, 0.0, problem.step, blocks, problem.light_delays, {})
    history = np.zeros((words_for(int(batch.delays.max())), len(problem.wiring.rules), 1), np.uint32)
    working = simulation_bytes(problem.circuit, blocks)
    tiling = choose_tiling(size, working, tile_bytes(), results=4 * working, grouped=True)
    groups = Groups(tiling.groups, backend())
    passes = Passes(_trajectories, tuple((problem.wiring, blocks, sweeps) for sweeps in sweeps_by_pass(groups)))
    runner = Runner(in_passes, (groups, passes), (drive, history), tiling.tile, tiling.tiles, whole=True, serial=True)
    words = runner(batch)
    native, theirs = timed(Native(problem, blocks).simulate(batch, drive), 5)
    np.testing.assert_array_equal(words, theirs.transpose(1, 2, 0, 3).reshape(words.shape))

    def rate_of(peer: Any, count: int) -> float:
        picked = slice(size // count // 2, None, size // count)
        seconds, states = timed(partial(peer, subset(batch, picked)), 1)
        np.testing.assert_array_equal(states, unpack(words[..., picked].T, steps).transpose(0, 2, 1))
        return len(states) / seconds

    plain = rate_of(stepwise_simulator(problem, drive, steps), 4096)
    pybde = rate_of(partial(pybde_states, problem, light=light, steps=steps), 8 if quick else 64)
    return Rates(size / _kernel_seconds(runner, batch), size / native, plain, pybde)


def _least_table(wiring: Wiring, cost: str, spec: Any, data: Any, pairs: Any) -> Any:
    """A gene's table, minimised over some pairs of its two regulators' thresholds."""
    first, second = (wiring.sources[e] for e in wiring.rules[spec.gene].edges)
    own = inner_index(len(data.genes[spec.gene]), spec)

    def table(pair: Any) -> Any:
        thresholds = {first: pair[0].reshape(1, 1), second: pair[1].reshape(1, 1), spec.gene: own}
        return gene_table(wiring, cost, spec, data, thresholds)

    start = jnp.full(jax.eval_shape(table, pairs[:, 0]).shape, 2**30, jnp.int32)
    return jax.lax.scan(lambda least, pair: (jnp.minimum(least, table(pair)), None), start, pairs.T)[0]


def table_rates(cost: str, gene: int, count: int) -> tuple[float, float]:
    """Cells a second of the exact search's table for one gene: ours, and C's."""
    problem = open_problem(MODEL, synthetic_records(MODEL), cost=cost)
    parts = [child for merge in make_plan(problem, 10**10).root.merges() for child in merge.children]
    spec = next(gene_spec(problem, part) for part in parts if isinstance(part, Gene) and part.gene == gene)
    levels = problem.thresholds[gene].size
    pairs = np.ascontiguousarray(np.indices((levels, levels), np.int32).reshape(2, -1)[:, :count])
    runner = Runner(_least_table, (problem.wiring, cost, spec), problem.packed, levels, barriers=True)
    least = [runner.tiled(pairs[:, i : i + runner.lanes]) for i in range(0, count, runner.lanes)]
    native, theirs = timed(Native(problem, gene=gene).table(pairs))
    np.testing.assert_array_equal(np.concatenate(least).min(0)[..., 0, :levels], theirs)
    cells = count * theirs.size * np.prod([problem.light_delays[k].size for k in problem.wiring.rules[gene].lights])
    return cells / _kernel_seconds(runner, pairs), cells / native
