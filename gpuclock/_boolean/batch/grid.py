"""A grid as a sum of small tables.

The open-loop cost is a sum over genes, and each term depends on only a few axes of a grid. So each gene is scored
once on its own sub-grid, and a point of the whole grid costs a few additions. A rule that excludes points, such as
a cycle bound, is one more table, of 0 and INFEASIBLE.

For the devices the grid is a matrix: its last axes are the columns, and the others the rows. Each table is spread
along the columns beforehand, so that a row of the grid is a sum of whole rows of tables.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._core.wiring import Wiring
from ..._runtime.backends import backend
from ..._runtime.devices import memory_budget, on_cpu, tile_bytes
from ..._runtime.runner import Runner
from ..._runtime.tiles import MEDIUM_BATCH, Groups, choose_tiling, power_of_two
from ..dynamics import scoring_bytes
from ..kernels.bits import Batch, make_batch
from ..kernels.cost import INFEASIBLE
from ..kernels.loops import in_passes
from ..kernels.score import GridRows, open_loop
from ..kernels.simulate import hidden_loop
from ..problem import Problem

SMALLEST = MEDIUM_BATCH
"""A grid of no more points is scored one by one, which takes less time than compiling one more kernel."""
_LEAST_SAVING = 4  # points of the grid for each cell of the tables
_CELLS_AT_ONCE = 1 << 20
_MOST_COLUMNS, _CACHED_CELLS = 1 << 14, 1 << 21
_CPU_TILE, _CPU_CALL = 1 << 16, 1 << 21  # points

Variable = tuple[str, int]
"""A field of `Batch`, and a row of it."""


class Along(NamedTuple):
    """The codes that a variable takes along one axis."""

    axis: int
    codes: np.ndarray  # a single one if the variable is the same everywhere


class Grid(NamedTuple):
    shape: tuple[int, ...]
    variables: Mapping[Variable, Along]


class CostTable(NamedTuple):
    """One term of the cost. At a point of the grid it is `costs[sum(offsets[axis][place along the axis])]`."""

    costs: np.ndarray
    offsets: Mapping[int, np.ndarray]


class SubGrid:
    """The distinct combinations of values that some variables take on a grid. Each is a *cell*."""

    def __init__(self, grid: Grid, variables: Iterable[Variable]) -> None:
        self._variables = {variable: grid.variables[variable] for variable in variables}
        self._firsts: dict[int, np.ndarray] = {}  # per axis, a place for each distinct combination along it
        self._strides: dict[int, int] = {}
        self.offsets: dict[int, np.ndarray] = {}
        self.cells = 1
        for axis in reversed(range(len(grid.shape))):
            if varying := [codes for own, codes in self._variables.values() if own == axis and codes.size > 1]:
                _, self._firsts[axis], kinds = np.unique(varying, return_index=True, return_inverse=True, axis=1)
                # A sub-grid too large for these to fit is only ever counted.
                self.offsets[axis], self._strides[axis] = kinds.ravel() * min(self.cells, 2**40), self.cells
                self.cells *= self._firsts[axis].size

    def _values(self, cells: np.ndarray) -> dict[Variable, np.ndarray]:
        places = {axis: firsts[cells // self._strides[axis] % firsts.size] for axis, firsts in self._firsts.items()}
        return {
            variable: codes[places[axis]] if codes.size > 1 else np.repeat(codes, cells.size)
            for variable, (axis, codes) in self._variables.items()
        }

    def table(self, cost: Callable[[dict[Variable, np.ndarray]], Any]) -> CostTable:
        """`cost` is given the variables' codes in many cells."""
        costs = np.empty(self.cells, np.int32)
        for start in range(0, self.cells, _CELLS_AT_ONCE):
            cells = np.arange(start, min(start + _CELLS_AT_ONCE, self.cells))
            costs[cells] = cost(self._values(cells))
        return CostTable(costs, self.offsets)


def _upstream(wiring: Wiring, gene: int) -> set[int]:
    """The genes whose rules a gene's prediction needs: itself, and the unmeasured ones that are simulated for it."""
    genes, waiting = set(), [gene]
    while waiting:
        genes.add(latest := waiting.pop())
        regulators = {wiring.sources[e] for e in wiring.rules[latest].edges} if wiring.hidden else set()
        waiting += regulators - genes - set(wiring.measured)
    return genes


