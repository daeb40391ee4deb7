"""How often does a fit decide anything on data that mean nothing?

    python scripts/benchmarks/calibration.py [--seeds 0:120]

Each seed takes the next design of several days and the next of a single day, and makes one data set of each kind for
both. No gene has anything to do with another, and the knockouts that some designs declare change nothing that a batch
could not. Seeds from 1000 up were used in development; the default seeds were not.
"""

import argparse
import warnings
from collections.abc import Callable
from itertools import count, product
from typing import Any, NamedTuple

import numpy as np
from common import heading, row
from tqdm import tqdm

import gpuclock as gc

SEARCH: dict[str, Any] = {"thresholds": "0.2:0.8:0.1", "candidates": 2000, "progress": False}


class Design(NamedTuple):
    model: str
    hours: float
    interval: float
    cycle: bool  # a record in 12:12 besides the free run
    knockouts: bool  # one of each gene, in the free run and on the wild type's scale
    strict: bool
    replicates: int = 1
    light: str | None = None  # of the knockouts and their wild type, if that is not the free run


SEVERAL_DAYS = [
    Design("neurospora-1loop", 72, 2, cycle=False, knockouts=False, strict=False),
    Design("neurospora-1loop", 120, 0.5, cycle=True, knockouts=True, strict=True),
    Design("neurospora-2loop", 48, 2, cycle=False, knockouts=True, strict=True, light="LD12:12"),
    Design("arabidopsis-small", 48, 2, cycle=True, knockouts=True, strict=True, replicates=2),
    Design("mammal-small", 72, 4, cycle=False, knockouts=True, strict=True),
    Design("arabidopsis-2loop", 96, 2, cycle=False, knockouts=True, strict=False),
]
ONE_DAY = [
    Design("neurospora-1loop", 22, 2, cycle=False, knockouts=True, strict=True, light="LD12:12"),
    Design("mammal-small", 20, 4, cycle=False, knockouts=True, strict=False, replicates=2, light="LD12:12"),
    Design("arabidopsis-small", 20, 4, cycle=False, knockouts=True, strict=True, replicates=3, light="LD12:12"),
]
DESIGNS = {"several days": SEVERAL_DAYS, "one day": ONE_DAY}

Series = Callable[[np.ndarray, bool], np.ndarray]
"""One gene: from times, and whether the light cycles, to the level that each replicate measures with noise."""


def wandering(times: np.ndarray, memory_hours: float, rng: np.random.Generator) -> np.ndarray:
    """Autoregressive noise of unit variance."""
    kept = np.exp(-(times[1] - times[0]) / memory_hours)
    values = rng.standard_normal(times.size)
    for now in range(1, times.size):
        values[now] = kept * values[now - 1] + np.sqrt(1 - kept**2) * values[now]
    return values


def white_noise(rng: np.random.Generator) -> Series:
    return lambda times, lit: np.zeros(times.size)


def autocorrelated_noise(rng: np.random.Generator) -> Series:
    memory_hours = rng.choice([3, 8, 24])
    return lambda times, lit: wandering(times, memory_hours, rng)


def unrelated_rhythm(rng: np.random.Generator) -> Series:
    """A daily rhythm with the same phase in every record."""
    phase = rng.uniform(0, 24)
    return lambda times, lit: rng.uniform(0.4, 0.6) * np.cos(2 * np.pi * (times - phase) / 24)


def awkward_rhythm(rng: np.random.Generator) -> Series:
    """Peaked or square, damped, on a rising baseline, lifted by light, and a little different in each record."""
    phase, period, scatter = rng.uniform(0, 24), rng.choice([24, rng.uniform(22, 26)]), rng.choice([0, 1, 12])
    sharpness, fading_hours, lift = rng.choice([1, 3, 10]), rng.choice([50, 150, np.inf]), rng.choice([0, 0.7])
    square, drift = rng.random() < 0.4, rng.choice([0, 0.15])

    def series(times: np.ndarray, lit: bool) -> np.ndarray:
        wave = np.cos(2 * np.pi * (times - phase - rng.normal(0, scatter)) / (24 if lit else period))
        shape = 1 / (1 + np.exp(-4 * sharpness * wave)) if square else np.exp(sharpness * (wave - 1))
        baseline = times / 200 + rng.normal(0, 0.1) + drift * wandering(times, 8, rng)
        return 1.5 * shape * np.exp(-times / fading_hours) + baseline + lift * lit * (times % 24 < 12)

    return series


