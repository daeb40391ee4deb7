"""The experiments that are made on an ODE clock, before its twin is sought."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.record import Record
from .._core.rhythm import Rhythm
from .._core.wording import listed
from .._errors import InputError
from .._runtime.progress import progress_bar
from .._runtime.threads import overlapped
from ..ode._files import arguments_of
from ..ode._formula import names_in, read_through
from ..ode._model import Model, keeps_time, unit_of
from ..ode._rhythm import brief_rhythm, rhythm
from ..ode._solve import input_steps, regime_of
from .target import STRETCH, OdeCycle, entrained_cycle, free_cycle, resampled, run_from

PHOTOPERIODS, TUNED_PHOTOPERIODS = tuple(range(6, 19)), (6, 9, 12, 15, 18)
MOST_GENES = 10
_PERIODS = (8.0, 60.0)  # hours that suit the twin's step and horizon
_DAYS = 30  # at least, for a verdict on a free run
_WATCHED = np.arange(0, 1500, 0.11)  # hours; or a whole day, if the time is really in minutes
_RECORD = np.arange(0, 96.1, 0.5)  # hours


class Observed(NamedTuple):
    model: Model
    rhythm: Rhythm  # of the free run
    free: OdeCycle | None  # if it has a rhythm
    driven: Mapping[float, OdeCycle]  # by photoperiod, where it is entrained
    knockouts: Mapping[str, Rhythm]
    records: list[Record]  # the free run, of the wild type and of each knockout
    has_own_timing: bool

    @property
    def tuned_on(self) -> list[float]:
        """If the model follows none of the usual photoperiods, any that it does follow."""
        return [hours for hours in TUNED_PHOTOPERIODS if hours in self.driven] or list(self.driven)

    def is_rhythmic(self, mutant: Rhythm) -> bool:
        """A Boolean rhythm cannot fade. A damped one counts only if the wild type's is damped too."""
        return mutant.verdict == "sustained" or mutant.verdict == "damped" == self.rhythm.verdict


def with_chosen_genes(model: Model) -> Model:
    """If none were chosen, the genes are the species that reactions change."""
    if model.genes == model.readouts == model.species:
        changed = [name for name, moves in zip(model.species, np.any(model.changes, 0), strict=True) if moves]
        arguments: dict[str, Any] = arguments_of(model) | {"genes": {name: name for name in changed}}
        arguments["knockouts"] = {gene: own for gene, own in arguments.get("knockouts", {}).items() if gene in changed}
        model = Model(**arguments)
    if len(model.genes) > MOST_GENES:
        raise InputError(
            f"A twin has at most {MOST_GENES} genes, and {model.name} has {len(model.genes)}: {listed(model.genes)}. "
            "Choose some, such as the mRNAs, with `genes` in read_sbml or with --gene. "
            "`gpuclock models FILE` lists the species."
        )
    return model


def constants_in_use(model: Model) -> list[str]:
    read = read_through(set().union(*(names_in(rate) for _, rate in model.reactions)), dict(model.rules))
    return [name for name in model.constants if name in read]


def has_own_timing(model: Model) -> bool:
    """Whether the time itself changes any rate, in the dark or in the light."""
    if not keeps_time(model):
        return False
    events = input_steps(model, regime_of(model, None), 0, _WATCHED[-1]).at(_WATCHED).T[len(model.lights) :]
    state = np.maximum(model.initial, model.scale or 1)
    for level in (0.0, 1.0):
        with np.errstate(all="ignore"):
            rates = model.rates(
                state, np.vstack([np.full((len(model.lights), _WATCHED.size), level), events]), _WATCHED
            )
        if any(np.ptp(rate) > 1e-6 * np.abs(rate).max() for rate in rates):
            return True
    return False


def _check_rhythm(model: Model, found: Rhythm) -> None:
    if found.verdict == "failed":
        raise InputError(f"{model.name} cannot be solved: {found.reason}. Check its rates.")
    if not math.isnan(found.period) and not _PERIODS[0] <= found.period <= _PERIODS[1]:
        raise InputError(
            f"{model.name} has a period of {found.period:.4g} h, and a twin needs one of {_PERIODS[0]:g} to "
            f"{_PERIODS[1]:g} h. If its time is not in hours, give `time_unit` to read_sbml, or --model-time-unit."
        )


def _check_cycles(model: Model, found: Rhythm, cycles: list[OdeCycle]) -> None:
    if not cycles:
        driven = "follows no light cycle" if model.lights else "has no light input to drive it"
        raise InputError(
            f"{model.name} has nothing for a twin to match: in {model.free_run} it is {found}, and it {driven}. "
            "Check its free run (`free_run`, --free-run), and how light enters it (`light`, --light-id)."
        )
    moves = np.any([cycle.moves for cycle in cycles], 0)
    if flat := [gene for gene, own in zip(model.genes, moves, strict=True) if not own]:
        raise InputError(f"{listed(flat)} of {model.name} would never switch, having no rhythm. Choose other genes.")


def _record(model: Model, lost: tuple[str, ...]) -> Record | None:
    levels = model.observe(resampled(STRETCH, run_from(model.knockout(*lost)), _RECORD))
    levels = np.round(levels / unit_of(model), 9)
    name, values = " ".join([*lost, "knockout"]) if lost else "wild type", dict(zip(model.genes, levels.T, strict=True))
    record = Record(_RECORD, values, regime_of(model, None), name, lost, scale_as="wild type" if lost else None)
    return record if np.isfinite(levels).all() else None


def observe(model: Model, progress: bool) -> Observed:
    """Knockouts start from the wild type's cycle: at a dawn of 12:12, if it follows that."""
    is_timed = has_own_timing(model)
    if is_timed and not model.lights:
        raise InputError(
            f"{model.name} keeps a timetable of its own, such as a light cycle, so it has no free run to match. "
            "Say how light enters it, with `light` in read_sbml or with --light-id. "
            "`gpuclock models FILE` lists likely ids."
        )
    photoperiods, driven, knockouts = PHOTOPERIODS if model.lights else (), {}, {}
    with progress_bar(1 + len(photoperiods) + len(model.genes), "solving the ODE", progress) as bar:
        found = rhythm(model, days=_DAYS)
        _check_rhythm(model, found)
        bar.update()
        for hours, cycle in zip(photoperiods, overlapped(partial(entrained_cycle, model), photoperiods), strict=True):
            driven |= {hours: cycle} if cycle else {}
            bar.update()
        released = model.with_initial(driven[12].states[-1]) if 12 in driven else model
        free = None if math.isnan(found.period) else free_cycle(released, found)
        _check_cycles(model, found, [*filter(None, [free]), *driven.values()])
        start = released if 12 in driven or free is None else model.with_initial(free.states[0])
        mutants = [start.knockout(gene) for gene in model.genes]
        for gene, own in zip(model.genes, overlapped(brief_rhythm, mutants), strict=True):
            knockouts[gene] = own
            bar.update()
    genotypes = [(), *((gene,) for gene in model.genes if len(model.genes) > 1)]  # a record needs a gene to predict
    records = overlapped(partial(_record, start), genotypes)
    return Observed(model, found, free, driven, knockouts, list(filter(None, records)), is_timed)
