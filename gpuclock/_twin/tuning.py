"""Annealing a Boolean clock by simulation, until its cycles are those of an ODE model.

Every candidate starts from all OFF. The open-loop cost of a fit cannot do this job, since it does not see the period.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import jax
import numpy as np

from .._boolean.batch.evaluate import history_words
from .._boolean.batch.sweep import space_of
from .._boolean.dynamics import make_horizon
from .._boolean.kernels.bits import words_for
from .._boolean.kernels.cycles import UNIT, CycleCosts, CycleTargets, threshold_costs
from .._boolean.kernels.settle import Conditions, Limits
from .._boolean.kernels.space import decode, variables_of
from .._boolean.problem import make_drive
from .._boolean.search.anneal import ISLANDS, Landscape, annealing_runner, cooled, first_population, random_chains
from .._core.circuit import Circuit, wiring_of
from .._core.light import Light
from .._core.wiring import WORD
from .._errors import InputError
from .._runtime.backends import backend
from .._runtime.progress import progress_bar
from .._runtime.runner import Runner
from .._runtime.tiles import Groups
from .target import OdeCycle, distances, resampled

_DAYS = 16  # or other cycles, in which a candidate must settle
_NO_CYCLE = 24.0  # hours of cost, shared between the light cycles, for not following them


PeriodCost = Callable[[np.ndarray], np.ndarray]
"""From hours, where NaN stands for rest, and infinity for a period that is too long, or not yet reached."""


class LightOption(NamedTuple):
    """One choice for a light input."""

    pulse: float | None
    delay: float
    held: bool | None = None  # an input that is left out is held at a value that has no effect
    charge: float = 0.0
    acute: bool = False


class Choices(NamedTuple):
    """What the tuning may choose from, and what it is charged, in hours of cost."""

    circuit: Circuit
    pattern: str
    step: float
    delays: Sequence[np.ndarray]  # per edge, in steps
    lights: Sequence[Sequence[LightOption]]
    thresholds: np.ndarray
    delay_charges: Callable[[int, np.ndarray], np.ndarray]  # of an edge, at these steps
    gate_charges: np.ndarray


class Aim(NamedTuple):
    """What is to be matched. A cost is the mean over the genes, in hours."""

    free: OdeCycle | None
    driven: Sequence[OdeCycle]  # in light cycles of 24 h
    period_costs: Mapping[int | None, PeriodCost]  # of the free run: first under None, and then by gene knocked out
    longest_period: float
    free_weight: float  # beside the mean over the light cycles
    shape: float  # the weight of the correlation cost, as hours of a day
    timing: float  # the weight of the error of each switch-off
    miscount: float  # the weight of a switch-off too many or too few, and the whole cost of a gene that is no rhythm


class Effort(NamedTuple):
    chains: int  # on each island
    rounds: int
    steps: int  # in each round
    hottest: float  # hours of cost
    coldest: float

    @property
    def candidates(self) -> int:
        return ISLANDS * self.chains * self.rounds * (self.steps + 1)


class Tuned(NamedTuple):
    gates: str
    delays: list[float]  # per edge, in hours
    lights: list[LightOption]
    thresholds: list[float]
    cost: float


def standardised(bits: np.ndarray) -> np.ndarray:
    """Along the last axis, so that a sum of products is a correlation."""
    centred = bits - bits.mean(-1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-12)


def sampled(cycle: OdeCycle, samples: int) -> np.ndarray:
    """[gene, time], from 0 to 1."""
    return resampled(cycle.times, cycle.scaled, np.linspace(0, cycle.times[-1], samples, endpoint=False)).T


class _Wanted(NamedTuple):
    """One cycle, by gene and threshold, with its weights."""

    shapes: np.ndarray
    distances: np.ndarray
    switch_offs: np.ndarray
    count_weights: np.ndarray
    fault_costs: np.ndarray
    offset: np.ndarray


def _wanted(cycle: OdeCycle, weight: float, aim: Aim, thresholds: np.ndarray, day: int) -> _Wanted:
    levels, length = sampled(cycle, day), cycle.times[-1]
    weights = weight * cycle.moves / len(levels)
    offs = [[cycle.switch_offs(gene, level) for level in thresholds] for gene in range(len(levels))]
    counts = np.array([[own.size for own in row] for row in offs], float)
    apart = np.array([[distances(length * np.arange(day) / day, own, length) for own in row] for row in offs])
    half_day = 12 * aim.shape * weights[:, None]
    return _Wanted(
        shapes=half_day[..., None] * standardised(levels[:, None] >= thresholds[:, None]),
        distances=aim.timing * weights[:, None, None] * apart / np.maximum(counts, 1)[..., None],
        switch_offs=counts,
        count_weights=aim.miscount * weights,
        fault_costs=aim.miscount * (weights > 0),
        offset=np.broadcast_to(half_day, counts.shape),
    )


def _conditions(choices: Choices, light: Light, blocks: int, longest: float, lost: int | None = None) -> Conditions:
    circuit, steps = choices.circuit, np.arange(WORD * blocks)
    times = choices.step * steps

    def signal(option: LightOption) -> np.ndarray:
        return (
            light.signal(times - option.delay, option.pulse, option.acute)
            if option.held is None
            else np.full(times.size, option.held)
        )

    tables = [np.array([signal(option) for option in options]) for options in choices.lights]
    deepest = max(int(own.max()) for own in choices.delays)
    return Conditions(
        drive=make_drive(tables, blocks, {} if lost is None else {lost: False}, len(circuit.genes)),
        horizon=make_horizon(light, choices.step, steps.size, longest),
        starts=tuple(history_words(circuit, "off", deepest, {}).swapaxes(0, 1)),
        hours=np.append(steps, steps.size).astype(np.float32),  # type: ignore[arg-type]
    )


def _targets(choices: Choices, aim: Aim) -> tuple[CycleCosts, CycleTargets]:
    step, day = choices.step, round(24 / choices.step)
    longest = max(math.ceil(aim.longest_period / step), day)
    whole = math.lcm(WORD, day) // WORD  # blocks, so that the run ends at a dawn
    blocks = whole * math.ceil(words_for(_DAYS * longest * 4 // 5) / whole)
    constant = Light.parse(choices.circuit.free_run)
    wild_type, *mutants = (_conditions(choices, constant, blocks, step * longest, lost) for lost in aim.period_costs)
    runs = [wild_type, *(_conditions(choices, cycle.light, blocks, 24) for cycle in aim.driven), *mutants]

    free, share = aim.free or aim.driven[0], 1 / max(len(aim.driven), 1)
    weighted = [(free, aim.free_weight if aim.free else 0), *((cycle, share) for cycle in aim.driven)]
    parts = [_wanted(cycle, weight, aim, choices.thresholds, day) for cycle, weight in weighted]
    wanted = _Wanted(*(np.stack(own, 1) for own in zip(*parts, strict=True)))
    periods, steps = np.arange(longest + 1), np.arange(max(own.max() for own in choices.delays) + 1)
    unentrained = [_NO_CYCLE * share * (periods != day)] * len(aim.driven)
    hours = np.concatenate([[np.inf, np.nan], step * periods[2:]])
    of_wild_type, *of_mutants = (cost(hours) for cost in aim.period_costs.values())
    targets: Any = {
        **wanted._replace(offset=wanted.offset.sum(1))._asdict(),
        "period_costs": np.array([of_wild_type, *unentrained, *of_mutants]),
        "light_charges": tuple(np.array([option.charge for option in options]) for options in choices.lights),
        "delay_charges": np.array([choices.delay_charges(e, steps) for e in range(len(choices.delays))]),
        "gate_charges": choices.gate_charges,
    }
    return CycleCosts(Limits(blocks, longest, longest, ()), day), CycleTargets(
        **jax.tree.map(lambda x: np.asarray(x, np.float32), targets),
        conditions=jax.tree.map(lambda *each: np.stack(each), *runs),
        harmonics=np.fft.rfft(standardised(sampled(free, day) >= 0.5))[:, 1].astype(np.complex64),  # type: ignore[arg-type]
        usual_period=np.int32(min(round(free.times[-1] / step), longest)),  # type: ignore[arg-type]
    )


def landscape_of(choices: Choices) -> Landscape:
    circuit, wiring = choices.circuit, wiring_of(choices.circuit)
    others = [*map(len, choices.lights), *[1] * len(circuit.genes)]
    space = space_of(
        circuit, wiring, choices.pattern, choices.delays, others, int(circuit.period / choices.step + 1e-9)
    )
    return Landscape(wiring, choices.pattern, space, choices.delays, circuit.cycles, 10 * UNIT)


class Beginning(NamedTuple):
    """Where some chains begin. Each value is moved to the nearest that may be chosen."""

    gates: str
    delays: Sequence[float]  # per edge, in hours
    lights: Sequence[int] | None = None  # the options; without them each chain draws its own


def _chains(choices: Choices, landscape: Landscape, starts: Sequence[Beginning], chains: int, seed: int) -> np.ndarray:
    """The islands take the starts in turn. Unless those say everything, half of each island begins at random."""
    rows, drawn = variables_of(landscape.wiring, landscape.space), random_chains(landscape, chains, seed)
    for island in range(ISLANDS if starts else 0):
        start = starts[island % len(starts)]
        own = drawn[:, :: 2 if start.lights is None else 1, island]
        own[rows.gates] = (np.array([*map(int, start.gates)]) - landscape.space.lowest_gates)[:, None]
        nearest = [
            np.abs(choices.step * steps - x).argmin() for steps, x in zip(choices.delays, start.delays, strict=True)
        ]
        own[rows.delays] = np.minimum(nearest, landscape.space.sizes[rows.delays] - 1)[:, None]
        if start.lights is not None:
            own[rows.lights] = np.array(start.lights, int)[:, None]
    return drawn


def _middle_of_the_best(costs: np.ndarray) -> np.ndarray:
    """Along the last axis. Several thresholds may give the same bits."""
    tied_so_far = (costs <= costs.min(-1, keepdims=True) + 1e-5).cumsum(-1)
    return (2 * tied_so_far >= tied_so_far[..., -1:]).argmax(-1)


def tune(choices: Choices, aim: Aim, starts: Sequence[Beginning], effort: Effort, seed: int, progress: bool) -> Tuned:
    """The best candidate that is met."""
    landscape, (costs, targets), groups = landscape_of(choices), _targets(choices, aim), Groups(1, backend())
    runner = annealing_runner(landscape, groups, costs, targets, effort.steps + 1)
    found = first = first_population(_chains(choices, landscape, starts, effort.chains, seed))
    temperatures = UNIT * np.geomspace(effort.hottest, effort.coldest, effort.rounds + 1)
    with progress_bar(effort.rounds, "tuning", progress) as bar:
        for found in cooled(landscape, runner, first, temperatures, seed):  # noqa: B007
            bar.update()
    if not found.costs.size:
        raise InputError("No delays that may be chosen keep every cycle within the period bound. Allow shorter ones.")
    best: Any = decode(landscape.wiring, landscape.space, cast(Any, found.best[:, :1]))
    static = Groups(1, backend()), landscape.wiring, costs
    by_threshold = Runner(threshold_costs, static, targets, 64, brief=True)(best)[..., 0]
    return Tuned(
        gates="".join(map(str, best.gates[:, 0])),
        delays=(choices.step * best.delays[:, 0]).tolist(),
        lights=[options[k] for options, k in zip(choices.lights, best.lights[:, 0], strict=True)],
        thresholds=choices.thresholds[_middle_of_the_best(by_threshold)].tolist(),
        cost=float(found.costs[0] / UNIT),
    )
