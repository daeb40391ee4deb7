"""The free-running period as a linear form in the delays, and its dependence on temperature.

On a cycle, every switch is caused by one switch of one regulator, a delay earlier. Following causes leads
round a loop whose delays add up to a whole number of periods, which gives the form. It holds for as long as
signals reach each gene in the same order, which gives the region.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby, permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from .._batch.simulation import Status
from .._errors import InputError, choices
from .._formats.model_file import Model, load_model
from .._model.circuit import Circuit, Parameters, named_parameters, wiring_of
from .._problem.grids import Grid, parse_grid
from .._verbs.simulate import simulate
from . import _plots
from ._common import Analysis, run

_FINE_STEP = 0.05


def _sum_text(terms: Mapping[str, float]) -> str:
    parts = [f"{'' if c == 1 and name else f'{c:.4g} '}{name}".strip() for name, c in terms.items() if c > 1e-9]
    return " + ".join(parts) or "0"


@dataclass(frozen=True, eq=False)
class PeriodLaw:
    """The cycle exists, with this period, wherever `region @ [*delays, 1] >= 0`.

    It need not be the only cycle there, and beyond the region another order of switches may have the same form.
    """

    coefficients: dict[str, float]  # by regulatory delay
    region: np.ndarray

    def _vector(self, delays: Mapping[str, Any]) -> np.ndarray:
        return np.stack(np.broadcast_arrays(*(delays[name] for name in self.coefficients), 1.0), -1)

    def period(self, delays: Mapping[str, Any]) -> np.ndarray:
        return self._vector(delays)[..., :-1] @ np.array(list(self.coefficients.values()))

    def holds(self, delays: Mapping[str, Any]) -> np.ndarray:
        return np.asarray((self._vector(delays) @ self.region.T >= -1e-9).all(-1))

    def __repr__(self) -> str:
        names = [*self.coefficients, ""]
        bounds = [
            " <= ".join(_sum_text(dict(zip(names, side, strict=True))) for side in (-row, row)) for row in self.region
        ]
        return f"period = {_sum_text(self.coefficients)}\n" + (
            "\n".join(f"  while {b}" for b in bounds) or "  for any delays"
        )


class _Arrival(NamedTuple):
    step: int  # within the cycle
    edge: int
    sent: tuple[int, int]  # the regulator, and the step at which it switched


def _ordered_arrivals(
    circuit: Circuit, gates: str, steps: list[int], cycle: np.ndarray, gene: int
) -> list[tuple[_Arrival, bool]]:
    """The switches that reach a gene, in order, and whether each changes it.

    Simultaneous ones are put in an order that makes no glitch.
    """
    wiring, period = wiring_of(circuit), len(cycle)
    edges, flags = wiring.rules[gene].edges, np.array([digit == "1" for digit in gates])
    arrivals = sorted(
        _Arrival(int(t + steps[e]) % period, e, (wiring.sources[e], int(t)))
        for e in edges
        for t in np.flatnonzero(cycle[:, wiring.sources[e]] != np.roll(cycle[:, wiring.sources[e]], 1))
    )
    out = []
    for step, group in groupby(arrivals, lambda arrival: arrival.step):

        def played(order: tuple[_Arrival, ...], step: int = step) -> list[tuple[_Arrival, bool]]:
            inputs = {e: cycle[(step - 1 - steps[e]) % period, wiring.sources[e]] for e in edges}
            values = [wiring.regulate(gene, list(inputs.values()), flags)]
            for arrival in order:
                inputs[arrival.edge] = ~inputs[arrival.edge]
                values.append(wiring.regulate(gene, list(inputs.values()), flags))
            return list(zip(order, np.diff(values).tolist(), strict=True))

        out += min(map(played, permutations(group)), key=lambda sequence: sum(changes for _, changes in sequence))
    return out


def _essential(rows: list[np.ndarray]) -> np.ndarray:
    """Drop each inequality that the others, with delays of at least 0, already imply."""
    kept = list(
        np.unique(np.round([r / np.abs(r[np.abs(r) > 1e-9]).min() for r in rows if np.abs(r).max() > 1e-9], 9), axis=0)
    )
    for row in list(kept):
        others = np.array([other for other in kept if other is not row]).reshape(-1, row.size)
        least = linprog(row[:-1], A_ub=-others[:, :-1], b_ub=others[:, -1], bounds=(0, 1e4))
        if least.success and least.fun + row[-1] >= -1e-7:
            kept = [other for other in kept if other is not row]
    return np.array(kept).reshape(-1, rows[0].size)


def period_law(model: Model, parameters: str | Parameters, **options: Any) -> PeriodLaw:
    """The linear form of the period, and its region, for the cycle that these parameters free-run on."""
    circuit = load_model(model)
    p = named_parameters(circuit, parameters)
    result, states = run(circuit, {"": p}, circuit.free_run, **options)
    if result.status[0] != Status.OSCILLATES:
        raise InputError(f"These parameters have no rhythm in {circuit.free_run}, so no period. Try another history.")
    step, names = result.times[1], circuit.delay_names[: len(circuit.edges)]
    period, steps = round(result.period[0] / step), [round(p.delays[name] / step) for name in names]
    orders = [_ordered_arrivals(circuit, p.gates, steps, states[0, -period:], g) for g in range(len(circuit.genes))]
    causes = {(g, arrival.step): arrival for g, order in enumerate(orders) for arrival, changes in order if changes}

    # A time is a vector over the delays, a constant in hours, and the period.
    unit = np.eye(len(names) + 2)
    times: dict[tuple[int, int], np.ndarray] = {}
    periods: list[np.ndarray] = []

    def time_of(arrival: _Arrival) -> np.ndarray:
        return times[arrival.sent] + unit[arrival.edge] - (arrival.sent[1] + steps[arrival.edge]) // period * unit[-1]

    for switch in causes:
        trail = []
        while switch not in times and switch not in trail:
            trail.append(switch)
            switch = causes[switch].sent
        closes = switch not in times
        times.setdefault(switch, switch[1] * step * unit[-2])
        for later in reversed(trail):
            time = time_of(causes[later])
            if closes and later == switch:
                lap = time - times[switch]
                periods.append(lap[:-1] / -lap[-1])
            else:
                times[later] = time
    rows = [sign * (other - periods[0]) for other in periods for sign in (1, -1)]
    for order in filter(None, orders):
        arrivals = np.array([time_of(arrival) for arrival, _ in order])
        rows += [gap[:-1] + gap[-1] * periods[0] for gap in np.diff(arrivals, axis=0, append=arrivals[:1] + unit[-1])]
    return PeriodLaw(dict(zip(names, np.round(periods[0][:-1], 9).tolist(), strict=True)), _essential(rows))


def temperature(
    model: Model,
    parameters: str | Parameters,
    q10: float | Mapping[str, float],
    *,
    reference: float = 25.0,
    temperatures: Grid = "15:35:1",
    **options: Any,
) -> Analysis:
    """The free-running period when each delay goes as tau * Q10 ** ((reference - T) / 10).

    With the period's linear form sum(c * tau), the clock is compensated at the reference temperature when
    the `balance`, sum(c * tau * ln Q10), is 0. The summary also has the period's own `q10`, and for each
    delay the Q10 that would balance the others. The table sets the form beside a simulation at a 0.05 h step.

    Args:
        q10: One value for all regulatory delays, or some by name; the rest then have 1.
    """
    circuit = load_model(model)
    p, law = named_parameters(circuit, parameters), period_law(circuit, parameters, **options)
    given = dict(q10) if isinstance(q10, Mapping) else dict.fromkeys(law.coefficients, q10)
    for name, value in given.items():
        if name not in law.coefficients or not 0 < value < np.inf:
            raise InputError(
                f"A Q10 must be positive, and belong to a regulatory delay. {choices(name, law.coefficients)}"
            )
    degrees = np.array(parse_grid(temperatures, "temperatures"))
    delays = {name: p.delays[name] * given.get(name, 1) ** ((reference - degrees) / 10) for name in law.coefficients}
    first = run(circuit, {"": p}, circuit.free_run, **options)
    history = np.repeat(first[1][0, -round(52 / first[0].times[1]) :], max(round(first[0].times[1] / _FINE_STEP), 1), 0)
    rounded = {name: np.rint(hours / _FINE_STEP) * _FINE_STEP for name, hours in delays.items()}
    simulated = simulate(
        circuit, p, delays=rounded, step=_FINE_STEP, history=history, trajectories=False, progress=False
    )
    table = pd.DataFrame(
        {
            "temperature": degrees,
            "period": simulated.period.astype(float).round(3),
            "law": law.period(delays),
            "law_holds": law.holds(delays),
        }
        | delays
    )
    weights = {name: c * p.delays[name] for name, c in law.coefficients.items()}
    balance = float(sum(w * np.log(given.get(name, 1)) for name, w in weights.items()))
    balancing = {name: float(given.get(name, 1) * np.exp(-balance / w)) for name, w in weights.items() if w}
    summary = {"balance": balance, "q10": float(np.exp(balance / sum(weights.values()))), "balancing_q10": balancing}
    return Analysis(table, summary, _plots.temperature)
