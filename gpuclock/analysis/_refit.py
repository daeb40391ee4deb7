"""The paper's local re-fit of a Boolean clock to one entrained cycle of an ODE model."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .. import ode as odes
from .._boolean.ranking import Configuration
from .._core import cutoffs
from .._core.arguments import check_number, checked_seed, whole_number
from .._core.circuit import Circuit, Parameters
from .._core.light import check_step
from .._errors import InputError
from .._io.model_file import Model
from .._verbs.batch import simulate
from ._common import ClockSets

if TYPE_CHECKING:
    from .._files import PathLike

_LEVELS = np.round(np.arange(0.025, 0.98, 0.025), 3)
_CHAINS, _DAYS = 256, 12
_FIRST_HEAT, _LAST_HEAT = 0.02, 0.0005
Delays = Float[np.ndarray, "chain delay"]


class _Trials(NamedTuple):
    cost: Float[np.ndarray, "chain"]  # 1 more for what is not a clock
    thresholds: Float[np.ndarray, "chain gene"]
    period: Float[np.ndarray, "chain"]


class _Best(NamedTuple):
    cost: float
    distance: float  # from the start, which decides between equal costs
    delays: list[float]
    thresholds: list[float]
    period: float


def _standardised(bits: Bool[np.ndarray, "any time gene"]) -> Float[np.ndarray, "any time gene"]:
    """So that a sum of products over time is a correlation."""
    centred = bits - bits.mean(axis=1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-12)


def _ode_day(circuit: Circuit, cycle: "odes.Cycle", step: float) -> Float[np.ndarray, "level time gene"]:
    """The ODE's entrained day as standardised bits, at every threshold."""
    if not cycle.entrained or set(circuit.genes) - set(cycle.genes):
        raise InputError(f"The ODE model must entrain to 12:12, and have the genes {', '.join(circuit.genes)}.")
    times = np.arange(0, 24, step)
    day = np.stack([np.interp(times, cycle.times, cycle.genes[gene]) for gene in circuit.genes], axis=1)
    scaled = (day - day.min(axis=0)) / np.maximum(np.ptp(day, axis=0), 1e-300)
    return _standardised(scaled >= _LEVELS[:, None, None])


@dataclass(frozen=True)
class _CycleTarget:
    """The cycle to match, and the configuration that is to match it."""

    circuit: Circuit
    gates: str
    step: float
    observed: Float[np.ndarray, "level time gene"]

    def _within_bounds(self, delays: Delays) -> Bool[np.ndarray, "chain"]:
        circuit = self.circuit
        column = [circuit.delay_names.index(name) for name in circuit.link_delays]
        within = np.ones(len(delays), bool)
        for loop in circuit.cycles:
            within &= delays[:, [column[edge] for edge in loop]].sum(axis=1) <= circuit.period + 1e-9
        return within

    def judge(self, delays: Delays) -> _Trials:
        circuit = self.circuit
        run = partial(simulate, circuit, gates=self.gates, delays=delays, hours=24 * _DAYS, step=self.step)
        free = run(progress=False)
        locked = run(light="LD12:12", trajectories=True, progress=False)
        circadian = np.abs(free.period - circuit.period) <= cutoffs.PERIOD_TOLERANCE * circuit.period
        allowed = locked.entrained & circadian & self._within_bounds(delays)

        last_day = np.asarray(locked.states)[:, -self.observed.shape[1] :]
        match = np.einsum("ctg,ltg->clg", _standardised(last_day), self.observed)  # [chain, level, gene]
        best = match.max(axis=1)
        # Of thresholds that give the same bits, take the middle one.
        tied_so_far = (match >= best[:, None] - 1e-9).cumsum(axis=1)
        middle = (2 * tied_so_far >= tied_so_far[:, -1:]).argmax(axis=1)
        return _Trials((1 - best).mean(axis=1) / 2 + ~allowed, _LEVELS[middle], free.period)


