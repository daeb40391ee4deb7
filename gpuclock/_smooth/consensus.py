"""One model that speaks for an ensemble.

Among the fits that explain the data about equally well, the very best is as likely as any other to do something odd
in an experiment that was not run. So the ensemble is asked about the experiments that users most often want, and
the chosen fits descend again on the data together with its answers.
"""

from functools import reduce

import numpy as np

from .._model.circuit import clamps
from .._model.light import Light
from .._model.record import Record
from .._problem.fit import Fit
from .descent import Fitter, Members, joined
from .ensemble import MEMBERS, RESAMPLED_STEPS, resampled
from .forecast import in_units, run_members, transformed
from .measurements import Expected, Measurements
from .protocol import STEPS_PER_DAY, Experiment
from .search import CLOSED, STEPS, Fitted, fit_leaders, fitter_for, leaders, stages_of

_LIT_SHARES = (1 / 6, 1 / 4, 1 / 3, 2 / 3, 3 / 4, 5 / 6)  # of a day
_MOST_KNOCKOUTS = 8
_DAYS = 3
_RUN_INS = (14, 15, 23, 30)  # days; members that do not entrain agree only by the accident of an equal run-in
_STRIDE = STEPS_PER_DAY // 8
_EXPECTED_WORTH = 2.0  # in measurements
_PLAN = {CLOSED: 6}
_FINALISTS = 2  # of each group of starts
_HELD_OUT_STARTS = 4
_NORMAL_MAD = 0.6745  # the median absolute deviation of a standard normal


def _panel(data: Measurements, regulators: list[int]) -> list[Experiment]:
    """Photoperiods and single knockouts that no record has. Without a measured light cycle, only free runs."""
    lights, mutant_light = [], data.circuit.free_run
    if data.standard_guide is not None:
        lights = [f"LD{share * data.day:.9f}:{(1 - share) * data.day:.9f}" for share in _LIT_SHARES]
        mutant_light = f"LD{data.day / 2:.9f}:{data.day / 2:.9f},{mutant_light}@{data.day:.9f}"
    genotypes = [experiment.held for experiment in data.experiments]
    knockouts = [{gene: False} for gene in regulators if {gene: False} not in genotypes]
    measured = [experiment.light for experiment in data.experiments if not experiment.held]
    photoperiods = [data.new_experiment(light, {}) for light in map(Light.parse, lights) if light not in measured]
    return photoperiods + [data.new_experiment(Light.parse(mutant_light), held) for held in knockouts[:_MOST_KNOCKOUTS]]


def _expectations(fitter: Fitter, ensemble: Members) -> list[Expected]:
    """The members' median in each experiment of the panel. It binds less where they disagree."""
    data = fitter.data
    panel = _panel(data, sorted(set(fitter.wiring.sources)))
    if not panel:
        return []
    runs = [run_members(fitter, ensemble, panel, _DAYS * data.day, days=days) for days in _RUN_INS]
    steps, answers = np.arange(_STRIDE // 2, _DAYS * STEPS_PER_DAY, _STRIDE), []
    for i, experiment in enumerate(panel):
        curves = np.concatenate([transformed(fitter, ensemble, run.levels[steps, :, i]) for run in runs], 2)
        median = np.median(curves, 2)
        spread = np.median(np.abs(curves - median[..., None]), 2) / _NORMAL_MAD
        is_watched = (data.usual_error > 0) & ~np.isin(np.arange(median.shape[1]), list(experiment.held))
        row, gene = np.nonzero(is_watched & np.isfinite(median))
        tolerance = np.hypot(data.usual_error, spread)
        answers.append(Expected(experiment, steps[row], gene, median[row, gene], tolerance[row, gene]))
    return answers


def drawn_to_consensus(
    fitter: Fitter, fits: Fitted, rng: np.random.Generator, steps: int = STEPS
) -> tuple[Fitter, Fitted]:
    """A fitter whose data include what an ensemble of the fits expects, and the fits with their losses under it.

    The best few of each group descend further. The others stay as they are.
    """
    if not steps:
        return fitter, fits
    (ensemble,) = resampled(fitter, [fits.members], MEMBERS, rng)
    informed = fitter.with_data(reduce(Measurements.extended, _expectations(fitter, ensemble), fitter.data))
    added, emphasis = informed.data.gene.size - fitter.data.gene.size, fits.members.emphasis
    emphasis = np.pad(emphasis, [(0, added), (0, 0)], constant_values=_EXPECTED_WORTH * emphasis.max())
    members = informed.scored(fits.members._replace(emphasis=emphasis))

    order = np.argsort(members.losses, kind="stable")
    finalists = np.concatenate([order[fits.groups[order] == group][:_FINALISTS] for group in np.unique(fits.groups)])
    moved = informed.scored(informed.descend(members.take(finalists), stages_of(_PLAN, steps)))
    return informed, Fitted(joined([members, moved]), np.append(fits.groups, fits.groups[finalists]))


def consensus_work(groups: int, steps: int = STEPS) -> int:
    """About how many steps of single members `drawn_to_consensus` takes, for a progress bar."""
    return bool(steps) * MEMBERS * RESAMPLED_STEPS + groups * _FINALISTS * len(stages_of(_PLAN, steps))


def predict_held_out(fit: Fit, target: Record, seed: int = 0) -> dict[str, np.ndarray]:
    """What the best refined model of `fit` gives at the times of a record that it has not seen.

    Only the target's times, light and genotype are used. The values are in the units of the fit's first wild type.
    """
    assert target.light is not None
    fitter, circuit, rng = fitter_for(fit), fit.problem.circuit, np.random.default_rng(seed)
    _, fits = drawn_to_consensus(fitter, fit_leaders(fit, fitter, leaders(fit, 1), _HELD_OUT_STARTS, rng), rng)
    best = fits.members.take([fits.members.losses.argmin()])
    held = clamps(circuit, target.knockout, target.overexpress)
    experiment = fitter.data.new_experiment(target.light, held, target.times[0])
    runs = run_members(fitter, best, [experiment], max(target.times[-1] - experiment.origin, 5 * fitter.data.day))
    values = in_units(fitter, transformed(fitter, best, runs.levels[:, :, 0])[..., 0])
    hours = experiment.origin + runs.hours
    return {gene: np.interp(target.times, hours, values[:, g]) for g, gene in enumerate(circuit.genes)}
