"""The forward pass of the exact search: fill the table of every part of the plan."""

import math
from dataclasses import dataclass

import numpy as np

from .._kernels.cost import INFEASIBLE
from .._kernels.merge import FreshSide, MergeData, MergeSpec, StoredSide, merge
from .._problem.problem import Problem
from .._runtime.checkpoint import Checkpoint
from .._runtime.memory import tile_bytes
from .._runtime.progress import progress_bar
from .._runtime.runner import Runner, power_of_two
from .._runtime.threads import overlapped
from .plan import Part, Plan

_CELLS_PER_CHUNK = 5e8
_WORTH_TUNING = 3e8


@dataclass(frozen=True)
class Solved:
    """One merge, solved."""

    full: np.ndarray  # [state, setting, *open thresholds, *closed thresholds]
    least: np.ndarray  # the same with the closed thresholds minimised out
    closed: tuple[int, ...]
    cells: list[np.ndarray]
    allowed: np.ndarray


Tables = dict[Part, Solved]


def merge_inputs(problem: Problem, part: Part, tables: Tables) -> tuple[MergeSpec, MergeData, np.ndarray]:
    cells, allowed = part.cell_indices(problem.bound)
    sides = tuple(
        FreshSide(c.spec, tuple(not axis.exact for axis in c.axes)) if c.spec else StoredSide(c.open)
        for c in part.children
    )
    stored = tuple(None if c.spec else tables[c].least.reshape(c.states, c.settings, -1) for c in part.children)
    blocked = np.where(allowed, 0, INFEASIBLE).astype(np.int32)
    data = MergeData(problem.packed, stored, tuple(cells), blocked)  # type: ignore[arg-type]
    # Unrolling triples the speed of a merge, but a remainder or a small job is not worth its compile time.
    unroll = 1 if part.cells < _WORTH_TUNING else min(range(5, 9), key=lambda n: len(allowed) % n)
    *outer, inner = part.thresholds
    return MergeSpec(problem.wiring, problem.cost, sides, tuple(outer), inner, unroll), data, allowed


def solve(problem: Problem, plan: Plan, checkpoint: Checkpoint, memory: float | None, progress: bool) -> Tables:
    tables: Tables = {}
    with progress_bar(plan.cells, "exact search", progress) as bar:
        for stage, part in enumerate(plan.root.merges()):
            spec, data, allowed = merge_inputs(problem, part, tables)
            *outer, inner = (problem.thresholds[g].size for g in part.thresholds)
            combinations = np.indices(outer, np.int32).reshape(len(outer), math.prod(outer))
            count = combinations.shape[1]
            values, done = np.empty((count, part.states, part.settings, inner), np.int32), np.zeros(count, bool)
            for chunk in checkpoint.load(f"stage{stage}-"):
                values[chunk["rows"]], done[chunk["rows"]] = chunk["values"], True
            bar.update(part.cells * done.mean())

            tile = min(power_of_two(tile_bytes(memory) / (8 * part.block * inner)), count)
            tiles = min(max(int(_CELLS_PER_CHUNK * count / part.cells / tile), 1), -(-count // (8 * tile)))
            runner = Runner(merge, (spec,), data, tile, tiles, brief=part.cells < _WORTH_TUNING)
            todo = np.flatnonzero(~done)
            chunks = [todo[start : start + runner.lanes] for start in range(0, todo.size, runner.lanes)]
            blocks = overlapped(runner.tiled, (combinations[:, rows] for rows in chunks))
            for rows, block in zip(chunks, blocks, strict=True):
                block = block.reshape(-1, *values.shape[1:])[: rows.size]
                values[rows] = block
                checkpoint.save(f"stage{stage}-{rows[0]}", rows=rows, values=block)
                bar.update(part.cells * rows.size / count)

            closed = tuple(sorted({g for child in part.children for g in child.open} - set(part.open)))
            names = [*part.thresholds[:-1], "state", "setting", part.thresholds[-1]]
            full = values.reshape(*outer, *values.shape[1:])
            if not part.open + closed:  # halves that share nothing: the inner axis only repeats itself
                full = full[..., 0]
            full = full.transpose([names.index(name) for name in ("state", "setting", *part.open, *closed)])
            least = np.ascontiguousarray(full.min(tuple(range(2 + len(part.open), full.ndim))))
            tables[part] = Solved(full, least, closed, [np.asarray(c) for c in data.cells], allowed)
    return tables
