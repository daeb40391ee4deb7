"""Random gene networks with known wiring, and data that mean nothing, for judging `infer`.

The equations share no code with `infer` and do not have its form: each gene has a hidden chain of protein stages,
regulators combine by products, sums or competition with Hill exponents from 1 to 4, and there is noise both in the
cell and in the measurement.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

import gpuclock as gc
from gpuclock._core.light import Light

STEP = 0.1  # hours, of the Euler-Maruyama scheme


class Case(NamedTuple):
    records: list[gc.Record]
    signs: np.ndarray  # [source, target]: 1, -1, or 0 for no edge


@dataclass
class Network:
    """Matrices are [source, target], and vectors are by gene."""

    signs: np.ndarray
    threshold: np.ndarray
    exponent: np.ndarray
    share: np.ndarray  # of each regulator, where they add up
    logic: np.ndarray  # 0 for a product, 1 for a sum, 2 for competition
    decay: np.ndarray
    turnover: np.ndarray  # of each protein stage
    stages: int
    lit: np.ndarray  # how much of the production needs light

    def production(self, protein: np.ndarray) -> np.ndarray:
        wired = self.signs != 0
        bound = (np.maximum(protein, 0)[..., None] / self.threshold) ** self.exponent
        effect = np.where(self.signs > 0, bound, 1) / (1 + bound)
        product = np.where(wired, effect, 1).prod(-2) ** np.where(wired.sum(0) > 2, 0.75, 1)
        total = (effect * self.share).sum(-2)
        activators = (bound * (self.signs > 0)).sum(-2) + ~(self.signs > 0).any(0)
        competition = activators / (activators + (self.signs > 0).any(0) + (bound * (self.signs < 0)).sum(-2))
        return 0.02 + np.where(wired.any(0), np.choose(self.logic, [product, total, competition]), 0.5)


def random_network(rng: np.random.Generator, genes: int, clock: bool, stages: int) -> Network:
    """Half of the networks have hubs. A clock is built round a ring of three repressors."""
    appeal = rng.gamma(rng.choice([0.5, 50]), size=genes) + 1e-3
    signs = np.zeros((genes, genes), int)
    for target in range(genes):
        count = rng.choice([1, 2, 3, 4], p=[0.3, 0.35, 0.25, 0.1]) - (not clock and rng.random() < 0.4)
        chance = appeal * (np.arange(genes) != target)
        sources = rng.choice(genes, min(count, genes - 1), replace=False, p=chance / chance.sum())
        signs[sources, target] = rng.choice([1, -1], sources.size, p=[0.35, 0.65] if clock else [0.55, 0.45])
    logic = rng.choice(3, genes, p=[0.7, 0.1, 0.2] if clock else [0.35, 0.35, 0.3])
    if clock:
        signs[[0, 1, 2], [1, 2, 0]] = -1
    share = (signs != 0) * rng.uniform(0.5, 1.5, signs.shape)
    return Network(
        signs=signs,
        threshold=rng.uniform(0.15, 0.5 if clock else 0.65, signs.shape),
        exponent=rng.uniform(2 if clock else 1, 4, signs.shape),
        share=share / np.maximum(share.sum(0), 1e-9),
        logic=logic,
        decay=rng.uniform(0.25, 1.0, genes) if clock else rng.uniform(0.15, 0.7, genes),
        turnover=rng.uniform(0.25, 0.9, genes) * max(stages, 1),
        stages=stages,
        lit=clock * (rng.random(genes) < 0.4) * rng.uniform(0.4, 0.9, genes),
    )


def run(
    rng: np.random.Generator,
    network: Network,
    hours: float,
    noise: float,
    push: Callable[[float], np.ndarray],
    working: np.ndarray,
    jolt: float = 0.0,
) -> np.ndarray:
    """Transcript levels as [step, record, gene], after 72 h of settling.

    `push(t)` multiplies production, `working` is 0 for a knockout, and `jolt` scatters the levels at time 0.
    """
    state = rng.uniform(0.1, 0.8, (network.stages + 1, *working.shape))
    levels = []
    for step in range(round(-72 / STEP), round(hours / STEP) + 1):
        if step == 0:
            state = (1 - jolt) * state + jolt * rng.random(working.shape)
        made = network.decay * network.production(state[-1] * working) * push(step * STEP)
        lost = network.decay * state[0]
        kick = noise * np.sqrt((made + lost) * STEP) * rng.normal(size=working.shape)
        if step >= 0:
            levels.append(state[0].copy())
        state[1:] += STEP * network.turnover * (state[:-1] - state[1:])
        state[0] = np.maximum(state[0] + STEP * (made - lost) + kick, 0)
    return np.array(levels)


def as_records(times: np.ndarray, values: np.ndarray) -> list[gc.Record]:
    """`values` is [time, record, gene]."""
    names = [f"G{g + 1}" for g in range(values.shape[2])]
    tables = [dict(zip(names, table.T, strict=True)) for table in values.transpose(1, 0, 2)]
    return [gc.Record(times.astype(float), table, name=f"series {r + 1}") for r, table in enumerate(tables)]


def measure(rng: np.random.Generator, levels: np.ndarray, times: np.ndarray, error: float) -> list[gc.Record]:
    true = levels[np.round(times / STEP).astype(int)]
    seen = true * np.exp(error * rng.normal(size=true.shape)) + 0.15 * error * rng.normal(size=true.shape)
    return as_records(times, np.maximum(seen, 0))


def perturbed(seed: int, genes: int = 10, series: int = 5) -> Case:
    """A resting network. In each series an undeclared treatment changes some genes' production for a while."""
    rng = np.random.default_rng([1, seed])
    network = random_network(rng, genes, clock=False, stages=1)
    factor = np.where(rng.random((series, genes)) < 0.33, np.exp(rng.normal(0, 1, (series, genes))), 1)
    interval = rng.choice([1.5, 2, 3])
    end = interval * rng.choice([7, 10, 20])
    levels = run(
        rng, network, 20 * interval, rng.uniform(0.02, 0.07), lambda t: factor ** (0 <= t < end), factor * 0 + 1
    )
    return Case(measure(rng, levels, np.arange(21) * interval, rng.uniform(0.04, 0.15)), network.signs)


