"""How often does a fit find the configuration that generated the data?

    python scripts/recovery.py [PROBLEM ...] [--seeds 0:10] [--jobs 2]

The problems are the four ODE clocks, simulated stochastically, and planted Boolean circuits of four genes.
Seeds from 100 up were used to choose the strict recipe; the default seeds were not.
"""

import argparse
import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from common import GENERATING, heading, noisy_record, plant_clock, row

import gpuclock as gc

PROBLEMS = [*GENERATING, "planted-0", "planted-1"]
CYCLE, PHOTOPERIODS = "LD12:12", ["LD8:16", "LD16:8"]
SEARCH: dict[str, Any] = {"thresholds": "0.2:0.8:0.06", "leaders": 60, "candidates": 100_000, "progress": False}
CAP: dict[str, Any] = {"max_delay": 11.5}


class Outcome(NamedTuple):
    rank: float  # among viable clocks, last among equals; infinite if no viable clock with those gates was found
    right: float  # the share of the first clock's gates that are right
    calls: list[tuple[str, bool]]  # each gate's verdict, and whether the best fit has it wrong


def datasets(problem: str, seed: int) -> tuple[gc.Circuit, str, dict[str, list[gc.Record]]]:
    """The circuit, the generating gates, and the wild type's records with each kind of addition."""
    if problem in GENERATING:
        circuit, gates = gc.load_model(problem), GENERATING[problem]
        cycling, *masked = gc.ode.generate(problem, CYCLE, knockouts=circuit.genes, seed=seed)
        free, *unmasked = gc.ode.generate(problem, circuit.free_run, knockouts=circuit.genes, seed=seed)
        seasons = gc.ode.generate(problem, PHOTOPERIODS, seed=seed)
    else:
        circuit, truth = plant_clock(4, int(problem.removeprefix("planted-")))
        gates, lost = truth.gates, [None, *circuit.genes]
        (cycling, *masked), (free, *unmasked), seasons = (
            [noisy_record(circuit, truth, light, [seed, i, j], gene) for j, (light, gene) in enumerate(plans)]
            for i, plans in enumerate(
                ([(CYCLE, g) for g in lost], [("DD", g) for g in lost], [(p, None) for p in PHOTOPERIODS])
            )
        )
    additions = {"wild type": [], "photoperiods": seasons, "masked": masked, "unmasked": unmasked}
    return circuit, gates, {name: [cycling, free, *more] for name, more in additions.items()}


def outcome(truth: str, ranking: list[tuple[float, str]], result: gc.Result | None = None) -> Outcome:
    ranking = sorted(ranking)
    own = next((cost for cost, gates in ranking if gates == truth), None)
    right = np.mean([a == b for a, b in zip(ranking[0][1], truth, strict=True)]) if ranking else 0.0
    calls = (
        [(c.verdict, a != b) for c, a, b in zip(result.confidence.gates, result.best.gates, truth, strict=True)]
        if result
        else []
    )
    return Outcome(np.inf if own is None else sum(cost <= own + 1e-6 for cost, _ in ranking), float(right), calls)


def trial(problem: str, seed: int) -> dict[str, Outcome]:
    circuit, truth, data = datasets(problem, seed)
    plans = {
        "wild type": ("wild type", {}),
        "wild type, mismatch cost": ("wild type", {"cost": "mismatch"}),
        "wild type, strict": ("wild type", {"strict": True}),
        "cap": ("wild type", CAP),
        "cap, 2 more photoperiods": ("photoperiods", CAP),
        "cap, knockouts in 12:12": ("masked", CAP),
        "cap, free-running knockouts": ("unmasked", CAP),
        "strict, free-running knockouts": ("unmasked", {"strict": True}),
    }
    results = {name: gc.fit(circuit, data[kind], **options, **SEARCH) for name, (kind, options) in plans.items()}
    out = {name: outcome(truth, [(c.cost, c.gates) for c in r.clocks], r) for name, r in results.items()}
    result = results["cap, free-running knockouts"]
    closed = gc.score(circuit, result.records, result.clocks[:20], closed_loop=True, **result.options)
    ranking = list(zip(closed.tolist(), (c.gates for c in result.clocks), strict=False))
    out["cap, free-running knockouts, top 20 by closed loop"] = outcome(truth, [r for r in ranking if r[0] == r[0]])
    refined = gc.ode.refine(result, 5, starts=2, steps=100, progress=False)
    out["cap, free-running knockouts, top 5 by ODE loss"] = outcome(
        truth, [(r.loss, r.configuration.gates) for r in refined]
    )
    print(problem, seed, *(o.rank for o in out.values()), file=sys.stderr, flush=True)
    return out


def trials(problem: str, seeds: range) -> list[dict[str, Outcome]]:
    warnings.simplefilter("ignore", gc.DataWarning)
    jax.clear_caches()
    return [trial(problem, seed) for seed in seeds]


def report(found: dict[str, list[dict[str, Outcome]]]) -> None:
    names = list(next(iter(found.values()))[0])
    heading("Rank among viable clocks: median (times first / times in the first three)", "data and method", *found)
    for name in names:
        ranks = [np.array([t[name].rank for t in runs]) for runs in found.values()]
        row(name, *(f"{np.median(r):g} ({(r == 1).sum()} / {(r <= 3).sum()})".replace("inf", "none") for r in ranks))
    heading(
        "Gates right in the first clock, and wrong calls over all problems",
        "data and method",
        *found,
        "decided, wrong",
        "narrow, wrong",
    )
    for name in names:
        calls = [call for runs in found.values() for t in runs for call in t[name].calls]
        wrong = ([bad for verdict, bad in calls if verdict == kind] for kind in ("decided", "narrow"))
        shares = (f"{np.mean([t[name].right for t in runs]):.0%}" for runs in found.values())
        row(name, *shares, *(f"{sum(w)} of {len(w)}" if w else "-" for w in wrong))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", default=PROBLEMS, help=", ".join(PROBLEMS))
    parser.add_argument("--seeds", default="0:10", metavar="FIRST:END")
    parser.add_argument("--jobs", type=int, default=1, help="problems to run side by side")
    options = parser.parse_args()
    chosen = range(*map(int, options.seeds.split(":")))
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        slowest_first = sorted(options.problems, key=lambda problem: not problem.startswith("arabidopsis"))
        jobs = {problem: pool.submit(trials, problem, chosen) for problem in slowest_first}
        report({problem: jobs[problem].result() for problem in options.problems})
