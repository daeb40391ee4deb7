"""A fitted smooth model as reactions. `kernel.py` has the equations, and integrates them for the fit.

Constants are numbered by gene or by edge, in the circuit's order: `decay_2` is the second gene's, and `hill_3` the
third edge's.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._core.light import Light, standard_cycle
from .._model import Model, is_symbol
from .descent import Fitter
from .kernel import SLOWEST_LOSS, STAGES, State, logic_of
from .measurements import Measurements
from .priors import Vectors
from .protocol import Scenario

_OUR_NAMES = r"L|store|fill|drain|[a-z_]+\d?_\d+"
_PER_HOUR = ("decay", "first_speed", "later_speed", "fill", "drain")


def _ways_on(table: np.ndarray, edges: Sequence[str]) -> Iterator[list[str]]:
    """A truth table's interpolation as a sum of products, none of which is negative."""
    if table.min() == table.max():
        yield from [[]] * int(table[0])
        return
    off, on = table[::2], table[1::2]
    branches = [([], on)] if (off == on).all() else [([edges[0]], on), ([f"(1 - {edges[0]})"], off)]
    for factors, rest in branches:
        yield from (factors + later for later in _ways_on(rest, edges[1:]))


class _ReactionWriter:
    """Gathers the constants of one member as its formulas name them."""

    def __init__(self, fitter: Fitter, gates: str, parameters: Vectors) -> None:
        self.fitter, self.wiring, self.parameters = fitter, fitter.wiring, parameters
        self.logic, self.pace = logic_of(fitter.wiring, gates), 24 / fitter.data.day
        self.constants: dict[str, Any] = {}
        self.symbols = [
            name if is_symbol(name) and not re.fullmatch(_OUR_NAMES, name) else f"gene_{g + 1}"
            for g, name in enumerate(fitter.data.circuit.genes)
        ]

    def named(self, symbol: str, value: Any) -> str:
        self.constants[symbol] = value
        return symbol

    def fitted(self, name: str, index: int | None = None) -> str:
        value = self.fitter.prior.value(name, self.parameters)[index or 0] * (self.pace if name in _PER_HOUR else 1)
        return self.named(name if index is None else f"{name}_{index + 1}", value)

    def in_light(self, name: str, gene: int) -> str:
        return f"(1 - L + L * {self.fitted(name, gene)})"

    def dose(self, edge: int) -> str:
        first, last = (f"protein{stage}_{self.wiring.sources[edge] + 1}" for stage in (1, STAGES))
        return f"({first} + {self.fitted('lateness', edge)} * ({last} - {first})) / {self.fitted('half', edge)}"

    def kept(self, gene: int) -> list[int]:
        return [edge for edge in self.wiring.rules[gene].edges if self.logic.kept[edge]]

    def edge(self, edge: int, gene: int) -> str:
        signs, dose = self.logic.signs, self.dose(edge)
        others = [other for other in self.kept(gene) if other != edge and signs[other] == signs[edge]]
        if others:
            dose += f" + {self.fitted('pooling', gene)} * ({' + '.join(map(self.dose, others))})"
        leak, form = self.fitted("leak", edge), "act" if signs[edge] > 0 else "rep"
        return f"({leak} + (1 - {leak}) * {form}({dose}, 1, {self.fitted('hill', edge)}))"

    def loss(self, species: str, rate: str, saturation: str) -> tuple[str, str]:
        saturated = f"{rate} * (1 + {saturation}) / (1 + {saturation} * {species})"
        return f"{species} ->", f"({saturated} + {SLOWEST_LOSS * self.pace:g}) * {species}"

    def transcription(self, gene: int) -> list[tuple[str, str]]:
        rule, level, decay = self.wiring.rules[gene], self.symbols[gene], self.fitted("decay", gene)
        edges = [self.edge(edge, gene) if self.logic.kept[edge] else "0" for edge in rule.edges]
        top = [decay, self.fitted("rate", gene), *([self.in_light("lit_rate", gene)] if rule.lights else [])]
        gains = [top + factors for factors in _ways_on(np.asarray(self.logic.tables[: 2 ** len(edges), gene]), edges)]
        if rule.lights:
            acute = f"{self.fitted('acute', gene)} * {self.fitted('drain')} * store"
            gates = [f"(1 - {self.fitted('gating', e)} * (1 - {self.edge(e, gene)}))" for e in self.kept(gene)]
            gains.append(["L", f"({decay} * {self.fitted('direct', gene)} + {acute})", *gates])
        losing = self.loss(level, f"{decay} * {self.in_light('lit_decay', gene)}", self.fitted("saturation", gene))
        return [*((f"-> {level}", " * ".join(factors)) for factors in gains), losing]

    def translation(self, gene: int) -> list[tuple[str, str]]:
        """A knockout removes the `allele`, which stops the protein and leaves the transcript to be measured."""
        stages = [f"protein{stage}_{gene + 1}" for stage in range(1, STAGES + 1)]
        first, later, remnant = (self.fitted(name, gene) for name in ("first_speed", "later_speed", "remnant"))
        reactions = [
            (f"-> {stages[0]}", f"{first} * ({remnant} + (1 - {remnant}) * allele_{gene + 1}) * {self.symbols[gene]}"),
            self.loss(stages[0], f"{first} * {self.in_light('lit_turnover', gene)}", self.fitted("crowding", gene)),
        ]
        for earlier, stage in zip(stages, stages[1:], strict=False):
            reactions += [(f"-> {stage}", f"{later} * {earlier}"), (f"{stage} ->", f"{later} * {stage}")]
        return reactions

    def readout(self, gene: int) -> str:
        scale = self.fitter.data.scales[0][gene]
        background = scale.trough * self.fitter.prior.value("background", self.parameters)[gene]
        offset = self.named(f"background_{gene + 1}", scale.shift + scale.unit * background)
        linear = f"{offset} + {self.named(f'unit_{gene + 1}', scale.unit)} * {self.symbols[gene]}"
        return f"log2({linear})" if scale.log else linear


