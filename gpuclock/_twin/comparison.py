"""A twin beside its ODE model: the facts, and the reasons to doubt it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from .._core import cutoffs
from .._core.circuit import Circuit, Parameters, edge_signs
from .._core.wording import listed
from .circuit import PARAMETER_SET, STEP
from .observe import PHOTOPERIODS, Observed, constants_in_use
from .target import OdeCycle, distances
from .tuning import sampled, standardised
from .wiring import Influence


class BooleanRun(NamedTuple):
    """From all OFF."""

    status: str
    period: float  # NaN without a cycle
    cycle: Bool[np.ndarray, "time gene"]  # the last; in a light cycle, or without a rhythm, the last day

    def switch_offs(self, gene: int) -> np.ndarray:
        return STEP * np.flatnonzero(np.roll(self.cycle[:, gene], 1) & ~self.cycle[:, gene])


class PhaseRow(NamedTuple):
    photoperiod: float
    tuned_on: bool
    gene: str
    ode: tuple[float, ...]  # switch-offs, in hours after dawn
    twin: tuple[float, ...]  # none if it is not entrained
    error: float
    baseline_error: float  # of the ODE's own switch-offs in the photoperiod nearest to 12 h


class KnockoutRow(NamedTuple):
    gene: str
    ode: str
    ode_period: float
    twin: str
    twin_period: float
    agree: bool  # on whether a rhythm is left


class EdgeRow(NamedTuple):
    source: str
    target: str
    strength: float
    equations: str  # the sign that they give, or `free`
    twin: str  # or `dropped`


def timing_error(first: np.ndarray, second: np.ndarray) -> float:
    """The mean distance from each switch-off of either set to the nearest of the other, in a day."""
    apart = np.concatenate([distances(first, second, 24), distances(second, first, 24)])
    return float(apart.mean()) if apart.size else 0.0


def _mean(values: Sequence[float]) -> float:
    return float(np.mean(values)) if values else math.nan


@dataclass(frozen=True)
class TwinComparison:
    observed: Observed
    influences: Sequence[Influence]  # that the twin was allowed
    circuit: Circuit
    free: BooleanRun
    driven: Mapping[float, BooleanRun]  # for each photoperiod that the ODE follows
    mutants: Mapping[str, BooleanRun]
    free_signs: bool
    candidates: int  # that were simulated

    @property
    def parameters(self) -> Parameters:
        return self.circuit.parameters[PARAMETER_SET]

    @property
    def thresholds(self) -> np.ndarray:
        return np.array([self.parameters.thresholds[gene] for gene in self.circuit.genes])

    @cached_property
    def phases(self) -> list[PhaseRow]:
        cycles, rows = self.observed.driven, []
        for hours, cycle in cycles.items():
            usual, run = cycles[min(cycles, key=lambda other: abs(other - 12))], self.driven[hours]
            for g, (gene, threshold) in enumerate(zip(self.circuit.genes, self.thresholds, strict=True)):
                ode, twin = cycle.switch_offs(g, threshold), run.switch_offs(g) if run.period == 24 else np.empty(0)
                errors = timing_error(ode, twin), timing_error(ode, usual.switch_offs(g, threshold))
                times = tuple(ode.round(2).tolist()), tuple(twin.tolist())
                rows.append(PhaseRow(hours, hours in self.observed.tuned_on, gene, *times, *errors))
        return rows

    def error(self, tuned_on: bool = False) -> float:
        return _mean([row.error for row in self.phases if row.tuned_on == tuned_on])

    @property
    def baseline_error(self) -> float:
        return _mean([row.baseline_error for row in self.phases if not row.tuned_on])

    def _correlations(self, cycle: OdeCycle, bits: Bool[np.ndarray, "time gene"]) -> np.ndarray:
        """By gene; NaN for one that does not move."""
        wanted = standardised(sampled(cycle, len(bits)) >= self.thresholds[:, None])
        return np.where(cycle.moves, (wanted * standardised(bits.T)).sum(1), np.nan)

    @cached_property
    def aligned_free_cycle(self) -> Bool[np.ndarray, "time gene"]:
        """The twin's, turned to where it is most like the ODE's."""
        turns = [np.roll(self.free.cycle, turn, 0) for turn in range(len(self.free.cycle))]
        wanted = self.observed.free
        return max(turns, key=lambda bits: np.nansum(self._correlations(wanted, bits))) if wanted else turns[0]

    @cached_property
    def gene_correlations(self) -> np.ndarray:
        """Of the twin's bits with the ODE's, as a mean over the regimes."""
        pairs = [(cycle, self.driven[hours].cycle) for hours, cycle in self.observed.driven.items()]
        pairs += [(self.observed.free, self.aligned_free_cycle)] if self.observed.free else []
        return np.nanmean([self._correlations(*pair) for pair in pairs], 0)

    @property
    def correlation(self) -> float:
        return float(self.gene_correlations.mean())

    @cached_property
    def knockouts(self) -> list[KnockoutRow]:
        rows = []
        for gene, ode in self.observed.knockouts.items():
            twin = self.mutants[gene]
            agree = ode.verdict != "failed" and self.observed.is_rhythmic(ode) == (twin.status == "oscillates")
            rows.append(KnockoutRow(gene, ode.verdict, ode.period, twin.status, twin.period, agree))
        return rows

    @property
    def stopped_knockouts(self) -> int:
        """How many the guess that every knockout stops the clock has right."""
        return sum(not self.observed.is_rhythmic(rhythm) for rhythm in self.observed.knockouts.values())

    @cached_property
    def edges(self) -> list[EdgeRow]:
        links = [(edge.source, edge.target) for edge in self.circuit.edges]
        signs = dict(zip(links, edge_signs(self.circuit), strict=True))
        return [EdgeRow(*edge[:4], signs.get(edge[:2], "dropped")) for edge in self.influences]

    @property
    def counts(self) -> dict[str, int]:
        """The twin's numbers, by kind. Its gates are bits, and are left out, as in the paper."""
        lights = self.circuit.lights
        return {
            "delays": len(self.circuit.delay_names),
            "pulse lengths": sum(light.pulse is not None for light in lights),
            "thresholds": len(self.circuit.genes),
        }

    @property
    def ode_count(self) -> int:
        return len(constants_in_use(self.observed.model))

    @property
    def fault(self) -> str | None:
        """Why the twin is no viable clock."""
        ode, free, regime = self.observed.free, self.free, self.circuit.free_run
        if free.status != "oscillates":
            return f"it has no rhythm in {regime}"
        if abs(free.period - self.circuit.period) > cutoffs.PERIOD_TOLERANCE * self.circuit.period:
            return f"its period in {regime} is {free.period:g} h"
        for gene, name in enumerate(self.circuit.genes):
            count = free.switch_offs(gene).size
            if count > cutoffs.MOST_RISES or not count and (ode is None or ode.moves[gene]):
                return f"{name} switches off {count} times in a cycle of {regime}"
        return "it does not follow 12:12" if 12 in self.driven and self.driven[12].period != 24 else None

    def _doubts(self) -> Iterator[str]:
        observed, regime = self.observed, self.circuit.free_run
        if self.fault:
            yield f"No viable twin was found. The best is no clock: {self.fault}."
        if not observed.free:
            other = "LL" if regime == "DD" else "DD"
            yield f"The ODE has no rhythm in {regime}, so the twin's period means nothing. Is its free run {other}?"
        if (error := abs(self.free.period - observed.rhythm.period)) > cutoffs.TWIN_PERIOD:
            yield f"The twin is poor: its period is {error:.1f} h from the ODE's."
        if (error := float(np.fmax(self.error(), self.error(tuned_on=True)))) > cutoffs.TWIN_TIMING:
            yield f"The twin is poor: its switch-offs are {error:.1f} h out, on average."
        if self.correlation < cutoffs.TWIN_CORRELATION:
            yield f"The twin is poor: its bits have a correlation of only {self.correlation:.2f} with the ODE's."
        are_unlike = self.gene_correlations < cutoffs.TWIN_GENE_CORRELATION
        if unlike := [gene for gene, is_unlike in zip(self.circuit.genes, are_unlike, strict=True) if is_unlike]:
            yield f"The twin is poor for {listed(unlike)}: the ON times have little in common with the ODE's."
        if unfollowed := [f"{hours:g}" for hours, run in self.driven.items() if run.period != 24]:
            yield f"The twin does not follow days with {listed(unfollowed, 13)} h of light, and the ODE does."
        if 2 * sum(row.agree for row in self.knockouts) < len(self.knockouts):
            yield "The twin is a poor guide to mutants: it is wrong about the rhythm of most knockouts."
        if observed.model.lights and not observed.driven:
            yield "The ODE follows none of the light cycles, so the twin has no light."
        if observed.has_own_timing:
            yield "The ODE keeps a timetable of its own, besides the light that was mapped. The twin cannot copy that."

    @cached_property
    def doubts(self) -> list[str]:
        """The gravest first. There are none about a good twin."""
        return list(self._doubts())

    @property
    def unentrained_photoperiods(self) -> list[float]:
        """Of the ODE."""
        return [hours for hours in PHOTOPERIODS if self.driven and hours not in self.driven]
