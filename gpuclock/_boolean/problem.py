"""A circuit, its records and the settings, resolved into integer steps and packed bits."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from .._core.circuit import Circuit, Parameters, clamps, wiring_of
from .._core.light import Light, check_light_is_seen, check_step
from .._core.logic import AtLeast
from .._core.measured import DAY
from .._core.mutants import Survey, survey
from .._core.phenotype import stated_phenotypes
from .._core.prepare import trend_warning
from .._core.record import Record
from .._core.wiring import Wiring
from .._errors import InputError
from .kernels.bits import ONES, Batch, make_batch, pack, pack_history, words_for
from .kernels.cost import UNIT
from .kernels.score import Packed, open_loop, widened
from .kernels.simulate import Drive, Replay, closed_loop, hidden_loop
from .kernels.space import Objective
from .pieces import Piece, make_pieces, with_earlier_cycles

MAX_DELAY_STEPS = 1024
TOLERANCE = 1e-9
"""A gene is ON where its scaled value is at least the threshold less this."""


def light_tables(circuit: Circuit, light: Light, times: np.ndarray, delays: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Per light input, its signal at `times` for each of its delays: [delay, time]."""
    inputs = zip(circuit.lights, delays, strict=True)
    return [light.signal(times - hours[:, None], link.pulse, link.acute) for link, hours in inputs]


def make_drive(tables: Sequence[np.ndarray], words: int, held: Mapping[int, bool], genes: int) -> Drive:
    """`held` gives the value of each clamped gene."""
    free = np.array([0 if gene in held else ONES for gene in range(genes)], np.uint32)
    forced = np.array([ONES if held.get(gene) else 0 for gene in range(genes)], np.uint32)
    lights = tuple(pack(table, words).T for table in tables)
    return Drive(lights, free, forced)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Settings:
    """Everything besides the circuit and the records that decides a cost or an optimum."""

    step: float
    period: float
    max_delay: float | None
    cost: str
    gates: str
    unmeasured: tuple[str, ...]
    thresholds: dict[str, tuple[float, ...]]
    delays: dict[str, tuple[float, ...]]  # only those that the user restricted


def _bound_in_steps(settings: Settings) -> int:
    steps = settings.period / settings.step + 1e-9
    if not 1 <= steps < MAX_DELAY_STEPS + 1:
        raise InputError(
            f"A period of {settings.period:g} h is {np.floor(steps):g} steps of {settings.step:g} h, and must be "
            f"from 1 to {MAX_DELAY_STEPS}. Change --step or --period."
        )
    return int(steps)


def is_relay(circuit: Circuit, gene: str) -> bool:
    """Whether a gene that has no data can pass its regulator straight on. Any other has to be simulated."""
    edges = [edge for edge in circuit.edges if edge.target == gene]
    if len(edges) != 1 or any(light.target == gene for light in circuit.lights):
        return False
    (edge,) = edges
    is_plain = edge.keep is None and edge.share is None and not isinstance(circuit.trees.get(gene), AtLeast)
    return is_plain and edge.min_delay == 0 and edge.source != gene and circuit.pattern[edge.gate] != "1"


def relays_among(circuit: Circuit, unmeasured: Sequence[str]) -> tuple[str, ...]:
    return tuple(gene for gene in unmeasured if is_relay(circuit, gene))


def _carriers(circuit: Circuit, settings: Settings, held: Mapping[int, bool]) -> tuple[int, ...]:
    """Per gene, the measured, clamped or hidden gene whose bits it has."""
    wiring, carriers, relays = wiring_of(circuit), [], relays_among(circuit, settings.unmeasured)
    for gene in range(len(circuit.genes)):
        carrier, seen = gene, set()
        while circuit.genes[carrier] in relays and carrier not in held:
            if carrier in seen:
                raise InputError(f"{circuit.genes[carrier]} lies on a cycle with no measured gene. Measure one.")
            seen.add(carrier)
            carrier = wiring.sources[wiring.rules[carrier].edges[0]]
        carriers.append(carrier)
    return tuple(carriers)


def _measured_wiring(circuit: Circuit, settings: Settings) -> Wiring:
    """The circuit's wiring with what only a cost needs: who is unmeasured, and the charge as an integer."""
    wiring = wiring_of(circuit)
    charge = round(circuit.charge * UNIT) if wiring.has_optional_edges else 0
    hidden = tuple(circuit.genes.index(gene) for gene in settings.unmeasured if not is_relay(circuit, gene))
    return replace(wiring, carriers=_carriers(circuit, settings, {}), edge_charge=charge, hidden=hidden)