def first_scenario(data: Measurements) -> Scenario:
    """Where a `Model` starts: at dawn in 12:12. If no record says how that sets the phase, as the free run did."""
    is_entrained = any(experiment.anchor is None for experiment in data.experiments)
    return data.new_experiment(standard_cycle(data.day) if is_entrained else Light.parse(data.circuit.free_run), {})


def as_reactions(fitter: Fitter, gates: str, parameters: Vectors, state: State) -> Model:
    """One member as a `Model` that starts from `state`, which has no experiments or lanes. Both may be traced."""
    circuit, writer = fitter.data.circuit, _ReactionWriter(fitter, gates, parameters)
    species: dict[str, Any] = dict(zip(writer.symbols, state.genes, strict=True))
    reactions, knockouts = [], {}
    for g, gene in enumerate(circuit.genes):
        regulates = g in fitter.wiring.sources
        reactions += writer.transcription(g)
        knockouts[gene] = [f"allele_{g + 1}" if regulates else writer.symbols[g]]
        if regulates:
            reactions += writer.translation(g)
            species |= {f"protein{stage}_{g + 1}": levels[g] for stage, levels in enumerate(state.proteins, 1)}
            species[f"allele_{g + 1}"] = 1.0
    if circuit.lights:
        filling = f"{writer.fitted('fill')} * (1 - L)"
        reactions += [("-> store", filling), ("store ->", f"({filling} + {writer.fitted('drain')} * L) * store")]
        species["store"] = state.store[0]
    readouts = {gene: writer.readout(g) for g, gene in enumerate(circuit.genes)}
    model = Model(
        dict.fromkeys(species, 0.0),
        writer.constants,
        reactions,
        genes=readouts,
        knockouts=knockouts,
        free_run=circuit.free_run,
        name=f"{circuit.name}-{gates}",
    )
    return model.with_initial(state.genes.__array_namespace__().asarray(list(species.values())))
