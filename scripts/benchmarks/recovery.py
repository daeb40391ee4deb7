"""How often does a fit decide the gates that generated the data, and how often is it wrong?

    python scripts/benchmarks/recovery.py [PROBLEM ...] [--seeds 0:6] [--recipes NAME,...]
    python scripts/benchmarks/recovery.py --sampling

The problems are the paper's four ODE clocks, simulated stochastically; planted Boolean circuits of four genes;
two further ODE clocks sampled as a lab would; and those two fitted with a circuit that has one wrong edge.
Seeds from 100 up were used in development; the default seeds were not.
"""

import argparse
import warnings
from collections.abc import Iterable
from functools import cache
from itertools import permutations
from typing import Any, NamedTuple

import jax
import numpy as np
from common import GENERATING, heading, noisy_record, plant_clock, row
from lab_clocks import CLOCKS, circuit_of, lab_record
from tqdm import tqdm

import gpuclock as gc
from gpuclock._core.circuit import gate_kinds, gate_meanings

TRUE_CIRCUITS = [*GENERATING, "planted-0", "planted-1", *CLOCKS]
WRONG_CIRCUITS = ["extra-edge", "moved-edge"]
SEARCH: dict[str, Any] = {"thresholds": "0.2:0.8:0.06", "candidates": 20_000, "progress": False}
CYCLE = "LD12:12"
SAMPLINGS = [(48, 2), (48, 4), (48, 6), (24, 2), (24, 4)]  # hours in all, and between samples


class Recipe(NamedTuple):
    knockouts: bool  # one of each gene, in the free run
    strict: bool


RECIPES = {
    "knockouts-strict": Recipe(knockouts=True, strict=True),
    "knockouts": Recipe(knockouts=True, strict=False),
    "wild-type-strict": Recipe(knockouts=False, strict=True),
}


class Case(NamedTuple):
    circuit: gc.Circuit
    truth: (
        str  # per gate: 0 or 1; ! if any call is wrong, as for an edge that does not exist; ? if none is right or wrong
    )
    records: list[gc.Record]
    delays: dict[str, float] | None = None  # the true ones, where the data come from a Boolean model


def paper_case(name: str, seed: int) -> Case:
    circuit = gc.load_model(name)
    records = gc.ode.generate(name, [CYCLE, circuit.free_run], knockouts=circuit.genes, seed=seed)
    # The two isoforms of 2-loop Neurospora repress through their sum, which is neither AND nor OR.
    return Case(circuit, "0011?" if name == "neurospora-2loop" else GENERATING[name], records)


def planted_case(name: str, seed: int) -> Case:
    circuit, truth = cache(plant_clock)(4, int(name.removeprefix("planted-")))
    plans = [(CYCLE, None), ("DD", None), *(("DD", gene) for gene in circuit.genes)]
    records = [noisy_record(circuit, truth, light, [seed, place], gene) for place, (light, gene) in enumerate(plans)]
    return Case(circuit, truth.gates, records, truth.delays)


def lab_case(name: str, seed: int, edges: list[tuple[str, str]] | None = None) -> Case:
    """By default the circuit has the clock's own edges."""
    clock, rng = CLOCKS[name], np.random.default_rng(seed)
    signs = {(source, target): str(int(represses)) for source, target, represses in clock.edges}
    circuit = circuit_of(clock.genes, edges or list(signs))
    plans = [(CYCLE, None), ("DD", None), *(("DD", gene) for gene in clock.genes)]
    truth = {f"{edge.source} -> {edge.target}": signs.get((edge.source, edge.target), "!") for edge in circuit.edges}
    for gene in clock.genes:
        inputs = [(edge.source, gene) for edge in circuit.edges if edge.target == gene]
        truth[f"inputs of {gene}"] = "1" if all(edge in signs for edge in inputs) else "!"
    gates = "".join(truth[governs.partition(" (")[0]] for governs, *_ in gate_meanings(circuit))
    return Case(circuit, gates, [lab_record(name, light, gene, rng) for light, gene in plans])


def wrong_case(name: str, seed: int) -> Case:
    """A lab clock, fitted with an edge that it lacks: besides its own, or in the place of one into the same gene."""
    clock, rng = list(CLOCKS)[seed % len(CLOCKS)], np.random.default_rng([seed, 1])
    edges = [(source, target) for source, target, _ in CLOCKS[clock].edges]
    absent = [pair for pair in permutations(CLOCKS[clock].genes, 2) if pair not in edges]
    wrong = absent[rng.integers(len(absent))]
    if name == "moved-edge":
        edges.remove(next(edge for edge in edges if edge[1] == wrong[1]))
    return lab_case(clock, seed, [*edges, wrong])


def make_case(name: str, seed: int) -> Case:
    if name in GENERATING:
        return paper_case(name, seed)
    if name in CLOCKS:
        return lab_case(name, seed)
    return wrong_case(name, seed) if name in WRONG_CIRCUITS else planted_case(name, seed)


def fit_case(case: Case, recipe: Recipe, seed: int) -> gc.Result:
    records = [record for record in case.records if recipe.knockouts or not record.mutant]
    return gc.fit(case.circuit, records, strict=recipe.strict, seed=seed, **SEARCH)


