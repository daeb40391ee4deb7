"""What acts on a circuit from outside: light, and genes that are held ON or OFF."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._core.circuit import Circuit
from .._core.light import Light
from .kernels.bits import ONES, pack
from .kernels.simulate import Drive


def light_tables(circuit: Circuit, light: Light, times: np.ndarray, delays: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Per light input, its signal at `times` for each of its delays: [delay, time]."""
    inputs = zip(circuit.lights, delays, strict=True)
    return [light.signal(times - hours[:, None], link.pulse) for link, hours in inputs]


def make_drive(tables: Sequence[np.ndarray], words: int, held: Mapping[int, bool], genes: int) -> Drive:
    """`held` gives the value of each clamped gene."""
    free = np.array([0 if gene in held else ONES for gene in range(genes)], np.uint32)
    forced = np.array([ONES if held.get(gene) else 0 for gene in range(genes)], np.uint32)
    lights = tuple(pack(table, words).T for table in tables)
    return Drive(lights, free, forced)  # type: ignore[arg-type]
