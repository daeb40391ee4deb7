"""From an ODE model, records and a user's options to a `ModelPosterior`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from .._core.arguments import as_list, check_flags, whole_number
from .._core.light import Light, origin_of, standard_cycle
from .._core.record import Record
from .._errors import InputError, choices
from ._model import Model, gene_index, measured_species
from ._model_posterior import ModelPosterior, Setting, Unknowns
from ._posterior import IndependentPrior
from ._responses import overexpressed_state
from ._samples import ModelSamples
from ._scales import BATCH_WIDTH
from ._solve import checked_times, make_schedule, stacked, step_budget

_WIDTH = math.log(10)  # of the prior on every logarithm. It only keeps still what the data leave open
_STEPS_PER_HOUR = 25
_LEAST_INITIAL = 1e-4  # a state is fitted by factors, which cannot move a zero
_MOST_RUN_IN_DAYS = 100
_MOST_PARAMETERS = 2000


class ModelProblem(NamedTuple):
    samples: ModelSamples
    posterior: ModelPosterior  # its prior is centred on the model as it was given


def _free_constants(model: Model, free: Sequence[str] | None, frozen: Sequence[str]) -> tuple[str, ...]:
    positive = [name for name, value in model.constants.items() if value > 0]
    free, frozen = positive if free is None else as_list(free), as_list(frozen)
    for name in [*free, *frozen]:
        if not isinstance(name, str) or name not in model.constants:
            raise InputError(f"{model.name} has no constant '{name}'. {choices(str(name), model.constants)}")
    names = tuple(name for name in model.constants if name in free and name not in frozen)
    if not names or not set(names) <= set(positive):
        raise InputError("A fit needs at least one free constant, and free ones must start above 0.")
    return names


def _with_run_in(light: Light, first_time: float, days: int) -> tuple[Light, float]:
    """The light with so many days before the record, and when they begin: its own cycle, or else 12:12."""
    first, origin = light.spells[0], origin_of(light, first_time, 24.0)
    if first.cyclic:
        return light, origin - days * first.day
    before = standard_cycle(24.0, origin).spells[0]
    return Light((before, replace(first, start=origin), *light.spells[1:])), origin - days * 24.0


def _as_first_measured(model: Model, record: Record) -> Model:
    """Starting from the record's first values, for the species that it has."""
    first = np.array([record.values[name][0] if name in record.values else np.nan for name in model.species])
    first = np.exp2(first) if record.log else first
    return model.with_initial(np.where(np.isnan(first), model.initial, first))


def _setting(samples: ModelSamples, r: int, excess: list[str], fit_initial: bool, scales: bool, days: int) -> Setting:
    model, record, times = samples.model, samples.records[r], checked_times(samples.times_of(r))
    assert record.light is not None
    light, start = _with_run_in(record.light, times[0], days) if days else (record.light, times[0])
    checked_times(np.array([start, times[-1]]))
    is_unchanging = ~np.any(model.changes, axis=0)
    is_boundary = is_unchanging & (model.scale is not None)  # in SBML such a species is a constant
    if fit_initial:
        model = model if scales else _as_first_measured(model, record)
        least = _LEAST_INITIAL * (model.scale or 1)
        model = model.with_initial(np.where(is_boundary, samples.model.initial, np.maximum(model.initial, least)))
    raised = np.zeros((len(excess), len(model.species)))
    for gene in record.overexpress:
        raised[excess.index(gene)] = measured_species(model, gene)
    is_held = raised.any(0)
    if is_held.any():
        model = model.with_initial(np.where(is_held, overexpressed_state(samples.model), model.initial))
    # A species that no reaction changes can only be knocked down through its first state.
    lowered = [name for gene in record.knockdown for name in model.removed[gene_index(model, gene)]]
    is_given = is_held | is_boundary | (np.isin(model.species, lowered) & is_unchanging)
    mutant = model.knockdown(dict.fromkeys(record.knockout, 0.0) | dict(record.knockdown))
    schedule = make_schedule(model, np.append(start, times), light)._replace(moving=1.0 * ~is_held)
    return Setting(mutant, schedule, 1.0 * ~is_given, raised)


