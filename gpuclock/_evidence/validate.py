"""The slow tests of a fit: predictions of left-out data, the full nulls, and decoys."""

import sys
from contextlib import suppress

from .._boolean.ranking import Fit
from .._core.evidence import Evidence, NullTest, Validation
from .._errors import InputError
from .._runtime.devices import is_writer
from ..ode._hybrid.ensemble import fit_ensemble
from .checks import signal_of
from .conclusions import decoy_sentences, null_sentences, prediction_sentences
from .decoys import find_decoys, try_decoys
from .experiments import Experiment, untried
from .folds import make_folds
from .held_out import hold_out, plan_refits
from .nulls import FULL, null_models, null_test
from .timeline import Timeline

_NO_DECOYS = "No decoys were tried: the result holds no series from outside the circuit that every record has."


def _full_nulls(timeline: Timeline, evidence: Evidence, seed: int) -> tuple[NullTest, ...]:
    problem, unregulated = timeline.problem, null_models(timeline, evidence.checks)
    signals = {gene: signal_of(evidence.checks, problem.circuit.genes[gene]) for gene in problem.scored}
    return tuple(null_test(timeline, gene, unregulated, signal, FULL, seed) for gene, signal in signals.items())


def _experiment_sentences(fit: Fit, seed: int) -> list[str]:
    """The untried experiment about which an ensemble of ODE models disagrees most, if by more than the noise."""
    plans = untried(fit.problem)
    with suppress(InputError):  # the folds have already said why no ODE model can be fitted
        clamped = [(light, {} if lost is None else {lost: False}) for light, lost in plans]
        spreads = fit_ensemble(fit, seed).disagreement(clamped) if plans else None
        if spreads is not None and spreads.max() > 1:
            light, lost = plans[spreads.argmax()]
            experiment = Experiment(light, None if lost is None else fit.problem.circuit.genes[lost], spreads.max())
            return [
                f"ODE models that fit these data disagree most about {experiment}, by {spreads.max():.1f} times the "
                "measurement error."
            ]
    return []


def run_validation(fit: Fit, evidence: Evidence, smooth: bool, seed: int, progress: bool) -> Validation:
    folds, notes = make_folds(fit.problem)
    refit, timeline, decoy_levels = plan_refits(fit), Timeline(fit.problem), find_decoys(fit.problem)
    if folds and refit.stride > 1:
        notes.append(f"To save time, the fits without each part tried one threshold in {refit.stride}.")
    if not decoy_levels:
        notes.append(_NO_DECOYS)

    def announce(step: str) -> None:
        if progress and is_writer():
            print(step, file=sys.stderr, flush=True)

    rows = []
    for place, fold in enumerate(folds, 1):
        announce(f"Fitting without {fold.label} ({place} of {len(folds)}).")
        rows.append(hold_out(fold, refit, smooth, seed))
    announce("Running the full nulls and the decoys.")
    nulls = _full_nulls(timeline, evidence, seed)
    decoys = tuple(try_decoys(fit, timeline, decoy_levels, seed))
    experiments = []
    if smooth and any(test.signal != "flat" for test in nulls):
        announce("Comparing untried experiments with an ensemble of ODE models.")
        experiments = _experiment_sentences(fit, seed)

    conclusions = prediction_sentences(rows) + null_sentences(nulls, evidence.nulls) + decoy_sentences(decoys)
    return Validation(tuple(rows), nulls, decoys, (*conclusions, *experiments), tuple(notes), seed)
