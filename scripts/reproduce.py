"""Regenerate the content of Figures 2 to 9 and Tables 1 and 2 of Akman et al. 2012.

    python scripts/reproduce.py [--data CONSTANT_LIGHT.csv] [--out out/paper]

The synthetic data are simulated here. The paper's luciferase data are not available, so Figures 8 and 9 and
Table 2 take a constant-light record of CCA1 (or LHY), TOC1, GI and PRR9, and are left out without one.
"""

import argparse
import re
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from benchmarks.common import GENERATING
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import gpuclock as gc
from gpuclock._report.canvas import BLUE, GREY, gene_colours, legend_below, panels, shade_dark, wrapped
from gpuclock._report.plots import draw_bits, draw_scores, structure_plot
from gpuclock._verbs.result import fit_of
from gpuclock.analysis._plots import draw_phases

THREE = "arabidopsis-3loop"
SIGNS = dict(zip(GENERATING, ("01", "0011x", "100110xx", "100110xx01x"), strict=True))
"""The configurations that share each ODE model's pattern of activation and repression."""
PRR_LOOP, CENTRAL_LOOP = "10011011xxx", "100xxxxxxxx"
AMPS = (0.2, 0.4, 0.5, 0.6, 0.8, 1.0, 1.2)


class Paper:
    """The folder that the figures, tables and findings go to."""

    def __init__(self, out: Path) -> None:
        self.out = out
        out.mkdir(parents=True)

    def say(self, line: str) -> None:
        print(line, flush=True)
        with (self.out / "findings.txt").open("a", encoding="utf-8") as findings:
            print(line, file=findings)

    def save(self, figure: Figure, name: str) -> None:
        figure.savefig(self.out / f"figure{name}.png", dpi=100)

    def table(self, columns: dict[str, gc.Parameters], name: str) -> None:
        frame = pd.DataFrame({title: as_column(parameters) for title, parameters in columns.items()})
        # The gates, then the delays, then the thresholds, each in numerical order.
        frame = frame.loc[sorted(frame.index, key=lambda row: (row != "G", row[0] == "T", len(row), row))]
        frame.to_csv(self.out / f"table{name}.csv")
        self.say(f"Table {name}\n{frame.fillna('-').to_string()}")


def as_column(parameters: gc.Parameters) -> dict[str, Any]:
    thresholds = {f"T{number}": level for number, level in enumerate(parameters.thresholds.values(), 1)}
    return {"G": parameters.gates} | parameters.delays | thresholds


def with_the_odes_signs(result: gc.Result) -> list[str]:
    pattern = SIGNS[result.model.name].replace("x", ".")
    return [each.gates for each in result.configurations if re.fullmatch(pattern, each.gates)]


def place(ranked: Sequence[gc.Configuration], gates: str) -> str:
    """A configuration's rank, which ties share."""
    cost = next((each.cost for each in ranked if each.gates == gates), None)
    return "absent" if cost is None else f"{1 + sum(each.cost < cost - 2e-6 for each in ranked)} of {len(ranked)}"


def clock_of(result: gc.Result, gates: str) -> gc.Configuration:
    return result[gates].clock or result[gates]


def scaled(series: np.ndarray) -> np.ndarray:
    return (series - series.min()) / np.ptp(series)


def locking(table: Any) -> dict[str, list[float]]:
    """The median slope of each switch-off from 8 to 16 h, for genes whose number of them does not change."""
    slopes = {}
    for (source, gene), rows in table[table.photoperiod.between(8, 16)].groupby(["source", "gene"]):
        phases = [day.phase.to_numpy() for _, day in rows.groupby("photoperiod")]
        if len(phases) > 1 and len(set(map(len, phases))) == 1:
            steps = np.diff(np.unwrap(phases, period=24, axis=0), axis=0)
            slopes[f"{gene} ODE" if source == "ODE" else gene] = np.median(steps, axis=0).round(1).tolist()
    return slopes


def score_figure(results: dict[str, gc.Result]) -> Figure:
    figure, axes = wrapped(len(results), 3, 4.4, 3.4)
    for ax, (title, result) in zip(axes, results.items(), strict=True):
        draw_scores(ax, result, True, with_the_odes_signs(result))
        ax.set_title(title)
    legend_below(figure, 4)
    return figure


def structures(paper: Paper) -> None:
    """Figures 2 and 3."""
    logic, smooth = [], []
    for letter, name in zip("ABCD", GENERATING, strict=True):
        circuit = gc.load_model(name)
        paper.save(structure_plot(circuit), f"2{letter}")
        pulses = sum(light.pulse is not None for light in circuit.lights)
        logic.append(len(circuit.delay_names) + len(circuit.genes) + pulses)
        smooth.append(len(gc.ode.load(name).constants))
    figure, axes = panels(1, 1, 6.5, 3)
    ax, places = axes[0, 0], np.arange(len(GENERATING))
    ax.bar_label(ax.bar(places - 0.2, smooth, 0.4, color=GREY, label="ODE constants"))
    ax.bar_label(ax.bar(places + 0.2, logic, 0.4, color=BLUE, label="delays, thresholds and pulse lengths"))
    ax.set(xticks=places, xticklabels=list(GENERATING), ylabel="parameters")
    legend_below(figure)
    paper.save(figure, "3")
    paper.say(f"Parameters: ODE {smooth}, logic {logic}")


