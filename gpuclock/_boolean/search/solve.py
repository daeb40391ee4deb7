"""The forward pass of the exact search: fill the table of every merge of the plan, children first."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from ..._runtime.checkpoint import Checkpoint
from ..._runtime.devices import tile_bytes
from ..._runtime.progress import progress_bar
from ..._runtime.runner import Runner, on_every_device
from ..._runtime.threads import compiling_ahead, overlapped
from ..._runtime.tiles import power_of_two
from ..kernels.cost import INFEASIBLE
from ..kernels.merge import Merged, MergeData, MergeSpec, StoredSide, least_per_group, merge, read_cells
from ..problem import Problem
from .genes import gene_spec
from .parts import Gene, Merge, Routes
from .plan import Plan

_CELLS_PER_READ = 4096

Block = jax.Array | np.ndarray

_CELLS_PER_CHUNK = 5e8  # a fraction of a second, which is all that an interrupted run loses
_BYTES_PER_CHUNK = 16e6
_WORTH_TUNING = 3e8  # cells; below this, compiling takes longer than running
_WORTH_UNROLLING = 3e9
_WORTH_LEAVING = 2e6  # cells; a smaller table is copied to the host


def lower_rows(table: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    """`table[rows] = minimum(table[rows], values)` for a contiguous table, where `rows` may repeat."""
    width = math.prod(table.shape[1:])
    cells = rows[:, None] * width + np.arange(width)
    np.minimum.at(table.reshape(-1), cells.ravel(), values.ravel())  # NumPy is only quick at this in one dimension


class Store:
    """A table of [row, cell], in blocks of rows that stay on the device.

    The walk reads a few cells in a thousand, so it asks for those rather than copying the table to the host. The
    blocks are never joined, since that would need the memory twice. A block may also be a NumPy array: one from a
    checkpoint, or one so small that copying it is quicker than compiling a kernel to read it.
    """

    def __init__(self, rows: int, cells: int) -> None:
        self._cells = cells
        self._blocks: list[Block] = []
        self._block_of = np.full(rows, -1, np.int32)
        self._place = np.zeros(rows, np.int32)

    def add(self, rows: np.ndarray, block: Block) -> None:
        """Flattened, `block` holds these rows one after another, and then any padding."""
        self._block_of[rows] = len(self._blocks)
        self._place[rows] = np.arange(rows.size)
        self._blocks.append(block)

    def missing(self) -> np.ndarray:
        return np.flatnonzero(self._block_of < 0)

    def read(self, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """`table[rows, cells]`"""
        offsets = self._place[rows] * np.int64(self._cells) + cells
        owners = np.broadcast_to(self._block_of[rows], offsets.shape).ravel()
        values = np.empty(offsets.size, np.int32)
        for block, wanted in self._by_block(owners):
            values[wanted] = _read_block(block, offsets.ravel()[wanted])
        return values.reshape(offsets.shape)

    def _by_block(self, owners: np.ndarray) -> Iterator[tuple[Block, np.ndarray]]:
        # NumPy sorts the smallest integer types in linear time.
        order = np.argsort(owners.astype(np.min_scalar_type(len(self._blocks))), kind="stable")
        counts = np.bincount(owners)
        ends = np.cumsum(counts)
        for owner in np.flatnonzero(counts):
            yield self._blocks[owner], order[ends[owner] - counts[owner] : ends[owner]]


def _read_block(block: Block, offsets: np.ndarray) -> np.ndarray:
    if isinstance(block, np.ndarray):
        return block.reshape(-1)[offsets]
    padded = np.pad(offsets.astype(np.int32), (0, -offsets.size % _CELLS_PER_READ))  # one shape, one compilation
    reads = [on_every_device(read_cells)(block, some) for some in padded.reshape(-1, _CELLS_PER_READ)]
    return np.concatenate([np.asarray(read) for read in reads])[: offsets.size]


@dataclass(frozen=True)
class Solved:
    """One merge, solved."""

    part: Merge
    grids: tuple[int, ...]  # per gene of the circuit, how many thresholds it has
    routes: Routes
    costs: Store  # [combination of outer thresholds, (state, setting, inner threshold)]
    least: np.ndarray  # [state, setting, *open thresholds], with the closed thresholds minimised out

    def over_closed(self, state: np.ndarray, setting: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """[lane, combination of closed thresholds]. Of `thresholds` [gene, lane] only the open ones are read."""
        part = self.part
        levels = {gene: thresholds[gene, :, None].astype(np.int64) for gene in part.open}
        options = np.indices([self.grids[gene] for gene in part.closed]).reshape(len(part.closed), 1, -1)
        levels.update(zip(part.closed, options, strict=True))
        rows = np.zeros((1, 1), np.int64)
        for gene in part.outer:
            rows = rows * self.grids[gene] + levels[gene]
        first_cell = (state.astype(np.int64) * part.settings + setting) * self.grids[part.inner]
        return self.costs.read(rows, first_cell[:, None] + levels[part.inner])


Tables = dict[Merge, Solved]


class MergeStage(NamedTuple):
    """The kernel of one merge, and how its work is cut up. Each combination of outer thresholds has a lane."""

    spec: MergeSpec
    routes: Routes
    data: MergeData  # until the children are solved, zeros of the right shape stand in for their tables
    lanes: np.ndarray  # [outer gene, lane]
    tile: int
    tiles: int  # per chunk


def _make_stage(problem: Problem, part: Merge, bytes_per_tile: int) -> MergeStage:
    routes = part.routes()
    sides, stored, cells = [], [], []
    for child, child_cells in zip(part.children, routes.cells, strict=True):
        if isinstance(child, Gene):
            spec = gene_spec(problem, child)
            sides.append(spec)
            stored.append(None)
            per_axis = np.unravel_index(child_cells, spec.shape) if spec.shape else ()
            cells.append(tuple(index.astype(np.int32) for index in per_axis))
        else:
            cells.append((child_cells,))
            sides.append(StoredSide(child.open))
            levels = math.prod(problem.thresholds[gene].size for gene in child.open)
            stored.append(np.broadcast_to(np.int32(0), (child.states, child.settings, levels)))
    blocked = np.where(routes.allowed, np.int32(0), np.int32(INFEASIBLE))
    data = MergeData(problem.packed, tuple(stored), tuple(cells), blocked)  # type: ignore[arg-type]

    # Unrolling triples the speed of a merge, but a remainder or a small job is not worth its compile time.
    unroll = 1 if part.work.cells < _WORTH_UNROLLING else min(range(5, 9), key=lambda size: len(blocked) % size)
    spec = MergeSpec(
        problem.wiring, problem.cost, tuple(sides), part.outer, part.inner, part.inner in part.open, unroll
    )

    outer = [problem.thresholds[gene].size for gene in part.outer]
    count, inner = math.prod(outer), problem.thresholds[part.inner].size
    tile = min(power_of_two(bytes_per_tile / (8 * part.work.block * inner)), count)
    lanes_per_chunk = min(
        _CELLS_PER_CHUNK * count / part.work.cells,
        _BYTES_PER_CHUNK / (4 * part.states * part.settings * inner),
    )
    tiles = min(max(int(lanes_per_chunk / tile), 1), math.ceil(count / (8 * tile)))
    return MergeStage(spec, routes, data, np.indices(outer, np.int32).reshape(len(outer), count), tile, tiles)


class _Chunk(NamedTuple):
    """Some lanes of a merge, done."""

    lanes: np.ndarray
    costs: Block  # flattened, [lane, state, setting, inner] and then padding
    rows: np.ndarray  # combinations of the open outer thresholds; they may repeat
    least: np.ndarray  # [row, state, setting, inner], where the last axis is minimised unless it is open


def _on_host(block: Block, lanes: int) -> np.ndarray:
    """A kernel's result without the axis of tiles and the padding."""
    return np.asarray(block).reshape(-1, *block.shape[2:])[:lanes]


