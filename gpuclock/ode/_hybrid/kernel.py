"""The smooth form of a circuit, integrated in fixed steps with many parameter sets on the last axis.

With L the light (0 or 1), a gene's level x and its three protein stages follow

    dx/dt  = decay * (production - lit_decay^L * loss(x, saturation))
    dp1/dt = first_speed * (x - lit_turnover^L * loss(p1, crowding))
    dp2/dt = later_speed * (p1 - p2)
    dp3/dt = later_speed * (p2 - p3)
    loss(y, s) = y * (1 + s) / (1 + s * y)

An edge reads a blend of p1 and p3 through a leaky Hill function; regulators of one sign may pool their doses, as
isoforms do. The gene's logic joins its edges as if they were independent chances: AND is a product, and OR is
1 - (1 - a)(1 - b). Light multiplies that production, adds to it, and releases a store that filled in the dark, which
gives the acute response at dawn.

Proteins are kept half a step ahead of genes, as in a leapfrog scheme. That is accurate to second order with one
evaluation of the Hill functions a step, and no rate makes it unstable. `reactions.py` writes the same equations
as reactions.

All genes are stepped at once, so the program is no longer for a larger circuit. Each has as many *slots* for edges as
the gene with most. The constants may be arrays or `Dual`s, and the levels then are too.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..._core.wiring import Wiring
from .dual import constant_like, elementwise, values_of

SLOWEST_LOSS = 0.005
"""Per hour. This loss never saturates, so every level is bounded."""
STAGES = 3
_FIRST_LEVEL = 0.3

Levels = Float[Array, "gene experiment lane"]
BySlot = Float[Array, "slot gene experiment lane"]


def as_input(array: np.ndarray) -> Array:
    """A host array as a field of the records below. The runner moves it to the device."""
    return cast(Array, array)


class Constants(NamedTuple):
    """The constants of the equations. Levels are fractions of the wild type's peak, and rates are per hour."""

    rate: Float[Array, "gene lane"]  # of production, with the regulators fully on
    decay: Float[Array, "gene lane"]
    saturation: Float[Array, "gene lane"]
    lit_decay: Float[Array, "gene lane"]
    first_speed: Float[Array, "gene lane"]
    later_speed: Float[Array, "gene lane"]
    lit_turnover: Float[Array, "gene lane"]
    lit_rate: Float[Array, "gene lane"]  # the factor on `rate` in the light
    direct: Float[Array, "gene lane"]  # production that light adds
    acute: Float[Array, "gene lane"]  # the level that a full store adds
    pooling: Float[Array, "gene lane"]  # how far its regulators of one sign stand in for each other
    crowding: Float[Array, "gene lane"]  # the saturation of the first protein stage's loss
    remnant: Float[Array, "gene lane"]  # the share of its activity that a knockout leaves, as a paralogue would
    excess: Float[Array, "gene lane"]  # the level when overexpressed
    half: Float[Array, "edge lane"]
    hill: Float[Array, "edge lane"]
    leak: Float[Array, "edge lane"]
    lateness: Float[Array, "edge lane"]  # the share of the last protein stage in what the edge reads
    gating: Float[Array, "edge lane"]  # how far the edge also controls the production that light adds
    fill: Float[Array, "1 lane"]  # of the store
    drain: Float[Array, "1 lane"]
    switched: Float[Array, "2 lane"]  # 0 or 1, for wild types and for mutants; see `run`


class _Transcription(NamedTuple):
    """The `Constants` on which a gene's next level depends, with an axis for experiments, and edges by slot."""

    rate: Levels
    decay: Levels
    saturation: Levels
    lit_decay: Levels
    lit_rate: Levels
    direct: Levels
    acute: Levels
    pooling: Levels
    half: BySlot
    hill: BySlot
    leak: BySlot
    lateness: BySlot
    gating: BySlot


class _Translation(NamedTuple):
    """Likewise for its first protein stage."""

    first_speed: Levels
    lit_turnover: Levels
    crowding: Levels
    remnant: Levels
    excess: Levels


_OF_EDGES = ("half", "hill", "leak", "lateness", "gating")


class TruthTables(NamedTuple):
    """One configuration; in `run`, with a last axis of lanes, or of length 1 if they share it."""

    signs: Float[Array, "edge"]  # 1 activates, -1 represses
    kept: Float[Array, "edge"]  # 0 for an optional edge that is dropped
    tables: Float[Array, "row gene"]  # of each gene's signed edges; the first slot is a row's lowest bit


