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
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ..._core.wiring import Wiring

SLOWEST_LOSS = 0.005
"""Per hour. This loss never saturates, so every level is bounded."""
STAGES = 3
_FIRST_LEVEL = 0.3

Level = Float[Array, "experiment lane"]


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


class TruthTables(NamedTuple):
    signs: Float[Array, "edge lane"]  # 1 activates, -1 represses
    kept: Float[Array, "edge lane"]  # 0 for an optional edge that is dropped
    tables: tuple[Float[Array, "row lane"], ...]  # per gene, of its signed edges; the first is a row's lowest bit


class State(NamedTuple):
    genes: tuple[Level, ...]
    proteins: tuple[tuple[Level, ...], ...]  # by gene, then stage; none for a gene that regulates nothing
    store: Level


class Segment(NamedTuple):
    """A stretch of time in equal steps."""

    step: Float[Array, "experiment 1"]  # hours
    light: Float[Array, "step experiment 1"]  # the lit share of each step
    later_light: Float[Array, "step experiment 1"]  # the same, half a step later
    guide: Float[Array, "step gene experiment 1"]  # the data at the end of each step; negative where there are none


class SmoothProtocol(NamedTuple):
    """What is done to the clock. Experiment 0 is always the wild type in 12:12."""

    day: Segment  # repeated, to entrain the clock
    course: Segment  # what follows
    intact: Float[Array, "gene experiment 1"]  # 0 where the gene is knocked out or overexpressed
    raised: Float[Array, "gene experiment 1"]  # 1 where it is overexpressed
    anchored: Float[Array, "experiment 1"]  # 1 where the past is unknown, so that the data always guide the days
    kind: Float[Array, "2 experiment 1"]  # 1 in the row of `Constants.switched` that applies
    samples: Int[Array, "sample"]  # where to report levels, as positions in [step + 1, gene, experiment - 1]


class SmoothLanes(NamedTuple):
    constants: Constants
    logic: TruthTables
    days: Int[Array, "lane"]  # of entrainment, alike in every lane
    pull: Float[Array, "lane"]  # from 0 to 1: how far proteins are made from the data, not from the model's genes


def _joined(table: Float[Array, "row lane"], inputs: list[Level]) -> Level:
    """A truth table, interpolated linearly in each input."""
    rows = list(table)
    for share in inputs:
        rows = [off + (on - off) * share for off, on in zip(rows[::2], rows[1::2], strict=True)]
    return rows[0]


def _edges(wiring: Wiring, c: Constants, logic: TruthTables, gene: int, state: State) -> list[Level]:
    """How far each edge of a gene is on."""
    doses, shares = {}, []
    for edge in wiring.rules[gene].edges:
        stages = state.proteins[wiring.sources[edge]]
        doses[edge] = (stages[0] + c.lateness[edge] * (stages[-1] - stages[0])) / c.half[edge]
    for edge, dose in doses.items():
        for other in doses.keys() - {edge}:
            alike = logic.kept[other] * (logic.signs[edge] == logic.signs[other])
            dose = dose + c.pooling[gene] * alike * doses[other]
        log_odds = logic.signs[edge] * c.hill[edge] * jnp.log(jnp.maximum(dose, 1e-9))
        shares.append(c.leak[edge] + (1 - c.leak[edge]) / (1 + jnp.exp(jnp.minimum(-log_odds, 30))))
    return shares


def _relaxed(level: Level, gained: Level | float, lost: Level) -> Level:
    """One step of dx/dt = a - k x, given a dt and k dt. It is of second order, and never negative."""
    return (level + gained * (1 + lost / 2)) / (1 + lost * (1 + lost / 2))


def _saturated(level: Level, gained: Level, lost: Level, saturation: Array, step: Array) -> Level:
    """The same with a loss that saturates. `lost` is k dt at a level of 1."""
    fastest = lost * (1 + saturation)
    midway = (level + gained / 2) / (1 + fastest / (2 + 2 * saturation * level))
    return _relaxed(level, gained, fastest / (1 + saturation * midway) + step * SLOWEST_LOSS)


def _next_gene(
    wiring: Wiring,
    c: Constants,
    logic: TruthTables,
    gene: int,
    state: State,
    step: Array,
    light: Array,
    released: Level,
) -> Level:
    rule, level = wiring.rules[gene], state.genes[gene]
    edges = _edges(wiring, c, logic, gene, state)
    gained = step * c.decay[gene] * c.rate[gene] * _joined(logic.tables[gene], edges)
    if rule.lights:
        added = step * light * c.decay[gene] * c.direct[gene] + c.acute[gene] * released
        for edge, share in zip(rule.edges, edges, strict=True):
            added = added * (1 - logic.kept[edge] * c.gating[edge] * (1 - share))
        gained = gained * (1 + light * (c.lit_rate[gene] - 1)) + added
    decay = step * c.decay[gene] * (1 + light * (c.lit_decay[gene] - 1))
    return _saturated(level, gained, decay, c.saturation[gene], step)


