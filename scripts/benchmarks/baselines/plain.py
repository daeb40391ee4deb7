"""The obvious ways to do it: pybde, and one step at a time under `vmap` and `scan`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpuclock._boolean.kernels.bits import unpack
from gpuclock._boolean.kernels.cost import from_counts
from gpuclock._boolean.problem import Problem
from gpuclock._core.light import Light


def pybde_states(problem: Problem, batch: Any, light: Light, steps: int) -> np.ndarray:
    """[candidate, time, gene], from an all-OFF history.

    pybde never returns from a zero delay, so a light delay of 0 is given as a whole day.
    """
    from pybde import BDESolver, BooleanTimeSeries

    wiring, edges, lead = problem.wiring, len(problem.delays), 24.0
    end, out = lead + steps * problem.step, []
    for i in range(batch.gates.shape[1]):
        gates = (-batch.gates[:, i].astype(int)).tolist()

        def rules(delayed: list[list[bool]], lit: list[list[bool]], gates: list[int] = gates) -> list[bool]:
            """pybde gives every gene and every light at every delay."""
            outputs = []
            for gene, rule in enumerate(wiring.rules):
                inputs = [-delayed[e][wiring.sources[e]] for e in rule.edges]
                lights = [-lit[edges + k][k] for k in rule.lights]
                outputs.append(bool(wiring.output(gene, inputs, lights, gates)))
            return outputs

        history = [BooleanTimeSeries([0], [False], lead) for _ in wiring.rules]
        inputs = [
            BooleanTimeSeries([0, *light.switches(0, end, k.pulse).tolist()], [True], end)
            for k in problem.circuit.lights
        ]
        delays = [hours or 24.0 for hours in problem.parameters(batch, i).delays.values()]
        solved: Any = BDESolver(rules, delays, history, inputs).solve(end)
        times = lead + problem.step * (np.arange(steps) + 0.5)
        out.append([np.array(series.y)[np.searchsorted(series.t, times) - 1] for series in solved])
    return np.array(out).transpose(0, 2, 1)


def stepwise_simulator(problem: Problem, drive: Any, steps: int) -> Callable[[Any], Any]:
    """Gives [candidate, time, gene]. Like pybde, it needs every regulatory delay to be at least a step."""
    wiring, lights = problem.wiring, [jnp.asarray(unpack(table.T, steps)) for table in drive.lights]

    def one(batch: Any) -> Any:
        def step(past: Any, t: Any) -> tuple[Any, Any]:
            inputs = [past[(t - batch.delays[e]) % len(past), s] for e, s in enumerate(wiring.sources)]
            lit = [table[batch.lights[k], t] for k, table in enumerate(lights)]
            now = jnp.stack(
                [
                    wiring.output(g, [inputs[e] for e in rule.edges], [lit[k] for k in rule.lights], batch.gates == 1)
                    for g, rule in enumerate(wiring.rules)
                ]
            )
            return past.at[t % len(past)].set(now), now

        return jax.lax.scan(step, jnp.zeros((problem.history, len(wiring.rules)), bool), jnp.arange(steps))[1]

    return jax.jit(jax.vmap(one, 1))


def unpacked_scorer(problem: Problem) -> Callable[[Any], Any]:
    """One Boolean per sample, under `vmap`."""
    wiring, samples = problem.wiring, problem.samples[0]
    data: Any = problem.packed
    genes, lights = ([jnp.asarray(unpack(table, samples)) for table in tables] for tables in (data.genes, data.lights))

    def one(batch: Any) -> Any:
        total = 0
        for g, rule in enumerate(wiring.rules):
            inputs = [
                genes[wiring.sources[e]][batch.thresholds[wiring.sources[e]], batch.delays[e]] for e in rule.edges
            ]
            predicted = wiring.output(g, inputs, [lights[k][batch.lights[k]] for k in rule.lights], batch.gates == 1)
            observed = genes[g][batch.thresholds[g], 0]
            total += from_counts(
                problem.cost,
                jnp.int32(samples),
                observed.sum(),
                predicted.sum(),
                (observed & predicted).sum(),
                data.unit,
            )
        return total

    return jax.jit(jax.vmap(one, 1))
