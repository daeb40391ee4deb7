"""The global search, for problems too large to solve exactly and for the closed-loop cost.

Islands of Metropolis chains cool together. Between rounds each island resamples its chains by their
Boltzmann weights (population annealing; Hukushima and Iba 2003), and within a round chains copy whole genes from
each other.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._core.circuit import Cycles
from ..._core.wiring import Wiring
from ..._files import PathLike
from ..._runtime.backends import backend
from ..._runtime.checkpoint import Checkpoint
from ..._runtime.devices import on_cpu
from ..._runtime.progress import progress_bar
from ..._runtime.runner import Runner
from ..._runtime.threads import overlapped
from ..._runtime.tiles import Groups
from ..batch.sweep import choices_batch, make_space
from ..kernels.anneal import Chains, DataCosts, Islands, Moves, anneal_round
from ..kernels.bits import Batch
from ..kernels.cost import INFEASIBLE
from ..kernels.space import variables_of
from ..problem import Problem

ISLANDS, CHAINS, ROUNDS = 8, 1024, 40
MOST_CONFIGURATIONS = 4096
_HOT, _COLD = 0.03, 0.0005  # in units of one gene's cost
_STEPS_PER_VARIABLE = 4  # in each round, at an effort of 1


class Population(NamedTuple):
    """The search between two rounds. These are the arrays of its checkpoint."""

    round: np.ndarray  # the next one
    chains: np.ndarray  # [variable, chain, island]
    best: np.ndarray  # [variable, configuration]: the best choices met for each
    costs: np.ndarray  # of those, rising


class Landscape(NamedTuple):
    """What is annealed."""

    wiring: Wiring
    pattern: str  # of the gates
    space: Any  # a `Space` on the host
    delays: Sequence[np.ndarray]  # per edge, its steps
    cycles: Cycles
    unit: int  # of cost; a hundredth of it is charged for each step past a cycle bound


def _moves(landscape: Landscape) -> Moves:
    wiring, space = landscape.wiring, landscape.space
    rows, count = variables_of(wiring, space), space.sizes.size
    genes = np.zeros(count, np.int32)
    for gene, rule in enumerate(wiring.rules):
        genes[rows.gates][list(wiring.gates_of(gene))] = gene
        genes[rows.delays][list(rule.edges)] = gene
        genes[rows.lights][list(rule.lights)] = gene
        genes[rows.thresholds][gene] = gene
    signs, half_turns = np.full(count, -1, np.int32), np.zeros(count, np.int32)
    signs[rows.delays] = wiring.signs
    half_turns[rows.delays] = [np.searchsorted(steps - steps[0], space.bound // 2) for steps in landscape.delays]
    free = np.flatnonzero(space.sizes > 1).astype(np.int32)
    penalty = np.int32(max(landscape.unit // 100, 1))
    return Moves(free if free.size else np.zeros(1, np.int32), genes, signs, half_turns, penalty)  # type: ignore[arg-type]


def random_chains(landscape: Landscape, chains: int, seed: int) -> np.ndarray:
    """Choices [variable, chain, island], with the delays of each cycle that is too long halved until it fits."""
    wiring, space = landscape.wiring, landscape.space
    rng = np.random.default_rng(seed)
    choices: Any = rng.integers(0, space.sizes[:, None], (space.sizes.size, ISLANDS * chains), np.int32)
    delays = choices[variables_of(wiring, space).delays]
    for cycle in landscape.cycles:
        edges = np.array(wiring.leads)[list(cycle)]
        while (
            too_long := (space.steps[edges[:, None], delays[edges]].sum(0) > space.bound) & delays[edges].any(0)
        ).any():
            delays[np.ix_(edges, too_long)] //= 2
    return choices.reshape(-1, chains, ISLANDS)


def first_population(chains: np.ndarray) -> Population:
    return Population(np.array(0), chains, np.empty((len(chains), 0), np.int32), np.empty(0, np.int32))


def _best_per_configuration(
    landscape: Landscape, choices: np.ndarray, costs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cheapest choices [variable, candidate] of each configuration among them, and their costs, rising."""
    wiring, space = landscape.wiring, landscape.space
    order = np.argsort(costs, kind="stable")
    order = order[costs[order] < INFEASIBLE]
    choices, costs = choices[:, order], costs[order]
    gates, lowest = choices[variables_of(wiring, space).gates], space.lowest_gates[:, None]
    gates[:] = wiring.canonical(gates + lowest, landscape.pattern) - lowest
    # Each configuration as one string of bytes, which is never empty. NumPy compares those much faster than rows.
    packed = np.vstack([np.packbits(gates, 0), np.zeros(order.size, np.uint8)])
    strings = np.ascontiguousarray(packed.T).view(f"V{len(packed)}").ravel()
    kept = np.sort(np.unique(strings, return_index=True)[1])[:MOST_CONFIGURATIONS]
    return choices[:, kept], costs[kept]


