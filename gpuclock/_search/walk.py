"""The backward pass of the exact search: list each configuration's cheapest candidates, in order.

Choices are made from the root of the plan down. The tables give the exact best completion of every
partial choice, so a beam of width K keeps precisely the K best candidates, and width 1 is the optimum.
Among equals the earlier option wins: the lower threshold, then the shorter delay.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._kernels.bits import Batch
from .._kernels.cost import INFEASIBLE
from .._kernels.table import Lanes, lane_table, light_options
from .._problem.batches import make_batch, subset
from .._problem.problem import Problem
from .._runtime.memory import tile_bytes
from .._runtime.runner import Runner, power_of_two
from .._runtime.threads import overlapped
from .plan import Part, Plan
from .solve import Tables

_CELLS_AT_ONCE = 1 << 21


class _Beam:
    """Partial candidates, sorted by configuration and then by their least possible cost."""

    def __init__(self, costs: np.ndarray, width: int) -> None:
        self.width, self.groups = width, costs.size
        self.columns: dict[Any, np.ndarray] = {"group": np.arange(costs.size), "cost": costs.astype(np.int64)}

    def branch(self, options: int, costs: Callable[[slice], np.ndarray]) -> np.ndarray:
        """Extend every entry by each option, keep the best, and return the option that each survivor took.

        `costs(rows)` is [row, option], and only differences within a row matter.
        """
        group, cost = self.columns["group"], self.columns["cost"]
        if options == 1:
            return np.zeros(group.size, np.intp)
        # Every entry has one option that adds nothing, so a full group's last cost is already a cut-off.
        cutoff = np.full(self.groups, INFEASIBLE - 1)
        self._tighten(cutoff, group, cost)
        keys = picks = np.empty(0, np.int64)
        for start in range(0, group.size, rows_at_once := max(_CELLS_AT_ONCE // options, 1)):
            rows = slice(start, start + rows_at_once)
            table = costs(rows)
            if self.width == 1:
                row, option = np.arange(len(table)), table.argmin(1)
                least = table[row, option]
            else:
                least = table.min(1)
                limit = np.minimum(cutoff[group[rows]] - cost[rows] + least, INFEASIBLE - 1)
                row, option = np.nonzero(table <= limit.astype(table.dtype)[:, None])
            total = cost[rows][row] + table[row, option] - least[row]
            keys = np.concatenate([keys, group[rows][row] << 32 | total])
            picks = np.concatenate([picks, (start + row) * options + option])
            order = np.argsort(keys, kind="stable")
            order = order[_ranks(keys[order] >> 32) < self.width]
            keys, picks = keys[order], picks[order]
            self._tighten(cutoff, keys >> 32, keys & 0xFFFFFFFF)
        self.columns = {name: column[picks // options] for name, column in self.columns.items()}
        self.columns["cost"] = keys & 0xFFFFFFFF
        return picks % options

    def _tighten(self, cutoff: np.ndarray, group: np.ndarray, cost: np.ndarray) -> None:
        last = _ranks(group) == self.width - 1
        cutoff[group[last]] = np.minimum(cutoff[group[last]], cost[last])


def _ranks(groups: np.ndarray) -> np.ndarray:
    """The position of each member within its run of a sorted array."""
    index = np.arange(groups.size)
    return index - np.maximum.accumulate(np.where(np.diff(groups, prepend=-1) != 0, index, 0))


def _digits(part: Part, setting: np.ndarray) -> np.ndarray:
    """A gene's gates as [gate, lane]."""
    assert part.spec is not None
    return np.array(part.spec.settings, np.uint8).reshape(part.settings, -1)[setting].T


def running_minima(part: Part, table: np.ndarray) -> list[np.ndarray]:
    """From a gene's [row, *delay], the tables in which budgets replace delays from axis 0, 1, ... onward."""
    tables = [table]
    for j in reversed(range(len(part.axes))):
        table = table if part.axes[j].exact else np.minimum.accumulate(table, 1 + j)
        tables.append(table)
    return tables[::-1]


