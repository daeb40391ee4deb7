"""The free-running period as a linear form in the delays, and its dependence on temperature.

On a cycle, every switch is caused by one switch of one regulator, a delay earlier. Following causes leads
round a loop whose delays add up to a whole number of periods, which gives the form. It holds for as long as
signals reach each gene in the same order, which gives the region.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, permutations
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike
from scipy.optimize import linprog

from .._boolean.batch.arguments import Gates, Values
from .._boolean.kernels.settle import Status
from .._core.arguments import Grid, check_number, parse_grid, unmasked
from .._core.circuit import Circuit, Parameters, check_pattern, clamps, wiring_of
from .._core.cutoffs import HORIZON_HOURS
from .._errors import InputError, choices
from .._io.model_file import Model
from .._verbs.batch import simulate
from .._verbs.inputs import Data
from . import _plots
from ._common import Analysis, ClockSets, Genes, passed_on

Form = Float[np.ndarray, "delay+1"]
"""Coefficients of the regulatory delays, and then a constant in hours."""
Time = Float[np.ndarray, "delay+2"]
"""A `Form`, and then a number of periods."""

_ALL_BITS = np.uint32(0xFFFFFFFF)

_FINE_STEP = 0.05
_HISTORY_HOURS = 52


class _Switch(NamedTuple):
    gene: int
    step: int  # within the cycle


class _Arrival(NamedTuple):
    """A regulator's switch as it reaches the end of an edge."""

    step: int  # within the cycle
    edge: int
    sent: _Switch
    changes: bool = False  # it switches the target


def _regulatory_delays(circuit: Circuit) -> tuple[str, ...]:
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
        names = _regulatory_delays(run.circuit)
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


def _linear_form(run: FreeRun) -> tuple[Form, Float[np.ndarray, "inequality delay+1"]]:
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


def _sum_text(terms: Mapping[str, float]) -> str:
    """The positive terms, as in `2 tau1 + tau2 + 3`. The constant has the empty name."""
    parts = []
    for name, factor in terms.items():
        if factor > 1e-9:
            parts.append(name if factor == 1 and name else f"{factor:.4g} {name}".strip())
    return " + ".join(parts) or "0"


@dataclass(frozen=True, eq=False)
class PeriodLaw:
    """The period of one cycle as a linear form in the delays.

    It need not be the only cycle in its region, and beyond it another order of switches may have the same form.

    Attributes:
        coefficients: By regulatory delay.
        region: The cycle exists, with this period, wherever `region @ [*delays, 1] >= 0`.
    """

    coefficients: dict[str, float]
    region: np.ndarray

    def _vector(self, delays: Mapping[str, ArrayLike]) -> np.ndarray:
        try:
            columns = [unmasked(delays[name]) for name in self.coefficients]
            return np.stack(np.broadcast_arrays(*columns, 1.0), axis=-1)
        except (LookupError, TypeError, ValueError):
            names = ", ".join(self.coefficients)
            raise InputError(f"Give a dictionary with the hours, or like arrays of hours, of {names}.") from None

    def period(self, delays: Mapping[str, ArrayLike]) -> np.ndarray:
        """The form's value, for hours or arrays of hours by name."""
        return self._vector(delays)[..., :-1] @ np.array(list(self.coefficients.values()))

    def holds(self, delays: Mapping[str, ArrayLike]) -> np.ndarray:
        """Whether these delays lie in the region."""
        return np.asarray((self._vector(delays) @ self.region.T >= -1e-9).all(axis=-1))

    def __repr__(self) -> str:
        names = [*self.coefficients, ""]
        lines = []
        for row in self.region:
            smaller, larger = (_sum_text(dict(zip(names, side, strict=True))) for side in (-row, row))
            lines.append(f"  while {smaller} <= {larger}")
        return "\n".join([f"period = {_sum_text(self.coefficients)}", *(lines or ["  for any delays"])])


def _as_simulated(clocks: ClockSets) -> Parameters:
    """The one parameter set, with the `gates` and `delays` that override it. `simulate` has checked those."""
    (own,) = clocks.sets.values()
    gates, delays = clocks.options["gates"], clocks.options["delays"]
    if gates is not None and not isinstance(gates, str):
        gates = "".join(bit if isinstance(bit, str) else str(int(bit)) for bit in np.ravel(gates))
    if delays is None:
        delays = {}
    elif not hasattr(delays, "keys"):
        delays = dict(zip(clocks.circuit.delay_names, np.ravel(delays), strict=True))
    changed = {name: parse_grid(delays[name], name)[0] for name in delays.keys()}
    return Parameters(check_pattern(clocks.circuit, gates or own.gates), own.delays | changed, own.thresholds)


def _free_run(clocks: ClockSets) -> FreeRun:
    circuit = clocks.circuit
    if len(clocks.sets) != 1:
        raise InputError("This analysis takes one parameter set. Call it once for each.")
    outcome, states, step = clocks.record(circuit.free_run)
    if outcome.status[0] != Status.OSCILLATES:
        raise InputError(f"These parameters have no rhythm in {circuit.free_run}, so no period. Try another history.")
    cycle = states[0, -round(outcome.period[0] / step) :]
    held = clamps(circuit, clocks.options["knockout"], clocks.options["overexpress"])
    return FreeRun(circuit, _as_simulated(clocks), cycle, step, held)