def relaxing(seed: int, genes: int = 8, series: int = 4) -> Case:
    """Return to rest from scattered levels, sampled ever more sparsely. Half have no protein stage."""
    rng = np.random.default_rng([2, seed])
    network = random_network(rng, genes, clock=False, stages=seed % 2)
    times = np.array([0, 0.5, 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 24])
    ones = np.ones((series, genes))
    levels = run(rng, network, 24, rng.uniform(0, 0.04), lambda t: ones, ones, jolt=1)
    return Case(measure(rng, levels, times, rng.uniform(0.02, 0.12)), network.signs)


def _clock(rng: np.random.Generator, genes: int) -> Network:
    """The first random network in which nearly every gene still swings after three days of constant light."""
    ones = np.ones((1, genes))
    while True:
        network = random_network(rng, genes, clock=True, stages=int(rng.integers(1, 3)))
        late = run(rng, network, 30, 0, lambda t: ones, ones)[:, 0]
        if np.mean(np.ptp(late, axis=0) > 0.4 * late.max(0)) > 0.8:
            return network


def _with_twins(rng: np.random.Generator, network: Network, twins: int) -> Network:
    """Slow proteins, and more genes that regulate nothing. Each has a ring gene's regulators, and so its peak."""
    genes = len(network.signs)
    originals = np.append(np.arange(genes), rng.choice(rng.choice(3, 2, replace=False), twins))
    matrices = (getattr(network, name)[:, originals] for name in ("signs", "threshold", "exponent", "share"))
    signs, threshold, exponent, share = (np.pad(matrix, [(0, twins), (0, 0)], "edge") for matrix in matrices)
    signs[genes:] = share[genes:] = 0
    threshold[:, genes:] *= rng.uniform(0.7, 1.4, (len(originals), twins))
    decay = network.decay[originals] * np.append(np.ones(genes), rng.uniform(0.5, 1.5, twins))
    turnover = 0.6 * network.turnover[originals]
    return Network(
        signs,
        threshold,
        exponent,
        share,
        network.logic[originals],
        decay,
        turnover,
        network.stages,
        network.lit[originals],
    )