class _ChunkCollector:
    """Gathers the chunks of a merge, in any order."""

    def __init__(self, problem: Problem, part: Merge, stage: MergeStage) -> None:
        self._part, self._routes = part, stage.routes
        self._grids = tuple(grid.size for grid in problem.thresholds)
        self.lane_shape = (part.states, part.settings, self._grids[part.inner])
        self._store = Store(stage.lanes.shape[1], math.prod(self.lane_shape))

        # Lanes that differ only in closed thresholds fall on the same row of `_least`.
        self._open_outer = [gene for gene in part.outer if gene in part.open]
        self._row = np.zeros(stage.lanes.shape[1], np.int64)
        for gene in self._open_outer:
            self._row = self._row * self._grids[gene] + stage.lanes[part.outer.index(gene)]
        inner = self._grids[part.inner] if part.inner in part.open else 1
        self._least = np.full((self._row[-1] + 1, part.states, part.settings, inner), INFEASIBLE, np.int32)

    def missing(self) -> np.ndarray:
        """The lanes still to do, with those of one row together."""
        lanes = self._store.missing()
        return lanes[np.argsort(self._row[lanes], kind="stable")]

    def from_host(self, lanes: np.ndarray, costs: np.ndarray) -> _Chunk:
        return _Chunk(lanes, costs, self._row[lanes], costs if self._part.inner in self._part.open else costs.min(-1))

    def from_device(self, lanes: np.ndarray, merged: Merged) -> _Chunk:
        """Leave the costs where they are and fetch only their minima, unless that would save little or nothing."""
        lanes_per_row = len(self._row) // len(self._least)
        is_small = len(self._row) * math.prod(self.lane_shape) < _WORTH_LEAVING
        if merged.least is not None:
            costs = _on_host(merged.costs, lanes.size) if is_small else merged.costs
            return _Chunk(lanes, costs, self._row[lanes], _on_host(merged.least, lanes.size))
        padded = math.prod(merged.costs.shape[:2])
        rows, group_of = np.unique(self._row[lanes], return_inverse=True)
        groups = math.ceil((padded - 1) / lanes_per_row) + 1  # enough, but for gaps that a checkpoint leaves
        if is_small or not rows.size <= groups < padded:
            return self.from_host(lanes, _on_host(merged.costs, lanes.size))
        group_of = np.pad(group_of.astype(np.int32), (0, padded - lanes.size), constant_values=groups)
        least = on_every_device(least_per_group, (groups,))(merged.costs, group_of)
        return _Chunk(lanes, merged.costs, rows, np.asarray(least)[: rows.size])

    def add(self, chunk: _Chunk) -> None:
        self._store.add(chunk.lanes, chunk.costs)
        lower_rows(self._least, chunk.rows, chunk.least)

    def solved(self) -> Solved:
        part = self._part
        least = self._least.reshape(*(self._grids[gene] for gene in self._open_outer), *self._least.shape[1:])
        axes = [*self._open_outer, "state", "setting", part.inner]
        wanted = ["state", "setting", *part.open] + [part.inner] * (part.inner not in part.open)
        least = least.transpose([axes.index(axis) for axis in wanted])
        if part.inner not in part.open:
            least = least[..., 0]
        return Solved(part, self._grids, self._routes, self._store, np.ascontiguousarray(least))


