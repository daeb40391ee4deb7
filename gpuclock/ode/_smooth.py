"""The smooth form of a Boolean circuit, as arrays with many candidates on the last axis.

Each measured gene x relaxes towards a target: dx/dt = decay * (target - x / (1 + saturation * x)).
An edge passes its regulator
down a chain of first-order stages and then through a Hill function h. NOT is 1 - h, AND is a product, and
OR is 1 - (1 - a)(1 - b). The target blends four levels by that signal and by the light; the levels start
at the truth table of the light gate. `as_reactions` writes the same equations for everything else.
"""

import re
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from .._kernels.wiring import Wiring
from .._model.circuit import Circuit, Parameters
from .._model.light import Light
from ._formula import log_ratio
from ._model import Model, is_symbol

STAGES = 6
FASTEST = 3.0
"""Per hour. With the pull of the data it keeps RK4 stable at the longest step."""
LONGEST_STEP = 0.5
_HOURS_PER_STAGE = 1.5
_FIRST_DECAY, _FIRST_SATURATION, _FIRST_HILL, _STEEPEST = 0.7, 0.2, 4.0, 30.0
_LIGHT_HOURS = 4.0  # hours of light delay per unit of its parameter


class Constants(NamedTuple):
    decay: Any  # [gene, ...]
    saturation: Any  # [gene, ...]
    levels: Any  # [4, gene, ...]: dark and OFF, dark and ON, lit and OFF, lit and ON
    speed: Any  # [edge, ...]: of each stage
    half: Any  # [edge, ...]
    hill: Any  # [edge, ...]
    weight: Any  # [light, ...]
    delay: Any  # [light, ...]


class Shape(NamedTuple):
    """What the descent leaves alone."""

    gates: Any  # [gate, candidate]
    taps: Any  # [STAGES + 1, edge, candidate]: 1 at the stage that the Hill function reads; 0 is the regulator


class Conditions(NamedTuple):
    """Per record, on the second axis from the end. Time runs in equal steps."""

    lit_hours: Any  # [light, record, fine time]: hours of light so far
    fine: Any  # the times of `lit_hours`, from the start
    free: Any  # [gene, record, 1]: 0 where clamped
    held: Any  # [gene, record, 1]


def constants(wiring: Wiring, raw: Any) -> Constants:
    """From unbounded parameters [parameter, candidate]. Any further rows are the caller's."""
    genes, edges, lights = len(wiring.rules), len(wiring.sources), sum(len(r.lights) for r in wiring.rules)
    sizes = [genes, genes, 4 * genes, edges, edges, edges, lights, lights]
    decay, saturation, levels, speed, half, hill, weight, delay, _ = jnp.split(raw, np.cumsum(sizes))
    squash = jax.nn.sigmoid
    return Constants(
        FASTEST * squash(decay),
        jnp.exp(2 * saturation),
        jax.nn.softplus(4 * levels).reshape(4, genes, -1) / 4,
        FASTEST * squash(speed),
        jnp.exp(half),
        1 + (_STEEPEST - 1) * squash(hill),
        squash(weight),
        _LIGHT_HOURS * delay,
    )


def _logit(x: Any) -> Any:
    x = np.clip(x, 0.01, 0.95)
    return np.log(x / (1 - x))


def seed_from(
    wiring: Wiring, circuit: Circuit, p: Parameters, means: np.ndarray, period: float
) -> tuple[np.ndarray, Shape]:
    """Parameters that imitate a Boolean candidate. `means` holds each gene's mean scaled level.

    A chain gets the phase lag that its delay has at the clock's frequency, less the gene's own response
    time. It also damps the rhythm, so the threshold moves towards the mean and the Hill function steepens.
    """
    hours, edges = np.array([p.delays[name] for name in circuit.delay_names]), len(wiring.sources)
    hours = hours - np.log(2) / _FIRST_DECAY
    lag, omega = np.maximum(hours[:edges], 0), 2 * np.pi / period
    stages = np.clip(np.rint(lag / _HOURS_PER_STAGE), lag > 0.25, STAGES).astype(int)
    angle = np.clip(omega * lag / np.maximum(stages, 1), 1e-3, 1.2)
    gain = np.cos(angle) ** stages
    source = [wiring.carriers[s] for s in wiring.sources]
    half = means[source] + gain * (np.array([p.thresholds[circuit.genes[s]] for s in source]) - means[source])
    tables = [(0, 1, 0, 1) if not r.lights else (0, 0, 0, 1) if r.light_and else (0, 1, 1, 1) for r in wiring.rules]
    raw = [
        np.full(len(wiring.rules), _logit(_FIRST_DECAY / FASTEST)),
        np.full(len(wiring.rules), np.log(_FIRST_SATURATION) / 2),
        np.log(np.expm1(4 * np.maximum(np.array(tables).T.ravel(), 0.05))) / 4,
        _logit(omega / np.tan(angle) / FASTEST),
        np.log(np.maximum(half, 0.02)),
        _logit((_FIRST_HILL / gain - 1) / (_STEEPEST - 1)),
        np.full(len(circuit.lights), _logit(0.9)),
        hours[edges:] / _LIGHT_HOURS,
    ]
    return np.concatenate(raw), Shape(np.array(list(p.gates), float), np.eye(STAGES + 1)[:, stages])


