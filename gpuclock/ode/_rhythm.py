"""Rhythms, entrained cycles and phases of ODE models."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real

import equinox as eqx
import numpy as np
from jaxtyping import Float

from .._core import cutoffs
from .._core.light import Light
from .._core.rhythm import Rhythm, entrainment, judge
from .._errors import InputError, choices
from ._files import AnyModel, load
from ._model import Model, keeps_time, unit_of
from ._solve import Solver, input_steps, make_schedule, regime_of, step_budget

_SAMPLES = 2400  # in every stretch that is solved here, so that one compilation serves all
_SPANS = (2.4, 24.0, 240.0)  # hours in a stretch of a free run; the short ones are for fast oscillators
_MOST_STRETCHES = 100
_DAYS = cutoffs.ENTRAINED_DAYS  # in a stretch of a light cycle
_NEGLIGIBLE = 1e-5  # a species that never exceeds this is mostly the solver's error
States = Float[np.ndarray, "time species"]


def crossings(times: np.ndarray, values: np.ndarray, level: float) -> np.ndarray:
    """When `values` falls below `level`, by linear interpolation."""
    before = np.flatnonzero((values[:-1] >= level) & (values[1:] < level))
    share = (values[before] - level) / (values[before] - values[before + 1])
    return times[before] + share * (times[before + 1] - times[before])


class _Run:
    """A trajectory that grows by a stretch at a time. In a light cycle, a stretch must be whole days."""

    def __init__(self, model: Model, light: Light, span: float, solver: Solver) -> None:
        self.model, self.span, self._light, self._solver = model, span, light, solver
        self.times = np.linspace(0, span, _SAMPLES + 1)
        self._max_steps = step_budget(np.array([0, max(span, _SPANS[-1])]))
        self._schedule = make_schedule(model, self.times, light)
        self.last: States = np.asarray(model.initial, float)[None]
        self._genes = [self._observe(self.last)]

    @property
    def stretches(self) -> int:
        return len(self._genes) - 1

    @property
    def failed(self) -> bool:
        return not np.isfinite(self.last).all()

    def _observe(self, states: States) -> Float[np.ndarray, "time gene"]:
        with np.errstate(all="ignore"):
            return self.model.observe(states) / unit_of(self.model)

    def extend_to(self, stretches: int) -> None:
        while self.stretches < stretches and not self.failed:
            onward = self.model.with_initial(self.last[-1])
            if keeps_time(self.model):
                self._schedule = make_schedule(self.model, self.span * self.stretches + self.times, self._light)
            self.last = np.asarray(self._solver(onward, self._schedule, self._max_steps), float)
            self._genes.append(self._observe(self.last[1:]))

    def verdict(self, driven: bool = False) -> Rhythm:
        if self.failed:
            lost_at = self.span * (self.stretches - 1) + self.times[np.isfinite(self.last).all(axis=1).argmin()]
            cause = "the model diverges, or has a rate that is undefined or too abrupt"
            return Rhythm("failed", reason=f"both solvers gave up at {lost_at:.4g} h; {cause}")
        genes = np.concatenate(self._genes)
        return judge(self.times[1] * np.arange(len(genes)), genes, driven=driven)


def _begin(model: Model, light: Light, solver: Solver) -> _Run:
    """With the shortest stretch that holds ten cycles, so that a fast rhythm does not slip between the samples."""
    for span in _SPANS[:-1]:
        run = _Run(model, light, span, solver)
        run.extend_to(1)
        if run.failed or run.verdict().period < span / 10:
            return run
    return _Run(model, light, _SPANS[-1], solver)


def _settle(
    model: Model, light: Light, days: float, solver: Solver, most: int = _MOST_STRETCHES
) -> tuple[Rhythm, _Run]:
    """Run for `days`, and then twice as long again and again until the verdict is settled."""
    run = _begin(model, light, solver)
    stretches = min(1 + int(24 * days / run.span), most)
    while True:
        run.extend_to(stretches)
        found = run.verdict()
        if found.settled or stretches == most:
            return found, run
        stretches = min(2 * stretches, most)


def _nudged(run: _Run, light: Light, solver: Solver) -> Model:
    """The model, started near the state that it rests in.

    Changing the rates for a while, rather than the state, keeps conserved totals and knockouts as they are.
    """
    resting = run.model.with_initial(run.last[-1])
    factors = np.random.default_rng(0).uniform(0.8, 1.2, len(resting.reactions))
    pushed = _Run(eqx.tree_at(lambda model: model.active, resting, resting.active * factors), light, 6.0, solver)
    pushed.extend_to(1)
    return resting if pushed.failed else resting.with_initial(pushed.last[-1])


def _noting(found: Rhythm, note: str) -> Rhythm:
    return replace(found, reason=f"{found.reason}; {note}" if found.reason else note)


def _check_days(days: float) -> None:
    if not (isinstance(days, Real) and 0 <= days < math.inf):
        raise InputError(f"`days` must be a number that is not negative, not {days!r}.")


def _free_rhythm(model: Model, light: Light, days: float) -> Rhythm:
    solver = Solver()
    found, run = _settle(model, light, days, solver)
    if found.verdict != "arrhythmic":
        return found
    if np.any(model.initial) and max(np.abs(model.initial).max(), np.abs(run.last).max()) < _NEGLIGIBLE / 10 * unit_of(
        model
    ):
        return Rhythm("failed", reason="every level is too small for the solver to follow; use larger units")
    if not found.settled:
        return found
    # A model that starts at rest, or in perfect symmetry, stays there even if it is a clock.
    disturbed, _ = _settle(_nudged(run, light, solver), light, days, solver)
    if disturbed.verdict not in ("sustained", "damped"):
        return found
    return _noting(disturbed, "it shows only after a nudge")


def brief_rhythm(model: Model) -> Rhythm:
    """Of a free run that starts away from rest, judged on 30 to 120 days."""
    return _settle(model, regime_of(model, None), 20, Solver(), most=12)[0]


def rhythm(model: AnyModel, light: str | None = None, *, days: int = 100) -> Rhythm:
    """Whether the genes' rhythm is sustained or damped, and its period; or whether there is none, or no solution.

    Args:
        model: A `Model`, a built-in name or a saved model.
        light: DD or LL, by default the model's free run; or a light cycle, for the `rhythm` of `entrain`.
        days: How long to run at least. A free run goes on, for up to 1,000 days, while its verdict may change.
    """
    model = load(model)
    regime = regime_of(model, light)
    _check_days(days)
    if len(regime.spells) > 1:
        raise InputError(f"A rhythm needs one steady regime: DD, LL or a cycle such as LD12:12, not {regime}.")
    if regime.constant:
        return _free_rhythm(model, regime, days)
    return _entrain(model, regime, max(days, 200), 2e-5).rhythm


def period(model: AnyModel, light: str | None = None, *, days: int = 100) -> float:
    """The period in hours of a sustained free run, and otherwise NaN. `rhythm` says why.

    Args:
        model: A `Model`, a built-in name or a saved model.
        light: DD or LL; by default the model's free run.
        days: As for `rhythm`.
    """
    model = load(model)
    if not regime_of(model, light).constant:
        raise InputError("A free-running period needs DD or LL. For a light cycle, use `entrain`.")
    found = rhythm(model, light, days=days)
    if found.verdict == "failed":
        warnings.warn(f"The period of {model.name} is unknown: {found.reason}.", stacklevel=2)
    return found.period if found.verdict == "sustained" else math.nan


@dataclass(frozen=True, eq=False)
class Cycle:
    """The last day in a light cycle, from dawn to dawn.

    Attributes:
        entrained: Light acts on it, and its state repeats every day and is not constant. A damped clock can be driven.
        times: Hours after dawn.
        states: Of shape `[time, species]`.
        genes: The level of each gene at those times.
        rhythm: What the genes do under this light. It tells a clock that keeps its own period from one that
            is at rest, and both from a solver that failed.
    """

    entrained: bool
    times: np.ndarray
    states: np.ndarray
    genes: dict[str, np.ndarray]
    rhythm: Rhythm = Rhythm("failed", reason="it was not judged")

    def phases(self, thresholds: Mapping[str, float]) -> dict[str, list[float]]:
        """The hours after dawn at which each gene falls below its threshold, a fraction of its range."""
        if not isinstance(thresholds, Mapping) or not all(np.isreal(level) for level in thresholds.values()):
            raise InputError(f"Give a threshold for each gene that you want, as in {dict.fromkeys(self.genes, 0.5)}.")
        phases = {}
        for gene, threshold in thresholds.items():
            if gene not in self.genes:
                raise InputError(f"The model has no gene '{gene}'. {choices(str(gene), self.genes)}")
            values = self.genes[gene]
            phases[gene] = crossings(self.times, values, values.min() + threshold * np.ptp(values)).tolist()
        return phases


def _sizes(series: Float[np.ndarray, "time any"]) -> Float[np.ndarray, "any"]:
    return np.maximum(np.abs(series).max(axis=0), _NEGLIGIBLE)


def feels_light(model: Model, light: Light, states: States) -> bool:
    """Whether the changes of the light change any rate, in these states."""
    levels = input_steps(model, light, 0, light.days[0]).levels[:, : len(model.lights)]
    with np.errstate(all="ignore"):
        times = np.linspace(0, light.days[0], len(states))
        rates = [model.rates(states.T, level, times) for level in levels]
    return not all(np.array_equal(*pair) for other in rates[1:] for pair in zip(rates[0], other, strict=True))


def _driven_rhythm(run: _Run, light: Light, entrained: bool, is_lit: bool) -> Rhythm:
    day = light.days[0]
    if run.failed:
        return run.verdict()
    if not is_lit:
        return _noting(_free_rhythm(run.model, Light.parse("DD"), 100), "light has no effect on it")
    if entrained and entrainment(run.times, run.model.observe(run.last) / unit_of(run.model), day) == "entrained":
        return Rhythm("sustained", day, 1.0, "it repeats every day")
    found = run.verdict(driven=True)
    if found.verdict == "sustained":
        return _noting(found, f"after {_DAYS * run.stretches} days it does not repeat from day to day")
    return found


def _entrain(model: Model, light: Light, days: float, tolerance: float) -> Cycle:
    run, per_day = _Run(model, light, _DAYS * light.days[0], Solver()), _SAMPLES // _DAYS
    while True:
        run.extend_to(run.stretches + 1)
        states = run.last / unit_of(model)
        drift = (np.ptp(states[::per_day], axis=0) / _sizes(states)).max()
        if run.failed or drift <= tolerance or _DAYS * run.stretches >= days:
            break
    last_day = run.last[-per_day - 1 :]
    is_lit = feels_light(model, light, last_day[::10])
    entrained = is_lit and not run.failed and entrainment(run.times, states, light.days[0]) == "entrained"
    genes = dict(zip(model.genes, model.observe(last_day).T, strict=True))
    found = _driven_rhythm(run, light, entrained, is_lit)
    return Cycle(entrained, run.times[: per_day + 1], last_day, genes, found)


def entrain(model: AnyModel, light: str = "LD12:12", *, days: int = 200, tolerance: float = 2e-5) -> Cycle:
    """Run a light cycle until the state at dawn repeats.

    Args:
        model: A `Model`, a built-in name or a saved model.
        light: One steady light cycle.
        days: How many cycles to run at most.
        tolerance: The relative change from dawn to dawn at which to stop.
    """
    model, regime = load(model), Light.parse(light)
    _check_days(days)
    if len(regime.spells) > 1 or not regime.days:
        raise InputError(f"Entrainment needs one steady light cycle, such as LD12:12, not {light}.")
    if not (isinstance(tolerance, Real) and tolerance >= 0):
        raise InputError(f"The tolerance must be a small number such as 1e-4, not {tolerance!r}.")
    return _entrain(model, regime, days, tolerance)