def _first_scales(samples: ModelSamples, posterior: ModelPosterior, centre: Unknowns) -> Unknowns:
    """With the scales and offsets at which the model, as it was given, has the size of the data."""
    levels = np.asarray(eqx.filter_jit(ModelPosterior.levels)(posterior, jnp.asarray(np.concatenate(centre))), float)
    scales, offsets = [], []
    for gauge, scale in enumerate(samples.gauges.values()):
        own = levels[(posterior.readout.gauge == gauge) & np.isfinite(levels)]
        trough, peak = np.percentile(own, [5, 95]) if own.size else (0, 0)
        if scale.shift:
            factor = scale.unit * (1 - scale.trough) / max(peak - trough, abs(peak) / 10, 1e-12)
            offsets.append((scale.shift + scale.unit - factor * peak) / scale.unit)
        else:
            factor = scale.unit / max(peak, 1e-12)
        scales.append(math.log(factor))
    return centre._replace(scales=np.array(scales), offsets=np.array(offsets))


def _checked_records(records: Record | Sequence[Record] | None) -> list[Record]:
    listed = as_list(records)
    if not listed or not all(isinstance(record, Record) and record.light is not None for record in listed):
        raise InputError("Give records from `read`, `load_study` or `generate`, each with its light.")
    return listed


def model_problem(
    model: Model,
    records: Record | Sequence[Record] | None,
    free: Sequence[str] | None,
    frozen: Sequence[str],
    fit_initial: bool | None,
    scales: bool,
    entrain: int,
) -> ModelProblem:
    """The options are those of `fit_constants`."""
    check_flags(fit_initial=fit_initial, scales=scales)
    if isinstance(entrain, bool):
        raise InputError("`entrain` is the number of days before each record, such as 10.")
    days = whole_number(entrain, "entrain", 0, _MOST_RUN_IN_DAYS)
    if days and fit_initial:
        raise InputError("With `entrain`, the days before a record set its first state. Leave out `fit_initial`.")
    fit_initial = not days if fit_initial is None else bool(fit_initial)
    names, samples = _free_constants(model, free, frozen), ModelSamples(model, _checked_records(records))
    excess = list(dict.fromkeys(gene for record in samples.records for gene in record.overexpress))
    settings = stacked([_setting(samples, r, excess, fit_initial, scales, days) for r in range(len(samples.records))])

    readout = samples.readout()
    offset_gauges = np.flatnonzero([bool(scales and scale.shift) for scale in samples.gauges.values()])
    centre = Unknowns(
        constants=np.log([float(model.constants[name]) for name in names]),
        initial=np.zeros(fit_initial * settings.shiftable.size),
        scales=np.zeros(scales * len(samples.gauges)),
        offsets=np.zeros(offset_gauges.size),
        batches=np.zeros(scales * readout.batch.max()),
        excess=np.zeros(len(excess)),
    )
    sizes = Unknowns(*(part.size for part in centre))
    if sum(sizes) > _MOST_PARAMETERS:
        raise InputError(
            f"This fit would have {sum(sizes):,} parameters, and the limit is {_MOST_PARAMETERS:,}. Free fewer "
            "constants, or give `entrain` so that the first states need not be fitted."
        )
    sparse = np.repeat([part == "batches" for part in Unknowns._fields], sizes)
    prior = IndependentPrior(np.concatenate(centre), np.where(sparse, BATCH_WIDTH, _WIDTH), sparse)
    max_steps = step_budget(settings.schedule.times, _STEPS_PER_HOUR)
    posterior = ModelPosterior(
        samples.observations(), prior, names, sizes, max_steps, "forward", settings, readout, offset_gauges
    )
    if scales:
        prior = prior._replace(centre=np.concatenate(_first_scales(samples, posterior, centre)))
    return ModelProblem(samples, replace(posterior, prior=prior))
