"""Regenerate the content of Figures 2 to 9 and Tables 1 and 2 of Akman et al. 2012.

    python scripts/reproduce.py [--data CONSTANT_LIGHT.csv] [--out out/paper]

The synthetic data are simulated here. The paper's luciferase data are not available, so Figures 8 and 9 and
Table 2 take a constant-light record of CCA1 (or LHY), TOC1, GI and PRR9, and are left out without one.
"""

import argparse
import re
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import GENERATING

import gpuclock as gc
from gpuclock._report.canvas import BLUE, GREY, legend_below, panels, shade_dark, wrapped
from gpuclock._report.diagram import structure_plot
from gpuclock._report.plots import draw_bits, draw_scores
from gpuclock._verbs.result import fit_of
from gpuclock.analysis._plots import draw_phases

THREE = "arabidopsis-3loop"
SIGNS = dict(zip(GENERATING, ("01", "0011x", "100110xx", "100110xx01x"), strict=True))
"""The configurations that share each ODE model's pattern of activation and repression."""
PRR_LOOP, CENTRAL_LOOP = "10011011xxx", "100xxxxxxxx"


def matching(result: gc.Result, pattern: str) -> list[gc.Configuration]:
    return [c for c in result.configurations if re.fullmatch(pattern.replace("x", "."), c.gates)]


def place(ranked: Any, gates: str) -> str:
    cost = next((c.cost for c in ranked if c.gates == gates), None)
    return "absent" if cost is None else f"{1 + sum(c.cost < cost - 2e-6 for c in ranked)} of {len(ranked)}"


def clock_of(result: gc.Result, gates: str) -> gc.Configuration:
    return result[gates].clock or result[gates]


def values(p: gc.Parameters) -> dict[str, Any]:
    return {"G": p.gates} | p.delays | {f"T{g + 1}": level for g, level in enumerate(p.thresholds.values())}


def locking(table: Any) -> dict[str, list[float]]:
    """The median slope of each switch-off from 8 to 16 h, for genes whose number of them does not change."""
    slopes = {}
    for (source, gene), rows in table[table.photoperiod.between(8, 16)].groupby(["source", "gene"]):
        phases = [day.phase.to_numpy() for _, day in rows.groupby("photoperiod")]
        if len(phases) > 1 and len(set(map(len, phases))) == 1:
            steps = np.diff(np.unwrap(phases, period=24, axis=0), axis=0)
            slopes[gene + " ODE" * (source == "ODE")] = np.median(steps, 0).round(1).tolist()
    return slopes


