"""Splitting the data into a part to fit and a part to predict, fitting again, and scoring the prediction."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from .._boolean.batch.candidates import make_candidates
from .._boolean.batch.evaluate import SimulationSetup, simulate_candidates
from .._boolean.kernels.settle import Status
from .._boolean.pieces import Piece
from .._boolean.predictions import closed_loop_states
from .._boolean.problem import TOLERANCE, Problem, Settings
from .._boolean.ranking import Configuration, Fit
from .._boolean.search.run import Search, choose_plan, run_fit
from .._core.evidence import HeldOut, Skill
from .._core.light import Light
from .._core.record import Record, Samples, between, record_labels
from .._core.scaling import Scale
from .._errors import InputError
from ..ode._hybrid.consensus import predict_held_out
from ..ode._hybrid.measurements import Measurements
from .skill import ByGene, baseline_prediction, held_out_correlations, nearest_wild_type

_MOST_BLOCKS = 3

_CELLS_PER_FOLD = 1e10
_LONGEST_STRIDE = 6
_MOST_CANDIDATES = 50_000
_ENTRAINMENT_HOURS = 20 * 24.0


class Fold(NamedTuple):
    """One test. The record to predict is `whole.records[target]`, and `whole` says how it is scaled."""

    label: str
    training: tuple[Record, ...]
    whole: Problem
    target: int
    is_block: bool  # it continues the training record, rather than being another experiment


def _scale_of(problem: Problem, record: Record, gene: str) -> Scale:
    piece = next(piece for piece in problem.pieces if problem.records[piece.record] is record)
    return piece.scales[problem.circuit.genes.index(gene)]


def _rescaled(problem: Problem, record: Record, heir: Record) -> Record:
    """A record moved onto another's scale, in such a way that its levels stay what they were."""
    values, samples = {}, {}
    for gene in record.values:
        old, new = _scale_of(problem, record, gene), _scale_of(problem, heir, gene)
        times, measured = record.samples(gene)
        values[gene] = new.unscaled(old.scaled(record.values[gene]))
        samples[gene] = Samples(times, new.unscaled(old.scaled(measured)))
    return replace(record, values=values, scale_as=heir.name).with_samples(samples)


def _without(problem: Problem, index: int) -> tuple[Record, ...] | None:
    """The other records. Those on the scale of the one left out move to another wild type's, if there is one."""
    left_out = problem.records[index]
    rest = [record for record in problem.records if record is not left_out]
    names = [record.name for record in rest]
    wild_types = [record for record in rest if not record.mutant]
    if not wild_types and not left_out.mutant:
        return None
    if all(record.scale_as != left_out.name for record in rest):
        return tuple(rest)
    heirs = [record for record in wild_types if record.scale_as in (None, left_out.name)]
    heir = next((record for record in heirs if names.count(record.name) == 1), None)
    if heir is None:
        return None
    if heir.scale_as:  # they are all in the same units already
        owner = {heir.name: None}
        return tuple(
            replace(record, scale_as=owner.get(record.name, heir.name)) if record.scale_as == left_out.name else record
            for record in rest
        )
    return tuple(_rescaled(problem, record, heir) if record.scale_as == left_out.name else record for record in rest)


def _record_folds(problem: Problem) -> tuple[list[Fold], list[str]]:
    folds, notes = [], []
    for index, label in enumerate(record_labels(problem.records)):
        training = _without(problem, index)
        if training is None:
            notes.append(f"{label} was not left out, because no other wild type could take its place.")
        else:
            folds.append(Fold(label, training, problem, index, is_block=False))
    return folds, notes


