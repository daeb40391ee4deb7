"""Do the 90% intervals of `ode.fit_constants` hold the true constants?

    python scripts/benchmarks/intervals.py [NOISE ...] [--runs 20] [--seed 0] [--profiles]

The one-loop Neurospora clock is measured as a lab would: two genes in arbitrary units, every 2 h, twice, in 8:16, in
12:12 and in darkness, after ten days of entrainment. The fit starts from constants up to 30% off. Scaling `ks`,
`KI`, `vd` and `Kd` alike only changes the protein's units, so none of them should be called fixed.
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
from common import heading, row

import gpuclock as gc
from gpuclock import ode

TRUTH = ode.load("neurospora-1loop")
FIXABLE, UNFIXABLE = ["vs", "amp", "vm", "k1", "k2"], ["ks", "KI", "vd", "Kd"]
LIGHTS = {"LD8:16": "LD8:16", "LD12:12": "LD12:12", "DD": "LD12:12,DD@0"}
HOURS = np.arange(0, 48.1, 2)
UNITS = np.array([800.0, 0.02])
Noise = Callable[[np.ndarray, np.random.Generator], np.ndarray]


def drifting(levels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Half of the variance is shared by the replicates, and lasts about 6 h."""
    shared, carried = rng.normal(size=(HOURS.size, 2)), np.exp(-2 / 6)
    for time in range(1, HOURS.size):
        shared[time] = carried * shared[time - 1] + np.sqrt(1 - carried**2) * shared[time]
    return levels * np.exp(0.1 / np.sqrt(2) * (np.repeat(shared, 2, 0) + rng.normal(size=levels.shape)))


NOISES: dict[str, Noise] = {
    "log-normal": lambda levels, rng: levels * rng.lognormal(0, 0.15, levels.shape),
    "additive": lambda levels, rng: levels + 0.05 * levels.max(0) * rng.normal(size=levels.shape),
    "drifting": drifting,
}


def measured(noise: Noise, rng: np.random.Generator) -> list[gc.Record]:
    records = []
    for light, with_past in LIGHTS.items():
        states = np.asarray(ode.trajectory(TRUTH, np.append(-240, HOURS), with_past), float)[1:]
        values = UNITS * noise(np.repeat(TRUTH.observe(states), 2, 0), rng)
        table = {"time": np.repeat(HOURS, 2), **dict(zip(TRUTH.genes, values.T, strict=True))}
        records.append(gc.read(table, light, name=light))
    return records


def fitted(noise: Noise, rng: np.random.Generator) -> ode.ConstantsFit:
    free = FIXABLE + UNFIXABLE
    guess = TRUTH.with_constants(**{name: TRUTH.constants[name] * rng.uniform(0.7, 1.3) for name in free})
    return ode.fit_constants(guess, measured(noise, rng), free=free, scales=True, entrain=10, starts=2, progress=False)


def cells(runs: list[dict]) -> list[str]:
    fixed = [(run[name], TRUTH.constants[name]) for run in runs for name in FIXABLE if run[name].fixed]
    held = np.mean([interval.low <= true <= interval.high for interval, true in fixed])
    wrongly = sum(run[name].fixed for run in runs for name in UNFIXABLE)
    return [f"{len(fixed)} of {len(runs) * len(FIXABLE)}", f"{held:.0%}", f"{wrongly} of {len(runs) * len(UNFIXABLE)}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("noises", nargs="*", metavar="NOISE", help=", ".join(NOISES))
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--profiles", action="store_true", help="also score the intervals of profile likelihoods")
    options = parser.parse_args()
    if unknown := set(options.noises) - set(NOISES):
        parser.error(f"unknown noise: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", gc.DataWarning)
    heading("90% intervals", "noise", "kind", "called fixed", "of those, hold the truth", "unfixable, called fixed")
    for name in options.noises or NOISES:
        fits = [fitted(NOISES[name], np.random.default_rng([options.seed, run])) for run in range(options.runs)]
        row(name, "`intervals`", *cells([fit.intervals for fit in fits]))
        if options.profiles:
            row(name, "`profile`", *cells([fit.profile(points=2, progress=False).intervals for fit in fits]))


if __name__ == "__main__":
    main()
