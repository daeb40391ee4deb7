"""What a candidate predicts for the records, sample by sample."""

from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter

import jax
import numpy as np

from .._core.circuit import Parameters
from .._core.record import record_labels
from .._runtime.runner import Runner
from .kernels.bits import ONES, Batch, unpack
from .kernels.simulate import ONE_BY_ONE, Replayed, reconstructed, replayed
from .problem import Problem


def open_loop(problem: Problem, batch: Batch, gene: int, constant: tuple[int, bool] | None = None) -> np.ndarray:
    """A gene's predicted words [candidate, word], optionally with one edge's regulator held constant."""
    data, wiring = problem.packed, problem.wiring
    rule, inputs = wiring.rules[gene], []
    for e in rule.edges:
        source = wiring.sources[e]
        words = data.genes[source][batch.thresholds[source], batch.delays[e]]
        inputs.append(np.full_like(words, ONES * constant[1]) if constant and constant[0] == e else words)
    lights = [data.lights[k][batch.lights[k]] for k in rule.lights]
    gates = -batch.gates.astype(np.uint32)[..., None]  # each 0 or 1 spread over a word
    return wiring.output(gene, inputs, lights, gates) & data.masks[gene]


def idle_edges(problem: Problem, batch: Batch) -> np.ndarray:
    """[edge, candidate]: holding the regulator ON, or OFF, would change no prediction. A dropped edge is not idle.

    Nor is any edge into a gene that has a hidden regulator, whose bits depend on the candidate.
    """
    idle, wiring = np.zeros(batch.delays.shape, bool), problem.wiring
    for gene in problem.scored:
        if any(wiring.carriers[wiring.sources[e]] in wiring.hidden for e in wiring.rules[gene].edges):
            continue
        predicted = open_loop(problem, batch, gene)
        for e in problem.wiring.rules[gene].edges:
            for value in (False, True):
                idle[e] |= (open_loop(problem, batch, gene, (e, value)) == predicted).all(1)
    for e, keep in enumerate(problem.wiring.keeps):
        if keep is not None:
            idle[e] &= np.asarray(batch.gates[keep]) != 0
    return idle


def plain_cost(cost: str, observed: np.ndarray, predicted: np.ndarray) -> float:
    if cost == "mismatch":
        return float(np.mean(observed != predicted))
    varied = observed.std() > 0 and predicted.std() > 0
    return max(float(1 - np.corrcoef(observed, predicted)[0, 1]) / 2, 0.0) if varied else 0.5


def _samples_by_record(problem: Problem) -> dict[str, np.ndarray]:
    """Which of the scored samples come from each record. Records of one name are told apart by their number."""
    owner = np.concatenate([np.full(piece.times.size - problem.history, piece.record) for piece in problem.pieces])
    labels = record_labels(problem.records)
    return {"all records": np.ones(owner.size, bool)} | {label: owner == r for r, label in enumerate(labels)}


def gene_fits(problem: Problem, parameters: Parameters) -> dict[str, dict[str, float]]:
    """The open-loop cost of each scored gene, before any charge: over `all records`, and in each by its name."""
    problem = with_hidden_genes(problem, parameters)
    batch, data, groups = problem.batch([parameters]), problem.packed, _samples_by_record(problem)
    count, fits = groups["all records"].size, {}
    for gene in problem.scored:
        scored = unpack(np.asarray(data.masks[gene]), count)
        observed = unpack(np.asarray(data.genes[gene][batch.thresholds[gene, 0], 0]), count)
        predicted = unpack(open_loop(problem, batch, gene)[0], count)
        fits[problem.circuit.genes[gene]] = {
            label: plain_cost(problem.cost, observed[rows & scored], predicted[rows & scored])
            for label, rows in groups.items()
            if (rows & scored).any()
        }
    return fits


def _simulated(
    kernel: Callable[..., Replayed], problem: Problem, parameters: Parameters, run_in: int
) -> list[np.ndarray | None]:
    """Per piece, [gene, time] from `run_in` steps before the end of its history; None where a cycle has no delay."""
    circuit = problem.circuit
    # The data are packed for this candidate alone, so its thresholds and light delays are each the only option.
    levels = [np.array([parameters.thresholds[circuit.genes[carrier]]]) for carrier in problem.wiring.carriers]
    lights = [np.array([parameters.delays[name]]) for name in circuit.link_delays[len(circuit.edges) :]]
    replay, _ = problem.replay(levels, lights, run_in)
    batch = problem.batch([parameters])
    batch = batch._replace(lights=0 * batch.lights, thresholds=0 * batch.thresholds)
    states = []
    for place, piece in enumerate(problem.pieces):
        own = jax.tree.map(itemgetter(place), replay)
        _, words, defined, _ = Runner(kernel, (problem.wiring, ONE_BY_ONE), own, 1, brief=True)(batch)
        states.append(unpack(words[..., 0].T, piece.times.size - problem.history + run_in) if defined[0] else None)
    return states


def with_hidden_genes(problem: Problem, parameters: Parameters) -> Problem:
    """The problem with each hidden gene's bits as one candidate reconstructs them from the data."""
    wiring, pieces = problem.wiring, []
    if not wiring.hidden:
        return problem
    unmeasured = [gene for gene, carrier in enumerate(wiring.carriers) if carrier in wiring.hidden]
    for piece, states in zip(
        problem.pieces, _simulated(reconstructed, problem, parameters, problem.run_in), strict=True
    ):
        scaled = piece.scaled.copy()
        if states is not None:
            scaled[unmeasured] = np.where(states[unmeasured, -piece.times.size :], np.inf, -np.inf)
        pieces.append(replace(piece, scaled=scaled))
    return problem.with_pieces(pieces)


def closed_loop_states(problem: Problem, parameters: Parameters) -> list[np.ndarray | None]:
    """Per piece, the simulation [gene, time] that follows its history; None where a cycle has no delay."""
    return _simulated(replayed, with_hidden_genes(problem, parameters), parameters, 0)