class _Rules(NamedTuple):
    """`TruthTables` by slot. An empty slot is an edge that is dropped."""

    signs: BySlot
    kept: BySlot
    tables: Float[Array, "row gene 1 lane"]
    lit: Float[np.ndarray, "gene 1 1"]  # 1 if the gene has a light input


class State(NamedTuple):
    genes: Levels
    proteins: tuple[Levels, ...]  # by stage
    store: Float[Array, "1 experiment lane"]


class Day(NamedTuple):
    """What is done to the clock during one day, in equal steps."""

    step: Float[Array, "experiment 1"]  # hours
    activity: Float[Array, "gene experiment 1"]  # the share that a knock-down leaves; 0 if it is overexpressed
    raised: Float[Array, "gene experiment 1"]  # 1 where it is overexpressed
    light: Float[Array, "step experiment 1"]  # the lit share of each step
    later_light: Float[Array, "step experiment 1"]  # the same, half a step later
    guide: Float[Array, "step gene experiment 1"]  # the data at the end of each step; negative where there are none


class SmoothProtocol(NamedTuple):
    standard: Day  # of the wild type in 12:12, as one experiment
    days: Day  # on a leading axis: the one that is repeated to entrain the clock, and then those that follow
    anchored: Bool[Array, "experiment 1"]  # where the past is unknown, so that the data always guide it
    kind: Bool[Array, "2 experiment 1"]  # true in the row of `Constants.switched` that applies
    sample_day: Int[Array, "sample"]  # when to report a level; -1 is the last day of entrainment
    sample_place: Int[Array, "sample"]  # and where, as a position in [step, gene, experiment]


class RunIn(NamedTuple):
    """How the clock is brought to the start of each experiment."""

    pull: ArrayLike  # from 0 to 1: how far proteins are made from the data, not from the model's genes
    days: ArrayLike  # of entrainment


def _joined(table: Float[Array, "row gene 1 lane"], inputs: BySlot) -> Levels:
    """A truth table, interpolated linearly in each input."""
    rows = list(table)
    for share in inputs:
        rows = [off + (on - off) * share for off, on in zip(rows[::2], rows[1::2], strict=True)]
    return rows[0]


def _edges(rules: _Rules, c: _Transcription, first: BySlot, last: BySlot) -> BySlot:
    """How far each edge is on, given the first and last protein stages of its source."""
    doses = (first + c.lateness * (last - first)) / c.half
    offered = rules.kept * doses
    alike = sum((sign == rules.signs) * dose for sign, dose in zip(rules.signs, offered, strict=True))
    pooled = doses + c.pooling * (alike - offered)
    log_odds = rules.signs * c.hill * jnp.log(jnp.maximum(pooled, 1e-9))
    return c.leak + (1 - c.leak) / (1 + jnp.exp(jnp.minimum(-log_odds, 30)))


def _relaxed(level: Levels, gained: Levels | float, lost: Levels) -> Levels:
    """One step of dx/dt = a - k x, given a dt and k dt. It is of second order, and never negative."""
    return (level + gained * (1 + lost / 2)) / (1 + lost * (1 + lost / 2))


def _saturated(level: Levels, gained: Levels, lost: Levels, saturation: Array, step: Array) -> Levels:
    """The same with a loss that saturates. `lost` is k dt at a level of 1."""
    fastest = lost * (1 + saturation)
    midway = (level + gained / 2) / (1 + fastest / (2 + 2 * saturation * level))
    return _relaxed(level, gained, fastest / (1 + saturation * midway) + step * SLOWEST_LOSS)


def _released(now: Day, drain: Array, store: Array) -> Array:
    return store - _relaxed(store, 0.0, now.step * now.light * drain)


def _next_store(now: Day, fill: Array, store: Array, released: Array) -> Array:
    filling = now.step * (1 - now.light) * fill
    return _relaxed(store - released, filling, filling)


