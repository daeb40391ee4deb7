"""How well do refined models predict experiments that were left out of the fit?

    python scripts/benchmarks/held_out.py [PROBLEM ...] [--switched] [--noise 0.15] [--no-refine] [--seed 0]

Every problem goes through `fit`, `ode.refine` and `predict` with their defaults. The score is the mean correlation
per gene, and the baseline repeats the wild-type training record with the most similar light. Simulated clocks are
scored against their true levels, over the genes that are not flat; TiMet is scored against its measurements.
A second table has the bands of further experiments.
A third counts the true peak times and free-running periods that lie inside their 90% ranges.
`noise` is a simulated study in which every value is random. TiMet is looked for under --data.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import simulated_clocks as simulated
from common import add_data_option, heading, row
from simulated_clocks import Experiment

import gpuclock as gc
from gpuclock._core.light import Light
from gpuclock._evidence.skill import baseline_prediction, mean_correlation, nearest_wild_type

TIMET_COLUMNS = {"CL": "CCA1", "P97": "PRR7", "P51": "TOC1", "EL": "ELF4"}
TIMET_PROBLEMS = {"timet": None, "timet-lhycca1": "lhycca1", "timet-toc1": "toc1"}
FURTHER = ("LD6:18", "LD20:4", "LD10:10", "LD24:24", "LD3:6:3:12")
FINE = 0.05  # hours between the points at which a true peak is looked for
FLAT = 0.02  # of a gene's range in the first training record


class Problem(NamedTuple):
    circuit: gc.Circuit
    training: list[gc.Record]
    tests: list[gc.Record]
    exact: bool  # the tests hold true levels, which the bands should cover


def simulated_problem(name: str, seed: int, switched: bool, noise: float) -> Problem:
    truth, circuit = simulated.clock(name)
    training, tests = simulated.experiments(circuit)
    levels = {experiment: simulated.levels(truth, experiment, switched) for experiment in [*training, *tests]}
    least = {gene: FLAT * np.ptp(values) for gene, values in levels[training[0]].items()}
    records = []
    for test in tests:
        moving = {g: v for g, v in levels[test].items() if np.ptp(v) > least[g] and g not in test.knockout}
        times = np.arange(0, test.hours + 0.1, simulated.INTERVAL)
        records.append(gc.Record(times, moving, Light.parse(test.light), test.name, test.knockout))
    measured = [simulated.measure(levels[e], e, circuit.free_run, seed, noise) for e in training]
    return Problem(circuit, measured, records, True)


def noise_problem(seed: int) -> Problem:
    circuit = gc.load_model("neurospora-2loop")

    def record(experiment: Experiment) -> gc.Record:
        flat = np.ones(round(experiment.hours / simulated.INTERVAL) + 1)
        return simulated.measure(dict.fromkeys(circuit.genes, flat), experiment, circuit.free_run, seed)

    training, tests = simulated.experiments(circuit)
    return Problem(circuit, [*map(record, training)], [*map(record, tests)], False)


def timet_problem(folder: Path, left_out: str | None) -> Problem:
    """The four-group study, and the three records that it leaves out; or the study less one of its mutants."""
    circuit = gc.load_model(folder / "four_groups_circuit.toml")
    records = gc.load_study(folder / "four_groups.toml", circuit)
    tests = [record for record in records if record.name == left_out]
    unseen = [
        ("6:18", "WT_LD6_18.csv", "LD6:18", ()),
        ("18:6", "WT_LD18_6.csv", "LD18:6", ()),
        ("prr79", "prr79_LD_LL.csv", "LD12:12,LL@24", ("P97",)),
    ]
    for name, file, light, lost in () if left_out else unseen:
        tests.append(
            gc.read(folder / file, light, model=circuit, columns=TIMET_COLUMNS, log=True, knockout=lost, name=name)
        )
    return Problem(circuit, [record for record in records if record.name != left_out], tests, False)


def scores(problem: Problem, result: gc.Result, seed: int, switched: bool, refine: bool) -> Iterator[list[str]]:
    """A row of the table for each test."""
    model = gc.ode.refine(result, seed=seed, progress=False)[0].model if refine else None
    for test in problem.tests:
        experiment = Experiment(str(test.light), test.times[-1], test.knockout)
        source = nearest_wild_type(test, problem.training)
        assert source is not None
        one = simulated.levels(model, experiment, switched) if model else {}
        hours = np.arange(0, experiment.hours + 0.1, simulated.INTERVAL)
        refined = {gene: np.interp(test.times, hours, values) for gene, values in one.items()}
        many = gc.predict(
            result, experiment.light, knockout=test.knockout, hours=experiment.hours, seed=seed, progress=False
        )
        mean, low, high = (
            {gene: np.interp(test.times, many.times, values) for gene, values in curves.items()}
            for curves in (many.levels, many.low, many.high)
        )
        test = replace(test, values={gene: test.values[gene] for gene in mean if gene in test.values})
        held = np.mean([(low[gene] <= values) & (values <= high[gene]) for gene, values in test.values.items()])
        guesses = baseline_prediction(source, test), refined, mean
        correlations = [f"{mean_correlation(test, guess):.3f}" if guess else "" for guess in guesses]
        covered = f"{held:.0%}" if problem.exact else ""
        yield [test.name, *correlations, covered, "yes" if many.known else "no"]


def further_bands(name: str, result: gc.Result, seed: int, switched: bool) -> Iterator[str]:
    """For each of `FURTHER`, and for a knock-down, the share of the truth in the band; in brackets if it is doubted."""
    truth, circuit = simulated.clock(name)
    halved = {circuit.genes[0]: 0.5}
    for light, knockdown in [*((light, {}) for light in FURTHER), ("LD12:12", halved)]:
        many = gc.predict(result, light, knockdown=knockdown, hours=48, seed=seed, progress=False)
        levels = simulated.levels(truth, Experiment(light, 48), switched, knockdown=knockdown)
        low, high = (np.array([curves[gene][::4] for gene in many.levels]) for curves in (many.low, many.high))
        true = np.array([levels[gene] for gene in many.levels])
        share = f"{np.mean((low <= true) & (true <= high)):.0%}"
        yield share if many.known else f"({share})"


def ranges(name: str, result: gc.Result, seed: int, switched: bool) -> list[str]:
    """How a simulated wild type's peaks in unseen photoperiods, and its free-running period, compare with the truth."""
    truth, circuit = simulated.clock(name)
    errors, inside = [], []
    for test in simulated.experiments(circuit)[1]:
        if test.knockout:
            continue
        last_day = {
            gene: values[-round(24 / FINE) - 1 : -1]
            for gene, values in simulated.levels(truth, Experiment(test.light, 120), switched, FINE).items()
        }
        for gene, phase in gc.predict(result, test.light, seed=seed, progress=False).phases.items():
            error = (FINE * last_day[gene].argmax() - phase.value + 12) % 24 - 12
            errors.append(abs(error))
            inside.append(phase.low <= phase.value + error <= phase.high)
    period = gc.predict(result, seed=seed, progress=False).period
    true_period = gc.ode.rhythm(truth, circuit.free_run).period
    return [f"{sum(inside)} of {len(inside)}", f"{np.median(errors):.1f}", str(period), f"{true_period:.1f}"]