def _variables_of(wiring: Wiring, gene: int) -> set[Variable]:
    variables: set[Variable] = set()
    for own in _upstream(wiring, gene):
        rule = wiring.rules[own]
        variables |= {("gates", gate) for gate in wiring.gates_of(own)}
        variables |= {("delays", e) for e in rule.edges} | {("lights", k) for k in rule.lights}
        variables |= {("thresholds", wiring.carriers[g]) for g in (own, *(wiring.sources[e] for e in rule.edges))}
    return variables


def _gene_tables(
    problem: Problem, data: Any, sub_grids: Mapping[int, SubGrid], memory: float | None
) -> list[CostTable]:
    wiring, circuit = problem.wiring, problem.circuit
    largest = max(sub_grid.cells for sub_grid in sub_grids.values())
    tiling = choose_tiling(largest, scoring_bytes(problem, False), tile_bytes(memory), grouped=bool(wiring.hidden))
    groups = Groups(tiling.groups, backend() if wiring.hidden else "xla")
    passes = (hidden_loop if wiring.hidden else open_loop)(groups, wiring, problem.cost, by_gene=True)
    hints = {"brief": tiling.brief, "whole": bool(wiring.hidden), "serial": True, "barriers": True}
    runner = Runner(in_passes, (groups, passes), data, tiling.tile, tiling.tiles, **hints)
    rows = dict(
        zip(Batch._fields, map(len, (circuit.pattern, circuit.edges, circuit.lights, circuit.genes)), strict=True)
    )

    def term(gene: int, values: Mapping[Variable, np.ndarray]) -> np.ndarray:
        size = next(iter(values.values())).size
        # The other variables do not matter, so long as they leave no cycle of hidden genes without a delay.
        others = {field: np.full(size, int(field == "delays" and bool(wiring.hidden))) for field in rows}
        fields = [[values.get((field, row), others[field]) for row in range(count)] for field, count in rows.items()]
        terms = runner(make_batch(fields, size))
        if gene in wiring.predicted:
            return terms[wiring.predicted.index(gene)]
        return np.where(terms[0] < INFEASIBLE, 0, INFEASIBLE)

    return [sub_grid.table(lambda values, gene=gene: term(gene, values)) for gene, sub_grid in sub_grids.items()]


def cost_tables(problem: Problem, grid: Grid, data: Any, memory: float | None) -> list[CostTable] | None:
    """The open-loop cost, from the `data` of its objective; None if tables would save little, or not fit."""
    wiring, size = problem.wiring, math.prod(grid.shape)
    if size <= SMALLEST:
        return None
    # A cycle of hidden genes that has no delay makes the cost undefined, even if no measured gene depends on it.
    needed = {own for gene in wiring.predicted for own in _upstream(wiring, gene)}
    genes = [*wiring.predicted, *(gene for gene in wiring.hidden if gene not in needed)]
    sub_grids = {gene: SubGrid(grid, _variables_of(wiring, gene)) for gene in genes}
    if sum(sub_grid.cells for sub_grid in sub_grids.values()) > min(size / _LEAST_SAVING, memory_budget(memory) / 128):
        return None
    keeps = [("gates", keep) for keep in wiring.keeps if keep is not None]
    charges = [
        SubGrid(grid, [keep]).table(lambda values, k=keep: wiring.edge_charge * values[k].astype(int)) for keep in keeps
    ]
    return [*_gene_tables(problem, data, sub_grids, memory), *charges]


def cycle_table(grid: Grid, cycle: Sequence[int], bound: int) -> CostTable:
    """INFEASIBLE where the delays around a cycle pass the bound. Its index is their sum."""
    offsets: dict[int, np.ndarray] = {}
    for axis, steps in (grid.variables["delays", e] for e in cycle):
        offsets[axis] = offsets.get(axis, np.zeros(grid.shape[axis], int)) + steps
    longest = sum(int(steps.max()) for steps in offsets.values())
    return CostTable(np.where(np.arange(longest + 1) > bound, INFEASIBLE, 0).astype(np.int32), offsets)