def _runner(part: Merge, stage: MergeStage) -> Runner:
    brief = part.work.cells < _WORTH_TUNING
    # Chunks run side by side, unless there are too few of them to fill the cores.
    serial = stage.lanes.shape[1] >= 8 * stage.tile
    # With shared delays the count of every subset of regulators is as large as the table, and not worth storing.
    stores = not any(isinstance(child, Gene) and child.ties.delays for child in part.children)
    return Runner(merge, (stage.spec,), stage.data, stage.tile, stage.tiles, brief, serial=serial, barriers=stores)


def _compile(part: Merge, stage: MergeStage) -> None:
    _runner(part, stage).compile(stage.lanes[:, :1])


def _with_children(part: Merge, stage: MergeStage, tables: Tables) -> MergeStage:
    stored = [
        tables[child].least.reshape(child.states, child.settings, -1) if isinstance(child, Merge) else None
        for child in part.children
    ]
    return stage._replace(data=stage.data._replace(stored=tuple(stored)))


def _solve_merge(
    problem: Problem,
    part: Merge,
    stage: MergeStage,
    checkpoint: Checkpoint,
    name: str,
    advance: Callable[[float], object],
) -> Solved:
    collector, runner = _ChunkCollector(problem, part, stage), _runner(part, stage)
    count = stage.lanes.shape[1]
    for saved in checkpoint.load(name):
        collector.add(collector.from_host(saved["rows"], saved["values"]))
    todo = collector.missing()
    advance(part.work.cells * (1 - todo.size / count))

    def compute(lanes: np.ndarray) -> _Chunk:
        return collector.from_device(lanes, runner.launch(stage.lanes[:, lanes]))

    chunks = (todo[start : start + runner.lanes] for start in range(0, todo.size, runner.lanes))
    for chunk in overlapped(compute, chunks):
        collector.add(chunk)
        if checkpoint.folder is not None:
            values = np.asarray(chunk.costs).reshape(-1, *collector.lane_shape)[: chunk.lanes.size]
            checkpoint.save(f"{name}{chunk.lanes[0]}", rows=chunk.lanes, values=values)
        advance(part.work.cells * chunk.lanes.size / count)
    return collector.solved()


def solve(
    problem: Problem,
    plan: Plan,
    checkpoint: Checkpoint,
    memory: float | None,
    progress: bool,
    meanwhile: Sequence[Callable[[], object]] = (),
) -> Tables:
    """Every merge's table. Chunks are saved to the checkpoint as they finish, and those in it are not done again.

    The jobs in `meanwhile` compile what will be needed afterwards. They get their turn after the merges' own kernels.
    """
    stages = {part: _make_stage(problem, part, tile_bytes(memory)) for part in plan.root.merges()}
    tables: Tables = {}
    jobs = [*(partial(_compile, part, stage) for part, stage in stages.items()), *meanwhile]
    with compiling_ahead(jobs) as wait_for, progress_bar(plan.cells, "exact search", progress) as bar:
        for number, (part, stage) in enumerate(stages.items()):
            wait_for(number)
            ready = _with_children(part, stage, tables)
            tables[part] = _solve_merge(problem, part, ready, checkpoint, f"stage{number}-", bar.update)
    return tables