def _clock_study(
    rng: np.random.Generator,
    genes: int,
    regimes: list[str],
    mutants: int,
    times: np.ndarray,
    error: float,
    twins: int = 0,
) -> Case:
    network = _with_twins(rng, _clock(rng, genes - twins), twins) if twins else _clock(rng, genes)
    lights = [Light.parse(regime) for regime in regimes + regimes[:1] * mutants]
    working = np.ones((len(lights), genes))
    working[np.arange(len(regimes), len(lights)), rng.choice(genes, mutants, replace=False)] = 0
    lit = np.array([light.signal(np.arange(-720, times[-1] / STEP + 2) * STEP) for light in lights])

    def push(time: float) -> np.ndarray:
        return 1 - network.lit * ~lit[:, round(time / STEP) + 720, None]

    levels = run(rng, network, times[-1], rng.uniform(0.02, 0.08), push, working)
    levels *= np.where(rng.random(genes) < 0.6, np.maximum(working, 0.01), 1)  # some knockouts leave a transcript
    records = [
        replace(record, light=light, knockout=tuple(f"G{g + 1}" for g in np.flatnonzero(row == 0)))
        for record, light, row in zip(measure(rng, levels, times, error), lights, working, strict=True)
    ]
    return Case(records, network.signs)


def photoperiods(seed: int) -> Case:
    """A clock for one day in each of six light regimes and three knockouts."""
    rng = np.random.default_rng([3, seed])
    regimes = ["LD12:12", "LD6:18", "LD8:16", "LD16:8", "LD12:12,LL@0", "LD12:12,DD@0"]
    return _clock_study(rng, 7, regimes, 3, np.arange(0, 25, 2), rng.uniform(0.02, 0.15))


def undeclared(seed: int) -> Case:
    """The same kind of study, with nothing said of light or knockouts."""
    records, signs = photoperiods(seed + 1000)
    return Case([replace(record, light=None, knockout=()) for record in records], signs)


def mutants(seed: int) -> Case:
    """A clock released into constant light, in the wild type and three knockouts, measured roughly."""
    rng = np.random.default_rng([4, seed])
    return _clock_study(rng, 8, ["LD12:12,LL@24"], 3, np.arange(0, 71, 2), rng.uniform(0.15, 0.35))


def free_run(seed: int) -> Case:
    """One record of a clock just released into constant light."""
    rng = np.random.default_rng([5, seed])
    times = np.arange(0, 60.1, rng.choice([1, 1, 2]))
    return _clock_study(rng, 6, ["LD12:12,LL@0"], 0, times, rng.uniform(0.02, 0.15))


def confounded(seed: int) -> Case:
    """The study of `mutants` with two genes unmeasured, and a loading error that all genes of a sample share.

    A path through an unmeasured gene counts as an edge. Sharing one as a regulator does not.
    """
    rng = np.random.default_rng([10, seed])
    records, signs = mutants(seed + 1000)
    spare = [g for g in range(len(signs)) if not any(f"G{g + 1}" in record.knockout for record in records)]
    hidden = rng.choice(spare, 2, replace=False)
    for g in hidden:
        signs = np.where(signs == 0, np.outer(signs[:, g], signs[g]), signs)
        signs[g] = signs[:, g] = 0
    np.fill_diagonal(signs, 0)

    def spoilt(record: gc.Record) -> gc.Record:
        loading = np.exp(0.2 * rng.normal(size=record.times.size))
        kept = [gene for g, gene in enumerate(record.values) if g not in hidden]
        return replace(record, values={gene: record.values[gene] * loading for gene in kept})

    return Case([spoilt(record) for record in records], signs)


