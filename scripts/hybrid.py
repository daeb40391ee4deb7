"""Does a Boolean fit make ODE fitting succeed more often than random starts do?

    python scripts/hybrid.py [MODEL ...] [--starts 16]

For each synthetic problem, the best viable Boolean clock gives a smooth model, which is fitted from
  boolean   that clock's delays and thresholds, and scattered copies of them;
  random    the same gates, with delays and thresholds drawn uniformly from the search space;
  blind     random gates as well, which is what is left without any Boolean fit.
The random arms get extra steps worth the warm time of the Boolean fit, so the compute is equal. The held-out
photoperiod is LD8:16: each model's entrained day against the generating ODE's, both scaled to [0, 1].
"""

import argparse
import time
import warnings

import numpy as np
from common import GENERATING, heading, row, synthetic_records

import gpuclock as gc
from gpuclock._verbs.result import fit_of
from gpuclock.ode._refine import STEPS, Refinery, scattered

HELD_OUT = "LD8:16"


def random_candidate(circuit: gc.Circuit, gates: str | None, rng: np.random.Generator) -> gc.Parameters:
    while True:
        delays = rng.uniform(0, circuit.period, len(circuit.delay_names))
        if all(delays[list(cycle)].sum() <= circuit.period for cycle in circuit.cycles):
            break
    for k, light in enumerate(circuit.lights, len(circuit.edges)):
        delays[k] = rng.uniform(light.min_delay, 24 if light.max_delay is None else light.max_delay)
    return gc.Parameters(
        gates or "".join(map(str, rng.integers(0, 2, len(circuit.pattern)))),
        dict(zip(circuit.delay_names, delays.tolist(), strict=True)),
        dict(zip(circuit.genes, rng.uniform(0.2, 0.8, len(circuit.genes)).tolist(), strict=True)),
    )


def compare(model: str, noise: bool, starts: int, seed: int) -> None:
    records = synthetic_records(model) if noise else gc.ode.generate(model, noise=False)
    gc.fit(model, records, progress=False)
    began = time.perf_counter()
    result = gc.fit(model, records, progress=False)
    boolean_seconds = time.perf_counter() - began
    refinery, rng, clock = Refinery(fit_of(result).problem), np.random.default_rng(seed), result.clocks[0]
    truth = np.array(list(gc.ode.entrain(model, HELD_OUT).genes.values())).T[:-1:5]
    truth = (truth - truth.min(0)) / np.ptp(truth, axis=0)
    arms = {
        "boolean": scattered(result.model, clock, starts, rng),
        "random": [random_candidate(result.model, clock.gates, rng) for _ in range(starts)],
        "blind": [random_candidate(result.model, None, rng) for _ in range(starts)],
    }
    refinery.descend(*refinery.seeds(arms["boolean"]), 0, False)
    steps = STEPS
    for arm, candidates in arms.items():
        raw, shape = refinery.seeds(candidates)
        began = time.perf_counter()
        raw = refinery.descend(raw, shape, steps, False)
        seconds = time.perf_counter() - began
        refined = refinery.assess(result, candidates, raw, shape)
        day = refinery.run_on(raw, shape, refinery.ends(raw, shape), HELD_OUT)[0][-len(truth) - 1 : -1]
        day = (day - day.min(0)) / np.maximum(np.ptp(day, axis=0), 1e-9)
        squares = ((day - truth[..., None]) ** 2).mean((0, 1))
        best = min(range(starts), key=lambda i, r=refined: (not r[i].viable, r[i].loss))
        row(
            f"{model}{'' if noise else ', noise-free'} ({clock.gates})",
            arm,
            steps,
            f"{sum(r.viable for r in refined)} of {starts}",
            f"{refined[best].r_squared:.3f}",
            f"{1 - squares[best] / truth.var(0).mean():.3f}",
            f"{np.sqrt(squares[best]):.3f}",
            f"{np.median(np.sqrt(squares)):.3f}",
        )
        if arm == "boolean":
            steps = round(STEPS * (1 + boolean_seconds / seconds))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", metavar="MODEL", default=list(GENERATING))
    parser.add_argument("--starts", type=int, default=16)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", gc.DataWarning)
    heading(
        "The best start is the viable one with the least training loss",
        "problem",
        "starts",
        "steps",
        "viable",
        "best: R²",
        "best: held-out R²",
        "best: held-out RMSE",
        "median held-out RMSE",
    )
    for name in options.models:
        for noisy in (True, False)[: 1 + name.startswith("neurospora")]:
            compare(name, noisy, options.starts, options.seed)