def _law_of(run: FreeRun) -> PeriodLaw:
    period, region = _linear_form(run)
    coefficients = np.round(period[:-1], 9).tolist()
    return PeriodLaw(dict(zip(_regulatory_delays(run.circuit), coefficients, strict=True)), region)


def period_law(
    model: Model,
    parameters: str | Parameters,
    *,
    step: float | None = None,
    history: Any = "off",
    hours: float = HORIZON_HOURS,
    dawn: float = 0.0,
    knockout: Genes = (),
    overexpress: Genes = (),
    gates: Gates = None,
    delays: Values = None,
    thresholds: Values = None,
    data: Data = None,
    columns: Mapping[str, str] | None = None,
    period: float | str | None = None,
    max_delay: float | None = None,
    cost: str | None = None,
    unmeasured: Sequence[str] = (),
    memory: float | None = None,
    grid: bool = False,
) -> PeriodLaw:
    """The linear form of the period, and its region, for the cycle that these parameters free-run on.

    The keywords are those of `simulate`.

    Args:
        model: A built-in name, a model file or a `Circuit`.
        parameters: A named set or a `Configuration`.
    """
    return _law_of(_free_run(ClockSets.of(model, parameters, passed_on(locals()))))


def _checked_q10(q10: float | Mapping[str, float], names: Sequence[str]) -> dict[str, float]:
    """A Q10 for every regulatory delay."""
    given = q10 if isinstance(q10, Mapping) else dict.fromkeys(names, q10)
    for name, value in given.items():
        if name not in names or not (isinstance(value, Real) and 0 < value < np.inf):
            raise InputError(f"A Q10 must be positive, and belong to a regulatory delay. {choices(str(name), names)}")
    return {name: float(given.get(name, 1)) for name in names}


def _fine_periods(run: FreeRun, delays: Mapping[str, np.ndarray], options: Mapping[str, Any]) -> np.ndarray:
    """The periods with other delays, on a grid fine enough to hold them, from the cycle that `run` is on."""
    recent = np.arange(-round(_HISTORY_HOURS / run.step), 0)
    history = np.repeat(run.states.take(recent, axis=0, mode="wrap"), max(round(run.step / _FINE_STEP), 1), axis=0)
    outcome = simulate(
        run.circuit,
        run.parameters,
        delays={name: np.rint(hours / _FINE_STEP) * _FINE_STEP for name, hours in delays.items()},
        step=_FINE_STEP,
        history=history,
        trajectories=False,
        progress=False,
        **{name: options[name] for name in ("knockout", "overexpress", "memory")},
    )
    return outcome.period.astype(float).round(3)


def temperature(
    model: Model,
    parameters: str | Parameters,
    q10: float | Mapping[str, float],
    *,
    reference: float = 25.0,
    temperatures: Grid = "15:35:1",
    step: float | None = None,
    history: Any = "off",
    hours: float = HORIZON_HOURS,
    dawn: float = 0.0,
    knockout: Genes = (),
    overexpress: Genes = (),
    gates: Gates = None,
    delays: Values = None,
    thresholds: Values = None,
    data: Data = None,
    columns: Mapping[str, str] | None = None,
    period: float | str | None = None,
    max_delay: float | None = None,
    cost: str | None = None,
    unmeasured: Sequence[str] = (),
    memory: float | None = None,
    grid: bool = False,
) -> Analysis:
    """The free-running period when each delay goes as `tau * Q10 ** ((reference - T) / 10)`.

    With the period's linear form `sum(c * tau)`, the clock is compensated at the reference temperature when
    the `balance`, `sum(c * tau * ln Q10)`, is 0. The summary also has the period's own `q10`, and for each
    delay the Q10 that would balance the others. The table sets the form beside a simulation at a 0.05 h step.
    The keywords from `step` on are those of `simulate`.

    Args:
        model: A built-in name, a model file or a `Circuit`.
        parameters: A named set or a `Configuration`.
        q10: One value for all regulatory delays, or some by name; the rest then have 1.
        reference: The temperature at which the delays have their given values, in degrees Celsius.
        temperatures: Those to try, as `LOW:HIGH:STEP` or a list.
    """
    clocks = ClockSets.of(model, parameters, passed_on(locals()))
    check_number(reference, "reference", finite=True)
    factors = _checked_q10(q10, _regulatory_delays(clocks.circuit))
    degrees = np.array(parse_grid(temperatures, "temperatures"))
    run = _free_run(clocks)
    law, at_reference = _law_of(run), run.parameters.delays

    delays = {name: at_reference[name] * factor ** ((reference - degrees) / 10) for name, factor in factors.items()}
    periods = {
        "temperature": degrees,
        "period": _fine_periods(run, delays, clocks.options),
        "law": law.period(delays),
        "law_holds": law.holds(delays),
    }
    shares = {name: coefficient * at_reference[name] for name, coefficient in law.coefficients.items()}
    balance = float(sum(share * np.log(factors[name]) for name, share in shares.items()))
    balancing = {name: float(factors[name] * np.exp(-balance / share)) for name, share in shares.items() if share}
    summary = {"balance": balance, "q10": float(np.exp(balance / sum(shares.values()))), "balancing_q10": balancing}
    return Analysis(pd.DataFrame(periods | delays), summary, _plots.temperature)
