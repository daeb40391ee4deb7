"""The global search, for problems too large to solve exactly and for the closed-loop cost.

Islands of Metropolis chains cool together. Between rounds each island resamples its chains by their
Boltzmann weights (population annealing), and within a round chains copy whole genes from each other.
"""

from dataclasses import asdict
from typing import Any

import numpy as np

from .._kernels.anneal import Moves, anneal_round
from .._kernels.bits import Batch
from .._kernels.cost import INFEASIBLE
from .._kernels.space import Space
from .._problem.problem import Problem
from .._runtime.checkpoint import Checkpoint
from .._runtime.progress import progress_bar
from .._runtime.runner import Runner
from .._runtime.threads import overlapped
from .space import choices_batch, make_space

ISLANDS, CHAINS, ROUNDS = 8, 1024, 40
MOST_CONFIGURATIONS = 4096
_HOT, _COLD = 0.03, 0.0005  # in units of one gene's cost
_STEPS_PER_VARIABLE = 4  # in each round, at an effort of 1


def _moves(problem: Problem, space: Any) -> Moves:
    wiring, gates, edges = problem.wiring, len(problem.settings.gates), len(problem.delays)
    genes, signs, half = np.zeros(space.sizes.size), np.full(space.sizes.size, -1), np.zeros(space.sizes.size)
    genes[-len(wiring.rules) :] = range(len(wiring.rules))
    for g, rule in enumerate(wiring.rules):
        genes[[*wiring.gates_of(g), *(gates + e for e in rule.edges), *(gates + edges + k for k in rule.lights)]] = g
    for e, steps in enumerate(problem.delays):
        signs[gates + e], half[gates + e] = wiring.signs[e], np.searchsorted(steps - steps[0], problem.bound // 2)
    free = np.flatnonzero(space.sizes > 1)
    fields = free if free.size else [0], genes, signs, half, max(problem.unit // 100, 1)
    return Moves(*(np.asarray(field, np.int32) for field in fields))  # type: ignore[arg-type]


def _first_chains(problem: Problem, space: Any, rng: np.random.Generator) -> np.ndarray:
    """Random choices, with the delays of each cycle that is too long halved until it fits."""
    choices: Any = rng.integers(0, space.sizes[:, None], (space.sizes.size, ISLANDS * CHAINS), np.int32)
    first = len(problem.settings.gates)
    for cycle in problem.circuit.cycles:
        rows = first + np.array(problem.wiring.leads)[list(cycle)]
        while (over := space.steps[np.array(cycle)[:, None], choices[rows]].sum(0) > problem.bound).any():
            choices[np.ix_(rows, over)] //= 2
    return choices.reshape(-1, CHAINS, ISLANDS)


def _best_per_configuration(
    problem: Problem, space: Space, choices: np.ndarray, costs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    lowest = space.lowest_gates[:, None]
    choices[: len(lowest)] = problem.wiring.canonical(choices[: len(lowest)] + lowest, problem.settings.gates) - lowest
    order = np.argsort(costs, kind="stable")
    order = order[costs[order] < INFEASIBLE]
    keys = np.vstack([np.packbits(choices[: space.lowest_gates.size, order], 0), np.zeros(order.size, np.uint8)])
    first = np.unique(np.ascontiguousarray(keys.T).view(f"V{len(keys)}").ravel(), return_index=True)[1]
    kept = order[np.sort(first)[:MOST_CONFIGURATIONS]]
    return choices[:, kept], costs[kept]


def anneal(
    problem: Problem, closed_loop: bool, seed: int, effort: float, folder: Any, progress: bool
) -> tuple[np.ndarray, Batch, int]:
    """The best candidate found for each configuration met, its cost, and the number of candidates scored."""
    space, (objective, data) = make_space(problem), problem.objective(closed_loop)
    moves = _moves(problem, space)
    steps = 1 + max(round(effort * _STEPS_PER_VARIABLE * moves.free.size), 1)
    checkpoint = Checkpoint(folder, "search", problem.wiring, asdict(problem.settings), data, space, seed, steps)
    state = next(checkpoint.load("population"), None) or {
        "round": np.array(0),
        "chains": _first_chains(problem, space, np.random.default_rng(seed)),
        "best": np.empty((space.sizes.size, 0), np.int32),
        "costs": np.empty(0, np.int32),
    }
    runner = Runner(anneal_round, (problem.wiring, problem.cost, objective), (data, space, moves), 1)
    temperatures = (problem.unit * np.geomspace(_HOT, _COLD, ROUNDS + 1)).astype(np.float32)
    chains, best, costs = state["chains"], state["best"], state["costs"]
    with progress_bar(ROUNDS, "global search", progress) as bar:
        bar.update(int(state["round"]))
        for turn in range(int(state["round"]), ROUNDS):
            labels = np.array([[seed, turn, island, steps] for island in range(ISLANDS)], np.int32).T
            job = chains, labels, np.full(ISLANDS, temperatures[turn])
            parts = [tuple(x[..., i : i + runner.lanes] for x in job) for i in range(0, ISLANDS, runner.lanes)]
            moved, energy, found, found_costs = (
                np.concatenate(field)[:ISLANDS] for field in zip(*overlapped(runner.tiled, parts), strict=True)
            )
            best, costs = _best_per_configuration(
                problem, space, np.hstack([best, *found]), np.hstack([costs, *found_costs])
            )
            cooling = 1 / temperatures[turn + 1] - 1 / temperatures[turn]
            weights = np.exp(-float(cooling) * (energy - energy.min(1, keepdims=True))).cumsum(1)
            marks = (np.random.default_rng([seed, turn]).random() + np.arange(CHAINS)) / CHAINS
            chains = np.stack(
                [x[:, np.searchsorted(w, marks * w[-1])] for x, w in zip(moved, weights, strict=True)], -1
            )
            checkpoint.save("population", round=turn + 1, chains=chains, best=best, costs=costs)
            bar.update()
    return costs, choices_batch(problem, space, best), ISLANDS * CHAINS * ROUNDS * steps
