"""What the exact search of a problem will take, whether that is within the budgets, and if not, which grid would be."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import starmap
from typing import NamedTuple

import jax
import numpy as np

from ..._core.circuit import count_configurations
from ..._core.wording import listed
from ..._errors import InputError, TooLargeError
from ..._runtime.devices import cores, on_cpu
from ..kernels.bits import words_for
from ..problem import Problem
from .parts import Merge, Work
from .planner import cheapest_tree

# These are peak resident sizes, measured on Linux. docs/benchmarks/performance.md sets the estimates beside real fits.
_PROGRAM = 0.5e9
"""Python, JAX, its compiler, the plotting library, and the working space of the walk and of the simulations."""
_PER_GENE = 2e6
"""Compiling the kernels."""
_PER_SUBSET = 0.8e6
"""The same for the exact search, whose kernels count each subset of a gene's regulators."""
_PER_WORD = 0.5e6
"""And for each gene, since those kernels are written out word by word for all but the longest records."""
_MOST_WORDS = 64
_ALWAYS_ALLOWED = 0.03e9
"""Arrays this small are never refused: next to the program itself, a smaller search would save nothing."""
_SIMULATIONS_IN_PROGRAM = 200_000
_CELL = 4  # bytes

MAX_CONFIGURATIONS = 1 << 18
MAX_REGULATORS = 5
MAX_CELLS = 2e12
_WORTH_STATING = 1e14
"""Effort. Below this a refusal gives the size of the best plan, since someone may raise the budgets to meet it."""

_STEPS = (0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0)  # hours
_STRIDES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256)
_ENOUGH_THRESHOLDS = 5


@dataclass(frozen=True)
class Footprint:
    """The bytes that a fit takes, from the start of the process to the end of its report."""

    program: float
    arrays: float  # all that a coarser grid or fewer configurations would shrink
    on_device: float = 0  # the part of `arrays` that each accelerator has to hold

    @property
    def total(self) -> float:
        return self.program + self.arrays

    def fits(self, budget: float) -> bool:
        room = max(budget - self.program, min(budget, _ALWAYS_ALLOWED))
        return self.arrays <= room and self.on_device <= _device_memory()

    def describe_budget(self, budget: float) -> str:
        text = f"{budget / 1e9:.2g} GB (--memory), of which the program itself takes {self.program / 1e9:.2g}"
        if self.on_device > _device_memory():
            text += f"; the tables need {self.on_device / 1e9:.2g} GB of a device's {_device_memory() / 1e9:.2g}"
        return text