def _shortest(circuit: Circuit) -> list[float]:
    """The least that each delay may be."""
    least = dict.fromkeys(circuit.delay_names, 0.0)
    for name, edge in zip(circuit.link_delays, circuit.edges, strict=False):
        least[name] = max(least[name], edge.min_delay)
    return list(least.values())


def _anneal(target: _CycleTarget, centre: Float[np.ndarray, "delay"], radius: float, rounds: int, seed: int) -> _Best:
    """Metropolis chains that each move about two delays a round. Round 0 judges the start itself."""
    step, rng = target.step, np.random.default_rng(seed)
    reach = radius // step * step
    lowest = np.ceil(np.maximum(centre - reach, _shortest(target.circuit)) / step) * step
    delays, costs = np.tile(centre, (_CHAINS, 1)), np.full(_CHAINS, np.inf)
    leaders = []
    for turn, heat in enumerate(np.geomspace(_FIRST_HEAT, _LAST_HEAT, rounds + 1)):
        moves = rng.choice([-2, -1, 1, 2], delays.shape)
        moving = (rng.random(delays.shape) < 2 / centre.size) & (turn > 0)
        proposed = np.clip(delays + step * moves * moving, lowest, centre + reach)
        trials = target.judge(proposed)
        accepted = trials.cost - costs < heat * rng.exponential(size=_CHAINS)
        delays[accepted], costs[accepted] = proposed[accepted], trials.cost[accepted]

        rounded, distance = trials.cost.round(9), np.abs(proposed - centre).sum(axis=1)
        chain = np.lexsort((distance, rounded))[0]
        fields = (rounded, distance, proposed, trials.thresholds, trials.period)
        leaders.append(_Best(*(field[chain].tolist() for field in fields)))
    return min(leaders, key=lambda leader: (leader.cost, leader.distance))


def refit(
    model: Model,
    parameters: str | Parameters,
    ode: "odes.Model | PathLike",
    *,
    radius: float = 3.0,
    rounds: int = 150,
    step: float = 0.5,
    seed: int = 0,
) -> Configuration:
    """Anneal the delays so that the Boolean clock's entrained 12:12 cycle matches the ODE's.

    The cost is the correlation cost of one cycle against the other. The Boolean cycle does not depend on the
    thresholds, so each gene takes its best at every step. Candidates start from all OFF, and must entrain,
    keep a circadian free run, and obey the cycle bounds.

    Args:
        model: A built-in name, a model file or a `Circuit`.
        parameters: A named set or a `Configuration`, to start from.
        ode: An ODE model, or its name, that has the circuit's genes.
        radius: How far each delay may move, in hours. Light delays move too, as in the paper.
        rounds: Steps of annealing, each for 256 chains.
        step: Hours per Boolean step.
        seed: Of the annealing.
    """
    clocks = ClockSets.of(model, parameters, {})
    circuit, (start, *others) = clocks.circuit, clocks.sets.values()
    check_number(radius, "radius", finite=True)
    rounds, seed = whole_number(rounds, "rounds", 0), checked_seed(seed)
    check_step(step, (24.0,))
    if others or radius < 0:
        raise InputError("Give one parameter set, and a radius that is not negative.")
    if missing := [name for name in circuit.delay_names if name not in start.delays]:
        raise InputError(f"The delays of {', '.join(missing)} are missing. Give them, or name a parameter set.")
    target = _CycleTarget(circuit, start.gates, step, _ode_day(circuit, odes.entrain(ode), step))
    best = _anneal(target, np.array([start.delays[name] for name in circuit.delay_names]), radius, rounds, seed)
    if best.cost >= 1:
        raise InputError(f"No delays within {radius:g} h of these give a clock that entrains. Start from a viable one.")
    delays = dict(zip(circuit.delay_names, best.delays, strict=True))
    thresholds = dict(zip(circuit.genes, best.thresholds, strict=True))
    cost = max(best.cost, 0.0)
    return Configuration(start.gates, delays, thresholds, cost=cost, viable=True, period=best.period, reason="viable")