class Paper:
    def __init__(self, out: Path) -> None:
        self.out, self.lines = out, []
        out.mkdir(parents=True)

    def say(self, line: str) -> None:
        print(line, flush=True)
        self.lines.append(line)
        (self.out / "findings.txt").write_text("\n".join(self.lines) + "\n", encoding="utf-8")

    def save(self, figure: Any, name: str) -> None:
        figure.savefig(self.out / f"figure{name}.png", dpi=100)

    def table(self, columns: dict[str, dict[str, Any]], name: str) -> None:
        frame = pd.DataFrame(columns)
        frame = frame.loc[sorted(frame.index, key=lambda k: (k != "G", k[0] == "T", len(k), k))]
        frame.to_csv(self.out / f"table{name}.csv")
        self.say(f"Table {name}\n{frame.fillna('-').to_string()}")

    def scores(self, results: dict[str, gc.Result], name: str) -> None:
        figure, axes = wrapped(len(results), 3, 4.4, 3.4)
        for ax, (title, result) in zip(axes, results.items(), strict=True):
            draw_scores(ax, result, True, [c.gates for c in matching(result, SIGNS[result.model.name])])
            ax.set_title(title)
        legend_below(figure, 4)
        self.save(figure, name)

    def structure(self) -> None:
        circuits = [gc.load_model(name) for name in GENERATING]
        for letter, circuit in zip("ABCD", circuits, strict=True):
            self.save(structure_plot(circuit), f"2{letter}")
        logic = [len(c.delay_names) + len(c.genes) + sum(k.pulse is not None for k in c.lights) for c in circuits]
        smooth = [len(gc.ode.load(name).constants) for name in GENERATING]
        figure, axes = panels(1, 1, 6.5, 3)
        for shift, counts, colour, label in (
            (-0.2, smooth, GREY, "ODE constants"),
            (0.2, logic, BLUE, "delays, thresholds and pulse lengths"),
        ):
            axes[0, 0].bar_label(axes[0, 0].bar(np.arange(4) + shift, counts, 0.4, color=colour, label=label))
        axes[0, 0].set(xticks=range(4), xticklabels=list(GENERATING), ylabel="parameters")
        legend_below(figure)
        self.save(figure, "3")
        self.say(f"Parameters: ODE {smooth}, logic {logic}")

    def fits(self, seed: int) -> dict[str, gc.Configuration]:
        results, clocks = {}, {}
        for name, gates in GENERATING.items():
            records = gc.ode.generate(name, seed=seed)
            result = results[name] = gc.fit(name, records, leaders=60, candidates=400_000)
            own = gc.fit(name, records, gates=PRR_LOOP) if name == THREE else result
            results[f"{name}, {PRR_LOOP}" if name == THREE else name], clocks[name] = own, clock_of(own, gates)
            self.say(
                f"{name}: {gates} costs {result[gates].cost:.4f}, rank {place(result.configurations, gates)}; "
                "among viable "
                f"clocks {place(result.clocks, gates)}; among those the paper tried {place(own.clocks, gates)}. "
                "The best "
                f"clock is {result.clocks[0].gates} at {result.clocks[0].cost:.4f}; the best with the ODE's signs is "
                f"{matching(result, SIGNS[name])[0].gates}."
            )
            if name.startswith("arabidopsis"):
                rough = gc.fit(name, records, method="paper", leaders=8, gates=PRR_LOOP if name == THREE else None)
                gaps = np.array([c.cost - result[c.gates].cost for c in rough.configurations])
                self.say(
                    f"{name}, coarse then fine: the best ends {rough.best.cost - own.best.cost:.4f} above the "
                    "exact optimum; "
                    f"the 8 refined end {gaps[:8].mean():.4f} above theirs on average and {gaps[:8].max():.4f} at "
                    "most, "
                    f"{(gaps[:8] <= result.tolerance).sum()} exactly; all {gaps.size} end {gaps.mean():.4f} above "
                    "on average."
                )
        self.scores({k: r for k, r in results.items() if k.startswith("neurospora")}, "4")
        self.scores({k: r for k, r in results.items() if k.startswith("arabidopsis")}, "5")
        return clocks

    def dynamics(self, clocks: dict[str, gc.Configuration]) -> None:
        figure, axes = panels(4, 2, 4.8, 2.1)
        for (left, right), (name, clock) in zip(axes, clocks.items(), strict=True):
            cycle, run = gc.ode.entrain(name), gc.simulate(name, clock, light="LD12:12")
            shade_dark(left, run.light, 0, 48)
            for series in cycle.genes.values():
                left.plot(
                    np.append(cycle.times, cycle.times + 24), np.tile((series - series.min()) / np.ptp(series), 2)
                )
            draw_bits(right, run.genes, run.light, run.times[:97], np.asarray(run.states)[-144:-47])
            left.set(title=f"{name}: ODE", xlabel="time (h)", ylabel="scaled level")
            right.set_title(f"Boolean {clock.gates}")
        self.save(figure, "6")

        figure, axes = panels(2, 4, 3.3, 3.5)
        columns = {}
        for i, (name, clock) in enumerate(clocks.items()):
            refitted = gc.analysis.refit(name, clock, name)
            columns |= {name: values(clock), f"({name})": values(refitted)}
            self.say(
                f"{name}: the re-fit to one ODE cycle costs {refitted.cost:.4f}; periods {clock.period} and "
                f"{refitted.period} h"
            )
            for ax, label, p in zip(
                axes[:, i], ("our re-fit", "Table 1, bracketed"), (refitted, "table1-bracketed"), strict=True
            ):
                found: Any = gc.analysis.photoperiods(name, p, ode=name)
                source, table = next(iter(found.summary)), found.table
                draw_phases(ax, table, source)
                ax.set_title(f"{name}\n{label}", size=10)
                self.say(f"  {label}: entrains {found.summary}")
                self.say(f"    phase per hour of photoperiod (0 is dawn-locked, 1 dusk-locked): {locking(table)}")
            keys = [part[::2] for part in axes[1, i].get_legend_handles_labels()]
            axes[1, i].legend(
                *keys,
                loc="upper center",
                bbox_to_anchor=(0.5, -0.2),
                ncols=3,
                frameon=False,
                columnspacing=0.6,
                handletextpad=0,
            )
            self.say(f"  Table 1: {gc.analysis.period_law(name, 'table1')}".replace("\n ", ";"))
        figure.suptitle("Downward triangles: Boolean model. Open upward triangles: ODE.")
        self.save(figure, "7")
        self.table(columns, "1")

    def experiment(self, record: gc.Record, step: float) -> None:
        options: Any = {"step": step, "thresholds": "0.2:0.8:0.05"}
        result, central = (gc.fit(THREE, record, gates=gates, **options) for gates in (None, CENTRAL_LOOP))
        self.scores({"all configurations": result, "LHY represses TOC1, TOC1 activates LHY": central}, "8")
        named = {"G_OPT": result.model.parameters["table2-opt"].gates, "G_DE": GENERATING[THREE]}
        self.say(
            f"{record.name}: {result.ties} configurations tie at {result.best.cost:.4f}, and {central.ties} with "
            "the central loop fixed."
        )
        figure, axes = panels(3, 1, 8, 2, sharex=True)
        genes, light = list(record.values), record.light
        assert light is not None
        for gene in genes:
            times, series = record.series(gene)
            axes[0, 0].plot(times, (series - series.min()) / np.ptp(series), ".-", label=gene)
        axes[0, 0].set(title=record.name, ylabel="scaled level")
        for ax, (label, gates) in zip(axes[1:, 0], named.items(), strict=True):
            clock = clock_of(result, gates)
            self.say(
                f"  {label} {gates}: cost {result[gates].cost:.4f}, rank {place(result.configurations, gates)}; "
                "its best "
                f"clock costs {clock.cost:.4f} and is {clock.reason}, period {clock.period} h"
            )
            lead = fit_of(result).problem.history * step
            run = gc.simulate(THREE, clock, history="data", data=result.records, hours=96 - lead, **result.options)
            states = np.asarray(run.states)[:, [run.genes.index(gene) for gene in genes]]
            draw_bits(ax, genes, light, record.times[0] + lead + run.times, states)
            ax.set(
                title=f"{label} {gates}, continued from the data's first day",
                xlim=(record.times[0], record.times[0] + 96),
            )
        legend_below(figure)
        self.save(figure, "9")
        self.table({label: values(clock_of(result, gates)) for label, gates in named.items()}, "2")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("out/paper"), help="a new folder")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--map", action="append", default=[], metavar="GENE=COLUMN")
    parser.add_argument("--detrend", default="none", choices=["none", "baseline", "both"])
    parser.add_argument("--step", type=float, default=1.0, help="for the constant-light record")
    options = parser.parse_args()
    began = time.perf_counter()
    if options.out.exists():
        parser.error(f"{options.out} already exists. Choose another --out.")
    try:
        columns = dict(item.partition("=")[::2] for item in options.map)
        record = options.data and gc.read(options.data, "LL", model=THREE, columns=columns, detrend=options.detrend)
        paper = Paper(options.out)
        if record:
            paper.experiment(record, options.step)
        else:
            paper.say("Figures 8 and 9 and Table 2 need --data.")
        warnings.simplefilter("ignore", gc.DataWarning)
        paper.structure()
        paper.dynamics(paper.fits(options.seed))
    except gc.InputError as error:
        parser.exit(2, f"Error: {error}\n")
    paper.say(f"Finished in {time.perf_counter() - began:.0f} s; see {options.out}.")
