"""A circuit, its records and the settings, resolved into integer steps and packed bits."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from .._errors import InputError
from .._kernels.bits import Batch, pack, pack_history, words_for
from .._kernels.cost import UNIT
from .._kernels.score import Packed, total_cost, widened
from .._kernels.simulate import Replay, closed_loop
from .._kernels.space import Objective
from .._kernels.wiring import Wiring
from .._model.circuit import Circuit, Parameters, clamps, wiring_of
from .._model.light import check_step
from .._model.prepare import trend_warning
from .._model.record import Record
from .batches import make_batch
from .drive import light_tables, make_drive
from .pieces import Piece, make_pieces

MAX_DELAY_STEPS = 1024
TOLERANCE = 1e-9
"""A gene is ON where its scaled value is at least the threshold less this."""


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


class Problem:
    """The fitting problem. Candidates are rows of indices into `thresholds` and `light_delays`."""

    def __init__(self, circuit: Circuit, records: tuple[Record, ...], settings: Settings) -> None:
        self.circuit, self.records, self.settings = circuit, records, settings
        self.step, self.cost = settings.step, settings.cost
        self.days = tuple(day for record in records if record.light for day in record.light.days)
        check_step(self.step, (*self.days, 24.0))
        self.bound = int(settings.period / self.step + 1e-9)
        if not 1 <= self.bound <= MAX_DELAY_STEPS:
            raise InputError(
                f"A period of {settings.period:g} h is {self.bound} steps of {self.step:g} h, and must be from 1 "
                f"to {MAX_DELAY_STEPS}. Change --step or --period."
            )
        self.wiring: Wiring = replace(wiring_of(circuit), carriers=self._carriers({}))
        allowed = [self._allowed_steps(e) for e in range(len(circuit.edges))]
        self.history = max((int(steps[-1]) for steps in allowed), default=0)
        self.delays = [self._restricted(e, steps) for e, steps in enumerate(allowed)]
        for cycle in circuit.cycles:
            if (least := sum(self.delays[e][0] for e in cycle)) > self.bound:
                raise InputError(
                    f"The shortest delays allowed for {', '.join(f'tau{e + 1}' for e in cycle)} add up to "
                    f"{least * self.step:g} h around a cycle, over the period bound. Lower them or raise --period."
                )
        self.light_delays = [self._light_hours(k) for k in range(len(circuit.lights))]
        self.thresholds = [np.array(settings.thresholds[circuit.genes[c]]) for c in self.wiring.carriers]
        held = [clamps(circuit, record.knockout, record.overexpress) for record in records]
        carriers = [self._carriers(h) for h in held]
        self.pieces, self.notes = make_pieces(records, circuit.genes, carriers, held, self.step, self.history)
        self.samples = {
            g: sum(p.times.size - self.history for p in self.pieces if g not in p.held) for g in self.wiring.predicted
        }
        self.scored = [g for g, count in self.samples.items() if count]
        if not self.scored:
            raise InputError("No measured gene has a regulator or a light input, so nothing can be scored.")
        # Mismatch counts stay exact when every gene's sample count divides the unit.
        common = math.lcm(*(self.samples[g] for g in self.scored))
        self.unit = common if self.cost == "mismatch" and common <= 4 * UNIT else UNIT
        self.scale = self.unit * len(self.scored)
        self.tie = len(self.scored) if self.unit == UNIT else 0  # what rounding can add to equal costs
        self.tolerance = (self.tie + 0.5) / self.scale

    def _carriers(self, held: Mapping[int, bool]) -> tuple[int, ...]:
        """Per gene, the measured or clamped gene whose bits it has."""
        wiring, out = wiring_of(self.circuit), []
        for start in range(len(self.circuit.genes)):
            g, seen = start, set()
            while self.circuit.genes[g] in self.settings.unmeasured and g not in held:
                if g in seen:
                    raise InputError(f"{self.circuit.genes[g]} lies on a cycle with no measured gene. Measure one.")
                seen.add(g)
                g = wiring.sources[wiring.rules[g].edges[0]]
            out.append(g)
        return tuple(out)

    def _allowed_steps(self, e: int) -> np.ndarray:
        edge = self.circuit.edges[e]
        if edge.target in self.settings.unmeasured:
            return np.zeros(1, int)
        longest = min(h for h in (self.settings.period, self.settings.max_delay, edge.max_delay) if h is not None)
        steps = np.arange(math.ceil(edge.min_delay / self.step - 1e-9), int(longest / self.step + 1e-9) + 1)
        if not steps.size:
            raise InputError(
                f"tau{e + 1} ({edge.source} -> {edge.target}) must be from {edge.min_delay:g} to {longest:g} h, "
                f"which holds no multiple of the {self.step:g} h step. Change the range, --step or --max-delay."
            )
        return steps

    def _restricted(self, e: int, steps: np.ndarray) -> np.ndarray:
        asked = self.settings.delays.get(f"tau{e + 1}")
        kept = steps if asked is None else steps[np.isin(steps, np.round(np.array(asked) / self.step, 4))]
        if not kept.size:
            raise InputError(f"No value given for tau{e + 1} is a multiple of the step within its range.")
        return kept

    def _light_hours(self, k: int) -> np.ndarray:
        light = self.circuit.lights[k]
        if asked := self.settings.delays.get(f"tau{len(self.circuit.edges) + k + 1}"):
            return np.array(asked)
        if all(record.light and record.light.constant for record in self.records):
            return np.array([light.min_delay])
        longest = max(self.days, default=24.0) - self.step if light.max_delay is None else light.max_delay
        count = int((longest - light.min_delay) / self.step + 1e-9) + 1
        if count > MAX_DELAY_STEPS:
            raise InputError(f"{light.name} has {count:,} delays to try; the limit is {MAX_DELAY_STEPS}. Raise --step.")
        return np.round(light.min_delay + self.step * np.arange(count), 9)

    def warnings(self) -> list[str]:
        found = (trend_warning(record, self.settings.period) for record in self.records if not record.mutant)
        return [warning for warning in found if warning]

    def bits(self, piece: Piece, gene: int, thresholds: np.ndarray) -> np.ndarray:
        """[threshold, time]"""
        return piece.scaled[gene] >= thresholds[:, None] - TOLERANCE

    def pack(self, thresholds: Sequence[np.ndarray], light_delays: Sequence[np.ndarray]) -> Packed:
        """The open-loop data, shifted once per gene, threshold and delay."""
        w, genes = self.history, []
        for g, grid in enumerate(thresholds):
            bits = [self.bits(piece, g, grid) for piece in self.pieces]
            shifted = (np.concatenate([b[:, w - d : b.shape[1] - d] for b in bits], 1) for d in range(w + 1))
            genes.append(np.stack([pack(s) for s in shifted], 1))
        per_piece = [light_tables(self.circuit, p.light, p.times[w:], light_delays) for p in self.pieces]
        lights = tuple(pack(np.concatenate(tables, 1)) for tables in zip(*per_piece, strict=True))
        masks = [
            np.concatenate([np.full(p.times.size - w, g not in p.held) for p in self.pieces]) for g in range(len(genes))
        ]
        return Packed(tuple(genes), lights, pack(np.array(masks)), np.int32(self.unit))  # type: ignore[arg-type]

    @cached_property
    def packed(self) -> Packed:
        return self.pack(self.thresholds, self.light_delays)

    def start_words(self, piece: Piece, gene: int, thresholds: np.ndarray) -> np.ndarray:
        """The history that a simulation of this piece starts from: [threshold, word]."""
        return pack_history(self.bits(piece, gene, thresholds)[:, : max(self.history, 1)], words_for(self.history))

    def replay(self, thresholds: Sequence[np.ndarray], light_delays: Sequence[np.ndarray]) -> tuple[Replay, Any]:
        """The closed-loop data."""
        w, records = self.history, []
        blocks = words_for(max(piece.times.size for piece in self.pieces) - w)
        for p in self.pieces:
            genes: Any = tuple(
                np.hstack([self.start_words(p, g, grid), pack(self.bits(p, g, grid)[:, w:], blocks)]).T
                for g, grid in enumerate(thresholds)
            )
            lights = light_tables(self.circuit, p.light, p.times[w:], light_delays)
            scored: Any = pack(np.ones(p.times.size - w, bool), blocks)
            records.append(Replay(genes, scored, make_drive(lights, blocks, p.held, len(genes))))
        return jax.tree.map(lambda *leaves: np.stack(leaves), *records), np.int32(self.unit)

    def objective(
        self,
        closed: bool,
        thresholds: Sequence[np.ndarray] | None = None,
        light_delays: Sequence[np.ndarray] | None = None,
    ) -> tuple[Objective, Any]:
        """The kernel for the open- or closed-loop cost, and its data; by default on this problem's grids."""
        grids = thresholds or self.thresholds, light_delays or self.light_delays
        return (closed_loop, self.replay(*grids)) if closed else (total_cost, widened(self.pack(*grids)))

    def parameters(self, batch: Batch, i: int) -> Parameters:
        """Candidate `i` of a batch, in names and hours."""
        hours = [round(float(d) * self.step, 9) for d in batch.delays[:, i]]
        hours += [float(options[k]) for options, k in zip(self.light_delays, batch.lights[:, i], strict=True)]
        levels = [float(self.thresholds[c][batch.thresholds[c, i]]) for c in self.wiring.carriers]
        return Parameters(
            "".join(map(str, batch.gates[:, i])),
            dict(zip(self.circuit.delay_names, hours, strict=True)),
            dict(zip(self.circuit.genes, levels, strict=True)),
        )

    def batch(self, candidates: Sequence[Parameters]) -> Batch:
        """The inverse of `parameters`, for candidates on this problem's grids."""
        edges = len(self.circuit.edges)
        hours = np.array([[c.delays[name] for name in self.circuit.delay_names] for c in candidates]).T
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
