"""A clock as reactions, which serve the ODE solver, the stochastic one and SBML alike."""

import keyword
import math
import re
import string
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .._core.arguments import checked_shares
from .._errors import InputError, choices
from ._formula import RESERVED, evaluate, names_in

Levels = Float[Array | np.ndarray, "variable *batch"]


class LightSource(NamedTuple):
    """A light input of an ODE model, which is 1 or 0."""

    name: str
    pulse: float | None  # hours from dawn; None lasts the photoperiod
    delay: float  # hours


def is_symbol(name: object) -> bool:
    """Whether a name can stand in a formula, and in SBML."""
    if not isinstance(name, str) or keyword.iskeyword(name) or name in RESERVED:
        return False
    return bool(re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII))


def _net_change(equation: str, species: Sequence[str]) -> tuple[int, ...]:
    """How many of each species one firing of a reaction such as `A + 2 B -> C` adds."""
    sides = equation.split("->")
    if len(sides) != 2:
        raise InputError(f"Cannot read the reaction '{equation}'. Write it as 'A -> B', '-> A' or 'A + 2 B ->'.")
    change = dict.fromkeys(species, 0)
    for sign, side in zip((-1, 1), sides, strict=True):
        for term in side.split("+") if side.strip() else ():
            name = term.strip().lstrip(string.digits).strip()
            count = term.strip().removesuffix(name).strip()
            if name not in change:
                raise InputError(f"'{name}' in '{equation}' is not a species. {choices(name, species)}")
            change[name] += sign * int(count or 1)
    return tuple(change.values())