def coarse_then_fine(paper: Paper, records: list[gc.Record], exact: gc.Result, tried: gc.Result) -> None:
    """How far the paper's protocol ends from the exact optima."""
    name = exact.model.name
    rough = gc.fit(name, records, method="paper", leaders=8, gates=PRR_LOOP if name == THREE else None)
    gaps = np.array([each.cost - exact[each.gates].cost for each in rough.configurations])
    refined = gaps[:8]
    paper.say(
        f"{name}, coarse then fine: the best ends {rough.best.cost - tried.best.cost:.4f} above the exact optimum; "
        f"the 8 refined end {refined.mean():.4f} above theirs on average and {refined.max():.4f} at most, "
        f"{(refined <= exact.tolerance).sum()} exactly; all {gaps.size} end {gaps.mean():.4f} above on average."
    )


def fits(paper: Paper, seed: int) -> dict[str, gc.Configuration]:
    """Figures 4 and 5. Returns the best clock with each ODE model's own configuration."""
    results, clocks = {}, {}
    for name, gates in GENERATING.items():
        records = gc.ode.generate(name, seed=seed)
        result = tried = results[name] = gc.fit(name, records, leaders=60, candidates=400_000)
        if name == THREE:
            tried = results[f"{name}, {PRR_LOOP}"] = gc.fit(name, records, gates=PRR_LOOP)
        clocks[name], best = clock_of(tried, gates), result.clocks[0]
        close = sum(each.cost <= result.best.cost + 0.01 for each in result.configurations)
        paper.say(
            f"{name}: {gates} costs {result[gates].cost:.4f}, rank {place(result.configurations, gates)}; "
            f"among viable clocks {place(result.clocks, gates)}; among those the paper tried "
            f"{place(tried.clocks, gates)}. The best clock is {best.gates} at {best.cost:.4f}; the best with the "
            f"ODE's signs is {with_the_odes_signs(result)[0]}. Within 0.01 of the best cost: {close}."
        )
        if name.startswith("arabidopsis"):
            coarse_then_fine(paper, records, result, tried)
    for number, organism in (("4", "neurospora"), ("5", "arabidopsis")):
        paper.save(score_figure({title: each for title, each in results.items() if organism in title}), number)
    return clocks


def time_courses(paper: Paper, clocks: dict[str, gc.Configuration]) -> None:
    """Figure 6."""
    figure, axes = panels(4, 2, 4.8, 2.1)
    for (left, right), (name, clock) in zip(axes, clocks.items(), strict=True):
        cycle, run = gc.ode.entrain(name), gc.simulate(name, clock, light="LD12:12")
        shade_dark(left, run.light, 0, 48)
        for gene, colour in gene_colours(run.genes).items():
            left.plot(np.append(cycle.times, cycle.times + 24), np.tile(scaled(cycle.genes[gene]), 2), color=colour)
        two_late_days = np.asarray(run.states)[-144:-47]
        draw_bits(right, run.genes, run.light, run.times[: len(two_late_days)], two_late_days)
        left.set(title=f"{name}: ODE", xlabel="time (h)", ylabel="scaled level")
        right.set_title(f"Boolean {clock.gates}")
    paper.save(figure, "6")


def phase_panel(paper: Paper, ax: Axes, name: str, label: str, parameters: str | gc.Parameters) -> None:
    found = gc.analysis.photoperiods(name, parameters, ode=name)
    draw_phases(ax, found.table, next(iter(found.summary)))
    ax.set_title(f"{name}\n{label}", size=10)
    paper.say(f"  {label}: entrains {found.summary}")
    paper.say(f"    phase per hour of photoperiod (0 is dawn-locked, 1 dusk-locked): {locking(found.table)}")


def phases(paper: Paper, clocks: dict[str, gc.Configuration]) -> None:
    """Figure 7 and Table 1."""
    figure, axes = panels(2, 4, 3.3, 3.5)
    columns: dict[str, gc.Parameters] = {}
    for (upper, lower), (name, clock) in zip(axes.T, clocks.items(), strict=True):
        refitted = gc.analysis.refit(name, clock, name)
        columns |= {name: clock, f"({name})": refitted}
        periods = f"periods {clock.period} and {refitted.period} h"
        paper.say(f"{name}: the re-fit to one ODE cycle costs {refitted.cost:.4f}; {periods}")
        phase_panel(paper, upper, name, "our re-fit", refitted)
        phase_panel(paper, lower, name, "Table 1, bracketed", "table1-bracketed")
        boolean_keys = [part[::2] for part in lower.get_legend_handles_labels()]
        spacing = {"columnspacing": 0.6, "handletextpad": 0}
        lower.legend(*boolean_keys, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3, frameon=False, **spacing)
        paper.say(f"  Table 1: {gc.analysis.period_law(name, 'table1')}".replace("\n ", ";"))
    figure.suptitle("Downward triangles: Boolean model. Open upward triangles: ODE.")
    paper.save(figure, "7")
    paper.table(columns, "1")