def _block_folds(problem: Problem) -> tuple[list[Fold], list[str]]:
    """Each of the last few cycles is predicted from all that came before it.

    A block in the middle would cost the rest a second history, and would let the fit see its future.
    """
    record, history = (
        replace(problem.records[0], scale_as=None, periodic=False, others={}),
        problem.history * problem.step,
    )
    first, last = record.times[0], record.times[-1]
    length = min(problem.settings.period, (last - first - history) / 2)
    count = min(int((last - first - history) / length + 1e-9) - 1, _MOST_BLOCKS) if length > 0 else 0
    folds = []
    for place in range(count, 0, -1):
        training = between(record, first, last - place * length)
        later = record.times[record.times > training.times[-1]]
        # The target brings its own history, and that ends where the training record does.
        start = record.times[record.times <= max(later[0] - history, first) + 1e-9][-1]
        target = between(record, start, last - (place - 1) * length)
        label = f"{later[0]:g} to {target.times[-1]:g} h"
        target = replace(target, name=label, scale_as=training.name)
        try:
            whole = Problem(problem.circuit, (training, target), problem.settings)
        except InputError:  # too short, or flat, once it is cut
            continue
        folds.append(Fold(label, (training,), whole, 1, is_block=True))
    too_short = "The record is too short to leave a block out. Fit again with a lower --max-delay, or add a record."
    return folds, [] if folds else [too_short]


def make_folds(problem: Problem) -> tuple[list[Fold], list[str]]:
    """Each record in turn, or blocks of time if there is only one; and notes on what cannot be left out."""
    return _record_folds(problem) if len(problem.records) > 1 else _block_folds(problem)


class Refit(NamedTuple):
    """How the folds are fitted."""

    settings: Settings
    search: Search
    stride: int  # through the fit's thresholds


