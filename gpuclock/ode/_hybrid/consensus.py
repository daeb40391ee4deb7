"""One model that speaks for an ensemble.

Among the fits that explain the data about equally well, the very best is as likely as any other to do something odd
in an experiment that was not run. So the ensemble is asked about the experiments that users most often want, and
the chosen fits descend again on the data together with its answers.
"""

import warnings
from functools import reduce

import numpy as np

from ..._boolean.ranking import Fit
from ..._core.circuit import activities
from ..._core.light import Light
from ..._core.record import Record
from ..._errors import DataWarning
from .descent import Fitter, Members, joined
from .ensemble import MEMBERS, RESAMPLED_STEPS, in_units, resampled, run_members, transformed
from .measurements import Expected, Measurements
from .protocol import STEPS_PER_DAY, Scenario
from .search import CLOSED, STEPS, Fitted, fit_leaders, fitter_for, leaders, stages_of, steps_in

_LIT_SHARES = (1 / 6, 1 / 4, 1 / 3, 2 / 3, 3 / 4, 5 / 6)  # of a day
_MOST_KNOCKOUTS = 8
_DAYS = 3
_RUN_INS = (14, 15, 30)  # days
_LEAST_STEADY = 0.25  # of the members, for an experiment to have an answer
_STRIDE = STEPS_PER_DAY // 8
_EXPECTED_WORTH = 2.0  # in measurements
_PLAN = {CLOSED: 6}
_FINALISTS = 2  # of each group of starts
_HELD_OUT_STARTS = 4
_NORMAL_MAD = 0.6745  # the median absolute deviation of a standard normal


def _panel(data: Measurements, regulators: list[int]) -> list[Scenario]:
    """Photoperiods and single knockouts that no record has. Without a measured light cycle, only free runs."""
    lights, mutant_light = [], data.circuit.free_run
    if data.standard_guide is not None:
        lights = [f"LD{share * data.day:.9f}:{(1 - share) * data.day:.9f}" for share in _LIT_SHARES]
        mutant_light = f"LD{data.day / 2:.9f}:{data.day / 2:.9f},{mutant_light}@{data.day:.9f}"
    genotypes = [experiment.held for experiment in data.experiments]
    knockouts = [{gene: 0.0} for gene in regulators if {gene: 0.0} not in genotypes]
    measured = [experiment.light for experiment in data.experiments if not experiment.held]
    photoperiods = [data.new_experiment(light, {}) for light in map(Light.parse, lights) if light not in measured]
    return photoperiods + [data.new_experiment(Light.parse(mutant_light), held) for held in knockouts[:_MOST_KNOCKOUTS]]


def _answer(data: Measurements, experiment: Scenario, steps: np.ndarray, runs: np.ndarray) -> Expected | None:
    """The median of the members that settle, from `runs` [run-in, step, gene, member]. It binds less where they differ.

    A member that does not entrain has no curve to offer, since its phase depends on the length of its run-in.
    """
    genes = [gene for gene in np.flatnonzero(data.usual_error) if gene not in experiment.held]
    runs, usual = runs[:, :, genes], data.usual_error[genes]
    is_steady = (np.ptp(runs, axis=0) / usual[:, None]).mean((0, 1)) < 1 if genes else np.zeros(1, bool)
    if is_steady.mean() < _LEAST_STEADY:
        return None
    curves = runs[-1][..., is_steady]
    median = np.median(curves, 2)
    spread = np.median(np.abs(curves - median[..., None]), 2) / _NORMAL_MAD
    step, gene = np.meshgrid(steps, genes, indexing="ij")
    return Expected(experiment, step.ravel(), gene.ravel(), median.ravel(), np.hypot(usual, spread).ravel())


def _expectations(fitter: Fitter, ensemble: Members) -> list[Expected]:
    data = fitter.data
    panel = _panel(data, sorted(set(fitter.wiring.sources)))
    if not panel:
        return []
    steps, answers = np.arange(_STRIDE // 2, _DAYS * STEPS_PER_DAY, _STRIDE), []
    levels = [run_members(fitter, ensemble, panel, _DAYS * data.day, days=days).levels[steps] for days in _RUN_INS]
    for i, experiment in enumerate(panel):
        runs = np.stack([transformed(fitter, ensemble, run[:, :, i]) for run in levels])
        answers.append(_answer(data, experiment, steps, runs))
    return [answer for answer in answers if answer]


def drawn_to_consensus(
    fitter: Fitter, fits: Fitted, rng: np.random.Generator, steps: int = STEPS
) -> tuple[Fitter, Fitted]:
    """A fitter whose data include what an ensemble of the fits expects, and the fits with their losses under it.

    The best few of each group descend further. The others stay as they are.
    """
    if not steps:
        return fitter, fits
    ensemble, shortfall = resampled(fitter, [fits.members], MEMBERS, rng)[0]
    if shortfall:
        advice = "So no ensemble has checked the ODE model, whose fit may be fragile. Try more starts, or another seed."
        warnings.warn(f"{shortfall} {advice}", DataWarning, stacklevel=3)
        return fitter, fits
    informed = fitter.with_data(reduce(Measurements.extended, _expectations(fitter, ensemble), fitter.data))
    added, sample_weights = informed.data.gene.size - fitter.data.gene.size, fits.members.sample_weights
    sample_weights = np.pad(
        sample_weights, [(0, added), (0, 0)], constant_values=_EXPECTED_WORTH * sample_weights.max()
    )
    members = informed.scored(fits.members._replace(sample_weights=sample_weights))

    order = np.argsort(members.losses, kind="stable")
    finalists = np.concatenate([order[fits.groups[order] == group][:_FINALISTS] for group in np.unique(fits.groups)])
    moved = informed.scored(informed.descend(members.take(finalists), stages_of(_PLAN, steps)))
    return informed, Fitted(joined([members, moved]), np.append(fits.groups, fits.groups[finalists]))


def consensus_work(groups: int, steps: int = STEPS) -> int:
    """About how many steps of single members `drawn_to_consensus` takes, for a progress bar."""
    return bool(steps) * MEMBERS * RESAMPLED_STEPS + groups * _FINALISTS * steps_in(_PLAN, steps)


def predict_held_out(fit: Fit, target: Record, seed: int = 0) -> dict[str, np.ndarray]:
    """What the best refined model of `fit` gives at the times of a record that it has not seen.

    Only the target's times, light and genotype are used. The values are in the units of the fit's first wild type.
    """
    assert target.light is not None
    fitter, circuit, rng = fitter_for(fit), fit.problem.circuit, np.random.default_rng(seed)
    _, fits = drawn_to_consensus(fitter, fit_leaders(fit, fitter, leaders(fit, 1), _HELD_OUT_STARTS, rng), rng)
    best = fits.members.take([fits.members.losses.argmin()])
    held = activities(circuit, target.knockout, target.overexpress, target.knockdown)
    experiment = fitter.data.new_experiment(target.light, held, target.times[0])
    runs = run_members(fitter, best, [experiment], max(target.times[-1] - experiment.origin, 5 * fitter.data.day))
    values = in_units(fitter, transformed(fitter, best, runs.levels[:, :, 0])[..., 0])
    hours = experiment.origin + runs.hours
    return {gene: np.interp(target.times, hours, values[:, g]) for g, gene in enumerate(circuit.genes)}
