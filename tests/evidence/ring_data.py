"""A ring of three genes with a known answer, and data for it that mean nothing. All share one shape."""

from functools import cache

import numpy as np
import strategies
from conftest import quiet

import gpuclock as gc
from gpuclock._verbs.inputs import open_problem

TIMES = np.arange(0.0, 71.0, 2.0)
GATES, DELAY = "001", 4
OPTIONS = {"thresholds": [0.3, 0.5, 0.7], "max_delay": 10}
PHASES = {"A": 0, "B": 4, "C": 8}
# A activates B, B activates C, and C represses A: so where one is knocked out, the other two settle at these levels.
SETTLED = {"A": {"B": 0, "C": 0}, "B": {"C": 0, "A": 1}, "C": {"A": 1, "B": 1}}


def ring(*extra_edges):
    edges = [{"from": source, "to": target} for source, target in ("AB", "BC", "CA")]
    return strategies.circuit_from(
        {"format": 2, "free_run": "DD", "genes": list("ABC"), "edges": edges + [*extra_edges]}
    )


def wave(phase):
    return 0.5 + 0.5 * np.tanh(3 * np.cos((TIMES - 1 - phase) * np.pi / 12))


def record(levels, rng, name="wild type", noise=0.1, baseline=2, **options):
    """Two replicates of each of `levels`, by gene."""
    table = {gene: np.repeat(np.broadcast_to(level, TIMES.shape), 2) for gene, level in levels.items()}
    noisy = {gene: baseline + values + rng.normal(0, noise, values.size) for gene, values in table.items()}
    return gc.read({"time": np.repeat(TIMES, 2), **noisy}, "DD", name=name, **options)


def study(seed=0, knockouts_matter=True, others=None, baseline=2):
    """The wild type and a knockout of each gene. `others` are further series, the same in every record."""
    rng = np.random.default_rng(seed)
    rhythms = {gene: wave(phase) for gene, phase in PHASES.items()} | (others or {})
    records = [record(rhythms, rng, baseline=baseline)]
    for gene, settled in SETTLED.items():
        levels = rhythms | settled if knockouts_matter else rhythms
        records.append(record(levels, rng, f"no {gene}", baseline=baseline, knockout=[gene], scale_as="wild type"))
    return records


def problem_of(records, circuit=None, **options):
    return open_problem(circuit or ring(), records, **OPTIONS | options)


def fit(records, circuit=None, **options):
    return quiet(gc.fit, circuit or ring(), records, **OPTIONS | options)


@cache
def true_fit():
    return fit(study(others={"bystander": wave(1)}))
