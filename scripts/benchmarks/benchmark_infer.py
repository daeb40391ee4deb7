"""Judge `gpuclock.infer`, always with its defaults, beside lagged correlation.

    python scripts/benchmarks/benchmark_infer.py WHAT

known [SET...]   public sets whose wiring is known
simulated        random networks, with the false-discovery rate
clocks           small, tightly coupled clocks with known equations
meaningless      how often noise and unrelated rhythms get a call
timet            the called edges of the plant clock, beside the known ones
"""

import argparse
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import simulated_clocks
import simulated_networks
from common import add_data_option
from scipy.stats import rankdata

import gpuclock as gc
from gpuclock._core import cutoffs
from gpuclock._network.run import FEWEST_SURROGATES, gene_null, make_network_problem

Truth = dict[tuple[str, str], int]  # the sign of each true edge; 0 where it is not known


class Marks(NamedTuple):
    auroc: float
    precision: float
    lagged_auroc: float
    lagged_precision: float
    chance: float
    signs: float
    called: int
    false: int
    on_timing: int


def auroc(scores: np.ndarray, true: np.ndarray) -> float:
    return float((rankdata(scores)[true].mean() - (true.sum() + 1) / 2) / (~true).sum())


def average_precision(scores: np.ndarray, true: np.ndarray) -> float:
    """The mean precision at each true edge. Tied edges are taken all at once."""
    reached = rankdata(-scores, "max")[true]
    return float(np.mean(rankdata(reached, "max") / reached))


def lagged_correlation(records: Sequence[gc.Record], edges: pd.DataFrame) -> np.ndarray:
    """The size of the correlation between a source and its target one sample later, over all records."""
    tables = [pd.DataFrame(dict(record.values)) for record in records]
    before = pd.concat([table.iloc[:-1] for table in tables], ignore_index=True)
    after = pd.concat([table.iloc[1:] for table in tables], ignore_index=True)
    correlations = pd.concat({"before": before, "after": after}, axis=1).corr().loc["before", "after"].abs()
    return np.nan_to_num([correlations.at[pair] for pair in zip(edges["source"], edges["target"], strict=True)])


def mark(records: Sequence[gc.Record], truth: Truth) -> Marks:
    edges = gc.infer(list(records), progress=False).edges
    pairs = list(zip(edges["source"], edges["target"], strict=True))
    true = np.array([pair in truth for pair in pairs])
    signs = np.array([truth.get(pair, 0) for pair in pairs])
    scores, called, lagged = np.array(edges["score"]), np.array(edges["called"]), lagged_correlation(records, edges)
    return Marks(
        auroc=auroc(scores, true),
        precision=average_precision(scores, true),
        lagged_auroc=auroc(lagged, true),
        lagged_precision=average_precision(lagged, true),
        chance=float(true.mean()),
        signs=float(np.mean((np.array(edges["sign"]) == signs)[signs != 0])) if signs.any() else np.nan,
        called=int(called.sum()),
        false=int(np.sum(called & ~true)),
        on_timing=int(np.sum(called & np.array(edges["basis"] == "timing"))),
    )


def print_table(rows: Iterable[tuple[str, list[Marks]]]) -> None:
    counts = "Runs with calls | Called | False | On timing"
    print(f"| Set | Runs | infer | Lagged correlation | Chance | Signs right | {counts} |")
    print("|---" * 10 + "|")
    for name, runs in rows:
        mean = Marks(*np.mean(runs, axis=0))
        signs = "" if np.isnan(mean.signs) else f"{mean.signs:.0%}"
        print(
            f"| {name} | {len(runs)} | {mean.auroc:.2f} / {mean.precision:.2f} "
            f"| {mean.lagged_auroc:.2f} / {mean.lagged_precision:.2f} | {mean.chance:.2f} | {signs} "
            f"| {sum(run.called > 0 for run in runs)} | {sum(run.called for run in runs)} "
            f"| {sum(run.false for run in runs)} | {sum(run.on_timing for run in runs)} |",
            flush=True,
        )


def _studies(folder: Path) -> Iterator[tuple[str, list[gc.Record]]]:
    """A folder's runs, each under the name of its row in the table."""
    name = re.sub(r"(?<=-10|ype)-\d$", "", folder.name)
    paths = sorted(folder.glob("series-*.csv"), key=lambda path: int(path.stem.split("-")[1]))
    records = [gc.read(path, time_unit="h") for path in paths]  # the unit makes no difference without light
    yield from ((name, [record]) for record in records) if name == "millar10-hi" else [(name, records)]
    if (folder / "experiments.csv").exists():
        conditions = pd.read_csv(folder / "experiments.csv").fillna("")
        told = zip(paths, conditions["light"], conditions["knockout"], strict=True)
        yield f"{name}, told of light and knockouts", [gc.read(p, light, knockout=k.split()) for p, light, k in told]


