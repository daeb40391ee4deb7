"""What an ODE model does under many light regimes or genotypes, each set of them as one batch."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from .._core import cutoffs
from .._core.light import Light
from .._core.rhythm import Rhythm, entrainment, judge
from .._errors import InputError
from ._model import Model, keeps_time, measured_species, unit_of
from ._rhythm import crossings, entrain, feels_light, rhythm
from ._solve import Schedule, Solver, make_schedule, stacked, step_budget, trajectory

SAMPLES_PER_CYCLE = 96
_EXCESS = 1.5  # an overexpressed gene is held at so many times the wild type's peak
_STRETCH = 25  # cycles
_MOST_DRIVEN, _LEAST_FREE, _MOST_FREE = 8, 4, 40  # stretches
_RECOVERY = 40  # cycles after a pulse
_MOST_RUNS = 4096

Curves = Float[np.ndarray, "run time gene"]


def _solved(
    models: Sequence[Model], schedules: Sequence[Schedule], solver: Solver
) -> Float[np.ndarray, "run time species"]:
    if len(models) > _MOST_RUNS:
        raise InputError(
            f"That is {len(models):,} runs of an ODE model, and the limit is {_MOST_RUNS:,}. Ask for fewer."
        )
    batch = stacked(schedules)
    on_host = stacked([jax.tree.map(np.asarray, model) for model in models])
    return np.asarray(solver(on_host, batch, step_budget(batch.times)), float)


def _observed(model: Model, states: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return model.observe(states) / unit_of(model)


def _cycles(count: float, length: float, first: float = 0) -> Float[np.ndarray, "time"]:
    return length * (first + np.arange(round(count * SAMPLES_PER_CYCLE) + 1) / SAMPLES_PER_CYCLE)


def at_dawn(model: Model, light: str = "LD12:12") -> Model:
    """The model, starting from a dawn after it has lived in the light cycle."""
    state = entrain(model, light).states[-1]
    if not np.isfinite(state).all():
        raise InputError(f"{model.name} diverges in {light}, so there is no state to start from. Check its rates.")
    return model.with_initial(np.maximum(state, 0))


def overexpressed_state(model: Model) -> Float[np.ndarray, "species"]:
    """Where each species is held if its gene is overexpressed."""
    return _EXCESS * entrain(model).states.max(0)


class SteadyRun(NamedTuple):
    """One run under a steady regime."""

    model: Model
    light: Light
    cycle: float  # the length of the light's; in constant conditions, about that of the rhythm
    held: np.ndarray | bool = False  # by species


class Response(NamedTuple):
    entrained: bool
    rhythm: Rhythm


def _response(run: SteadyRun, genes: Float[np.ndarray, "time gene"]) -> Response:
    times, driven = run.cycle * np.arange(len(genes)) / SAMPLES_PER_CYCLE, not run.light.constant
    if driven and np.isfinite(genes).all() and entrainment(times, genes, run.cycle) == "entrained":
        return Response(True, Rhythm("sustained", run.cycle, 1.0))
    return Response(False, judge(times, genes, driven=driven))


def _stretch(run: SteadyRun, number: int, moving: np.ndarray) -> Schedule:
    times = _cycles(_STRETCH, run.cycle, first=_STRETCH * number * keeps_time(run.model))
    return make_schedule(run.model, times, run.light)._replace(moving=moving)


def long_run(runs: Sequence[SteadyRun]) -> list[Response]:
    """What each does in the end. All go on while a verdict might change: for 200 light cycles, or 1,000 free ones."""
    is_free = runs[0].light.constant
    moving = [np.ones(len(run.model.species)) - run.held for run in runs]
    models, solver, stretches = [run.model for run in runs], Solver(), []
    wanted, most = (_LEAST_FREE, _MOST_FREE) if is_free else (_MOST_DRIVEN, _MOST_DRIVEN)
    while True:
        while len(stretches) < wanted:
            schedules = [_stretch(run, len(stretches), own) for run, own in zip(runs, moving, strict=True)]
            states = _solved(models, schedules, solver)
            # A run that failed would only fail again, slowly. It keeps its gap, and is given nothing more to do.
            for failed in np.flatnonzero(~np.isfinite(states[:, -1]).all(1)):
                states[failed, -1] = 1
                moving[failed] = np.zeros(states.shape[2])
            models = [model.with_initial(own[-1]) for model, own in zip(models, states, strict=True)]
            stretches.append(_observed(models[0], states[:, 1:]))
        responses = [_response(*pair) for pair in zip(runs, np.concatenate(stretches, 1), strict=True)]
        if wanted == most or all(response.rhythm.settled for response in responses):
            return responses
        wanted = min(2 * wanted, most)


def _check_feels_light(model: Model) -> None:
    if not feels_light(model, Light.parse("LD12:12"), entrain(model).states[::10]):
        raise InputError(
            f"Light has no effect on {model.name}. Put a light input, such as L, in one of its rates; or for an SBML "
            "file give `light` to read_sbml, or --light-id."
        )


def in_cycles(model: Model, lights: Sequence[Light]) -> list[Response]:
    """In each light cycle, from a dawn of 12:12."""
    _check_feels_light(model)
    start = at_dawn(model)
    return long_run([SteadyRun(start, light, light.days[0]) for light in lights])


def of_mutants(model: Model, light: Light) -> dict[str, Response]:
    """The wild type, and each gene knocked out or overexpressed, from a dawn of the wild type in 12:12."""
    if len(light.spells) > 1:
        raise InputError(f"The mutants of an ODE model need one steady regime, such as DD or LD12:12, not {light}.")
    own_period = light.days[0] if light.days else rhythm(model, str(light)).period
    cycle = 24.0 if math.isnan(own_period) else own_period
    start, high = at_dawn(model), overexpressed_state(model)
    runs = {"wild type": SteadyRun(start, light, cycle)}
    for gene in model.genes:
        held = measured_species(model, gene)
        runs[f"{gene} knockout"] = SteadyRun(start.knockout(gene), light, cycle)
        raised = start.with_initial(np.where(held, high, start.initial))
        runs[f"{gene} overexpressed"] = SteadyRun(raised, light, cycle, held)
    return dict(zip(runs, long_run(list(runs.values())), strict=True))


def _at_phase_zero(model: Model, period: float) -> Model:
    """On its free cycle, where the first gene that moves falls through the middle of its range."""
    for _ in range(_LEAST_FREE):
        model = model.with_initial(np.asarray(trajectory(model, _cycles(_STRETCH, period))[-1], float))
    times = np.linspace(0, 2 * period, _STRETCH * SAMPLES_PER_CYCLE + 1)
    states = np.asarray(trajectory(model, times), float)
    genes = model.observe(states).T
    gene = next(levels for levels in genes if np.ptp(levels) > cutoffs.SMALLEST_SWING * np.abs(levels).max())
    time = crossings(times, gene, gene.min() + np.ptp(gene) / 2)[0]
    return model.with_initial(np.array([np.interp(time, times, levels) for levels in states.T]))


def _against(control: Float[np.ndarray, "time gene"], curves: Curves) -> np.ndarray:
    """How each run's cycle compares with the control's, as a ratio of complex amplitudes: its angle is the advance.

    Each gene's first harmonic counts by its share of that gene's level, so that units do not matter.
    """
    sizes = np.abs(control).max(0) + 1e-30
    reference, harmonics = np.fft.rfft(control / sizes, axis=0)[1], np.fft.rfft(curves / sizes, axis=1)[:, 1]
    return harmonics @ reference.conj() / np.vdot(reference, reference)


def phase_shifts(model: Model, pulse: float, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """When pulses start, in hours from phase 0, and the lasting advance that each gives: NaN if there is none."""
    free, found = model.free_run, rhythm(model)
    if found.verdict != "sustained":
        raise InputError(f"A phase response needs a sustained rhythm in {free}, and that of {model.name} is {found}.")
    _check_feels_light(model)
    period, opposite = found.period, "LL" if free == "DD" else "DD"
    start, phases = _at_phase_zero(model, period), np.arange(0, period, spacing)
    lights = [free, *(f"{free},{opposite}@{phase:.10g},{free}@{phase + pulse:.10g}" for phase in phases)]
    times = np.append(0, _cycles(2, period, _RECOVERY + math.ceil(pulse / period))[:-1])
    schedules = [make_schedule(model, times, Light.parse(light)) for light in lights]
    genes = _observed(model, _solved([start] * len(lights), schedules, Solver())[:, 1:])
    earlier, later = (_against(cycle[0], cycle[1:]) for cycle in np.split(genes, 2, axis=1))
    with np.errstate(all="ignore"):
        keeps_time = np.abs(np.angle(later / earlier)) < 2 * np.pi * cutoffs.MOST_SLIP
    keeps_size = np.abs(np.abs(later) - 1) < cutoffs.MOST_RESIZING
    return phases, np.where(keeps_time & keeps_size, np.angle(later) / (2 * np.pi) * period, np.nan)


def after_shifts(model: Model, light: Light, dawns: Sequence[float], days: int) -> tuple[np.ndarray, np.ndarray]:
    """The entrained day [time, gene]; and [run, day, time, gene] after the cycle starts afresh at each of `dawns`."""
    if not entrain(model, str(light)).entrained:
        raise InputError(f"{model.name} does not follow {light}, so it has no jet lag. Try another light cycle.")
    start, day = at_dawn(model, str(light)), light.days[0]
    schedules = [
        make_schedule(model, np.append(0, dawn + _cycles(days, day)[:-1]), Light.parse(f"{light},{light}@{dawn:.10g}"))
        for dawn in [day, *dawns]
    ]
    genes = _observed(model, _solved([start] * len(schedules), schedules, Solver())[:, 1:])
    by_day = genes.reshape(len(schedules), days, SAMPLES_PER_CYCLE, -1)
    return by_day[0, -1], by_day[1:]