def _leaf(value: Any, what: str) -> Any:
    """NumPy doubles, so that the model suits whichever precision JAX is in when it runs. Tracers pass through."""
    if isinstance(value, Array):
        return value
    try:
        if value is not None:
            return np.asarray(value, float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be given in numbers, not as {value!r}.")


def _check_mappings(**arguments: object) -> None:
    for name, value in arguments.items():
        if not isinstance(value, Mapping):
            raise InputError(f"`{name}` must be a dictionary by name, not a {type(value).__name__}.")


def _check_symbols(symbols: Sequence[str]) -> None:
    for symbol in symbols:
        if not is_symbol(symbol) or symbols.count(symbol) > 1:
            raise InputError(f"'{symbol}' is used twice, is reserved, or is not a plain name. Rename it.")


def _reaction_pairs(reactions: Sequence[Sequence[str]]) -> tuple[tuple[str, str], ...]:
    try:
        pairs = tuple((equation, rate) for equation, rate in reactions)
    except (TypeError, ValueError):
        pairs = ()
    if not pairs or not all(isinstance(text, str) for pair in pairs for text in pair):
        raise InputError("A model needs reactions: a list of pairs of text such as ('A -> B', 'k * A').")
    return pairs


def _light_source(name: str, timing: Sequence[Any]) -> LightSource:
    try:
        pulse, delay = timing
        if (pulse is None or 0 <= pulse < math.inf) and math.isfinite(delay):
            return LightSource(name, None if pulse is None else float(pulse), float(delay))
    except (TypeError, ValueError):
        pass
    raise InputError(f"The light input {name} needs (pulse, delay) in hours, such as (None, 0), not {timing!r}.")


def _removed_species(
    genes: Mapping[str, str], knockouts: Mapping[str, Sequence[str]], species: Sequence[str], constants: Sequence[str]
) -> tuple[tuple[str, ...], ...]:
    """Per gene, the species that its knockout removes: those named, or else those in its formula."""
    removed = {gene: names_in(formula, [*species, *constants]) for gene, formula in genes.items()}
    for gene, names in knockouts.items():
        if gene not in genes:
            raise InputError(f"`knockouts` names '{gene}', which is not a gene. {choices(str(gene), genes)}")
        removed[gene] = set(names) if isinstance(names, list | tuple | set) else {str(names)}
        for name in removed[gene] - set(species):
            raise InputError(f"The knockout of {gene} names '{name}', not a species. {choices(str(name), species)}")
    return tuple(tuple(name for name in species if name in removed[gene]) for gene in genes)


class Model(eqx.Module):
    """An ODE clock. `constants` and `initial` are its leaves, so it can be differentiated and batched.

    Args:
        species: Each species with its initial concentration.
        constants: Each constant with its value.
        reactions: Pairs such as `("FC -> FN", "k1 * FC")`. A rate may use species, constants, light inputs,
            `+ - * / ^`, `exp`, `log2`, and `mm(x, k)`, `act(x, k, n)` and `rep(x, k, n)` for x/(k+x),
            x^n/(k^n+x^n) and k^n/(k^n+x^n). It must not be negative.
        genes: What is measured, as formulas: `{"FRQ": "FC + FN"}`. By default, every species.
        lights: Each light input with its `(pulse, delay)` in hours; a pulse of None lasts the photoperiod.
            By default there is one, `L`.
        knockouts: The species that a gene's knockout removes, where they are not those in its formula:
            `{"frq": ["FC", "FN"]}` stops the protein and leaves the mRNA to be measured.
        free_run: `DD` or `LL`.
        size: Molecules per unit of concentration, for stochastic runs.
        name: What to call it in files and messages.

    Attributes:
        initial: The concentration of each species at the start.
        active: Per reaction, 1, or the share of its rate that a knockout or a knock-down has left.
        readouts: Per gene, its formula.
        removed: Per gene, the species that its knockout removes.
        changes: Per reaction, what one firing adds to each species.
    """

    constants: dict[str, Float[Array, ""]]
    initial: Float[Array, "species"]
    active: Float[Array, "reaction"]
    species: tuple[str, ...] = eqx.field(static=True)
    reactions: tuple[tuple[str, str], ...] = eqx.field(static=True)
    genes: tuple[str, ...] = eqx.field(static=True)
    free_run: str = eqx.field(static=True)
    size: float = eqx.field(static=True)
    name: str = eqx.field(static=True)
    readouts: tuple[str, ...] = eqx.field(static=True)
    removed: tuple[tuple[str, ...], ...] = eqx.field(static=True)
    lights: tuple[LightSource, ...] = eqx.field(static=True)
    changes: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    def __init__(
        self,
        species: Mapping[str, float],
        constants: Mapping[str, float],
        reactions: Sequence[Sequence[str]],
        *,
        genes: Mapping[str, str] | None = None,
        lights: Mapping[str, Sequence[Any]] | None = None,
        knockouts: Mapping[str, Sequence[str]] | None = None,
        free_run: str = "DD",
        size: float = 100,
        name: str = "clock",
    ) -> None:
        lights = {"L": (None, 0)} if lights is None else lights
        _check_mappings(species=species, constants=constants, lights=lights)
        _check_mappings(genes=genes or {}, knockouts=knockouts or {})
        genes = genes or {symbol: symbol for symbol in species}
        symbols = [*species, *constants, *lights]
        _check_symbols(symbols)
        if free_run not in ("DD", "LL") or not (isinstance(size, Real) and size > 0) or not species:
            raise InputError("A model needs species, reactions, a positive size, and a free run of DD or LL.")

        self.species = tuple(species)
        self.initial = _leaf(list(species.values()), "The initial state")
        self.constants = {symbol: _leaf(value, symbol) for symbol, value in constants.items()}
        self.lights = tuple(_light_source(symbol, timing) for symbol, timing in lights.items())
        self.reactions = _reaction_pairs(reactions)
        self.changes = tuple(_net_change(equation, self.species) for equation, _ in self.reactions)
        self.active = _leaf([1] * len(self.reactions), "The reactions")
        for _, rate in self.reactions:
            names_in(rate, symbols)
        self.genes = tuple(genes)
        self.readouts = tuple(genes.values())
        self.removed = _removed_species(genes, knockouts or {}, self.species, list(constants))
        self.free_run, self.size, self.name = free_run, float(size), str(name)

    def with_constants(self, **values: ArrayLike) -> "Model":
        """A copy with some constants changed. They may be traced."""
        for name in values.keys() - self.constants.keys():
            raise InputError(f"{self.name} has no constant '{name}'. {choices(name, self.constants)}")
        changed = {name: _leaf(value, name) for name, value in values.items()}
        return eqx.tree_at(lambda model: model.constants, self, self.constants | changed)

    def with_initial(self, state: ArrayLike) -> "Model":
        """A copy that starts from `state`."""
        state = _leaf(state, "A state")
        if np.shape(state) != (len(self.species),):
            raise InputError(f"A state of {self.name} has one value for each of {', '.join(self.species)}.")
        return eqx.tree_at(lambda model: model.initial, self, state)

    def knockout(self, *genes: str) -> "Model":
        """A copy in which the species behind each gene start at zero and are never made."""
        for gene in genes:
            gene_index(self, gene)
        return self.knockdown(dict.fromkeys(genes, 0.0))

    def knockdown(self, shares: Mapping[str, float]) -> "Model":
        """A copy in which the species behind each gene start at, and are made at, a share of what they were."""
        initial, active = self.initial, self.active
        for gene, share in checked_shares(shares).items():
            lost = np.isin(self.species, self.removed[gene_index(self, gene)])
            makes_them = np.array(self.changes)[:, lost].sum(axis=1) > 0
            initial, active = initial * np.where(lost, share, 1), active * np.where(makes_them, share, 1)
        return eqx.tree_at(lambda model: (model.initial, model.active), self, (initial, active))

    def rates(self, state: Levels, light: Levels) -> list[Float[Array, ""]]:
        """The rate of each reaction, given the level of each light input."""
        values: dict[str, Any] = self.constants | dict(zip(self.species, state, strict=True))
        values |= {source.name: light[k] for k, source in enumerate(self.lights)}
        return [evaluate(rate, values) * self.active[r] for r, (_, rate) in enumerate(self.reactions)]

    def __call__(self, state: Float[Array, "species"], light: Float[Array, "light"]) -> Float[Array, "species"]:
        """The derivative of the state, given the level of each light input."""
        rates = jnp.stack(self.rates(state, light))
        # Not a matrix product, which some GPUs would round to ten bits.
        return (rates[:, None] * np.array(self.changes, np.float32)).sum(axis=0)

    def observe(self, states: Any) -> Any:
        """The genes `[..., gene]` for states `[..., species]`: a JAX array for a JAX array, and else NumPy's."""
        states = _leaf(states, "The states") if not isinstance(states, np.ndarray) else states
        if states.shape[-1:] != (len(self.species),):
            raise InputError(f"The last axis of the states must have one value for each of {', '.join(self.species)}.")
        values = self.constants | {name: states[..., i] for i, name in enumerate(self.species)}
        arrays = jnp if isinstance(states, Array) else np
        # A formula that names no species gives one number for all the states.
        genes = [arrays.broadcast_to(evaluate(readout, values), states.shape[:-1]) for readout in self.readouts]
        return arrays.stack(genes, axis=-1)  # type: ignore[arg-type]


def gene_index(model: Model, gene: str) -> int:
    if gene not in model.genes:
        raise InputError(f"{model.name} has no gene '{gene}'. {choices(str(gene), model.genes)}")
    return model.genes.index(gene)


def measured_species(model: Model, gene: str) -> Bool[np.ndarray, "species"]:
    """Those in the gene's formula, which its overexpression holds high."""
    formula = model.readouts[gene_index(model, gene)]
    return np.isin(model.species, list(names_in(formula, [*model.species, *model.constants])))
