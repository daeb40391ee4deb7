"""A clock as reactions, which serve the ODE solver, the stochastic one and SBML alike."""

import keyword
import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .._core.arguments import checked_shares
from .._errors import InputError, choices
from ._formula import TIME, evaluate, in_order, names_in, read_through
from ._timetable import Timetable

Levels = Float[Array | np.ndarray, "variable *batch"]
_RESERVED = ("mm", "act", "rep", "exp", "time")
_TERM = re.compile(r"\s*(\d+(?:\.\d*)?)?\s*(.*?)\s*", re.DOTALL)


class LightSource(NamedTuple):
    """A light input of an ODE model, which is 1 or 0."""

    name: str
    pulse: float | None  # hours from dawn; None lasts the photoperiod
    delay: float  # hours


def is_symbol(name: object) -> bool:
    """Whether a name can stand in a formula of any release, and is no other tool's keyword."""
    if not isinstance(name, str) or keyword.iskeyword(name) or name in _RESERVED:
        return False
    return bool(re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII))


def _net_change(equation: str, species: Sequence[str]) -> tuple[float, ...]:
    """How many of each species one firing of a reaction such as `A + 2 B -> C` adds."""
    sides = equation.split("->")
    if len(sides) != 2:
        raise InputError(f"Cannot read the reaction '{equation}'. Write it as 'A -> B', '-> A' or 'A + 2 B ->'.")
    change: dict[str, float] = dict.fromkeys(species, 0)
    for sign, side in zip((-1, 1), sides, strict=True):
        for term in side.split("+") if side.strip() else ():
            count, name = _TERM.fullmatch(term).groups("1")  # type: ignore[union-attr]
            if name not in change:
                raise InputError(f"'{name}' in '{equation}' is not a species. {choices(name, species)}")
            change[name] += sign * (float(count) if "." in count else int(count))
    return tuple(change.values())