def dawn_or_dusk(paper: Paper) -> None:
    """How the locking of the Neurospora ODEs depends on the strength that we assume for their light."""
    for name in ("neurospora-1loop", "neurospora-2loop"):
        threshold = {"frq": gc.load_model(name).parameters["table1-bracketed"].thresholds["frq"]}
        slopes = []
        for amp in AMPS:
            clock = gc.ode.load(name).with_constants(amp=amp)
            found = gc.analysis.photoperiods(ode=clock, thresholds=threshold, hours="8:16:1")
            slope = "not entrained"
            if found.summary["ODE"] == (8, 16):
                slope = f"{np.polyfit(found.table.photoperiod, np.unwrap(found.table.phase, period=24), 1)[0]:.2f}"
            slopes.append(f"{amp:g}: {slope}")
        paper.say(f"{name} ODE, frq's phase per hour of photoperiod, by amp: {'; '.join(slopes)}")


def draw_continued(ax: Axes, result: gc.Result, clock: gc.Configuration, record: gc.Record) -> None:
    """Four days, of which the data supply the first and the clock the rest."""
    lead = fit_of(result).problem.history * result.options["step"]
    run = gc.simulate(THREE, clock, history="data", data=result.records, hours=96 - lead, **result.options)
    genes, start = list(record.values), record.times[0]
    states = np.asarray(run.states)[:, [run.genes.index(gene) for gene in genes]]
    draw_bits(ax, genes, run.light, start + lead + run.times, states)
    ax.set_xlim(start, start + 96)


def experiment(paper: Paper, record: gc.Record, step: float) -> None:
    """Figures 8 and 9, and Table 2."""
    result = gc.fit(THREE, record, step=step, thresholds="0.2:0.8:0.05")
    central = gc.fit(THREE, record, step=step, thresholds="0.2:0.8:0.05", gates=CENTRAL_LOOP)
    paper.save(score_figure({"all configurations": result, "LHY represses TOC1, TOC1 activates LHY": central}), "8")
    paper.say(
        f"{record.name}: {result.ties} configurations tie at {result.best.cost:.4f}, and {central.ties} with "
        "the central loop fixed."
    )
    figure, axes = panels(3, 1, 8, 2, sharex=True)
    for gene, colour in gene_colours(list(record.values)).items():
        times, series = record.series(gene)
        axes[0, 0].plot(times, scaled(series), ".-", color=colour, label=gene)
    axes[0, 0].set(title=record.name, ylabel="scaled level")
    named = {"G_OPT": result.model.parameters["table2-opt"].gates, "G_DE": GENERATING[THREE]}
    clocks: dict[str, gc.Parameters] = {}
    for ax, (label, gates) in zip(axes[1:, 0], named.items(), strict=True):
        clock = clocks[label] = clock_of(result, gates)
        paper.say(
            f"  {label} {gates}: cost {result[gates].cost:.4f}, rank {place(result.configurations, gates)}; "
            f"its best clock costs {clock.cost:.4f} and is {clock.reason}, period {clock.period} h"
        )
        draw_continued(ax, result, clock, record)
        ax.set_title(f"{label} {gates}, continued from the data's first day")
    legend_below(figure)
    paper.save(figure, "9")
    paper.table(clocks, "2")


def reproduce(options: argparse.Namespace) -> None:
    began = time.perf_counter()
    columns = dict(item.partition("=")[::2] for item in options.map)
    record = options.data and gc.read(options.data, "LL", model=THREE, columns=columns, detrend=options.detrend)
    paper = Paper(options.out)
    if record:
        experiment(paper, record, options.step)
    else:
        paper.say("Figures 8 and 9 and Table 2 need --data.")
    warnings.simplefilter("ignore", gc.DataWarning)
    structures(paper)
    clocks = fits(paper, options.seed)
    time_courses(paper, clocks)
    phases(paper, clocks)
    dawn_or_dusk(paper)
    paper.say(f"Finished in {time.perf_counter() - began:.0f} s; see {options.out}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("out/paper"), help="a new folder")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--map", action="append", default=[], metavar="GENE=COLUMN")
    parser.add_argument("--detrend", default="none", choices=["none", "baseline", "both"])
    parser.add_argument("--step", type=float, default=1.0, help="for the constant-light record")
    options = parser.parse_args()
    if options.out.exists():
        parser.error(f"{options.out} already exists. Choose another --out.")
    try:
        reproduce(options)
    except gc.InputError as error:
        parser.exit(2, f"Error: {error}\n")
