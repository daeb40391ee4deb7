"""A batch of candidates: the user's own arrays, and how each variable in them is to be encoded.

The host never passes over a large batch. It looks at a sample to choose the quantisers, and the device checks the rest
as it encodes them. Only if that finds a value which the sample did not foresee does the host look at them all.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np

from ..._core.circuit import Circuit, gene_index
from ..._core.grids import parse_grid
from ..._errors import InputError
from ..._runtime.tiles import MEDIUM_BATCH
from ..kernels.encode import BatchAxis, EncoderLayout, InputArray, Quantiser
from ..problem import Problem
from . import rulers
from .arguments import Gates, ParameterSets, UserArray, Values, gate_array, given_arrays, is_range

__all__ = ["Candidates", "Gates", "ParameterSets", "Values", "grid_axes", "make_candidates"]

_SAMPLE = 2048


@partial(jax.jit, static_argnums=2)
def _device_rows(array: jax.Array, rows: jax.Array, variables: int) -> jax.Array:
    return array.reshape(-1, variables)[rows]


def _surveyed_rows(given: UserArray, thorough: bool) -> np.ndarray:
    """[row, variable]: all of an array, or a sample that holds its two ends."""
    array, count = given.array, math.prod(given.shape)
    on_host = isinstance(array, np.ndarray)
    if thorough or count <= (MEDIUM_BATCH if on_host else _SAMPLE):
        return jax.device_get(array).reshape(count, given.variables)
    rows = np.append(np.random.default_rng(0).integers(0, count, _SAMPLE - 2), [0, count - 1])
    if on_host:
        shape = array.shape[:-1] if given.variables != 1 else array.shape
        return array[np.unravel_index(rows, shape)].reshape(rows.size, -1)
    return jax.device_get(_device_rows(array, jax.device_put(rows), given.variables))


@dataclass(frozen=True)
class Candidates:
    """The variables are the gates, the distinct delays, and with data the thresholds, in that order."""

    circuit: Circuit
    step: float
    problem: Problem | None
    shape: tuple[int, ...]
    arrays: list[UserArray]
    encodings: list[rulers.Encoding]  # per variable

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def _delay_variables(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The variable of each edge, and of each light input."""
        circuit = self.circuit
        links = tuple(len(circuit.pattern) + circuit.delay_names.index(name) for name in circuit.link_delays)
        return links[: len(circuit.edges)], links[len(circuit.edges) :]

    def _threshold_variables(self) -> tuple[int, ...]:
        first = len(self.circuit.pattern) + len(self.circuit.delay_names)
        return tuple(first + carrier for carrier in self.problem.wiring.carriers) if self.problem else ()

    @property
    def longest(self) -> int:
        """No regulatory delay has more steps."""
        return max((self.encodings[v].values.size - 1 for v in self._delay_variables()[0]), default=0)

    @property
    def light_delays(self) -> list[np.ndarray]:
        """Per light input, the hours that its codes stand for."""
        return [self.encodings[v].values for v in self._delay_variables()[1]]

    @property
    def levels(self) -> list[np.ndarray]:
        """Per gene, the thresholds that its codes stand for."""
        return [self.encodings[v].values for v in self._threshold_variables()]

    def _axes(self, given: UserArray) -> tuple[BatchAxis, ...]:
        if math.prod(given.shape) == self.size > 1:
            return (BatchAxis(self.size, 1),)
        padded = (1,) * (len(self.shape) - len(given.shape)) + given.shape
        return tuple(BatchAxis(size, math.prod(self.shape[axis + 1 :])) for axis, size in enumerate(padded) if size > 1)

    def layout(self) -> EncoderLayout:
        axes = tuple(self._axes(given) for given in self.arrays if given.variables)
        gates = tuple(range(len(self.circuit.pattern)))
        return EncoderLayout(axes, gates, *self._delay_variables(), self._threshold_variables())

    def sources(self) -> tuple[InputArray, ...]:
        sources, first = [], 0
        for given in self.arrays:
            if encodings := self.encodings[first : first + given.variables]:
                quantiser = Quantiser(*np.array([encoding.quantiser for encoding in encodings]).T[:, None, :, None])
                sources.append(InputArray(quantiser, tuple(encoding.marks for encoding in encodings), given.array))  # type: ignore[arg-type]
            first += given.variables
        return tuple(sources)

    def surveyed(self) -> "Candidates":
        """The same, after a look at every value. It raises if one is not allowed."""
        encodings = _survey(self.circuit, self.step, self.problem, self.arrays, thorough=True)
        return Candidates(self.circuit, self.step, self.problem, self.shape, self.arrays, encodings)


def _survey(
    circuit: Circuit, step: float, problem: Problem | None, arrays: list[UserArray], thorough: bool
) -> list[rulers.Encoding]:
    gates = [f"g{gate + 1}" for gate in range(len(circuit.pattern))]
    names = iter([*gates, *circuit.delay_names, *(f"The threshold of {gene}" for gene in circuit.genes)])
    seen = []
    for given in arrays:
        rows = _surveyed_rows(given, thorough)
        seen += [rulers.distinct(column, next(names), len(rows) == math.prod(given.shape)) for column in rows.T]

    variables, light_names = iter(seen), circuit.link_delays[len(circuit.edges) :]
    encodings = [rulers.gate_encoding(next(variables), circuit, problem, gate) for gate in range(len(gates))]
    for name in circuit.delay_names:
        if name in light_names:
            encodings.append(rulers.light_delay_encoding(next(variables), name))
        else:
            encodings.append(rulers.edge_delay_encoding(next(variables), circuit, problem, name, step))
    if problem:
        encodings += [rulers.threshold_encoding(levels, problem, gene) for gene, levels in enumerate(variables)]
    return encodings


def make_candidates(
    circuit: Circuit,
    step: float,
    problem: Problem | None,
    parameters: ParameterSets | None,
    gates: Gates,
    delays: Values,
    thresholds: Values,
    grid: bool,
) -> Candidates:
    """The arguments are those of `score`. Without a problem there are no thresholds."""
    unmeasured = problem.settings.unmeasured if problem else None
    arrays = given_arrays(circuit, unmeasured, parameters, gates, delays, thresholds, grid)
    shapes = {given.shape for given in arrays}
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(
            f"Batches of shapes {sorted(shapes - {()})} do not broadcast, or are too large together. Match them, or "
            "pass grid=True for every combination."
        ) from None
    if not math.prod(shape):
        raise InputError("The batch is empty. Give at least one candidate.")
    return Candidates(circuit, step, problem, shape, arrays, _survey(circuit, step, problem, arrays, thorough=False))


def grid_axes(
    circuit: Circuit, gates: str | None, delays: Mapping[str, str], thresholds: Mapping[str, str] | None = None
) -> dict[str, list[Any]]:
    """The values along each axis of the grid that these command-line strings describe."""
    axes: dict[str, list[Any]] = {}
    if gates and (bits := gate_array(circuit, gates)).ndim > 1:
        axes["gates"] = ["".join(map(str, row)) for row in bits]
    texts = dict(delays)
    for gene, text in (thresholds or {}).items():
        texts[f"T_{circuit.genes[gene_index(circuit, gene)]}"] = text
    for name in (*circuit.delay_names, *(f"T_{gene}" for gene in circuit.genes)):
        if is_range(texts.get(name)):
            axes[name] = list(parse_grid(texts[name], name))
    return axes