def _leaf(value: Any, what: str) -> Any:
    """NumPy doubles, so that the model suits whichever precision JAX is in when it runs. Tracers pass through."""
    if isinstance(value, Array):
        return value
    try:
        if value is not None and not np.ma.is_masked(value):
            return np.asarray(value, float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be given in numbers, not as {value!r}.")


def _check_mappings(**arguments: object) -> None:
    for name, value in arguments.items():
        if not isinstance(value, Mapping):
            raise InputError(f"`{name}` must be a dictionary by name, not a {type(value).__name__}.")


def _check_symbols(symbols: Sequence[str]) -> None:
    for symbol, count in Counter(symbols).items():
        if count > 1 or not (isinstance(symbol, str) and symbol.isascii() and symbol.isidentifier()):
            raise InputError(f"'{symbol}' is used twice, or is not a plain name. Rename it.")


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


def _checked_timetable(timetable: Sequence[Any]) -> Timetable:
    try:
        checked = Timetable.of(timetable)
    except (TypeError, ValueError):
        raise InputError("A timetable is that of a model from `read_sbml`. Leave it out.") from None
    known = [TIME, *dict(checked.initial)]
    for event in checked.events:
        for formula in (event.trigger, *(part for assignment in event.assignments for part in assignment)):
            names_in(formula, known)
    return checked


def _removed_species(model: "Model", knockouts: Mapping[str, Sequence[str]]) -> tuple[tuple[str, ...], ...]:
    """Per gene, the species that its knockout removes: those named, or else those in its formula."""
    genes, species = model.genes, model.species
    removed = {gene: names_in(formula) for gene, formula in zip(genes, model.readouts, strict=True)}
    for gene, names in knockouts.items():
        if gene not in genes:
            raise InputError(f"`knockouts` names '{gene}', which is not a gene. {choices(str(gene), genes)}")
        removed[gene] = set(names) if isinstance(names, list | tuple | set) else {str(names)}
        for name in removed[gene] - set(species):
            raise InputError(f"The knockout of {gene} names '{name}', not a species. {choices(str(name), species)}")
    return tuple(species_behind(model, removed[gene]) for gene in genes)


def species_behind(model: "Model", names: Collection[str]) -> tuple[str, ...]:
    """The species among these names. One that has a rule, as a total does, stands for those that it reads."""
    rules = dict(model.rules)
    read = read_through(names, rules)
    return tuple(name for name in model.species if name in read and name not in rules)


class Model(eqx.Module):
    """An ODE clock. `constants` and `initial` are its leaves, so it can be differentiated and batched.

    Args:
        species: Each species with its initial concentration.
        constants: Each constant with its value.
        reactions: Pairs such as `("FC -> FN", "k1 * FC")`. A rate may use species, constants, light inputs,
            rules, `+ - * / ^`, and `mm(x, k)`, `act(x, k, n)` and `rep(x, k, n)` for x/(k+x), x^n/(k^n+x^n) and
            k^n/(k^n+x^n). It may also use `time()`, comparisons, which give 1 or 0, `where(test, x, y)`, `min`,
            `max`, `abs`, `exp`, `ln`, `log2`, `floor`, `ceil`, `factorial`, and `sin` and its kin. For stochastic runs
            and knock-downs it must not be negative.
        genes: What is measured, as formulas: `{"FRQ": "FC + FN"}`. By default, every species.
        lights: Each light input with its `(pulse, delay)` in hours; a pulse of None lasts the photoperiod.
            By default there is one, `L`.
        knockouts: The species that a gene's knockout removes, where they are not those in its formula:
            `{"frq": ["FC", "FN"]}` stops the protein and leaves the mRNA to be measured.
        free_run: `DD` or `LL`.
        size: Molecules per unit of concentration, for stochastic runs.
        name: What to call it in files and messages.
        rules: Named formulas, which rates and other rules may use. A species that has one follows it.
        timetable: The events at set times, as `read_sbml` gives them.
        scale: A typical level, for a model whose units may be far from 1. The solver's absolute tolerance then
            follows it, and the solver works in double precision except under `jit`, `vmap` and `grad`.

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
    changes: tuple[tuple[float, ...], ...] = eqx.field(static=True)
    rules: tuple[tuple[str, str], ...] = eqx.field(static=True)
    timetable: Timetable = eqx.field(static=True)
    scale: float | None = eqx.field(static=True)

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
        rules: Mapping[str, str] | None = None,
        timetable: Sequence[Any] = ((), ()),
        scale: float | None = None,
    ) -> None:
        lights = {"L": (None, 0)} if lights is None else lights
        _check_mappings(species=species, constants=constants, lights=lights)
        _check_mappings(genes=genes or {}, knockouts=knockouts or {}, rules=rules or {})
        genes = genes or {symbol: symbol for symbol in species}
        self.rules, self.timetable = tuple(in_order(rules or {}).items()), _checked_timetable(timetable)
        assigned = [symbol for symbol, _ in (*self.rules, *self.timetable.initial)]
        symbols = [*species, *constants, *lights, *(symbol for symbol in assigned if symbol not in species)]
        _check_symbols(symbols)
        if free_run not in ("DD", "LL") or not (isinstance(size, Real) and size > 0) or not species:
            raise InputError("A model needs species, reactions, a positive size, and a free run of DD or LL.")
        if scale is not None and not (isinstance(scale, Real) and 0 < scale < math.inf):
            raise InputError(f"The scale must be a positive number, not {scale!r}.")

        self.species = tuple(species)
        self.initial = _leaf(list(species.values()), "The initial state")
        self.constants = {symbol: _leaf(value, symbol) for symbol, value in constants.items()}
        self.lights = tuple(_light_source(symbol, timing) for symbol, timing in lights.items())
        self.reactions = _reaction_pairs(reactions)
        self.changes = tuple(_net_change(equation, self.species) for equation, _ in self.reactions)
        self.active = _leaf([1] * len(self.reactions), "The reactions")
        known = dict.fromkeys([*symbols, TIME])
        for _, formula in (*self.reactions, *self.rules):
            names_in(formula, known)
        for readout in genes.values():
            names_in(readout, [*species, *constants])
        self.genes = tuple(genes)
        self.readouts = tuple(genes.values())
        self.removed = _removed_species(self, knockouts or {})
        self.free_run, self.size, self.name = free_run, float(size), str(name)
        self.scale = None if scale is None else float(scale)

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

    def rates(self, state: Levels, light: Levels, time: ArrayLike = 0.0) -> list[Float[Array, ""]]:
        """The rate of each reaction, given the level of each light input, and then of anything that events set."""
        values = quantities(self, state, light, time)
        return [evaluate(rate, values) * self.active[r] for r, (_, rate) in enumerate(self.reactions)]

    def __call__(
        self, state: Float[Array, "species"], light: Float[Array, "light"], time: ArrayLike = 0.0
    ) -> Float[Array, "species"]:
        """The derivative of the state, given the same."""
        rates = jnp.stack(self.rates(state, light, time))
        # Not a matrix product, which some GPUs would round to ten bits.
        return (rates[:, None] * np.array(self.changes, rates.dtype)).sum(axis=0)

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


def unit_of(model: Model) -> float:
    """What levels are measured against, where an absolute size matters: 1, or a power of ten for very small ones."""
    return 10.0 ** math.floor(math.log10(model.scale)) if model.scale and model.scale < 1e-3 else 1.0


def input_names(model: Model) -> list[str]:
    """What is constant between switches: the light inputs, and then what events set."""
    return [*(source.name for source in model.lights), *dict(model.timetable.initial)]


def quantities(model: Model, state: Levels, inputs: Levels, time: ArrayLike) -> dict[str, Any]:
    """The value of every name. What events set has its first value, unless it is among the inputs."""
    values: dict[str, Any] = model.constants | dict(zip(model.species, state, strict=True)) | {TIME: time}
    values |= dict(model.timetable.initial)
    given = max(len(model.lights), len(inputs) if model.timetable.initial else 0)
    values |= {name: inputs[k] for k, name in enumerate(input_names(model)[:given])}
    for name, formula in model.rules:
        values[name] = evaluate(formula, values)
    return values


def assigned_species(model: Model) -> Bool[np.ndarray, "species"]:
    """Those that follow a rule or events, and not reactions."""
    assigned = dict(model.rules) | dict(model.timetable.initial)
    return np.array([name in assigned for name in model.species])


def with_assigned(model: Model, states: Any, inputs: Any, times: Any) -> Any:
    """States `[..., time, species]` in which those species have their values. `inputs` is `[time, input]`."""
    if not assigned_species(model).any():
        return states
    arrays = states.__array_namespace__()
    values = quantities(model, arrays.moveaxis(states, -1, 0), inputs.T, times)
    return arrays.stack([arrays.broadcast_to(values[name], states.shape[:-1]) for name in model.species], axis=-1)


def timed_formulas(model: Model) -> list[tuple[str, str]]:
    """The rates that depend on the time, after the rules that they may need. Empty if there is no such rate."""
    rules = dict(model.rules)
    rates = [rate for _, rate in model.reactions if TIME in read_through(names_in(rate), rules)]
    return [*model.rules, *(("", rate) for rate in rates)] if rates else []


def keeps_time(model: Model) -> bool:
    """Whether it matters when a run starts, whatever the light."""
    return bool(model.timetable.events or timed_formulas(model))


def gene_index(model: Model, gene: str) -> int:
    if gene not in model.genes:
        raise InputError(f"{model.name} has no gene '{gene}'. {choices(str(gene), model.genes)}")
    return model.genes.index(gene)


def measured_species(model: Model, gene: str) -> Bool[np.ndarray, "species"]:
    """Those in the gene's formula, which its overexpression holds high."""
    formula = model.readouts[gene_index(model, gene)]
    return np.isin(model.species, species_behind(model, names_in(formula)))