def plan_refits(fit: Fit) -> Refit:
    """The fit's own search, over every second or third threshold if a fold would otherwise take minutes."""
    stored, problem = fit.ranking.search, fit.problem
    search = Search(**{field.name: stored[field.name] for field in fields(Search) if field.name in stored})
    search = replace(search, candidates=min(search.candidates, _MOST_CANDIDATES))
    if not fit.ranking.exact:
        return Refit(problem.settings, search, 1)
    search, refit = replace(search, method="auto", leaders=0), None
    for stride in range(1, _LONGEST_STRIDE + 1):
        grids = {
            gene: grid[(len(grid) - 1) % stride // 2 :: stride] for gene, grid in problem.settings.thresholds.items()
        }
        refit = Refit(replace(problem.settings, thresholds=grids), search, stride)
        plan, _ = choose_plan(Problem(problem.circuit, problem.records, refit.settings), search)
        if plan and plan.cells <= _CELLS_PER_FOLD:
            break
    assert refit is not None
    return refit


def _entrained(training: Problem, model: Configuration, piece: Piece) -> np.ndarray | None:
    """[gene, time]: the model after weeks in the piece's light cycle, having seen nothing of its data."""
    shift, step = _ENTRAINMENT_HOURS - piece.times[0], training.step
    spells = (replace(spell, start=spell.start + shift, dawn=spell.dawn + shift) for spell in piece.light.spells)
    hours = _ENTRAINMENT_HOURS + piece.times.size * step
    protocol = SimulationSetup(Light(tuple(spells)), step, hours, "data", piece.held)
    candidate = make_candidates(training.circuit, step, training, [model], None, None, None, False)
    run = simulate_candidates(training.circuit, training, candidate, protocol, True, None, False)
    assert run.states is not None
    return None if run.status[0] == Status.UNDEFINED else run.states[0, -piece.times.size :].T


def _boolean_prediction(fold: Fold, fitted: Fit) -> ByGene | None:
    """A light cycle sets the model's phase. Without one, it starts from the history, which is then not scored."""
    whole, model = fold.whole, fitted.ranking.described
    target = whole.records[fold.target]
    predicted = np.full((len(whole.circuit.genes), target.times.size), np.nan)
    from_history = None
    for place, piece in enumerate(whole.pieces):
        if piece.record != fold.target:
            continue
        if piece.light.spells[0].cyclic and not fold.is_block:
            grid, states = piece.times, _entrained(fitted.problem, model, piece)
        else:
            from_history = from_history or closed_loop_states(whole, model)
            grid, states = piece.times[whole.history :], from_history[place]
        if states is None:
            return None
        nearest = np.rint((target.times - grid[0]) / whole.step).astype(int)
        covered = (nearest >= 0) & (nearest < grid.size)
        predicted[:, covered] = states[:, nearest[covered]]
    if fold.is_block:
        predicted[:, target.times <= fold.training[0].times[-1]] = np.nan
    names = whole.circuit.genes
    return {names[gene]: predicted[gene] for gene in whole.scored if names[gene] in target.values}


def _agreement(observed: ByGene, levels: ByGene, thresholds: Mapping[str, float]) -> float:
    """The mean share of measurements on the right side of the refitted model's threshold. Both are scaled."""
    shares = []
    for gene, measured in observed.items():
        seen, threshold = ~np.isnan(measured), thresholds[gene] - TOLERANCE
        shares.append(np.mean((measured[seen] >= threshold) == (levels[gene][seen] >= threshold)))
    return float(np.mean(shares))


def _observed(fold: Fold, predicted: ByGene) -> ByGene:
    """The record left out, scaled, and with only the measurements that the Boolean model predicts."""
    target, levels = fold.whole.records[fold.target], {}
    for gene, prediction in predicted.items():
        scaled = _scale_of(fold.whole, target, gene).scaled(target.values[gene])
        if np.isfinite(scaled + prediction).any():
            levels[gene] = np.where(np.isnan(prediction), np.nan, scaled)
    if not levels:
        raise InputError("It has no measurement of a regulated gene to predict.")
    return levels


def _smooth_levels(fold: Fold, fitted: Fit, seed: int) -> ByGene:
    """The smooth model's prediction, scaled as the record left out is: by the wild type, or by its own range."""
    target, problem = fold.whole.records[fold.target], fitted.problem
    units = next((record for record in problem.records if not record.mutant), problem.records[0])
    levels = {}
    for gene, values in predict_held_out(fitted, target, seed).items():
        if gene in target.values:
            shared = target.scale_as and gene in units.values
            levels[gene] = (_scale_of(problem, units, gene) if shared else Scale.spanning(values)).scaled(values)
    return levels


def _score(fold: Fold, fitted: Fit, smooth: bool, seed: int) -> HeldOut:
    whole, training, notes = fold.whole, fitted.problem, []
    target, data = whole.records[fold.target], Measurements(whole.circuit, whole.records, whole.settings.period)
    boolean = _boolean_prediction(fold, fitted)
    if boolean is None:
        return HeldOut(fold.label, "", None, None, note="The refitted model has a cycle with no delay.")
    observed, levels, repeats = _observed(fold, boolean), {"boolean": boolean}, ""
    if fitted.ranking.best_clock is None:
        notes.append("The refitted model is not a viable clock.")

    if source := training.records[0] if fold.is_block else nearest_wild_type(target, training.records):
        repeats = "the cycle before" if fold.is_block else source.name
        repeated = baseline_prediction(source, target, data.day)
        levels["baseline"] = {gene: _scale_of(training, source, gene).scaled(repeated[gene]) for gene in repeated}
    if smooth:
        try:
            levels["smooth"] = _smooth_levels(fold, fitted, seed)
        except InputError as error:
            notes.append(f"No ODE model: {error}")

    correlations = held_out_correlations(data, fold.target, list(levels.values()))
    if correlations is None:
        notes.append("No gene moves beyond its noise here, so there is nothing to correlate.")
    skills = {}
    for name, correlation in zip(levels, correlations or [0.0] * len(levels), strict=True):
        agreement = _agreement(observed, levels[name], fitted.ranking.described.thresholds)
        skills[name] = Skill(round(agreement, 4), round(correlation, 4))
    return HeldOut(fold.label, repeats, *map(skills.get, ("baseline", "boolean", "smooth")), note=" ".join(notes))


def hold_out(fold: Fold, refit: Refit, smooth: bool, seed: int) -> HeldOut:
    """Fit without the fold's target, and score the Boolean model, the baseline and the smooth model on it."""
    try:
        problem = Problem(fold.whole.circuit, fold.training, refit.settings)
        fitted = run_fit(problem, refit.search, *choose_plan(problem, refit.search), None, False)
        return _score(fold, fitted, smooth, seed)
    except InputError as error:
        return HeldOut(fold.label, "", None, None, note=f"It could not be tested. {error}")