def conditions(circuit: Circuit, plans: Sequence[tuple[Light, float, Mapping[int, bool]]], hours: float) -> Conditions:
    """For records given as (light, start time, clamps)."""
    fine = np.arange(-72, hours + 48, 0.05)
    lit = [[light.signal(start + fine + 0.025, k.pulse) for light, start, _ in plans] for k in circuit.lights]
    lit = np.array(lit, float).reshape(len(circuit.lights), len(plans), fine.size)
    free, held = (
        np.array([[[h.get(g) is state] for _, _, h in plans] for g in range(len(circuit.genes))], float)
        for state in (None, True)
    )
    return Conditions(0.05 * (lit.cumsum(-1) - lit), fine, free, held)


def _targets(wiring: Wiring, c: Constants, gates: Array, hills: Array, light: Array) -> Array:
    rows = []
    for rule in wiring.rules:
        signal, *rest = [hills[e] for e in rule.edges] or [jnp.ones(light.shape[1:])]
        for other, join in zip(rest, rule.joins, strict=True):
            signal = signal * other + (1 - gates[join]) * (signal + other - 2 * signal * other)
        rows.append(signal)
    signal = jnp.stack(rows)
    dark, lit = (c.levels[i] + (c.levels[i + 1] - c.levels[i]) * signal for i in (0, 2))
    return dark + (lit - dark) * light


def evolve(
    wiring: Wiring,
    raw: Array,
    shape: Shape,
    where: Conditions,
    start: Array,
    step: Any,
    steps: int,
    guide: tuple[Array, Array] | None = None,
    every: int = 1,
) -> tuple[Array, Array]:
    """RK4 from `start` [STAGES * edge + gene, record, candidate]: the genes every so many steps, and the end.

    The light is averaged over each step, which makes the result differentiable in its delay. `guide` is
    data [step + 1, gene, record, 1] and the rate [step, gene, record, 1] at which genes are pulled to them.
    """
    genes, edges = len(wiring.rules), len(wiring.sources)
    c = Constants(*(x[..., None, :] for x in constants(wiring, raw)))
    gates, taps = shape.gates[:, None], shape.taps[:, :, None]
    sources = np.array(wiring.sources, int)
    carriers = np.array(wiring.carriers)[sources]
    slope = c.hill * (1 - 2 * gates[np.array(wiring.signs, int)])
    moving = np.isin(range(genes), wiring.predicted)[:, None, None] * where.free

    def shone(k: int) -> Array:
        times = (step * jnp.arange(steps + 1))[:, None] - c.delay[k]
        total = jax.vmap(lambda hours: jnp.interp(times, where.fine, hours), out_axes=1)(where.lit_hours[k])
        return 1 - c.weight[k] * jnp.diff(total, axis=0) / step

    none = jnp.ones((steps, *start.shape[1:]))
    light = jnp.stack([1 - reduce(jnp.multiply, map(shone, rule.lights), none) for rule in wiring.rules], 1)

    def field(state: Array, light: Array, data: Array | None, pull: Array | None) -> Array:
        x, chain = state[:genes], state[genes:].reshape(STAGES, edges, *state.shape[1:])
        head = where.free[sources] * x[carriers] + where.held[sources]
        chain = jnp.concatenate([head[None], chain])
        hills = jax.nn.sigmoid(slope * log_ratio((chain * taps).sum(0), c.half))
        change = moving * c.decay * (_targets(wiring, c, gates, hills, light) - x / (1 + c.saturation * jnp.abs(x)))
        change = change if data is None or pull is None else change + pull * (data - x)
        return jnp.concatenate([change, (c.speed * (chain[:-1] - chain[1:])).reshape(-1, *state.shape[1:])])

    def advance(state: Array, now: Any) -> tuple[Array, Array]:
        light, before, after, pull = now
        middle = None if before is None else (before + after) / 2
        k1 = field(state, light, before, pull)
        k2 = field(state + step / 2 * k1, light, middle, pull)
        k3 = field(state + step / 2 * k2, light, middle, pull)
        k4 = field(state + step * k3, light, after, pull)
        state = state + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return state, state[:genes]

    guides = (None,) * 3 if guide is None else (guide[0][:-1], guide[0][1:], guide[1])
    end, path = lax.scan(advance, start, (light, *guides))
    return jnp.concatenate([start[None, :genes], path[every - 1 :: every]]), end