def _next_genes(
    rules: _Rules, now: Day, c: _Transcription, level: Levels, first: BySlot, last: BySlot, released: Array
) -> Levels:
    edges = _edges(rules, c, first, last)
    regulated = now.step * c.decay * c.rate * _joined(rules.tables, edges)
    added = rules.lit * (now.step * now.light * c.decay * c.direct + c.acute * released)
    for let_through in 1 - rules.kept * c.gating * (1 - edges):
        added = added * let_through
    gained = regulated * (1 + rules.lit * now.light * (c.lit_rate - 1)) + added
    lost = now.step * c.decay * (1 + now.light * (c.lit_decay - 1))
    return _saturated(level, gained, lost, c.saturation, now.step)


def _next_first_stage(now: Day, pull: Array, c: _Translation, protein: Levels, gene: Levels) -> Levels:
    guided = gene + pull * (now.guide >= 0) * (now.guide - gene)
    active = now.activity + (1 - now.activity - now.raised) * c.remnant
    source = active * guided + now.raised * c.excess
    speed = now.step * c.first_speed
    turnover = speed * (1 + now.later_light * (c.lit_turnover - 1))
    return _saturated(protein, speed * source, turnover, c.crowding, now.step)


def _next_later_stage(now: Day, later_speed: Levels, protein: Levels, earlier: Levels, next_earlier: Levels) -> Levels:
    """The trapezium rule keeps the lag of a linear stage exact."""
    speed = now.step * later_speed
    return protein + speed / (1 + speed / 2) * ((earlier + next_earlier) / 2 - protein)


def _at(index: Any, tree: Any) -> Any:
    return jax.tree.map(lambda array: jnp.asarray(array)[index], tree)


def _either(condition: ArrayLike, chosen: Any, other: Any) -> Any:
    return jax.tree.map(partial(jnp.where, condition), chosen, other)


def slots_of(wiring: Wiring) -> Int[np.ndarray, "slot gene"]:
    """The edge in each slot, or -1."""
    slots = np.full((max(len(rule.edges) for rule in wiring.rules), len(wiring.rules)), -1)
    for gene, rule in enumerate(wiring.rules):
        slots[: len(rule.edges), gene] = rule.edges
    return slots


class _Equations:
    """The constants and the logic, arranged once for every step."""

    def __init__(self, wiring: Wiring, constants: Constants, logic: TruthTables) -> None:
        slots = slots_of(wiring)
        constants, logic = jax.tree.map(lambda array: jnp.asarray(array)[..., None, :], (constants, logic))
        constants = constants._replace(**{name: _at(slots, getattr(constants, name)) for name in _OF_EDGES})
        lit = np.array([bool(rule.lights) for rule in wiring.rules], np.float32)[:, None, None]
        kept = logic.kept[slots] * (slots >= 0)[..., None, None]
        self.sources, self.constants = np.array(wiring.sources)[slots], constants
        self.rules = _Rules(logic.signs[slots], kept, logic.tables, lit)
        self.transcription = _Transcription(*(getattr(constants, name) for name in _Transcription._fields))
        self.translation = _Translation(*(getattr(constants, name) for name in _Translation._fields))

    def advance(self, state: State, now: Day, pull: Array) -> State:
        """One step. `now` has no axis of steps."""
        c = self.constants
        released = elementwise(partial(_released, now), c.drain, state.store)
        store = elementwise(partial(_next_store, now), c.fill, state.store, released)
        first, last = _at(self.sources, (state.proteins[0], state.proteins[-1]))
        transcribe = partial(_next_genes, self.rules, now)
        genes = elementwise(transcribe, self.transcription, state.genes, first, last, released)
        moved = [elementwise(partial(_next_first_stage, now, pull), self.translation, state.proteins[0], genes)]
        for earlier, protein in zip(state.proteins, state.proteins[1:], strict=False):
            moved.append(elementwise(partial(_next_later_stage, now), c.later_speed, protein, earlier, moved[-1]))
        return State(genes, tuple(moved), store)

    def follow(self, start: State, day: Day, pull: Array) -> tuple[State, Float[Array, "step gene experiment lane"]]:
        """The state at the end of the day, and the genes after every step."""

        def one_step(state: State, inputs: tuple[Array, Array, Array]) -> tuple[State, Levels]:
            light, later_light, guide = inputs
            state = self.advance(state, day._replace(light=light, later_light=later_light, guide=guide), pull)
            return state, state.genes

        return lax.scan(one_step, start, (day.light, day.later_light, day.guide))


class Outcome(NamedTuple):
    levels: Float[Array, "sample lane"]
    start: State  # of each experiment, after entrainment