def _offset_at(table: CostTable, places: Mapping[int, np.ndarray]) -> Any:
    return sum(offsets[places[axis]] for axis, offsets in table.offsets.items() if axis in places)


class _Spread(NamedTuple):
    """How a table becomes rows. Every row of the grid starts at a multiple of `spacing` in it."""

    table: CostTable
    spacing: int
    rows: int


def _spreads(tables: Sequence[CostTable], shape: tuple[int, ...], first_column: int) -> list[_Spread]:
    """For the tables that vary along the columns."""
    spreads = []
    for table in tables:
        if any(axis >= first_column and shape[axis] > 1 for axis in table.offsets):
            outer = [offsets for axis, offsets in table.offsets.items() if axis < first_column]
            spacing = reduce(math.gcd, (int(np.gcd.reduce(offsets)) for offsets in outer), 0) or 1
            spreads.append(_Spread(table, spacing, sum(int(offsets.max()) for offsets in outer) // spacing + 1))
    return spreads


class Matrix:
    """A grid with its tables, as rows and columns.

    Attributes:
        spread: For each table that varies along the columns, its rows.
    """

    def __init__(self, shape: tuple[int, ...], tables: Sequence[CostTable]) -> None:
        self._shape, self.size = shape, math.prod(shape)
        tables = [table for table in tables if table.costs.any()]
        room = max(2 * sum(table.costs.size for table in tables), min(_CACHED_CELLS, self.size // _LEAST_SAVING))
        for first in range(len(shape) + 1):  # the widest rows for which the tables have room
            self._first_column, self.columns = first, math.prod(shape[first:])
            self._spreads = _spreads(tables, shape, first)
            if self.columns <= _MOST_COLUMNS and self.columns * sum(each.rows for each in self._spreads) <= room:
                break
        self.rows = self.size // self.columns
        self._level = [table for table in tables if all(table is not each.table for each in self._spreads)]
        places = self._places(np.arange(self.columns), range(self._first_column, len(shape)))
        self.spread = tuple(
            table.costs[spacing * np.arange(rows)[:, None] + _offset_at(table, places)]
            for table, spacing, rows in self._spreads
        )

    def _places(self, numbers: np.ndarray, axes: range) -> dict[int, np.ndarray]:
        places = {}
        for axis in reversed(axes):
            numbers, places[axis] = np.divmod(numbers, self._shape[axis])
        return places

    def points(self, numbers: np.ndarray) -> np.ndarray:
        """[axis, point]: the places of points that are numbered as in the flattened grid."""
        places = self._places(numbers, range(len(self._shape)))
        return np.array([places[axis] for axis in range(len(self._shape))], np.int32)

    def lanes(self, first: int, count: int, start: int = 0) -> GridRows:
        """Rows from `first`, leaving out the points before `start` and any past the end."""
        rows = first + np.arange(count)
        places = self._places(rows, range(self._first_column))
        first_cell = {axis: np.zeros(1, int) for axis in range(self._first_column, len(self._shape))}
        base = sum((table.costs[_offset_at(table, places | first_cell)] for table in self._level), np.zeros(count, int))
        picks = [np.broadcast_to(_offset_at(table, places) // spacing, count) for table, spacing, _ in self._spreads]
        skipped = np.where(rows < self.rows, np.clip(start - rows * self.columns, 0, self.columns), self.columns)
        fields = np.minimum(base, INFEASIBLE), np.reshape(picks, (-1, count)), skipped
        return GridRows(*(field.astype(np.int32) for field in fields))  # type: ignore[arg-type]

    def tiling(self, room: int) -> tuple[int, int]:
        """The rows of a tile, and the tiles that each device takes in one call."""
        share = -(-self.rows // jax.device_count())
        points = min(_CPU_TILE, room // 8) if on_cpu() else room // 16
        tile = min(power_of_two(points / self.columns), power_of_two(2 * share - 1))
        tiles = min(_CPU_CALL, room // 2) // (tile * self.columns) if on_cpu() else 1
        return tile, max(min(tiles, share // (4 * tile)), 1)