def known(networks: Path, names: Sequence[str]) -> None:
    cases = defaultdict(list)
    for folder in sorted(networks.iterdir()):
        if not names or any(folder.name.startswith(name) for name in names):
            rows = pd.read_csv(folder / "truth.csv").itertuples(index=False)
            truth = {(source, target): {"+": 1, "-": -1}.get(sign, 0) for source, target, sign in rows}
            for name, records in _studies(folder):
                cases[name].append((records, truth))
    print_table((name, [mark(*case) for case in runs]) for name, runs in cases.items())


def simulated(seeds: range) -> None:
    def marked(case: simulated_networks.Case) -> Marks:
        truth = {(f"G{s + 1}", f"G{t + 1}"): int(case.signs[s, t]) for s, t in np.argwhere(case.signs)}
        return mark(case.records, truth)

    print_table((kind.__name__, [marked(kind(seed)) for seed in seeds]) for kind in simulated_networks.NETWORKS)


def clocks(seeds: range) -> None:
    """The training records of `held_out.py`, with fresh noise for each seed."""

    def runs(name: str) -> list[Marks]:
        model, circuit = simulated_clocks.clock(name)
        training, _ = simulated_clocks.experiments(circuit)
        levels = {experiment: simulated_clocks.levels(model, experiment) for experiment in training}
        truth = {(edge.source, edge.target): 0 for edge in circuit.edges}
        studies = ([simulated_clocks.measure(levels[e], e, circuit.free_run, seed) for e in training] for seed in seeds)
        return [mark(records, truth) for records in studies]

    # In the Neurospora clocks every ordered pair is an edge, or there is only one gene.
    print_table((name, runs(name)) for name in simulated_clocks.NAMES if not name.startswith("neurospora"))


def calls_any(records: list[gc.Record]) -> bool:
    """Nothing is called unless the null is rejected, and that part alone is much quicker."""
    if (
        gene_null(make_network_problem(records, (), ()), FEWEST_SURROGATES, 0, lambda _: None).overall
        > cutoffs.GLOBAL_SIGNIFICANCE
    ):
        return False
    return bool(np.any(gc.infer(records, progress=False).edges["called"]))


def meaningless(seeds: range) -> None:
    print("| Data | Runs | Runs with calls |\n|---|---|---|")
    for kind in simulated_networks.MEANINGLESS:
        print(f"| {kind.__name__} | {len(seeds)} | {sum(calls_any(kind(seed)) for seed in seeds)} |", flush=True)


def timet(folder: Path) -> None:
    mutants = {"col0": [], "lhycca1": ["LHY", "CCA1"], "prr79": ["PRR7", "PRR9"], "toc1": ["TOC1"]}
    records = [
        gc.read(folder / f"{name}_LD_LL.csv", "LD12:12,LL@24", knockout=genes) for name, genes in mutants.items()
    ]
    records += [gc.read(folder / f"WT_LD{h}_{24 - h}.csv", f"LD{h}:{24 - h}", periodic=True) for h in (6, 8, 12, 18)]
    network = gc.infer(records)
    print(network, end="\n\n")

    circuit = gc.load_model("arabidopsis-4group")
    group = {gene: name for name, genes in circuit.columns.items() for gene in genes}
    words = {"0": "activates", "1": "represses", "x": "sign left free"}
    wired = {(edge.source, edge.target): words[circuit.pattern[edge.gate]] for edge in circuit.edges}
    print("| Called | Probability | In `arabidopsis-4group` |\n|---|---|---|")
    for edge in network.edges.query("called").to_dict("records"):
        groups = group.get(edge["source"], ""), group.get(edge["target"], "")
        there = wired.get(groups, "no edge") if all(groups) else "gene not in the circuit"
        verb = "activates" if edge["sign"] > 0 else "represses"
        print(f"| {edge['source']} {verb} {edge['target']} | {edge['probability']:.2f} | {there} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["known", "simulated", "clocks", "meaningless", "timet"])
    parser.add_argument("sets", nargs="*", help="the beginnings of the folders' names; by default all")
    parser.add_argument("--runs", type=int, default=10, help="of each simulated kind")
    parser.add_argument("--first", type=int, default=200, help="seed; those under 200 were used in development")
    add_data_option(parser)
    options = parser.parse_args()
    folders = {"known": options.data / "networks", "timet": options.data / "real" / "timet"}
    if options.what in folders and not folders[options.what].is_dir():
        parser.error(f"{folders[options.what]} is absent. Give --data; scripts/README.md says what it must hold.")
    seeds = range(options.first, options.first + options.runs)
    warnings.simplefilter("ignore", gc.DataWarning)
    parts = {
        "known": lambda: known(folders["known"], options.sets),
        "simulated": lambda: simulated(seeds),
        "clocks": lambda: clocks(seeds),
        "meaningless": lambda: meaningless(seeds),
        "timet": lambda: timet(folders["timet"]),
    }
    parts[options.what]()


if __name__ == "__main__":
    main()