def _device_memory() -> float:
    """Hosts must all take the same decision, so the devices of a cluster are taken to be alike."""
    return math.inf if on_cpu() else (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", math.inf)


def _program(problem: Problem) -> float:
    return _PROGRAM + _PER_GENE * len(problem.circuit.genes)


def _words(problem: Problem) -> int:
    return words_for(sum(piece.times.size - problem.history for piece in problem.pieces))


def _exact_kernels(problem: Problem) -> float:
    rules = problem.wiring.rules
    subsets = sum(2 ** len(rule.edges) for rule in rules)
    return _PER_SUBSET * subsets + _PER_WORD * len(rules) * min(_words(problem), _MOST_WORDS)


def _data(problem: Problem) -> float:
    """The packed records, shifted for every threshold and delay: on the host, on the device, and while being made."""
    return 3 * _CELL * _words(problem) * (problem.history + 1) * sum(grid.size for grid in problem.thresholds)


def _parameters(problem: Problem) -> int:
    circuit = problem.circuit
    return len(circuit.pattern) + len(circuit.edges) + len(circuit.lights) + len(circuit.genes)


def _ranking(problem: Problem, configurations: int) -> float:
    """Each configuration is an object with a dictionary of delays and one of thresholds."""
    circuit = problem.circuit
    names = len(circuit.delay_names) + len(circuit.genes)
    return configurations * (420 + 24 * names + 2 * _parameters(problem))


def _lanes(problem: Problem, genes: tuple[int, ...]) -> float:
    return math.prod(float(problem.thresholds[gene].size) for gene in genes)


def _kept(problem: Problem, part: Merge) -> float:
    """What a merge leaves behind for the walk: its table, its least costs, and its routes."""
    copies = jax.local_device_count() if on_cpu() and jax.process_count() > 1 else 1
    least = _lanes(problem, part.open) * part.settings * part.states_estimate
    return _CELL * (1.03 * copies * part.work.stored + least) + 20 * _lanes(problem, part.outer)


def _working(problem: Problem, part: Merge) -> float:
    """What a merge, or the walk through it, needs only for a while."""
    at_once = jax.local_device_count() if jax.device_count() > 1 else min(cores(), 16)
    at_once = min(at_once, _lanes(problem, part.outer))
    tiles = 4 * at_once * part.work.block * problem.thresholds[part.inner].size
    # The least costs are rearranged once, and the children's are copied to the device.
    parts = [part, *(child for child in part.children if isinstance(child, Merge))]
    copies = sum(_lanes(problem, some.open) * some.settings * some.states_estimate for some in parts)
    options = 16 * _lanes(problem, part.closed)
    return _CELL * max(tiles + copies, options)


def _exact_footprint(problem: Problem, root: Merge, simulations: int) -> Footprint:
    merges = list(root.merges())
    tables = sum(_kept(problem, part) for part in merges) + max(_working(problem, part) for part in merges)
    beam = max(simulations - _SIMULATIONS_IN_PROGRAM, 0) * (200 + 6 * _parameters(problem))
    arrays = _data(problem) + tables + beam + _ranking(problem, root.settings)
    # One host spreads the tables over its devices; of several hosts, every device holds them whole.
    on_device = tables / (jax.device_count() if jax.process_count() == 1 else 1)
    return Footprint(_program(problem) + _exact_kernels(problem), arrays, on_device)


def annealing_footprint(problem: Problem, chains: int, configurations: int) -> Footprint:
    population = chains * _parameters(problem) * _CELL * 12
    return Footprint(_program(problem), _data(problem) + population + _ranking(problem, configurations))


@dataclass(frozen=True)
class Plan:
    root: Merge
    candidates: float  # before the cycle bounds
    cells: float
    footprint: Footprint

    def __str__(self) -> str:
        return (
            f"{self.root.settings:,} configurations, {self.candidates:.2g} candidates before the cycle bounds; "
            f"{self.cells:.2g} table cells and about {self.footprint.total / 1e9:.2g} GB"
        )


def _count_candidates(problem: Problem) -> float:
    """Before the cycle bounds."""
    wiring = problem.wiring
    grids = [problem.delays[edge] for edge in set(wiring.leads)]
    grids += problem.light_delays
    grids += [problem.thresholds[gene] for gene in set(wiring.carriers)]
    configurations = float(count_configurations(problem.circuit, problem.settings.gates))
    return configurations * math.prod(float(grid.size) for grid in grids)


def structural_limit(problem: Problem) -> str | None:
    """Why no grid and no budget would make the search exact, if that is so."""
    if hidden := [problem.circuit.genes[gene] for gene in problem.wiring.hidden]:
        return f"With no data for {listed(hidden)}, each candidate has to be simulated, so no search can be exact."
    configurations = count_configurations(problem.circuit, problem.settings.gates)
    regulators = max(len(rule.edges) for rule in problem.wiring.rules)
    if regulators > MAX_REGULATORS:
        return f"The exact search handles {MAX_REGULATORS} regulators per gene, and this circuit has {regulators}."
    if configurations > MAX_CONFIGURATIONS:
        return (
            f"The exact search handles {MAX_CONFIGURATIONS:,} configurations (18 free gates), and this problem has "
            f"{configurations:,}, with {_count_candidates(problem):.2g} candidates. No --step or --thresholds changes "
            "that. Fix what is known with --gates, or in the model file."
        )
    return None


def make_plan(
    problem: Problem, memory: float, max_cells: float = MAX_CELLS, simulations: int = 0, hasty: bool = False
) -> Plan:
    """The cheapest plan found, or `TooLargeError` if it needs over `memory` bytes or `max_cells` cells.

    `simulations` is how many candidates may be tried in looking for clocks. With `hasty` a refusal comes sooner,
    but may overstate the size.
    """
    if reason := structural_limit(problem):
        raise TooLargeError(reason)
    affordable = Work(cells=max_cells, stored=memory / 4, block=0).effort
    root = cheapest_tree(problem, affordable if hasty else max(affordable, _WORTH_STATING))
    cells = sum(part.work.cells for part in root.merges())
    plan = Plan(root, _count_candidates(problem), cells, _exact_footprint(problem, root, simulations))
    if plan.cells > max_cells or not plan.footprint.fits(memory):
        raise TooLargeError(
            f"The exact search is too large: {plan}. The budget is {max_cells:.2g} cells (--max-cells) and "
            f"{plan.footprint.describe_budget(memory)}. Shrink it with a longer --step, fewer --thresholds, a "
            "--max-delay, or --gates that fix what is known."
        )
    return plan


class ExactGrid(NamedTuple):
    step: float
    thresholds: tuple[float, ...] | None  # None leaves them as they are
    plan: Plan

    def options(self) -> str:
        """As they are written on the command line."""
        if self.thresholds is None:
            return f"--step {self.step:g}"
        levels, gaps = list(self.thresholds), np.diff(self.thresholds).round(9)
        is_regular = len(levels) > 2 and len(set(gaps)) == 1
        text = f"{levels[0]:.10g}:{levels[-1]:.10g}:{gaps[0]:.10g}" if is_regular else ",".join(map(str, levels))
        return f"--step {self.step:g} --thresholds {text}"


def finest_exact_grid(problem: Problem, make_plan: Callable[[Problem], Plan]) -> ExactGrid | None:
    """The shortest step at which `make_plan` accepts five thresholds or more, with as many as it accepts.

    Thresholds go first because a longer step throws samples away. If no step allows five, it is the shortest one that
    allows the most.
    """
    steps = [problem.step, *(step for step in _STEPS if step > problem.step and _regridded(problem, step, None))]
    thinnings = list(_thinnings(problem))
    enough = [levels for levels in thinnings if levels is None or len(levels) >= _ENOUGH_THRESHOLDS]
    # Each row runs from fine to coarse, so nothing in it fits unless its last grid does.
    rows = [[(step, levels) for levels in enough] for step in steps]
    rows += [[(step, levels) for step in steps] for levels in thinnings[len(enough) :]]

    def attempt(step: float, thresholds: tuple[float, ...] | None) -> ExactGrid | None:
        coarser = _regridded(problem, step, thresholds)
        try:
            return coarser and ExactGrid(step, thresholds, make_plan(coarser))
        except TooLargeError:
            return None

    for *finer, coarsest in rows:
        if last_resort := attempt(*coarsest):
            return next(filter(None, starmap(attempt, finer)), last_resort)
    return None


def _thinnings(problem: Problem) -> Iterator[tuple[float, ...] | None]:
    """The thresholds as they are; then every second, every third and so on, centred; then the middle one alone."""
    yield None
    levels = max(problem.settings.thresholds.values(), key=len)
    sizes = {len(levels)}
    for stride in (*_STRIDES, len(levels)):
        thinned = levels[(len(levels) - 1) % stride // 2 :: stride]
        if len(thinned) not in sizes and len(thinned) != 2:
            sizes.add(len(thinned))
            yield thinned


def _regridded(problem: Problem, step: float, thresholds: tuple[float, ...] | None) -> Problem | None:
    """None if the step does not suit the records or the delays."""
    settings = replace(problem.settings, step=step)
    if thresholds is not None:
        settings = replace(settings, thresholds=dict.fromkeys(settings.thresholds, thresholds))
    try:
        return Problem(problem.circuit, problem.records, settings)
    except InputError:
        return None