def peaking_together(seed: int) -> Case:
    """The study of `mutants`, with slow proteins, and four genes that peak with others whose regulators they share."""
    rng = np.random.default_rng([11, seed])
    return _clock_study(rng, 9, ["LD12:12,LL@24"], 3, np.arange(0, 71, 2), rng.uniform(0.15, 0.35), twins=4)


NETWORKS = (perturbed, relaxing, photoperiods, undeclared, mutants, free_run, confounded, peaking_together)


def _design(rng: np.random.Generator) -> tuple[np.ndarray, tuple[int, int, int]]:
    """Times, and the shape [time, record, gene], of an experiment such as a lab might do."""
    interval, hours = [(2, 24), (2, 48), (2, 70), (1, 48), (4, 72), (1, 96), (2, 40)][rng.integers(7)]
    times = np.arange(0, hours + 1, interval)
    return times, (times.size, int(rng.integers(1 + (hours == 24), 6)), int(rng.integers(3, 11)))


def white_noise(seed: int) -> list[gc.Record]:
    """Normal or log-normal. In a third of the cases, every gene of a sample shares a loading error."""
    rng = np.random.default_rng([6, seed])
    times, shape = _design(rng)
    noise = rng.normal(size=shape) + (seed % 3 == 0) * rng.normal(size=(*shape[:2], 1))
    return as_records(times, np.exp(0.7 * noise) if seed % 2 else noise)


def slow_noise(seed: int) -> list[gc.Record]:
    """Autoregressions up to a random walk, half of them smoothed once more, with some measurement error."""
    rng = np.random.default_rng([7, seed])
    times, shape = _design(rng)
    noise = lfilter([1], [1, -rng.choice([0.5, 0.8, 0.95, 1])], rng.normal(size=(shape[0] + 20, *shape[1:])), axis=0)
    noise = np.asarray(lfilter([1], [1, -0.7 * (seed % 2)], noise, axis=0))[20:]
    return as_records(times, noise / noise.std() + rng.choice([0, 0.1, 0.4]) * rng.normal(size=shape))


def _rhythms(rng: np.random.Generator, waveform: Callable[[np.ndarray], np.ndarray]) -> list[gc.Record]:
    """Each gene keeps its phase in every record. The phases are random or evenly spaced, the records may start at
    different phases, the rhythms may all fade together, and the period is 24 h, another, or each gene's own."""
    times, shape = _design(rng)
    _, records, genes = shape
    period = [24, 24, rng.uniform(21, 27), rng.uniform(21, 27, genes)][rng.integers(4)]
    phases = np.arange(genes) / genes if rng.random() < 0.3 else rng.random(genes)
    starts = rng.random((records, 1)) * (rng.random() < 0.3)
    fading = np.exp(-times / 60 * (rng.random() < 0.25))[:, None, None]
    clean = fading * waveform((times[:, None, None] / period + phases + starts) % 1)
    noise = rng.choice([0.02, 0.05, 0.1, 0.25]) * rng.normal(size=shape)
    return as_records(times, (clean + 0.2) * np.exp(noise) if rng.random() < 0.3 else clean + noise)


def sines(seed: int) -> list[gc.Record]:
    return _rhythms(np.random.default_rng([8, seed]), lambda phase: (1 + np.sin(2 * np.pi * phase)) / 2)


def sharp_rhythms(seed: int) -> list[gc.Record]:
    """Pulses, square waves or sawteeth."""
    waveforms = [
        lambda phase: np.exp(3 * (np.cos(2 * np.pi * phase) - 1)),
        lambda phase: (phase < 0.4) * 1.0,
        lambda phase: phase,
    ]
    return _rhythms(np.random.default_rng([9, seed]), waveforms[seed % 3])


MEANINGLESS = (white_noise, slow_noise, sines, sharp_rhythms)
