"""What a candidate predicts for the records, sample by sample."""

from typing import Any

import jax
import numpy as np

from .._kernels.bits import ONES, Batch, unpack
from .._kernels.simulate import replayed
from .._model.circuit import Parameters
from .._runtime.runner import Runner
from .problem import Problem


def open_loop(problem: Problem, batch: Batch, gene: int, constant: tuple[int, bool] | None = None) -> np.ndarray:
    """A gene's predicted words [candidate, word], optionally with one edge's regulator held constant."""
    data: Any = problem.packed
    wiring, rule = problem.wiring, problem.wiring.rules[gene]
    inputs = [data.genes[wiring.sources[e]][batch.thresholds[wiring.sources[e]], batch.delays[e]] for e in rule.edges]
    if constant:
        inputs[rule.edges.index(constant[0])] = np.full_like(inputs[0], ONES * constant[1])
    lights = [data.lights[k][batch.lights[k]] for k in rule.lights]
    return wiring.output(gene, inputs, lights, -batch.gates.astype(np.uint32)[..., None]) & data.masks[gene]


def idle_edges(problem: Problem, batch: Batch) -> np.ndarray:
    """[edge, candidate]: holding the regulator ON, or OFF, would change no prediction. A dropped edge is not idle."""
    idle = np.zeros(batch.delays.shape, bool)
    for gene in problem.scored:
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


def gene_fits(problem: Problem, parameters: Parameters) -> dict[str, dict[str, float]]:
    """The open-loop cost of each scored gene: over `all records`, and in each by its name."""
    batch: Any = problem.batch([parameters])
    record = np.concatenate([np.full(p.times.size - problem.history, p.record) for p in problem.pieces])
    names = [r.name for r in problem.records]
    labels = [f"{name} ({r + 1})" if names.count(name) > 1 else name for r, name in enumerate(names)]
    fits = {}
    for g in problem.scored:
        words: Any = (
            problem.packed.masks[g],
            problem.packed.genes[g][batch.thresholds[g, 0], 0],
            open_loop(problem, batch, g)[0],
        )
        scored, observed, predicted = (unpack(w, record.size) for w in words)
        groups = {"all records": scored} | {label: scored & (record == r) for r, label in enumerate(labels)}
        fits[problem.circuit.genes[g]] = {
            label: plain_cost(problem.cost, observed[rows], predicted[rows])
            for label, rows in groups.items()
            if rows.any()
        }
    return fits


def closed_loop_states(problem: Problem, parameters: Parameters) -> list[np.ndarray | None]:
    """Per piece, the simulation [gene, time] that follows its history; None where a cycle has no delay."""
    circuit = problem.circuit
    levels = [np.array([parameters.thresholds[circuit.genes[c]]]) for c in problem.wiring.carriers]
    lights = [np.array([parameters.delays[name]]) for name in circuit.link_delays[len(circuit.edges) :]]
    batch = problem.batch([parameters])
    batch = batch._replace(lights=0 * batch.lights, thresholds=0 * batch.thresholds)
    replay, out = problem.replay(levels, lights)[0], []
    for i, piece in enumerate(problem.pieces):
        one = jax.tree.map(lambda x, i=i: x[i], replay)
        _, words, undefined = Runner(replayed, (problem.wiring,), one, 1, brief=True)(batch)
        out.append(None if undefined[0] else unpack(words[..., 0].T, piece.times.size - problem.history))
    return out
