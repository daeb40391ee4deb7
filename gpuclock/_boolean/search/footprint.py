"""How much memory a fit takes, from the start of the process to the end of its report.

The constants are peak resident sizes measured on Linux; `docs/search.md` compares the estimates with measurements.
"""

import math
from dataclasses import dataclass

import jax

from ..._runtime.devices import cores, on_cpu
from ..kernels.bits import words_for
from ..problem import Problem
from .parts import Merge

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


@dataclass(frozen=True)
class Footprint:
    """In bytes."""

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


def exact_footprint(problem: Problem, root: Merge, simulations: int) -> Footprint:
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