def _allowed_steps(circuit: Circuit, settings: Settings, e: int) -> np.ndarray:
    edge, step = circuit.edges[e], settings.step
    if edge.target in relays_among(circuit, settings.unmeasured):
        return np.zeros(1, int)
    longest = min(hours for hours in (settings.period, settings.max_delay, edge.max_delay) if hours is not None)
    steps = np.arange(int(longest / step + 1e-9) + 1)
    steps = steps[steps >= edge.min_delay / step - 1e-9]
    if not steps.size:
        raise InputError(
            f"{circuit.link_delays[e]} ({edge.source} -> {edge.target}) must be from {edge.min_delay:g} to "
            f"{longest:g} h, which holds no multiple of the {step:g} h step. Change the range, --step or --max-delay."
        )
    return steps


class Problem:
    """The fitting problem. Candidates are rows of indices into `thresholds` and `light_delays`.

    Attributes:
        days: The lengths of the light cycles in the records, in hours.
        relays: The unmeasured genes that pass their regulators straight on. `wiring.hidden` has the others.
        phenotypes: Those that the records' study states.
        bound: The period bound, in steps.
        history: How many samples of each piece go unscored: the longest delay that the circuit allows.
        delays: Per edge, the steps to try. Edges that share a delay have equal ones.
        light_delays: Per light input, the hours to try.
        thresholds: Per gene, the levels to try.
        samples: Per predicted gene, on how many samples it is scored.
        unit: The integer that stands for a cost of 1 in one gene.
        scale: The integer that stands for a cost of 1 in the whole circuit.
        tie: What rounding can add to equal integer costs.
        tolerance: The same as a cost.
    """

    def __init__(self, circuit: Circuit, records: tuple[Record, ...], settings: Settings) -> None:
        self.circuit, self.records, self.settings = circuit, records, settings
        self.step, self.cost = settings.step, settings.cost
        self.days = tuple(day for record in records if record.light for day in record.light.days)
        check_step(self.step, (*self.days, 24.0))
        for light in filter(None, (record.light for record in records)):
            check_light_is_seen(self.step, light)
        self.bound = _bound_in_steps(settings)
        self.wiring = _measured_wiring(circuit, settings)
        self.relays = relays_among(circuit, settings.unmeasured)
        self.phenotypes = stated_phenotypes(circuit, records)

        allowed = [_allowed_steps(circuit, settings, e) for e in range(len(circuit.edges))]
        self.history = max((int(steps[-1]) for steps in allowed), default=0)
        self.delays = [self._asked_steps(e, steps) for e, steps in enumerate(allowed)]
        self._check_cycles()
        self.light_delays = [self._light_hours(k) for k in range(len(circuit.lights))]
        grids = {gene: settings.thresholds[circuit.genes[gene]] for gene in self.wiring.measured}
        self.thresholds = [np.array(grids.get(carrier, [0.5])) for carrier in self.wiring.carriers]

        held = [clamps(circuit, record.knockout, record.overexpress) for record in records]
        carriers = [_carriers(circuit, settings, clamped) for clamped in held]
        # A hidden gene starts OFF. One that nothing drives is taken to be ON unless it is knocked out.
        hidden = {gene: self.wiring.rules[gene].is_input for gene in self.wiring.hidden}
        self.pieces, self.notes = make_pieces(records, circuit.genes, carriers, held, hidden, self.step, self.history)
        self.samples = {gene: self._count_samples(gene) for gene in self.wiring.predicted}
        self.scored = [gene for gene, count in self.samples.items() if count]
        if not self.scored:
            raise InputError("No measured gene has a regulator or a light input, so nothing can be scored.")

        self.unit = self._choose_unit()
        self.scale = self.unit * len(self.scored)
        self.tie = len(self.scored) if self.unit == UNIT else 0
        self.tolerance = (self.tie + 0.5) / self.scale

    def _asked_steps(self, e: int, allowed: np.ndarray) -> np.ndarray:
        name = self.circuit.link_delays[e]
        if name not in self.settings.delays:
            return allowed
        asked = np.round(np.array(self.settings.delays[name]) / self.step, 4)
        kept = allowed[np.isin(allowed, asked)]
        if not kept.size:
            raise InputError(f"No value given for {name} is a multiple of the step within its range.")
        return kept

    def _check_cycles(self) -> None:
        for cycle in self.circuit.cycles:
            least = sum(self.delays[e][0] for e in cycle)
            if least > self.bound:
                names = ", ".join(self.circuit.link_delays[e] for e in cycle)
                raise InputError(
                    f"The shortest delays allowed for {names} add up to {least * self.step:g} h around a cycle, "
                    "over the period bound. Lower them or raise --period."
                )

    def _light_hours(self, k: int) -> np.ndarray:
        light, name = self.circuit.lights[k], self.circuit.link_delays[len(self.circuit.edges) + k]
        if name in self.settings.delays:
            return np.array(self.settings.delays[name])
        if all(record.light and record.light.constant for record in self.records):
            return np.array([light.min_delay])
        longest = max(self.days, default=24.0) - self.step if light.max_delay is None else light.max_delay
        count = (longest - light.min_delay) / self.step + 1e-9
        if count >= MAX_DELAY_STEPS:
            raise InputError(
                f"{light.name} has {count + 1:,.0f} delays to try; the limit is {MAX_DELAY_STEPS}. Raise --step."
            )
        return np.round(light.min_delay + self.step * np.arange(int(count) + 1), 9)

    def _count_samples(self, gene: int) -> int:
        return sum(piece.times.size - self.history for piece in self.pieces if gene not in piece.held)

    def _choose_unit(self) -> int:
        """Mismatch counts stay exact when every gene's sample count divides the unit. A charge needs a fine one."""
        common = math.lcm(*(self.samples[gene] for gene in self.scored))
        exact = self.cost == "mismatch" and common <= 4 * UNIT and not self.wiring.has_optional_edges
        return common if exact else UNIT

    @property
    def expected_period(self) -> float:
        """A day for a circadian clock, whose period bound is only a limit."""
        return DAY if 0.75 * DAY <= self.settings.period <= 1.35 * DAY else self.settings.period

    @cached_property
    def survey(self) -> Survey:
        """The rhythms in the records, and how each mutant differs from its wild type."""
        return survey(self.records, self.expected_period)

    def warnings(self) -> list[str]:
        found = (trend_warning(record, self.settings.period) for record in self.records if not record.mutant)
        return [warning for warning in found if warning]

    def bits(self, piece: Piece, gene: int, thresholds: np.ndarray) -> np.ndarray:
        """[threshold, time]"""
        return piece.scaled[gene] >= thresholds[:, None] - TOLERANCE

    def _shifted_words(self, gene: int, thresholds: np.ndarray) -> np.ndarray:
        """[threshold, delay, word]: the gene as it was `delay` steps before each scored sample."""
        pieces = [self.bits(piece, gene, thresholds) for piece in self.pieces]
        shifted = []
        for delay in range(self.history + 1):
            earlier = [bits[:, self.history - delay : bits.shape[1] - delay] for bits in pieces]
            shifted.append(pack(np.concatenate(earlier, 1)))
        return np.stack(shifted, 1)

    def _light_tables(self, piece: Piece, light_delays: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Per light input: [delay, scored sample]."""
        return light_tables(self.circuit, piece.light, piece.times[self.history :], light_delays)

    def _scored_samples(self, gene: int) -> np.ndarray:
        return np.concatenate([np.full(p.times.size - self.history, gene not in p.held) for p in self.pieces])

    def pack(self, thresholds: Sequence[np.ndarray], light_delays: Sequence[np.ndarray]) -> Packed:
        """The open-loop data, shifted once per gene, threshold and delay."""
        genes = tuple(self._shifted_words(gene, grid) for gene, grid in enumerate(thresholds))
        per_piece = [self._light_tables(piece, light_delays) for piece in self.pieces]
        lights = tuple(pack(np.concatenate(tables, 1)) for tables in zip(*per_piece, strict=True))
        masks = pack(np.array([self._scored_samples(gene) for gene in range(len(genes))]))
        return Packed(genes, lights, masks, np.int32(self.unit))  # type: ignore[arg-type]

    @cached_property
    def packed(self) -> Packed:
        return self.pack(self.thresholds, self.light_delays)

    def start_words(self, piece: Piece, gene: int, thresholds: np.ndarray) -> np.ndarray:
        """The history that a simulation of this piece starts from: [threshold, word]."""
        return pack_history(self.bits(piece, gene, thresholds)[:, : max(self.history, 1)], words_for(self.history))

    def _replay_piece(
        self,
        piece: Piece,
        thresholds: Sequence[np.ndarray],
        light_delays: Sequence[np.ndarray],
        blocks: int,
        run_in: int,
    ) -> Replay:
        genes = []
        for gene, grid in enumerate(thresholds):
            scored = pack(self.bits(piece, gene, grid)[:, self.history :], blocks)
            genes.append(np.hstack([self.start_words(piece, gene, grid), scored]).T)
        mask = pack(np.arange(piece.times.size - self.history) >= run_in, blocks)
        drive = make_drive(self._light_tables(piece, light_delays), blocks, piece.held, len(genes))
        return Replay(tuple(genes), mask, drive)  # type: ignore[arg-type]

    @property
    def run_in(self) -> int:
        """For how many steps hidden genes are simulated before scoring starts: the history, and a period before it."""
        return self.bound + self.history

    def _cycle_steps(self, piece: Piece) -> int:
        """The period with which a piece is taken to have repeated before it began."""
        first, free_run = piece.light.spells[0], self.survey.records[piece.record].free_run
        measured = free_run.period.value if free_run and free_run.is_rhythmic else self.expected_period
        return max(round((first.day if first.cyclic else measured) / self.step), 1)

    def replay(
        self, thresholds: Sequence[np.ndarray], light_delays: Sequence[np.ndarray], run_in: int = 0
    ) -> tuple[Replay, Any]:
        """The data of a simulated cost: the pieces, padded to one length and stacked, and the unit."""
        pieces = self.pieces
        if run_in:
            pieces = [with_earlier_cycles(piece, self.step, self._cycle_steps(piece), run_in) for piece in pieces]
        blocks = words_for(max(piece.times.size for piece in pieces) - self.history)
        replays = [self._replay_piece(piece, thresholds, light_delays, blocks, run_in) for piece in pieces]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *replays), np.int32(self.unit)

    def is_simulated(self, closed: bool) -> bool:
        """Whether a cost takes a simulation, and so may be undefined."""
        return closed or bool(self.wiring.hidden)

    def objective(
        self,
        closed: bool,
        thresholds: Sequence[np.ndarray] | None = None,
        light_delays: Sequence[np.ndarray] | None = None,
    ) -> tuple[Objective, Any]:
        """The kernel for the open- or closed-loop cost, and its data; by default on this problem's grids."""
        grids = thresholds or self.thresholds, light_delays or self.light_delays
        if closed:
            return closed_loop, self.replay(*grids)
        if self.wiring.hidden:
            return hidden_loop, self.replay(*grids, self.run_in)
        return open_loop, widened(self.pack(*grids))

    def with_pieces(self, pieces: list[Piece]) -> "Problem":
        other = copy.copy(self)
        other.pieces = pieces
        vars(other).pop("packed", None)
        return other

    def parameters(self, batch: Batch, i: int) -> Parameters:
        """Candidate `i` of a batch, in names and hours. A delay that only dropped edges have is at its shortest."""
        gates, wiring = "".join(map(str, batch.gates[:, i])), self.wiring
        used = {wiring.leads[e] for e, keep in enumerate(wiring.keeps) if keep is None or gates[keep] == "1"}
        steps = [batch.delays[lead, i] if lead in used else self.delays[lead][0] for lead in wiring.leads]
        hours = [round(float(count) * self.step, 9) for count in steps]
        hours += [float(options[k]) for options, k in zip(self.light_delays, batch.lights[:, i], strict=True)]
        levels = [float(self.thresholds[c][batch.thresholds[c, i]]) for c in self.wiring.carriers]
        return Parameters(
            gates,
            dict(zip(self.circuit.link_delays, hours, strict=True)),
            dict(zip(self.circuit.genes, levels, strict=True)),
        )

    def batch(self, candidates: Sequence[Parameters]) -> Batch:
        """The inverse of `parameters`, for candidates on this problem's grids."""
        edges = len(self.circuit.edges)
        hours = np.array([[c.delays[name] for name in self.circuit.link_delays] for c in candidates]).T
        levels = np.array([[c.thresholds[gene] for gene in self.circuit.genes] for c in candidates]).T

        def nearest(grids: Sequence[np.ndarray], rows: np.ndarray) -> list[np.ndarray]:
            return [np.abs(row[:, None] - grid).argmin(1) for grid, row in zip(grids, rows, strict=True)]

        rows = (
            np.array([list(map(int, c.gates)) for c in candidates]).T,
            np.rint(hours[:edges] / self.step),
            nearest(self.light_delays, hours[edges:]),
            nearest(self.thresholds, levels),
        )
        return make_batch(rows, len(candidates))
