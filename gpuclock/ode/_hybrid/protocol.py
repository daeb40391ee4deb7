"""From light regimes and genotypes to the steps that the smooth kernel takes, and running it through them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from ..._core.light import Light
from ..._core.wiring import Wiring
from ..._runtime.devices import on_cpu
from ..._runtime.runner import Runner
from .kernel import Constants, Outcome, Segment, SmoothLanes, SmoothProtocol, as_input, run, stacked_logic

STEPS_PER_DAY = 48
_SAMPLE_BLOCK = 256  # samples are padded to a multiple of this, so that similar studies share a compilation
_LIGHT_POINTS = 10  # per step, to find its lit share

Guide = Callable[[np.ndarray], np.ndarray]
"""The measured levels [time, gene] at any hours, negative for a gene that has none."""

SETTLING_DAYS = 30


class Scenario(NamedTuple):
    """Conditions to simulate, from the dawn at `origin` on."""

    light: Light
    held: Mapping[int, bool]  # genes that are knocked out (False) or overexpressed (True)
    origin: float = 0.0
    guide: Guide | None = None
    anchor: float | None = None  # if its past is unknown: the period with which to extend the data backwards


def origin_of(light: Light, first_time: float, day: float, released: bool = True) -> float:
    """The dawn from which to simulate: the last before the first sample, and before any change of regime.

    If constant light or darkness is `released` from a light cycle, it is the dawn of the release.
    """
    first = light.spells[0]
    latest = min([first_time, *(spell.start for spell in light.spells[1:2])])
    if released and not first.cyclic and latest >= first.dawn:
        return first.dawn
    length = first.day if first.cyclic else day
    return first.dawn + length * math.floor((latest - first.dawn) / length + 1e-9)


def standard_cycle(day: float, dawn: float = 0.0) -> Light:
    return Light.parse(f"LD{day / 2:.9f}:{day / 2:.9f}", dawn)


def _past(experiment: Scenario, day: float) -> tuple[Light, float]:
    """The light before the origin, and the length of the stretch that is repeated."""
    first = experiment.light.spells[0]
    if first.cyclic:
        return Light((first,)), first.day
    if experiment.anchor is not None:
        return Light((first,)), experiment.anchor
    return standard_cycle(day, experiment.origin), day


def _course(experiment: Scenario, light: Light, start: float, step: float, steps: int, genes: int) -> Segment:
    """One experiment's course, without its axes of experiments and lanes."""
    begins = start + step * np.arange(steps)
    within = begins[:, None] + step * (np.arange(_LIGHT_POINTS) + 0.5) / _LIGHT_POINTS
    guide = experiment.guide(begins + step) if experiment.guide else np.full((steps, genes), -1.0)
    fields = np.array(step), light.signal(within).mean(1), light.signal(within + step / 2).mean(1), guide
    return Segment(*map(as_input, fields))


def _side_by_side(parts: Sequence[np.ndarray]) -> Array:
    return as_input(np.stack(parts, -1)[..., None].astype(np.float32))


def _stacked(courses: Sequence[Segment], day: float) -> Segment:
    course = Segment(*map(_side_by_side, zip(*courses, strict=True)))
    return course._replace(step=course.step * np.float32(24 / day))


def make_protocol(
    experiments: Sequence[Scenario],
    samples: np.ndarray,
    genes: int,
    day: float,
    *,
    fineness: int = 1,
    standard_guide: Guide | None = None,
) -> SmoothProtocol:
    """The kernel's view of some experiments.

    Args:
        experiments: What to simulate.
        samples: Rows of (usual steps since the origin, gene, experiment) at which to report levels.
        genes: How many the circuit has.
        day: The clock's natural time scale in hours, which the kernel sees as 24.
        fineness: How many times shorter than usual the steps are.
        standard_guide: The guide of the wild type in 12:12.
    """
    per_day, samples = STEPS_PER_DAY * fineness, samples * [fineness, 1, 1]
    steps = per_day * max(math.ceil(samples[:, 0].max() / per_day), 1)
    everything = [Scenario(standard_cycle(day), {}, guide=standard_guide), *experiments]
    days, kinds = [], []
    for experiment in everything:
        light, length = _past(experiment, day)
        days.append(_course(experiment, light, experiment.origin - length, length / per_day, per_day, genes))
        known = experiment.anchor is None
        kinds.append(np.array([known and not experiment.held, known and bool(experiment.held)]))
    courses = [_course(e, e.light, e.origin, day / per_day, steps, genes) for e in experiments]
    positions = np.ravel_multi_index(tuple(samples.T), (steps + 1, genes, len(experiments)))
    return SmoothProtocol(
        day=_stacked(days, day),
        course=_stacked(courses, day),
        intact=_side_by_side([np.array([g not in e.held for g in range(genes)]) for e in everything]),
        raised=_side_by_side([np.array([e.held.get(g, False) for g in range(genes)]) for e in everything]),
        anchored=_side_by_side([np.array(e.anchor is not None) for e in everything]),
        kind=_side_by_side(kinds),
        samples=as_input(np.pad(positions, (0, -positions.size % _SAMPLE_BLOCK)).astype(np.int32)),
    )


class SmoothRunner:
    """One protocol, compiled. It takes and returns host arrays with members on the last axis.

    `brief` is for one that runs too little to repay a careful compilation.
    """

    def __init__(self, wiring: Wiring, protocol: SmoothProtocol, tile: int = 128, brief: bool = False) -> None:
        self._wiring = wiring
        self._runner = Runner(run, (wiring,), protocol, tile if on_cpu() else 32 * tile, brief=brief, whole=True)

    def __call__(
        self, constants: Constants, gates: Sequence[str], days: int = SETTLING_DAYS, pull: float = 0.0
    ) -> Outcome:
        """Each of `gates` serves an equal run of neighbouring lanes."""
        lanes = constants.rate.shape[-1]
        logic = jax.tree.map(lambda x: np.repeat(x, lanes // len(gates), -1), stacked_logic(self._wiring, gates))
        return self._runner(
            SmoothLanes(
                constants, logic, as_input(np.full(lanes, days, np.int32)), as_input(np.full(lanes, pull, np.float32))
            )
        )
