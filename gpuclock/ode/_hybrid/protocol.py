"""From light regimes and genotypes to the steps that the smooth kernel takes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike

from ..._core.circuit import OVEREXPRESSED, Activities
from ..._core.light import Light, standard_cycle
from ..._runtime.devices import on_cpu
from .kernel import Day, SmoothProtocol, as_input

STEPS_PER_DAY = 48
_LIGHT_POINTS = 10  # per step, to find its lit share

Guide = Callable[[np.ndarray], np.ndarray]
"""The measured levels [time, gene] at any hours, negative for a gene that has none."""

SETTLING_DAYS = 30
_COUNTED_DAYS = (4, 14, SETTLING_DAYS)


class Scenario(NamedTuple):
    """Conditions to simulate, from the dawn at `origin` on."""

    light: Light
    held: Activities
    origin: float = 0.0
    guide: Guide | None = None
    anchor: float | None = None  # if its past is unknown: the period with which to extend the data backwards


def _past(experiment: Scenario, day: float) -> tuple[Light, float]:
    """The light before the origin, and the length of the stretch that is repeated."""
    first = experiment.light.spells[0]
    if first.cyclic:
        return Light((first,)), first.day
    if experiment.anchor is not None:
        return Light((first,)), experiment.anchor
    return standard_cycle(day, experiment.origin), day


def _day(experiment: Scenario, light: Light, start: float, length: float, steps: int, genes: int) -> Day:
    """One day of one experiment, without its axes of experiments and lanes."""
    step = length / steps
    begins = start + step * np.arange(steps)
    within = begins[:, None] + step * (np.arange(_LIGHT_POINTS) + 0.5) / _LIGHT_POINTS
    activity = np.array([experiment.held.get(gene, 1) for gene in range(genes)])
    raised = activity == OVEREXPRESSED
    return Day(
        step=as_input(np.array(step)),
        activity=as_input(np.where(raised, 0, activity)),
        raised=as_input(raised),
        light=as_input(light.signal(within).mean(1)),
        later_light=as_input(light.signal(within + step / 2).mean(1)),
        guide=as_input(experiment.guide(begins + step) if experiment.guide else np.full((steps, genes), -1.0)),
    )


def _side_by_side(*parts: ArrayLike) -> Array:
    return as_input(np.stack(parts, -1)[..., None])


def _of_all(days: Sequence[Day], natural_day: float) -> Day:
    """The same day of every experiment, in the kernel's hours."""
    day = jax.tree.map(lambda *parts: _side_by_side(*parts).astype(np.float32), *days)
    return day._replace(step=day.step * np.float32(24 / natural_day))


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
    per_day = STEPS_PER_DAY * fineness

    def past_of(experiment: Scenario) -> Day:
        light, length = _past(experiment, day)
        return _day(experiment, light, experiment.origin - length, length, per_day, genes)

    # The kernel reports a level at the end of a step.
    sample_day, sample_step = np.divmod(fineness * samples[:, 0] - 1, per_day)
    sample_place = np.ravel_multi_index((sample_step, *samples[:, 1:].T), (per_day, genes, len(experiments)))
    days = [_of_all([past_of(experiment) for experiment in experiments], day)]
    for count in range(max(sample_day.max(), 0) + 1):
        days.append(_of_all([_day(e, e.light, e.origin + count * day, day, per_day, genes) for e in experiments], day))
    anchored = np.array([experiment.anchor is not None for experiment in experiments])
    mutant = np.array([bool(experiment.held) for experiment in experiments])
    return SmoothProtocol(
        standard=_of_all([past_of(Scenario(standard_cycle(day), {}, guide=standard_guide))], day),
        days=jax.tree.map(lambda *parts: np.stack(parts), *days),
        anchored=as_input(anchored[:, None]),
        kind=as_input((np.stack([~mutant, mutant]) & ~anchored)[..., None]),
        sample_day=as_input(sample_day.astype(np.int32)),
        sample_place=as_input(sample_place.astype(np.int32)),
    )


def counted_days(days: int) -> int | None:
    """The `most_days` of `run`. A CPU needs none; a GPU gets one of a few, since each is a compilation."""
    return None if on_cpu() else min([most for most in _COUNTED_DAYS if most >= days], default=days)
