"""Profiles: for each value of one parameter, the least cost with all the others fitted again.

This is the outside pass that matches `solve`. From the root down, each part is told the least cost of
everything beyond it, for each of its states.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._kernels.cost import INFEASIBLE
from .._problem.problem import Problem
from .._runtime.checkpoint import Checkpoint
from .._runtime.memory import memory_budget
from .plan import Part, make_plan
from .solve import solve
from .walk import Walker, running_minima

_CELLS_AT_ONCE = 1 << 22

Profiles = dict[tuple[str, int], np.ndarray]
"""By ("delay", edge), ("light", input) or ("threshold", gene): integer costs over that parameter's grid."""


def _lower(profiles: Profiles, keys: list[tuple[str, int]], through: np.ndarray) -> None:
    """Fold in a table whose last axes belong to `keys`."""
    through = through.reshape(-1, *through.shape[through.ndim - len(keys) :]).min(0)
    for j, key in enumerate(keys):
        least = through.min(tuple(a for a in range(len(keys)) if a != j))
        profiles[key] = np.minimum(profiles.get(key, INFEASIBLE), least)


def _finish_gene(
    walker: Walker, part: Part, lanes: np.ndarray, table: np.ndarray, outside: np.ndarray, out: Profiles
) -> None:
    outside = outside.reshape(*table.shape[1:], -1)
    for j, axis in enumerate(part.axes):
        if not axis.exact:  # a delay is open to every budget that is at least as long
            outside = np.flip(np.minimum.accumulate(np.flip(outside, j), j), j)
    outside = np.moveaxis(outside, -1, 0)
    problem, gene = walker.problem, part.genes[0]
    rule = problem.wiring.rules[gene]
    _lower(out, [("delay", e) for e in rule.edges], outside + table)
    shape = [problem.light_delays[k].size for k in rule.lights]
    if math.prod(shape) > 1:
        through = walker.light_costs(part, lanes, outside.reshape(len(table), -1))
        _lower(out, [("light", k) for k in rule.lights], through.reshape(-1, *shape))


def _descend(walker: Walker, part: Part, outside: np.ndarray, out: Profiles) -> None:
    """`outside` is [state, *open thresholds]."""
    solved, problem = walker.tables[part], walker.problem
    outside = outside.reshape(outside.shape + (1,) * len(solved.closed))
    _lower(out, [("threshold", g) for g in solved.closed], solved.full[:, 0] + outside)

    genes, shape = part.open + solved.closed, solved.full.shape[2:]
    lanes = np.zeros((len(problem.thresholds), math.prod(shape)), np.intp)
    lanes[list(genes)] = np.indices(shape).reshape(len(shape), lanes.shape[1])
    outside = np.broadcast_to(outside, (part.states, *shape)).reshape(part.states, -1)
    states, cells = np.nonzero(solved.allowed)[1], [c[solved.allowed] for c in solved.cells]
    below = {c: np.empty((c.states, lanes.shape[1]), np.int32) for c in part.children if not c.spec}
    count = max(_CELLS_AT_ONCE // max(states.size, *(c.states for c in part.children)), 1)
    for start in range(0, lanes.shape[1], count):
        some, raw, inside = lanes[:, start : start + count], {}, []
        for child in part.children:
            if child.spec:
                table, rows = walker.gene_tables(child, some, np.zeros(some.shape[1], np.intp))
                raw[child] = table[rows]
                inside.append(np.ascontiguousarray(running_minima(child, table)[0].reshape(len(table), -1)[rows].T))
            else:
                least: Any = walker.tables[child].least[:, 0]
                inside.append(least[:, *some[list(child.open)]] if child.open else least[:, None])
        for i, child in enumerate(part.children):
            beyond = outside[states, start : start + count]
            if len(inside) > 1:
                beyond = np.minimum(beyond + inside[1 - i][cells[1 - i]], INFEASIBLE)
            best = np.full((child.states, some.shape[1]), INFEASIBLE, np.int32)
            order = np.argsort(cells[i], kind="stable")
            reached, firsts = np.unique(cells[i][order], return_index=True)
            best[reached] = np.minimum.reduceat(beyond[order], firsts)
            if child.spec:
                _finish_gene(walker, child, some, raw[child], best, out)
            else:
                below[child][:, start : start + count] = best
    for child, best in below.items():
        kept = [0, *(1 + genes.index(g) for g in child.open)]
        moved = np.moveaxis(best.reshape(-1, *shape), kept, range(len(kept)))
        _descend(walker, child, moved.min(tuple(range(len(kept), moved.ndim))), out)


def profiles(problem: Problem, gates: str) -> Profiles:
    fixed = Problem(problem.circuit, problem.records, replace(problem.settings, gates=gates))
    plan = make_plan(fixed, 2 * memory_budget(None), math.inf)
    out: Profiles = {}
    _descend(
        Walker(fixed, plan, solve(fixed, plan, Checkpoint(None), None, False)), plan.root, np.zeros(1, np.int32), out
    )
    return out