def _run_islands(runner: Runner, islands: Islands) -> Chains:
    def run_some(first: int) -> Chains:
        tiles = runner.tiled(jax.tree.map(lambda x: x[..., first : first + runner.lanes], islands))
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), tiles)

    parts = overlapped(run_some, range(0, ISLANDS, runner.lanes))
    return jax.tree.map(lambda *fields: np.concatenate(fields)[:ISLANDS], *parts)


def _resampled(moved: Any, cooling: float, rng: np.random.Generator) -> np.ndarray:
    """Chains [variable, chain, island], drawn evenly by their Boltzmann weights for a fall in temperature."""
    weights = np.exp(-cooling * (moved.energy - moved.energy.min(1, keepdims=True))).cumsum(1)
    marks = (rng.random() + np.arange(weights.shape[1])) / weights.shape[1]
    parents = [np.searchsorted(island, marks * island[-1]) for island in weights]
    return np.stack([choices[:, drawn] for choices, drawn in zip(moved.choices, parents, strict=True)], -1)


def annealing_runner(landscape: Landscape, groups: Groups, costs: Hashable, data: Any, steps: int) -> Runner:
    """For rounds of so many steps. `costs(groups, wiring, data, batch)` gives integers."""
    # One island stays in a CPU's cache, and the cores take one each. A GPU wants all that it can get.
    at_once = 1 if on_cpu() else -(-ISLANDS // jax.device_count())
    shared = data, landscape.space, _moves(landscape)
    return Runner(anneal_round, (groups, landscape.wiring, costs, steps), shared, at_once, serial=True, barriers=True)


def cooled(
    landscape: Landscape, runner: Runner, population: Population, temperatures: np.ndarray, seed: int
) -> Iterator[Population]:
    """After each round that is left. There is one more temperature than there are rounds."""
    temperatures = temperatures.astype(np.float32)
    for turn in range(int(population.round), temperatures.size - 1):
        labels = np.array([[seed, turn, island] for island in range(ISLANDS)], np.int32).T
        moved = _run_islands(runner, Islands(population.chains, labels, np.full(ISLANDS, temperatures[turn])))  # type: ignore[arg-type]
        met = np.hstack([population.best, *moved.best]), np.hstack([population.costs, *moved.best_cost])
        cooling = float(1 / temperatures[turn + 1] - 1 / temperatures[turn])
        chains = _resampled(moved, cooling, np.random.default_rng([seed, turn]))
        population = Population(np.array(turn + 1), chains, *_best_per_configuration(landscape, *met))
        yield population


def anneal(
    problem: Problem, closed_loop: bool, seed: int, effort: float, folder: PathLike | None, progress: bool
) -> tuple[np.ndarray, Batch, int]:
    """The best candidate found for each configuration met, its cost, and the number of candidates scored."""
    space, (objective, data) = make_space(problem), problem.objective(closed_loop)
    landscape = Landscape(
        problem.wiring, problem.settings.gates, space, problem.delays, problem.circuit.cycles, problem.unit
    )
    steps = 1 + max(round(effort * _STEPS_PER_VARIABLE * _moves(landscape).free.size), 1)
    checkpoint = Checkpoint(folder, "search", problem.wiring, asdict(problem.settings), data, space, seed, steps)
    stored = next(checkpoint.load("population"), None)
    population = start = Population(**stored) if stored else first_population(random_chains(landscape, CHAINS, seed))
    groups = Groups(1, backend() if problem.is_simulated(closed_loop) else "xla")
    runner = annealing_runner(landscape, groups, DataCosts(objective, problem.cost), data, steps)
    with progress_bar(ROUNDS, "global search", progress) as bar:
        bar.update(int(start.round))
        for population in cooled(landscape, runner, start, problem.unit * np.geomspace(_HOT, _COLD, ROUNDS + 1), seed):
            checkpoint.save("population", **population._asdict())
            bar.update()
    return population.costs, choices_batch(problem, space, population.best), ISLANDS * CHAINS * ROUNDS * steps
