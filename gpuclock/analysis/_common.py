"""What the analyses share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._batch.candidates import ParameterSets
from .._model.circuit import Circuit, Parameters, named_parameters
from .._verbs.simulate import Simulation, simulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Analysis:
    """A table, the figures that sum it up, and a plot."""

    table: pd.DataFrame
    summary: dict[str, Any]
    _draw: Callable[["Analysis"], "Figure"] = field(repr=False)

    def plot(self) -> "Figure":
        return self._draw(self)

    def _repr_html_(self) -> str:
        return self.table.to_html(max_rows=20, index=False)


def labelled(circuit: Circuit, parameters: ParameterSets) -> dict[str, Parameters]:
    """Each set under its name, or else its gates."""
    sets = [parameters] if isinstance(parameters, str | Parameters) else list(parameters)
    names = [p if isinstance(p, str) else p.gates for p in sets]
    return {
        f"{name} #{i + 1}" if names.count(name) > 1 else name: named_parameters(circuit, p)
        for i, (name, p) in enumerate(zip(names, sets, strict=True))
    }


def run(circuit: Circuit, sets: dict[str, Parameters], light: str, **options: Any) -> tuple[Simulation, np.ndarray]:
    """A simulation of every set, and its states [set, time, gene]."""
    result = simulate(circuit, list(sets.values()), light=light, trajectories=True, progress=False, **options)
    assert result.states is not None
    return result, result.states


def cycle_spec(day: float, photoperiod: float) -> str:
    return f"LD{photoperiod:.10g}:{day - photoperiod:.10g}"


def switch_offs(cycle: np.ndarray) -> np.ndarray:
    """The steps of one whole cycle at which a gene has just turned OFF."""
    return np.flatnonzero(np.roll(cycle, 1) & ~cycle)


def span_around(values: Sequence[float], holds: Sequence[bool], centre: float) -> tuple[float, float] | None:
    """The unbroken run of rising `values` that holds, around the one nearest to `centre`."""
    low = high = int(np.abs(np.array(values) - centre).argmin())
    if not holds[low]:
        return None
    while low > 0 and holds[low - 1]:
        low -= 1
    while high + 1 < len(values) and holds[high + 1]:
        high += 1
    return float(values[low]), float(values[high])