class Walker:
    """Reads candidates out of solved tables."""

    def __init__(self, problem: Problem, plan: Plan, tables: Tables) -> None:
        self.problem, self.root, self.tables = problem, plan.root, tables
        self.optima = tables[plan.root].least.reshape(-1)

    def _count(
        self,
        gene: int,
        delays: list[np.ndarray],
        thresholds: np.ndarray,
        gates: np.ndarray,
        outside: np.ndarray | None = None,
    ) -> np.ndarray:
        """`lane_table` for one gene. `delays` holds, per edge, the steps to try: [step, lane or 1]."""
        problem, wiring = self.problem, self.problem.wiring
        data: Any = problem.packed
        rule, size = wiring.rules[gene], thresholds.shape[1]
        light = light_options(wiring, data, gene).T if rule.lights else data.masks[gene][:, None]
        cells = math.prod(len(steps) for steps in delays) * light.shape[1]
        tile = min(power_of_two(tile_bytes() / (4 * cells)), 4096)
        static = (problem.cost, rule.light_and or not rule.lights)
        runner = Runner(lane_table, static, (data.masks[gene], light, data.unit), tile, brief=cells < 10_000)
        sources = [wiring.sources[e] for e in rule.edges]
        delays = [np.broadcast_to(steps, (len(steps), size)) for steps in delays]

        def block(start: int) -> np.ndarray:
            lanes = slice(start, start + runner.lanes)
            inputs = tuple(
                data.genes[source][thresholds[wiring.carriers[source], lanes], steps[:, lanes]].transpose(2, 0, 1)
                for source, steps in zip(sources, delays, strict=True)
            )
            fields: Any = inputs, data.genes[gene][thresholds[gene, lanes], 0].T, gates[:, lanes]
            return runner.tiled(Lanes(*fields, None if outside is None else outside[lanes].T)).reshape(runner.lanes, -1)  # type: ignore[arg-type]

        return np.concatenate(list(overlapped(block, range(0, size, runner.lanes))))[:size]

    def gene_tables(self, part: Part, thresholds: np.ndarray, setting: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A gene's tables [row, *delay] for the distinct columns of `thresholds`, and each column's row."""
        shape = [part.settings, *(self.problem.thresholds[g].size for g in part.open)]
        keys = np.ravel_multi_index((setting, *thresholds[list(part.open)]), shape)
        _, first, rows = np.unique(keys, return_index=True, return_inverse=True)
        delays = [v[:, None] for v in part.values]
        table = self._count(part.genes[0], delays, thresholds[:, first], _digits(part, setting[first]))
        return table.reshape(first.size, *(v.size for v in part.values)), rows

    def light_costs(self, part: Part, thresholds: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """[lane, light option]: the least of a gene's table plus `outside`, at its first gate setting."""
        gates = _digits(part, np.zeros(len(outside), np.intp))
        return self._count(part.genes[0], [v[:, None] for v in part.values], thresholds, gates, outside)

    def best(self, configurations: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray, Batch]:
        """The `width` best candidates of each configuration: its position in the argument, the cost, the rest."""
        beam = _Beam(self.optima[configurations], width)
        beam.columns |= {("setting", self.root): configurations, ("state", self.root): 0 * configurations}
        self._descend(beam, self.root)
        for gene in self.problem.wiring.predicted:
            self._choose_lights(beam, gene)
        return beam.columns["group"], beam.columns["cost"], self._batch(beam)

    def _rows(self, beam: _Beam, kind: str, count: int) -> np.ndarray:
        out = np.zeros((count, beam.columns["group"].size), np.int16)
        for i in range(count):
            out[i] = beam.columns.get((kind, i), 0)
        return out

    def _batch(self, beam: _Beam) -> Batch:
        circuit = self.problem.circuit
        counts = {"gate": circuit.pattern, "delay": circuit.edges, "light": circuit.lights, "threshold": circuit.genes}
        rows = [self._rows(beam, kind, len(members)) for kind, members in counts.items()]
        rows[3] = rows[3][list(self.problem.wiring.carriers)]
        return make_batch(rows, beam.columns["group"].size)

    def _descend(self, beam: _Beam, part: Part) -> None:
        solved = self.tables[part]

        def thresholds(genes: tuple[int, ...], rows: slice) -> list[np.ndarray]:
            return [beam.columns["threshold", g][rows] for g in genes]

        def over_closed(rows: slice) -> np.ndarray:
            index = beam.columns["state", part][rows], beam.columns["setting", part][rows], *thresholds(part.open, rows)
            return solved.full[index].reshape(index[0].size, -1)

        shape = solved.full.shape[2 + len(part.open) :]
        choice = beam.branch(math.prod(shape), over_closed)
        if shape:
            beam.columns |= {
                ("threshold", g): t for g, t in zip(solved.closed, np.unravel_index(choice, shape), strict=True)
            }

        settings = np.unravel_index(beam.columns.pop(("setting", part)), [c.settings for c in part.children])
        minima = {}
        for child, setting in zip(part.children, settings, strict=True):
            beam.columns["setting", child] = setting
            if child.spec:
                known = self._rows(beam, "threshold", len(self.problem.thresholds))
                table, beam.columns["row", child] = self.gene_tables(child, known, setting)
                minima[child] = running_minima(child, table)

        def over_splits(rows: slice) -> np.ndarray:
            state = beam.columns["state", part][rows]
            total = np.where(solved.allowed.T[state], 0, INFEASIBLE).astype(np.int32)
            for child, cells in zip(part.children, solved.cells, strict=True):
                if child.spec:
                    table = minima[child][0].reshape(-1, child.states)
                    total += table[beam.columns["row", child][rows, None], cells.T[state]]
                else:
                    rest = [t[:, None] for t in thresholds(child.open, rows)]
                    total += self.tables[child].least[cells.T[state], beam.columns["setting", child][rows, None], *rest]
            return total

        split = beam.branch(solved.allowed.shape[0], over_splits)
        state = beam.columns.pop(("state", part))
        beam.columns |= {
            ("state", c): cells[split, state] for c, cells in zip(part.children, solved.cells, strict=True)
        }
        for child in list(minima):
            self._choose_delays(beam, child, minima.pop(child))
        for child in part.children:
            if not child.spec:
                self._descend(beam, child)

    def _choose_delays(self, beam: _Beam, part: Part, minima: list[np.ndarray]) -> None:
        assert part.spec is not None
        sizes = [v.size for v in part.values]
        for j, edge in enumerate(self.problem.wiring.rules[part.spec.gene].edges):
            stride, options = math.prod(sizes[j + 1 :]), np.arange(sizes[j])
            table = minima[j + 1].reshape(-1, part.states)

            def over_delays(rows: slice, stride: int = stride, options: Any = options, table: Any = table) -> Any:
                state = beam.columns["state", part][rows, None]
                budget = state // stride % options.size
                values = table[beam.columns["row", part][rows, None], state + (options - budget) * stride]
                return np.where(options <= budget, values, INFEASIBLE)

            if not part.axes[j].exact:
                choice = beam.branch(sizes[j], over_delays)
                state = beam.columns["state", part]
                beam.columns["state", part] = state + (choice - state // stride % sizes[j]) * stride
            beam.columns["delay", edge] = part.values[j][beam.columns["state", part] // stride % sizes[j]]
        setting, _, _ = (beam.columns.pop((kind, part)) for kind in ("setting", "state", "row"))
        beam.columns |= {("gate", g): digits for g, digits in zip(part.gates, _digits(part, setting), strict=True)}

    def _choose_lights(self, beam: _Beam, gene: int) -> None:
        """The tables have the light delays minimised out, so their options are counted afresh."""
        wiring = self.problem.wiring
        rule = wiring.rules[gene]
        shape = [self.problem.light_delays[k].size for k in rule.lights]
        if math.prod(shape) == 1:
            return
        batch = self._batch(beam)

        def over_lights(rows: slice) -> np.ndarray:
            some: Any = subset(batch, rows)
            delays = [some.delays[e][None] for e in rule.edges]
            return self._count(
                gene,
                delays,
                some.thresholds,
                some.gates[list(wiring.gates_of(gene))],
                np.zeros((some.gates.shape[1], 1), np.int32),
            )

        choices = np.unravel_index(beam.branch(math.prod(shape), over_lights), shape)
        beam.columns |= {("light", k): choice for k, choice in zip(rule.lights, choices, strict=True)}