def as_reactions(
    circuit: Circuit, wiring: Wiring, raw: np.ndarray, shape: Shape, state: np.ndarray, name: str
) -> Model:
    """One candidate as a `Model`. An unmeasured relay reads as its regulator, and an input gene is constant."""
    c = Constants(*(np.asarray(x, float)[..., 0] for x in constants(wiring, raw[:, None])))
    genes, chain = len(wiring.rules), state[len(wiring.rules) :].reshape(STAGES, -1)
    taken = r"(decay|saturation|level\d\d|speed|half|hill|weight|light|stage\d|gene)_\d+"
    symbols = [
        n if is_symbol(n) and not re.fullmatch(taken, n) else f"gene_{g + 1}" for g, n in enumerate(circuit.genes)
    ]
    species = {symbols[g]: float(state[g]) for g in range(genes) if wiring.carriers[g] == g}
    values: dict[str, float] = {}
    reactions = []

    def constant(symbol: str, value: Any) -> str:
        values[symbol] = float(value)
        return symbol

    def hill(e: int) -> str:
        signal = symbols[wiring.carriers[wiring.sources[e]]]
        for s in range(int(shape.taps[:, e].argmax())):
            stage, speed = f"stage{s + 1}_{e + 1}", constant(f"speed_{e + 1}", c.speed[e])
            species[stage] = float(chain[s, e])
            reactions.extend([(f"-> {stage}", f"{speed} * {signal}"), (f"{stage} ->", f"{speed} * {stage}")])
            signal = stage
        form = "rep" if shape.gates[wiring.signs[e]] else "act"
        return f"{form}({signal}, {constant(f'half_{e + 1}', c.half[e])}, {constant(f'hill_{e + 1}', c.hill[e])})"

    for g in wiring.predicted:
        rule = wiring.rules[g]
        signal, *rest = [hill(e) for e in rule.edges] or ["1"]
        for other, join in zip(rest, rule.joins, strict=True):
            signal = f"({signal} * {other})" if shape.gates[join] else f"(1 - (1 - {signal}) * (1 - {other}))"
        levels = [constant(f"level{i:02b}_{g + 1}", c.levels[i, g]) for i in range(4 if rule.lights else 2)]
        target, *lit = (
            f"({off} + ({on} - {off}) * {signal})" for off, on in zip(levels[::2], levels[1::2], strict=True)
        )
        if lit:
            dark = " * ".join(f"(1 - {constant(f'weight_{k + 1}', c.weight[k])} * light_{k + 1})" for k in rule.lights)
            target = f"({dark} * {target} + (1 - {dark}) * {lit[0]})"
        decay = constant(f"decay_{g + 1}", c.decay[g])
        loss = f"{decay} * {symbols[g]} / (1 + {constant(f'saturation_{g + 1}', c.saturation[g])} * {symbols[g]})"
        reactions += [(f"-> {symbols[g]}", f"{decay} * {target}"), (f"{symbols[g]} ->", loss)]
    return Model(
        species,
        values,
        reactions,
        genes={gene: symbols[carrier] for gene, carrier in zip(circuit.genes, wiring.carriers, strict=True)},
        lights={f"light_{k + 1}": (source.pulse, c.delay[k]) for k, source in enumerate(circuit.lights)},
        free_run=circuit.free_run,
        name=name,
    )