def batch_effect(rng: np.random.Generator) -> Series:
    """A rhythm that peaks far above its trough. After the first, each record is another batch, often an extreme one."""
    phase, sharpness, batches = rng.uniform(0, 24), rng.choice([0.5, 1, 2]), count()

    def series(times: np.ndarray, lit: bool) -> np.ndarray:
        factor, background, shift = np.clip(rng.uniform(-1.5, 1.5, 3), -1, 1) * (next(batches) > 0)
        levels = 5 * np.exp(sharpness * (np.cos(2 * np.pi * (times - phase - shift) / 24) - 1))
        return 3**factor * (levels + abs(background) * levels.mean() / 3)

    return series


KINDS = {
    "white noise": white_noise,
    "autocorrelated noise": autocorrelated_noise,
    "unrelated rhythms": unrelated_rhythm,
    "unrelated rhythms, awkward": awkward_rhythm,
    "batch effects": batch_effect,
}


def meaningless_records(design: Design, kind: str, seed: int) -> list[gc.Record]:
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    circuit = gc.load_model(design.model)
    times, noise = np.arange(0, design.hours + 1e-9, design.interval), rng.choice([0.02, 0.15, 0.3])
    genes = {gene: KINDS[kind](rng) for gene in circuit.genes}

    def record(light: str, name: str, **mutation: Any) -> gc.Record:
        table = {"time": np.repeat(times, design.replicates)}
        for gene, series in genes.items():
            levels = np.repeat(series(times, light == "LD12:12"), design.replicates)
            errors = rng.normal(0, noise, levels.size)
            table[gene] = levels * np.exp(errors) if kind == "batch effects" else 10 + levels + errors
        return gc.read(table, light, name=name, periodic=design.hours < 24, **mutation)

    light = design.light or circuit.free_run
    records = [record(light, "wild type")]
    if design.cycle:
        records.append(record("LD12:12", "cycle"))
    for gene in circuit.genes if design.knockouts else ():
        records.append(record(light, f"no {gene}", knockout=[gene], scale_as="wild type"))
    return records


class Outcome(NamedTuple):
    decided: bool
    narrow: bool
    beats_null: bool
    warned: bool


def fit_meaningless(designs: list[Design], kind: str, seed: int) -> gc.Result:
    design = designs[seed % len(designs)]
    return gc.fit(design.model, meaningless_records(design, kind, seed), strict=design.strict, seed=seed, **SEARCH)


def outcome(result: gc.Result) -> Outcome:
    confidence = result.confidence
    verdicts = {call.verdict for call in (*confidence.gates, *confidence.edges)}
    return Outcome(
        decided="decided" in verdicts,
        narrow=bool(verdicts & {"decided", "narrow"}),
        beats_null=any(test.beats_null for test in confidence.nulls),
        warned=any(test.signal != "rhythmic" for test in result.confidence.nulls),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", default="0:120", metavar="FIRST:END")
    seeds = range(*map(int, parser.parse_args().seeds.split(":")))
    warnings.simplefilter("ignore", gc.DataWarning)
    columns = "anything decided", "decided or narrow", "any gene beats its null", "warned of no rhythm"
    heading("Runs on data that mean nothing", "data", "length", "runs", *columns)
    for kind, (length, designs) in product(KINDS, DESIGNS.items()):
        outcomes = [
            outcome(fit_meaningless(designs, kind, seed)) for seed in tqdm(seeds, kind, leave=False, disable=None)
        ]
        row(kind, length, len(outcomes), *(f"{runs} ({runs / len(outcomes):.1%})" for runs in np.sum(outcomes, 0)))
