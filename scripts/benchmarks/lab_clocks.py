"""Two clocks that are none of the paper's, sampled as a lab would: every 2 h, twice, with 15% noise.

Each gene has a transcript, which is measured, and two protein stages. A knockout makes no protein. Mutants are
grown for ten days in 12:12 before their record starts, as the wild type is.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint

import gpuclock as gc
from gpuclock._io.model_file import parse_circuit
from gpuclock._io.toml import Node

TIMES = np.arange(0.0, 49.0, 2.0)
REPLICATES, NOISE = 2, 0.15
_GROWTH_HOURS, _HALF_EFFECT, _HILL, _LEAK, _LIGHT = 240.0, 0.4, 4, 0.02, 0.3


class LabClock(NamedTuple):
    """Regulators multiply, so every join is an AND. Light adds to the first gene's transcription."""

    edges: tuple[tuple[str, str, bool], ...]  # source, target, whether it represses
    rate: float  # per hour, of every stage; it sets the period near 24 h
    relative_noise: bool  # 15% of each value, or else 15% of the wild type's range

    @property
    def genes(self) -> list[str]:
        return sorted({target for _, target, _ in self.edges})


CLOCKS = {
    "repressilator": LabClock((("C", "A", True), ("A", "B", True), ("B", "C", True)), 0.72, True),
    "two-arm": LabClock(
        (("C", "A", True), ("A", "B", False), ("B", "C", False), ("A", "D", False), ("B", "D", True)), 0.72, False
    ),
}


def circuit_of(genes: Sequence[str], edges: Sequence[tuple[str, str]]) -> gc.Circuit:
    """Every gate is free, and light acts on the first gene."""
    document = {
        "free_run": "DD",
        "genes": list(genes),
        "edges": [{"from": source, "to": target} for source, target in edges],
        "lights": [{"to": genes[0]}],
    }
    return parse_circuit(Node(document, "benchmark"), "benchmark")


@cache
def transcripts(name: str, light: str, knockout: str | None) -> np.ndarray:
    """[time, gene], without noise."""
    clock = CLOCKS[name]
    genes = clock.genes
    translated = np.array([gene != knockout for gene in genes])

    def rates(state: np.ndarray, hour: float) -> np.ndarray:
        transcript, nascent, protein = state.reshape(3, -1)
        bound = protein**_HILL / (protein**_HILL + _HALF_EFFECT**_HILL)
        made = np.ones(len(genes))
        for source, target, represses in clock.edges:
            effect = bound[genes.index(source)]
            made[genes.index(target)] *= 1 - effect if represses else effect
        made[0] += _LIGHT * (hour % 24 < 12 and (hour < 0 or light != "DD"))
        changes = [made + _LEAK - transcript, translated * transcript - nascent, nascent - protein]
        return clock.rate * np.concatenate(changes)

    start = np.linspace(0.1, 0.9, 3 * len(genes))
    hours = np.concatenate([[-_GROWTH_HOURS], TIMES])
    return odeint(rates, start, hours, hmax=0.5, mxstep=100_000)[1:, : len(genes)]


def lab_record(name: str, light: str, knockout: str | None, rng: np.random.Generator) -> gc.Record:
    """A knockout shares the scale of the wild type in the same light."""
    clock = CLOCKS[name]
    levels = np.repeat(transcripts(name, light, knockout), REPLICATES, 0)
    size = levels if clock.relative_noise else np.ptp(transcripts(name, "DD", None), axis=0)
    measured = levels + NOISE * size * rng.standard_normal(levels.shape)
    table = {"time": np.repeat(TIMES, REPLICATES)} | dict(zip(clock.genes, measured.T, strict=True))
    if knockout is None:
        return gc.read(table, light, name=light)
    return gc.read(table, light, name=f"{knockout} knockout", knockout=[knockout], scale_as=light)