def make_problem(name: str, seed: int, switched: bool, noise: float, timet: Path) -> Problem:
    if name in TIMET_PROBLEMS:
        return timet_problem(timet, TIMET_PROBLEMS[name])
    return noise_problem(seed) if name == "noise" else simulated_problem(name, seed, switched, noise)


def main() -> None:
    everything = [*simulated.NAMES, "noise", *TIMET_PROBLEMS]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=", ".join(everything))
    parser.add_argument("--switched", action="store_true", help="start simulated records from a wild type in 12:12")
    parser.add_argument("--noise", type=float, default=simulated.NOISE, help="of the simulated measurements")
    parser.add_argument("--no-refine", action="store_true", help="score only `predict`")
    parser.add_argument("--seed", type=int, default=0, help="of the noise and of the fits")
    add_data_option(parser)
    options = parser.parse_args()
    timet = options.data / "real" / "timet"
    if unknown := set(options.problems) - set(everything):
        parser.error(f"unknown problems: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", gc.DataWarning)
    columns = "problem", "left out", "baseline", "`refine`", "`predict`", "in the band", "known"
    heading("Mean correlation per gene on experiments left out of the fit", *columns)
    band_rows, range_rows = [], []
    for name in options.problems or everything:
        if name in TIMET_PROBLEMS and not timet.is_dir():
            print(f"Skipped {name}: {timet} is absent. Give --data.")
            continue
        problem = make_problem(name, options.seed, options.switched, options.noise, timet)
        result = gc.fit(problem.circuit, problem.training, progress=False)
        for cells in scores(problem, result, options.seed, options.switched, not options.no_refine):
            row(name, *cells)
        if problem.exact:
            band_rows.append([name, *further_bands(name, result, options.seed, options.switched)])
            range_rows.append([name, *ranges(name, result, options.seed, options.switched)])
    heading("In the band; in brackets where not known", "problem", *FURTHER, "first gene halved")
    for cells in band_rows:
        row(*cells)
    heading("90% ranges", "problem", "peaks in range", "median error (h)", "free-running period", "true period (h)")
    for cells in range_rows:
        row(*cells)


if __name__ == "__main__":
    main()
