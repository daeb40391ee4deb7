"""A clock as reactions, which serve the ODE solver, the stochastic one and SBML alike."""

import keyword
import re
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._errors import InputError, choices
from ._formula import FUNCTIONS, evaluate, names_in


def is_symbol(name: str) -> bool:
    return (
        bool(re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII))
        and not keyword.iskeyword(name)
        and name not in (*FUNCTIONS, "time")
    )


def _change(equation: str, species: Sequence[str]) -> tuple[int, ...]:
    change, sides = dict.fromkeys(species, 0), equation.split("->")
    if len(sides) != 2:
        raise InputError(f"Cannot read the reaction '{equation}'. Write it as 'A -> B', '-> A' or 'A + 2 B ->'.")
    for sign, side in zip((-1, 1), sides, strict=True):
        for term in side.split("+") if side.strip() else ():
            name = term.strip().lstrip("0123456789").strip()
            if name not in change:
                raise InputError(f"'{name}' in '{equation}' is not a species. {choices(name, species)}")
            change[name] += sign * int(term.strip().removesuffix(name).strip() or 1)
    return tuple(change.values())


def _leaf(value: Any) -> Any:
    """NumPy doubles, so that the model suits whichever precision JAX is in when it runs."""
    return value if isinstance(value, Array) else np.asarray(value, float)


class Model(eqx.Module):
    """An ODE clock. `constants` and `initial` are its leaves, so it can be differentiated and batched.

    Args:
        species: Each species with its initial concentration.
        constants: Each constant with its value.
        reactions: Pairs such as `("FC -> FN", "k1 * FC")`. A rate may use species, constants, light inputs,
            `+ - * / ^`, `exp`, and `mm(x, k)`, `act(x, k, n)` and `rep(x, k, n)` for x/(k+x),
            x^n/(k^n+x^n) and k^n/(k^n+x^n). It must not be negative.
        genes: What is measured, as formulas: `{"FRQ": "FC + FN"}`. By default, every species.
        lights: Each light input with its `(pulse, delay)` in hours; a pulse of None lasts the photoperiod.
            By default there is one, `L`.
        free_run: `DD` or `LL`.
        size: Molecules per unit of concentration, for stochastic runs.
    """

    constants: dict[str, Float[Array, ""]]
    initial: Float[Array, "species"]
    _active: Float[Array, "reaction"]  # 0 for a reaction that a knockout removed
    species: tuple[str, ...] = eqx.field(static=True)
    reactions: tuple[tuple[str, str], ...] = eqx.field(static=True)
    genes: tuple[str, ...] = eqx.field(static=True)
    free_run: str = eqx.field(static=True)
    size: float = eqx.field(static=True)
    name: str = eqx.field(static=True)
    _readouts: tuple[str, ...] = eqx.field(static=True)
    _lights: tuple[tuple[str, float | None, float], ...] = eqx.field(static=True)
    _changes: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    def __init__(
        self,
        species: Mapping[str, float],
        constants: Mapping[str, float],
        reactions: Sequence[Sequence[str]],
        *,
        genes: Mapping[str, str] | None = None,
        lights: Mapping[str, Sequence[Any]] | None = None,
        free_run: str = "DD",
        size: float = 100,
        name: str = "clock",
    ) -> None:
        lights, genes = {"L": (None, 0)} if lights is None else lights, genes or {s: s for s in species}
        known = [*species, *constants, *lights]
        for symbol in known:
            if not is_symbol(symbol) or known.count(symbol) > 1:
                raise InputError(f"'{symbol}' is used twice, is reserved, or is not a plain name. Rename it.")
        if free_run not in ("DD", "LL") or not size > 0 or not species or not reactions:
            raise InputError("A model needs species, reactions, a positive size, and a free run of DD or LL.")
        self.species, self.initial = tuple(species), _leaf(list(species.values()))
        self.constants = {symbol: _leaf(value) for symbol, value in constants.items()}
        self.reactions = tuple((equation, rate) for equation, rate in reactions)
        self._changes = tuple(_change(equation, self.species) for equation, _ in self.reactions)
        self._active = _leaf(np.ones(len(reactions)))
        self.genes, self._readouts = tuple(genes), tuple(genes.values())
        self._lights = tuple((symbol, pulse, float(delay)) for symbol, (pulse, delay) in lights.items())
        self.free_run, self.size, self.name = free_run, float(size), name
        for _, rate in self.reactions:
            names_in(rate, known)
        for readout in self._readouts:
            names_in(readout, [*species, *constants])

    def with_constants(self, **values: ArrayLike) -> "Model":
        """A copy with some constants changed. They may be traced."""
        for name in values.keys() - self.constants.keys():
            raise InputError(f"{self.name} has no constant '{name}'. {choices(name, self.constants)}")
        return eqx.tree_at(lambda m: m.constants, self, self.constants | {k: _leaf(v) for k, v in values.items()})

    def with_initial(self, state: ArrayLike) -> "Model":
        """A copy that starts from `state`."""
        if np.shape(state) != (len(self.species),):
            raise InputError(f"A state of {self.name} has one value for each of {', '.join(self.species)}.")
        return eqx.tree_at(lambda m: m.initial, self, _leaf(state))

    def knockout(self, *genes: str) -> "Model":
        """A copy in which the species behind each gene start at zero and are never made."""
        model = self
        for gene in genes:
            if gene not in self.genes:
                raise InputError(f"{self.name} has no gene '{gene}'. {choices(gene, self.genes)}")
            lost = np.isin(
                self.species, list(names_in(self._readouts[self.genes.index(gene)], [*self.species, *self.constants]))
            )
            spared = np.array(self._changes)[:, lost].sum(1) <= 0
            model = eqx.tree_at(
                lambda m: (m.initial, m._active), model, (model.initial * ~lost, model._active * spared)
            )
        return model

    def _rates(self, state: Any, light: Any) -> list[Any]:
        values = self.constants | dict(zip(self.species, state, strict=True))
        values |= {name: light[k] for k, (name, _, _) in enumerate(self._lights)}
        return [evaluate(rate, values) * self._active[r] for r, (_, rate) in enumerate(self.reactions)]

    def __call__(self, state: Float[Array, "species"], light: Float[Array, "light"]) -> Float[Array, "species"]:
        """The derivative of the state, given the level of each light input."""
        # Not a matrix product, which some GPUs would round to ten bits.
        return (jnp.stack(self._rates(state, light))[:, None] * np.array(self._changes, np.float32)).sum(0)

    def observe(self, states: Any) -> Any:
        """The genes `[..., gene]` for states `[..., species]`."""
        values = self.constants | {name: states[..., i] for i, name in enumerate(self.species)}
        stack = jnp.stack if isinstance(states, Array) else np.stack
        return stack([evaluate(readout, values) for readout in self._readouts], -1)
