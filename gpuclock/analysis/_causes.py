"""The period of a cycle as a linear form in the delays, from what causes each switch.

On a cycle, every switch is caused by one switch of one regulator, a delay earlier. Following causes leads
round a loop whose delays add up to a whole number of periods, which gives the form. It holds for as long as
signals reach each gene in the same order, which gives the region.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import groupby, permutations
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.optimize import linprog

from .._core.circuit import Circuit, Parameters, wiring_of

Form = Float[np.ndarray, "delay+1"]
"""Coefficients of the regulatory delays, and then a constant in hours."""
Time = Float[np.ndarray, "delay+2"]
"""A `Form`, and then a number of periods."""

_ALL_BITS = np.uint32(0xFFFFFFFF)


class _Switch(NamedTuple):
    gene: int
    step: int  # within the cycle


class _Arrival(NamedTuple):
    """A regulator's switch as it reaches the end of an edge."""

    step: int  # within the cycle
    edge: int
    sent: _Switch
    changes: bool = False  # it switches the target


def regulatory_delays(circuit: Circuit) -> tuple[str, ...]:
    return tuple(dict.fromkeys(circuit.link_delays[: len(circuit.edges)]))


@dataclass(frozen=True)
class FreeRun:
    """One period of a free run."""

    circuit: Circuit
    parameters: Parameters
    states: Bool[np.ndarray, "time gene"]
    step: float  # hours
    held: Collection[int]  # the mutated genes, which nothing switches

    def lag(self, edge: int) -> int:
        """An edge's delay in steps."""
        return round(self.parameters.delays[self.circuit.link_delays[edge]] / self.step)


def _played(run: FreeRun, gene: int, simultaneous: Sequence[_Arrival]) -> list[_Arrival]:
    """Let arrivals of one step act one after another, and mark those that change the gene."""
    wiring = wiring_of(run.circuit)
    gates = _ALL_BITS * np.array([digit == "1" for digit in run.parameters.gates])
    before = simultaneous[0].step - 1
    inputs = {
        edge: _ALL_BITS * run.states[(before - run.lag(edge)) % len(run.states), wiring.sources[edge]]
        for edge in wiring.rules[gene].edges
    }
    output = wiring.regulate(gene, list(inputs.values()), gates)
    marked = []
    for arrival in simultaneous:
        inputs[arrival.edge] = ~inputs[arrival.edge]
        previous, output = output, wiring.regulate(gene, list(inputs.values()), gates)
        marked.append(arrival._replace(changes=bool(output != previous)))
    return marked


def _arrivals(run: FreeRun, gene: int) -> list[_Arrival]:
    """The switches that reach a gene, in order. Simultaneous ones are put in an order that makes no glitch."""
    wiring = wiring_of(run.circuit)
    arrivals = []
    for edge in wiring.rules[gene].edges:
        source, keep = wiring.sources[edge], wiring.keeps[edge]
        if keep is not None and run.parameters.gates[keep] == "0":
            continue
        bits = run.states[:, source]
        for sent in np.flatnonzero(bits != np.roll(bits, 1)).tolist():
            arrivals.append(_Arrival((sent + run.lag(edge)) % len(bits), edge, _Switch(source, sent)))
    ordered = []
    for _, simultaneous in groupby(sorted(arrivals), lambda arrival: arrival.step):
        orders = (_played(run, gene, order) for order in permutations(simultaneous))
        ordered += min(orders, key=lambda order: sum(arrival.changes for arrival in order))
    return ordered


class _Timeline:
    """The time of every switch, in terms of the delays, and the period that each loop of causes implies."""

    def __init__(self, run: FreeRun, causes: dict[_Switch, _Arrival]) -> None:
        self._run, self._causes = run, causes
        names = regulatory_delays(run.circuit)
        *delays, self._hour, self.one_period = np.eye(len(names) + 2)
        self._delays = dict(zip(names, delays, strict=True))
        self._times: dict[_Switch, Time] = {}
        self.periods: list[Form] = []
        for switch in causes:
            self._trace(switch)

    def time_of(self, arrival: _Arrival) -> Time:
        laps = (arrival.sent.step + self._run.lag(arrival.edge)) // len(self._run.states)
        delay = self._delays[self._run.circuit.link_delays[arrival.edge]]
        return self._times[arrival.sent] + delay - laps * self.one_period

    def _trace(self, switch: _Switch) -> None:
        """Follow causes back, to a switch whose time is known or round a loop, and then time them forwards."""
        trail = []
        while switch not in self._times and switch not in trail:
            trail.append(switch)
            switch = self._causes[switch].sent
        if switch not in self._times:
            # A new loop. Its phase is free, so this switch is pinned where the simulation has it.
            self._times[switch] = switch.step * self._run.step * self._hour
        for later in reversed(trail):
            time = self.time_of(self._causes[later])
            if later == switch:
                lap = time - self._times[switch]  # delays less whole periods, which comes to nothing
                self.periods.append(lap[:-1] / -lap[-1])
            else:
                self._times[later] = time


def _essential(rows: list[Form]) -> Float[np.ndarray, "inequality delay+1"]:
    """Drop each inequality `row >= 0` that the others, with delays of at least 0, already imply."""
    width = rows[0].size
    scaled = [row / np.abs(row[np.abs(row) > 1e-9]).min() for row in rows if np.abs(row).max() > 1e-9]
    kept = list(np.unique(np.round(scaled, 9), axis=0))
    for row in list(kept):
        rest = [other for other in kept if other is not row]
        others = np.array(rest).reshape(-1, width)
        least = linprog(row[:-1], A_ub=-others[:, :-1], b_ub=others[:, -1], bounds=(0, 1e4))
        if least.success and least.fun + row[-1] >= -1e-7:
            kept = rest
    return np.array(kept).reshape(-1, width)


def linear_form(run: FreeRun) -> tuple[Form, Float[np.ndarray, "inequality delay+1"]]:
    """The period, and the forms that must not be negative for this cycle to exist."""
    orders = {gene: _arrivals(run, gene) for gene in range(len(run.circuit.genes)) if gene not in run.held}
    causes = {
        _Switch(gene, arrival.step): arrival for gene, order in orders.items() for arrival in order if arrival.changes
    }
    timeline = _Timeline(run, causes)
    period = timeline.periods[0]
    # Every loop must give the same period, and no arrival may overtake the next.
    bounds = [sign * (other - period) for other in timeline.periods for sign in (1, -1)]
    for order in filter(None, orders.values()):
        times = np.array([timeline.time_of(arrival) for arrival in order])
        gaps = np.diff(times, axis=0, append=times[:1] + timeline.one_period)
        bounds += [gap[:-1] + gap[-1] * period for gap in gaps]
    return period, _essential(bounds)