@partial(jax.jit, static_argnums=(0, 1))  # so that it is traced once for all uses in a descent
def run(
    wiring: Wiring,
    most_days: int | None,
    protocol: SmoothProtocol,
    run_in: RunIn,
    constants: Constants,
    logic: TruthTables,
) -> Outcome:
    """Entrain each experiment, then follow it. The data, if any, guide the first day to set the phase.

    A record does not say what came before it. Either the organism lived under these conditions, or it was a wild
    type in 12:12 until it was `switched`.

    With `most_days`, the loop has a known length, and idles on the days that the run-in does not need. Reverse-mode
    differentiation needs that, and a GPU would otherwise wait for the host on every day.
    """
    equations, first_day = _Equations(wiring, constants, logic), -jnp.asarray(run_in.days)
    is_switched = (protocol.kind & (values_of(constants.switched)[:, None] > 0.5)).any(0)

    def one_day(day: Array, carried: tuple[State, Outcome]) -> tuple[State, Outcome]:
        before, outcome = carried
        is_past = day < 0
        conditions = _either(is_past & is_switched, protocol.standard, _at(jnp.maximum(day + 1, 0), protocol.days))
        pull = jnp.where((day == first_day) | (is_past & protocol.anchored), 1, run_in.pull)
        after, path = equations.follow(before, conditions, pull)
        after = _either(day >= first_day, after, before)
        sampled = jax.tree.map(lambda levels: levels.reshape(-1, levels.shape[-1])[protocol.sample_place], path)
        levels = _either((protocol.sample_day == day)[:, None], sampled, outcome.levels)
        return after, Outcome(levels, _either(is_past, after, outcome.start))

    level = constant_like(constants.rate, (len(wiring.rules), len(protocol.anchored)), _FIRST_LEVEL)
    first = State(level, (level,) * STAGES, _at(slice(1), level))
    blank = Outcome(constant_like(constants.rate, protocol.sample_day.shape, 0), first)
    earliest = first_day if most_days is None else -most_days
    return lax.fori_loop(earliest, len(protocol.days.step) - 1, one_day, (first, blank))[1]


def _truth_table(wiring: Wiring, gene: int, gates: str) -> np.ndarray:
    """The gene's regulation for each setting of its edges, with an axis for each edge."""
    count = len(wiring.rules[gene].edges)
    if not count:
        return np.ones(())
    inputs = list(np.indices((2,) * count))
    words = -np.array([int(gate) for gate in gates])  # every bit of a word equals its gate
    return np.broadcast_to(wiring.regulate(gene, inputs, words) & 1, (2,) * count)


@lru_cache(1024)
def logic_of(wiring: Wiring, gates: str) -> TruthTables:
    """One configuration, without the axis of lanes. An edge represses if raising it can only turn the gene off."""
    signs, tables = np.ones(len(wiring.sources), np.float32), []
    for gene, rule in enumerate(wiring.rules):
        table = _truth_table(wiring, gene, gates)
        for axis, edge in enumerate(rule.edges):
            change = np.diff(table, axis=axis)
            if change.max() <= 0 and change.min() < 0:
                signs[edge], table = -1, np.flip(table, axis)
        tables.append(np.resize(table.ravel("F"), 2 ** len(slots_of(wiring))).astype(np.float32))
    kept = np.array([keep is None or gates[keep] == "1" for keep in wiring.keeps], np.float32)
    return TruthTables(as_input(signs), as_input(kept), as_input(np.stack(tables, 1)))


def stacked_logic(wiring: Wiring, configurations: Sequence[str]) -> TruthTables:
    """Several configurations, one in each lane."""
    each = [logic_of(wiring, gates) for gates in configurations]
    return jax.tree.map(lambda *parts: np.stack(parts, -1), *each)


def setting_of(wiring: Wiring, gene: int, gates: str) -> str:
    """The gates of one gene."""
    return "".join(gates[gate] for gate in wiring.gates_of(gene))


def from_settings(wiring: Wiring, settings: Sequence[str]) -> str:
    """The configuration in which each gene has its setting."""
    gates = {}
    for gene, setting in enumerate(settings):
        gates |= dict(zip(wiring.gates_of(gene), setting, strict=True))
    return "".join(gates[gate] for gate in sorted(gates))
