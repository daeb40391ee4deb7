"""Who regulates whom among the genes of an ODE model, through the species that are no genes.

The model is linearised at points of its cycles. With all genes held, one of them or the light is moved, and the
other species follow. The push that then holds a second gene in place is the influence on it.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..ode._model import Model, assigned_species, input_names, with_assigned
from ..ode._solve import input_steps
from .target import OdeCycle

_EVERY = 10  # of the samples of a cycle
_FORGETTING = 2 * math.pi / 24  # an hour: a path counts for as much as it passes on within a day
_NOTHING = 1e-6  # a share that may be rounding error
_AGREEMENT = 0.9  # of an effect, summed over the cycles, that must go one way for the equations to fix its sign


class Influence(NamedTuple):
    """Of one gene on another."""

    source: str
    target: str
    share: float  # of the strongest influence on the target, light included
    sign: str  # `activates`, `represses`, or `free` if it goes both ways
    regulates: bool  # somewhere on the way a species acts without being used up; otherwise matter only flows or binds


class Influences(NamedTuple):
    edges: list[Influence]
    light: list[Influence]  # on each gene


class _Linearised(NamedTuple):
    """At many points. Each species is measured in units of its swing."""

    whole: Float[np.ndarray, "point species species"]  # the Jacobian
    flowing: Float[np.ndarray, "point species species"]  # the part of it in which a species is used up
    lit: Float[np.ndarray, "point species"]  # what light adds to the derivatives
    weights: Float[np.ndarray, "point gene species"]  # the slopes of the genes, in units of their own swings

    @property
    def entries(self) -> Float[np.ndarray, "species gene"]:
        """Where a gene is pushed: at those of its species that others act on, as its regulators do."""
        signs = np.sign(self.weights.mean(0).T)
        acted_on = np.abs(self.whole).mean(0) @ (signs == 0) + _NOTHING
        shares = np.abs(signs) * acted_on
        return signs * shares / ((np.abs(self.weights).mean(0).T * shares).sum(0) + 1e-300)


def _secants(
    function: Callable[[np.ndarray], np.ndarray], states: Float[np.ndarray, "point species"]
) -> Float[np.ndarray, "point any species"]:
    """Across each species' whole swing. A tangent would say little of a steep Hill function."""
    each = np.eye(states.shape[1], dtype=bool)[:, None]
    low, high = (function(np.where(each, end, states)) for end in (states.min(0), states.max(0)))
    return np.nan_to_num(np.moveaxis(high - low, 0, -1), posinf=0, neginf=0)


def _linearised(model: Model, cycles: Sequence[OdeCycle]) -> _Linearised:
    own_times = [cycle.times[_EVERY // 2 :: _EVERY] for cycle in cycles]
    steps = [input_steps(model, cycle.light, 0, cycle.times[-1]) for cycle in cycles]
    inputs = np.concatenate([own.at(times) for own, times in zip(steps, own_times, strict=True)])
    times = np.concatenate(own_times)
    states = np.concatenate([cycle.states[_EVERY // 2 :: _EVERY] for cycle in cycles])

    def rates(states: np.ndarray, inputs: np.ndarray = inputs) -> np.ndarray:
        each = model.rates(np.moveaxis(states, -1, 0), inputs.T, times)
        return np.stack([np.broadcast_to(rate, states.shape[:-1]) for rate in each], -1)

    def genes(states: np.ndarray) -> np.ndarray:
        return model.observe(with_assigned(model, states, inputs, times))

    swings = np.where(assigned_species(model), 0, np.ptp(states, axis=0))
    changes = np.array(model.changes) / np.where(swings > 0, swings, np.inf)  # [reaction, species]
    is_light = np.arange(len(input_names(model))) < len(model.lights)
    lit = np.nan_to_num(rates(states, np.where(is_light, 1, inputs)) - rates(states, np.where(is_light, 0, inputs)))
    slopes, weights = _secants(rates, states), _secants(genes, states)
    weights /= np.abs(weights).sum(2).mean(0)[:, None] + 1e-300
    return _Linearised(changes.T @ slopes, changes.T @ (slopes * (changes < 0)), lit @ changes, weights)


def _effects(jacobian: np.ndarray, model: _Linearised) -> Float[np.ndarray, "point target source+1"]:
    """Of each gene on each, and last of light. The pushes that hold the genes are Lagrange multipliers."""
    points, genes, species = model.weights.shape
    system = np.block(
        [
            [_FORGETTING * np.eye(species) - jacobian, np.broadcast_to(model.entries, (points, species, genes))],
            [model.weights, np.zeros((points, genes, genes))],
        ]
    )
    causes = np.zeros((points, species + genes, genes + 1))
    causes[:, species:, :-1], causes[:, :species, -1] = np.eye(genes), model.lit
    return (np.linalg.pinv(system) @ causes)[:, species:]


def _sign(effects: Float[np.ndarray, "point"]) -> str:
    rising = effects[effects > 0].sum() / (np.abs(effects).sum() + 1e-300)
    return "activates" if rising >= _AGREEMENT else "represses" if rising <= 1 - _AGREEMENT else "free"


def influences(model: Model, cycles: Sequence[OdeCycle]) -> Influences:
    """All that are not nothing, by target and then strongest first."""
    with np.errstate(all="ignore"):
        linear = _linearised(model, cycles)
    whole, flowing = _effects(linear.whole, linear), _effects(linear.flowing, linear)
    found = Influences([], [])
    for t, target in enumerate(model.genes):
        # A gene's own decay, and what passes between its own forms, are no feedback.
        own = np.asarray(linear.weights[:, t].any(0))
        unregulated = _effects(np.where(own[:, None] & own, linear.whole, linear.flowing), linear)
        effects = whole[:, t].copy()
        effects[:, t] -= unregulated[:, t, t]
        *strengths, light = np.abs(effects).mean(0).tolist()
        strongest = max(*strengths, light, 1e-300)
        found.light.append(Influence("light", target, light / strongest, _sign(effects[:, -1]), True))
        for s in sorted(range(len(strengths)), key=lambda s: -strengths[s]):
            if strengths[s] > _NOTHING * max(strongest, _FORGETTING):
                regulates = bool(np.abs(whole[:, t, s] - flowing[:, t, s]).mean() > strengths[s] / 2)
                found.edges.append(
                    Influence(model.genes[s], target, strengths[s] / strongest, _sign(effects[:, s]), regulates)
                )
    return found
