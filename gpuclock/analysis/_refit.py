"""The paper's local re-fit of a Boolean clock to one entrained cycle of an ODE model. It is a narrow form of tuning."""

import math
from typing import TYPE_CHECKING

import numpy as np

from .. import ode as odes
from .._boolean.ranking import Configuration
from .._core import cutoffs
from .._core.arguments import check_number, checked_seed, whole_number
from .._core.circuit import Circuit, Parameters, check_pattern
from .._core.light import Light, check_step
from .._errors import InputError
from .._io.model_file import Model
from .._twin.target import OdeCycle
from .._twin.tuning import Aim, Beginning, Choices, Effort, LightOption, sampled, standardised, tune
from .._verbs.batch import simulate
from ._common import ClockSets

if TYPE_CHECKING:
    from .._files import PathLike

_THRESHOLDS = np.round(np.arange(0.025, 0.98, 0.025), 3)
_CHAINS, _STEPS_IN_A_ROUND = 32, 10
_HOTTEST, _COLDEST = 0.5, 0.01  # hours of cost, of which a correlation cost of 1 is 24
_PULL = 2e-5  # hours of cost for each step from the start, which decides between equal costs


def _ode_day(circuit: Circuit, cycle: "odes.Cycle") -> OdeCycle:
    if not cycle.entrained or set(circuit.genes) - set(cycle.genes):
        raise InputError(f"The ODE model must entrain to 12:12, and have the genes {', '.join(circuit.genes)}.")
    levels = np.column_stack([cycle.genes[gene] for gene in circuit.genes])
    return OdeCycle(Light.parse("LD12:12"), cycle.times, cycle.states, levels)


def _choices(circuit: Circuit, start: Parameters, radius: float, step: float) -> Choices:
    centres = [start.delays[name] / step for name in circuit.link_delays]
    shortest = dict.fromkeys(circuit.delay_names, 0.0)
    for name, edge in zip(circuit.link_delays, circuit.edges, strict=False):
        shortest[name] = max(shortest[name], edge.min_delay / step)

    def near(link: int) -> np.ndarray:
        reach = min(radius, 24 + circuit.period) // step
        lowest = math.ceil(max(centres[link] - reach, shortest[circuit.link_delays[link]]) - 1e-9)
        return np.arange(lowest, max(math.floor(centres[link] + reach + 1e-9), lowest) + 1)

    lights = [
        [
            LightOption(light.pulse, step * steps, None, _PULL * abs(steps - centres[link]), light.acute)
            for steps in near(link).tolist()
        ]
        for link, light in enumerate(circuit.lights, len(circuit.edges))
    ]
    return Choices(
        circuit=circuit,
        pattern=check_pattern(circuit, start.gates),
        step=step,
        delays=[near(edge) for edge in range(len(circuit.edges))],
        lights=lights,
        thresholds=_THRESHOLDS,
        delay_charges=lambda edge, steps: _PULL * np.abs(steps - centres[edge]),
        gate_charges=np.zeros(len(circuit.pattern)),
    )


def _is_circadian(circuit: Circuit, period: np.ndarray) -> np.ndarray:
    return np.abs(period - circuit.period) <= cutoffs.PERIOD_TOLERANCE * circuit.period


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
    keep a circadian free run, and obey the cycle bounds. `digitise` matches the period and other photoperiods too.

    Args:
        model: A built-in name, a model file or a `Circuit`.
        parameters: A named set or a `Configuration`, to start from.
        ode: An ODE model, its name or its file, that has the circuit's genes.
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
    if others or radius < 0 or "x" in start.gates.lower():
        raise InputError("Give one parameter set, and a radius that is not negative.")
    if missing := [name for name in circuit.delay_names if name not in start.delays]:
        raise InputError(f"The delays of {', '.join(missing)} are missing. Give them, or name a parameter set.")
    day, choices = _ode_day(circuit, odes.entrain(ode)), _choices(circuit, start, radius, step)
    longest = (1 + cutoffs.PERIOD_TOLERANCE) * circuit.period
    aim = Aim(
        None,
        [day],
        {None: lambda hours: 24.0 * ~_is_circadian(circuit, hours)},
        longest,
        0,
        shape=1,
        timing=0,
        miscount=0,
    )
    unmoved = [int(np.argmin([option.charge for option in options])) for options in choices.lights]
    beginning = Beginning(
        start.gates, [start.delays[name] for name in circuit.link_delays[: len(circuit.edges)]], unmoved
    )
    effort = Effort(
        _CHAINS, max(math.ceil(rounds / _STEPS_IN_A_ROUND), 1), min(rounds, _STEPS_IN_A_ROUND), _HOTTEST, _COLDEST
    )
    best = tune(choices, aim, [beginning], effort, seed, progress=False)

    delays = dict(zip(circuit.link_delays, [*best.delays, *(option.delay for option in best.lights)], strict=True))
    found = Parameters(start.gates, delays, dict(zip(circuit.genes, best.thresholds, strict=True)))
    free = simulate(circuit, found, step=step, progress=False)
    locked = simulate(circuit, found, light="LD12:12", step=step, trajectories=True, progress=False)
    if not (locked.entrained and _is_circadian(circuit, free.period)):
        raise InputError(f"No delays within {radius:g} h of these give a clock that entrains. Start from a viable one.")
    bits = np.asarray(locked.states)[-round(24 / step) :].T
    wanted = sampled(day, bits.shape[1]) >= np.array(best.thresholds)[:, None]
    cost = max(float(1 - (standardised(bits) * standardised(wanted)).sum(1).mean()) / 2, 0.0)
    return Configuration(**vars(found), cost=cost, viable=True, period=float(free.period), reason="viable")