class Tally(NamedTuple):
    """Counts for one fit, or summed over several."""

    fits: int
    all_right: int  # fits whose described model has every true gate right
    signs: int  # of edges that exist
    leaning_rightly: int
    signs_decided: int
    signs_wrong: int  # decided, on any edge
    joins: int
    joins_decided: int
    joins_wrong: int
    narrow: int
    narrow_wrongly: int
    delays: int  # whose true value is known, and whose gene has its gates right
    covered: int


def _covered(case: Case, result: gc.Result) -> list[bool]:
    if case.delays is None or result.described.gates != case.truth:
        return []
    return [each.low <= case.delays[each.delay] <= each.high for each in result.confidence.delays]


def tally(case: Case, result: gc.Result) -> Tally:
    confidence, kinds = result.confidence, gate_kinds(case.circuit)
    words = [dict(zip("01", pair, strict=True)) for _, *pair in gate_meanings(case.circuit)]
    truths = [own.get(true, true) for own, true in zip(words, case.truth, strict=True)]
    calls = [
        (kind, call, true) for kind, call, true in zip(kinds, confidence.gates, truths, strict=True) if true != "?"
    ]

    def counts(kind: str) -> tuple[int, int, int]:
        """How many are real, how many of those are decided, and how many of all are decided wrongly."""
        own = [(call, true) for each, call, true in calls if each == kind]
        real = [call for call, true in own if true != "!"]
        wrong = sum(call.verdict == "decided" and call.value != true for call, true in own)
        return len(real), sum(call.verdict == "decided" for call in real), wrong

    (signs, *decided_signs), joins = counts("sign"), counts("join")
    leaning = sum(
        lean.sign == truths[edge.gate] for edge, lean in zip(case.circuit.edges, confidence.signs, strict=True)
    )
    narrow = [call.value != true for _, call, true in calls if call.verdict == "narrow"]
    all_right = all(true in (bit, "?", "!") for bit, true in zip(result.described.gates, case.truth, strict=True))
    covered = _covered(case, result)
    rest = len(narrow), sum(narrow), len(covered), sum(covered)
    return Tally._make((1, all_right, signs, leaning, *decided_signs, *joins, *rest))


def total(tallies: Iterable[Tally]) -> Tally:
    return Tally(*np.sum(list(tallies), 0).tolist())


def _share(count: int, among: int) -> str:
    return f"{count} of {among} ({count / among:.1%})" if among else "-"


def report(recipe: str, found: dict[str, Tally]) -> None:
    heading(
        recipe,
        "problem",
        "all gates right",
        "signs lean rightly",
        "signs decided",
        "wrong",
        "joins decided",
        "wrong",
        "narrow, wrong",
    )
    everything = total(found.values())
    for name, counts in (found | {"all": everything}).items():
        row(
            name,
            f"{counts.all_right} of {counts.fits}",
            counts.leaning_rightly,
            _share(counts.signs_decided, counts.signs),
            counts.signs_wrong,
            _share(counts.joins_decided, counts.joins),
            counts.joins_wrong,
            f"{counts.narrow_wrongly} of {counts.narrow}",
        )
    print(f"\nTrue delays inside their intervals: {_share(everything.covered, everything.delays)}")


def thinned(record: gc.Record, hours: float, interval: float) -> gc.Record:
    """As if the lab had sampled less often, or stopped sooner."""
    times = record.samples("A").times
    kept = (times <= hours) & (times % interval == 0)
    table = {"time": times[kept]} | {gene: record.samples(gene).values[kept] for gene in record.values}
    return gc.read(table, str(record.light), name=record.name, knockout=record.knockout, scale_as=record.scale_as)


def report_sampling(seeds: range) -> None:
    heading("The repressilator with knockouts, --strict", "hours", "sampled every", "signs decided", "of those, wrong")
    for hours, interval in SAMPLINGS:
        tallies = []
        for seed in seeds:
            case = lab_case("repressilator", seed)
            case = case._replace(records=[thinned(record, hours, interval) for record in case.records])
            tallies.append(tally(case, fit_case(case, RECIPES["knockouts-strict"], seed)))
        counts = total(tallies)
        row(hours, f"{interval} h", _share(counts.signs_decided, counts.signs), counts.signs_wrong)


def report_recovery(problems: list[str], recipes: list[str], seeds: range) -> None:
    tallies = {recipe: {problem: [] for problem in problems} for recipe in recipes}
    for problem in problems:
        jax.clear_caches()
        for seed in tqdm(seeds, problem, leave=False, disable=None):
            case = make_case(problem, seed)
            for recipe, found in tallies.items():
                found[problem].append(tally(case, fit_case(case, RECIPES[recipe], seed)))
    for recipe, found in tallies.items():
        report(recipe, {problem: total(each) for problem, each in found.items()})


if __name__ == "__main__":
    problems = [*TRUE_CIRCUITS, *WRONG_CIRCUITS]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", default=problems, help=", ".join(problems))
    parser.add_argument("--seeds", default="0:6", metavar="FIRST:END")
    parser.add_argument("--recipes", default=",".join(RECIPES), help="by default all: %(default)s")
    parser.add_argument("--sampling", action="store_true", help="instead, see how few samples are too few")
    options = parser.parse_args()
    warnings.simplefilter("ignore", gc.DataWarning)
    chosen = range(*map(int, options.seeds.split(":")))
    if options.sampling:
        report_sampling(chosen)
    else:
        report_recovery(options.problems, options.recipes.split(","), chosen)
