"""What acts on a circuit from outside: light, and genes that are held ON or OFF."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._kernels.bits import pack
from .._kernels.simulate import Drive
from .._model.circuit import Circuit
from .._model.light import Light


def light_tables(circuit: Circuit, light: Light, times: np.ndarray, delays: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Per light input, its signal at `times` for each of its delays: [delay, time]."""
    return [light.signal(times - d[:, None], k.pulse) for k, d in zip(circuit.lights, delays, strict=True)]


def make_drive(tables: Sequence[np.ndarray], words: int, held: Mapping[int, bool], genes: int) -> Drive:
    free, forced = (np.array([held.get(g) is state for g in range(genes)]) for state in (None, True))
    lights: Any = tuple(pack(table, words).T for table in tables)
    return Drive(lights, *(-flags.astype(np.uint32) for flags in (free, forced)))  # type: ignore[arg-type]