def _next_proteins(
    c: Constants, gene: int, stages: tuple[Level, ...], source: Level, step: Array, light: Array
) -> tuple[Level, ...]:
    if not stages:
        return ()
    speed = step * c.first_speed[gene]
    turnover = speed * (1 + light * (c.lit_turnover[gene] - 1))
    moved = [_saturated(stages[0], speed * source, turnover, c.crowding[gene], step)]
    speed = step * c.later_speed[gene]
    for earlier, level in zip(stages, stages[1:], strict=False):
        # The trapezium rule keeps the lag of a linear stage exact.
        moved.append(level + speed / (1 + speed / 2) * ((earlier + moved[-1]) / 2 - level))
    return tuple(moved)


def _follow(
    wiring: Wiring, lanes: SmoothLanes, protocol: SmoothProtocol, course: Segment, pull: Array, start: State
) -> tuple[State, tuple[Float[Array, "step experiment lane"], ...]]:
    """The final state, and each gene after every step."""
    c, step = lanes.constants, course.step

    def advance(state: State, now: tuple[Array, Array, Array]) -> tuple[State, tuple[Level, ...]]:
        light, later_light, guide = now
        left = _relaxed(state.store, 0.0, step * light * c.drain)
        filling = step * (1 - light) * c.fill
        genes, proteins = [], []
        for gene, stages in enumerate(state.proteins):
            level = _next_gene(wiring, c, lanes.logic, gene, state, step, light, state.store - left)
            guided = level + pull * (guide[gene] >= 0) * (guide[gene] - level)
            active = protocol.intact[gene] + (1 - protocol.intact[gene] - protocol.raised[gene]) * c.remnant[gene]
            source = active * guided + protocol.raised[gene] * c.excess[gene]
            genes.append(level)
            proteins.append(_next_proteins(c, gene, stages, source, step, later_light))
        return State(tuple(genes), tuple(proteins), _relaxed(left, filling, filling)), tuple(genes)

    return lax.scan(advance, start, (course.light, course.later_light, course.guide))


def _first_state(wiring: Wiring, shape: tuple[int, int]) -> State:
    level = jnp.full(shape, _FIRST_LEVEL, jnp.float32)
    genes = range(len(wiring.rules))
    proteins = tuple((level,) * STAGES if gene in wiring.sources else () for gene in genes)
    return State((level,) * len(genes), proteins, level)


class Outcome(NamedTuple):
    levels: Float[Array, "sample lane"]
    start: State  # of each course


def run(wiring: Wiring, protocol: SmoothProtocol, lanes: SmoothLanes) -> Outcome:
    """Entrain each experiment, then follow its course. The data, if any, guide the first day to set the phase.

    A record does not say what came before it. Either the organism lived under these conditions, or it was a wild
    type in 12:12 until it was `switched`.
    """

    def one_day(day: Array, state: State) -> State:
        pull = jnp.where(day == 0, 1, jnp.maximum(lanes.pull, protocol.anchored))
        return _follow(wiring, lanes, protocol, protocol.day, pull, state)[0]

    first = _first_state(wiring, (protocol.anchored.size, lanes.pull.size))
    entrained = lax.fori_loop(0, lanes.days[0], one_day, first)
    switched = lanes.constants.switched[0] * protocol.kind[0, 1:] + lanes.constants.switched[1] * protocol.kind[1, 1:]
    start = jax.tree.map(lambda level: level[1:] + switched * (level[:1] - level[1:]), entrained)
    rest = protocol._replace(intact=protocol.intact[:, 1:], raised=protocol.raised[:, 1:])
    _, path = _follow(wiring, lanes, rest, protocol.course, lanes.pull, start)
    levels = jnp.concatenate([jnp.stack(start.genes)[None], jnp.stack(path, 1)])
    return Outcome(levels.reshape(-1, levels.shape[-1])[protocol.samples], start)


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
        tables.append(table.ravel("F").astype(np.float32))
    kept = np.array([keep is None or gates[keep] == "1" for keep in wiring.keeps], np.float32)
    return TruthTables(as_input(signs), as_input(kept), tuple(tables))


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
