"""The paper's local re-fit of a Boolean clock to one entrained cycle of an ODE model."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._formats.model_file import Model, load_model
from .._model.circuit import Parameters, named_parameters
from .._model.light import check_step
from .._model.ranking import Configuration
from .._problem.viability import PERIOD_TOLERANCE
from .._verbs.simulate import simulate

_LEVELS = np.round(np.arange(0.025, 0.98, 0.025), 3)
_CHAINS, _DAYS = 256, 12


def _standardised(bits: np.ndarray) -> np.ndarray:
    centred = bits - bits.mean(1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-12)


def refit(
    model: Model,
    parameters: str | Parameters,
    ode: Any,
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
        ode: An ODE model, or its name, that has the circuit's genes.
        radius: How far each delay may move, in hours. Light delays move too, as in the paper.
        rounds: Steps of annealing, each for 256 chains.
    """
    from ..ode import entrain

    circuit = load_model(model)
    start, cycle = named_parameters(circuit, parameters), entrain(ode)
    check_step(step, (24.0,))
    if not cycle.entrained or set(circuit.genes) - set(cycle.genes):
        raise InputError(f"The ODE model must entrain to 12:12, and have the genes {', '.join(circuit.genes)}.")
    day = np.stack([np.interp(np.arange(0, 24, step), cycle.times, cycle.genes[gene]) for gene in circuit.genes], 1)
    observed = _standardised((day - day.min(0)) / np.ptp(day, axis=0) >= _LEVELS[:, None, None])
    centre, rng = np.array([start.delays[name] for name in circuit.delay_names]), np.random.default_rng(seed)
    links = circuit.edges + circuit.lights
    low = np.maximum(
        centre - radius // step * step, [link.min_delay for link in circuit.edges] + [0] * len(circuit.lights)
    )

    def judge(delays: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        common: Any = {"gates": start.gates, "delays": delays, "hours": 24 * _DAYS, "step": step, "progress": False}
        locked, free = simulate(circuit, light="LD12:12", trajectories=True, **common), simulate(circuit, **common)
        assert locked.states is not None
        match = np.einsum("ctg,ltg->clg", _standardised(locked.states[:, -len(day) :]), observed)
        allowed = locked.entrained & (np.abs(free.period - circuit.period) <= PERIOD_TOLERANCE * circuit.period)
        for loop in circuit.cycles:
            allowed &= delays[:, list(loop)].sum(1) <= circuit.period + 1e-9
        # Of thresholds that give the same bits, take the middle one.
        tied = (match >= match.max(1, keepdims=True) - 1e-9).cumsum(1)
        return (1 - match.max(1)).mean(1) / 2 + ~allowed, _LEVELS[(2 * tied >= tied[:, -1:]).argmax(1)], free.period

    now, energy = np.tile(centre, (_CHAINS, 1)), np.full(_CHAINS, np.inf)
    best: Any = ((np.inf, 0),)
    for turn, heat in enumerate(np.geomspace(0.02, 0.0005, rounds + 1)):
        moves = rng.choice([-2, -1, 1, 2], now.shape) * (rng.random(now.shape) < 2 / len(links)) * (turn > 0)
        trial = np.clip(now + step * moves, np.ceil(low / step) * step, centre + radius // step * step)
        costs, levels, periods = judge(trial)
        accepted = costs - energy < heat * rng.exponential(size=_CHAINS)
        now[accepted], energy[accepted] = trial[accepted], costs[accepted]
        # Among equal costs, stay nearest to the start.
        keys = list(zip(costs.round(9), np.abs(trial - centre).sum(1), strict=True))
        i = keys.index(min(keys))
        best = min(best, (keys[i], trial[i].copy(), levels[i], periods[i]), key=lambda entry: entry[0])
    (cost, _), delays, levels, period = best
    if cost >= 1:
        raise InputError(f"No delays within {radius:g} h of these give a clock that entrains. Start from a viable one.")
    named = (
        dict(zip(circuit.delay_names, delays.tolist(), strict=True)),
        dict(zip(circuit.genes, levels.tolist(), strict=True)),
    )
    return Configuration(
        start.gates, *named, cost=max(float(cost), 0.0), viable=True, period=float(period), reason="viable"
    )
