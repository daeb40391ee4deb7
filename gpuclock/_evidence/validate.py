"""The slow tests of a fit, and their conclusions: predictions of left-out data, and decoys.

A *decoy* is a measured gene from outside the circuit, tried in the place of one of its regulators.
"""

import sys
from collections.abc import Iterator, Sequence

import numpy as np

from .._boolean.problem import Problem
from .._boolean.ranking import Fit
from .._core import cutoffs
from .._core.evidence import Decoy, Evidence, HeldOut, NullTest, Validation
from .._core.wording import listed, plural
from .._errors import InputError
from .._runtime.devices import is_writer
from ..ode._hybrid.ensemble import fit_ensemble
from .confidence import Experiment, untried
from .held_out import hold_out, make_folds, plan_refits
from .level_fit import LevelFits

_FEWEST_VALUES = 4


_NO_DECOYS = "No decoys were tried: the result holds no series from outside the circuit that every record has."


def find_decoys(problem: Problem) -> list[str]:
    """The other series that every record has, and that are not constant."""

    def is_usable(series: np.ndarray) -> bool:
        seen = series[np.isfinite(series)]
        return seen.size >= _FEWEST_VALUES and np.ptp(seen) > 0

    records = problem.records
    return [
        name for name in records[0].others if all(is_usable(each.others.get(name, np.empty(0))) for each in records)
    ]


def _try_decoys(fit: Fit, decoys: Sequence[str], seed: int) -> Iterator[Decoy]:
    """Each decoy in the place of each edge of the model described, with the gene's levels fitted again."""
    circuit, model = fit.problem.circuit, fit.ranking.described
    levels = LevelFits(fit.problem, model, seed, decoys)
    wanted = [
        (fits, place, name)
        for fits in levels.genes.values()
        for place in range(fits.space.size)
        if fits.space.has(fits.space.of_model(model.gates), place)
        for name in decoys
    ]
    levels.try_stand_ins(wanted)
    for fits, place, name in wanted:
        edge, own, rivals = (
            circuit.edges[fits.space.edges[place]],
            fits.with_state(place, 0, 1),
            levels.stand_ins(fits, place, name),
        )
        costs = (round(min(map(fits.unexplained, each.values())), 4) for each in (rivals, own))
        yield Decoy(name, edge.source, edge.target, *costs, as_good=fits.support(own, rivals) < cutoffs.DECIDED)


def _comparison(model: str, own: Sequence[float], baseline: Sequence[float], figures: str) -> str:
    """A win needs both the better mean and most of the tests. `figures` goes on from the word "baseline"."""
    lead = np.subtract(own, baseline)
    wins = lead.mean() > cutoffs.LEAST_LEAD and np.mean(lead > 0) > cutoffs.LEAST_SHARE_WON
    loses = lead.mean() < -cutoffs.LEAST_LEAD
    outcome = "beats" if wins else "LOSES to" if loses else "does not clearly beat"
    tests = f"It wins {np.sum(lead > 0)} of {plural(lead.size, 'test')}."
    advice = "" if wins else " Do not rely on its predictions."
    return f"The {model} model {outcome} the baseline{figures}. {tests}{advice}"


def prediction_sentences(rows: Sequence[HeldOut]) -> list[str]:
    boolean = [(row.boolean.agreement, row.baseline.agreement) for row in rows if row.boolean and row.baseline]
    smooth = [(row.smooth.correlation, row.baseline.correlation) for row in rows if row.smooth and row.baseline]
    if not boolean:
        return ["No prediction could be scored beside the baseline, so it is not known whether the model predicts."]
    own, baseline = zip(*boolean, strict=True)
    figures = (
        ", which only repeats other wild-type data. On data left out of the fit it calls ON and OFF right "
        f"{np.mean(own):.0%} of the time, against {np.mean(baseline):.0%}"
    )
    sentences = [_comparison("Boolean", own, baseline, figures)]
    if moving := [pair for pair in smooth if any(pair)]:  # where no gene moves, both correlations are 0
        own, baseline = zip(*moving, strict=True)
        means = f"{np.mean(own):.2f}, against {np.mean(baseline):.2f}"
        figures = f": its mean correlation with the data left out is {means}"
        sentences.append(_comparison("ODE", own, baseline, figures))
    elif smooth:
        sentences.append("The ODE model could not be tested, because no gene moves in the data left out.")
    return sentences


def _null_sentence(nulls: Sequence[NullTest]) -> str:
    if beating := [test.gene for test in nulls if test.beats_null]:
        return f"Mutants show that the regulators of {listed(beating)} matter, beyond a shared rhythm or a batch."
    return "No mutant shows that a gene's regulators matter, beyond a shared rhythm or a batch."


def _decoy_sentences(decoys: Sequence[Decoy]) -> list[str]:
    if not decoys:
        return []
    edges = list(dict.fromkeys(f"{decoy.source} -> {decoy.target}" for decoy in decoys))
    matched = {f"{decoy.source} -> {decoy.target}" for decoy in decoys if decoy.as_good}
    singled_out = [edge for edge in edges if edge not in matched]
    names = listed(dict.fromkeys(decoy.decoy for decoy in decoys), most=12)
    if not matched:
        return [f"Every regulator does better than the decoys ({names}) do in its place."]
    others = f" Only {listed(singled_out)} beat{'s' * (len(singled_out) == 1)} them all." if singled_out else ""
    return [f"On {len(matched)} of {len(edges)} edges, a decoy ({names}) does as well as the regulator.{others}"]


def _experiment_sentences(fit: Fit, seed: int) -> list[str]:
    """The untried experiment about which an ensemble of ODE models disagrees most, if by more than the noise."""
    plans = untried(fit.problem)
    if not plans:
        return []
    try:
        ensemble = fit_ensemble(fit, seed)
    except InputError:  # the folds have already said why no ODE model can be fitted
        return []
    if ensemble.shortfall:
        return [f"No untried experiment is singled out by the ODE models. {ensemble.shortfall}"]
    spreads = ensemble.disagreement([(light, {} if lost is None else {lost: 0.0}) for light, lost in plans])
    light, lost = plans[spreads.argmax()]
    experiment = Experiment(light, None if lost is None else fit.problem.circuit.genes[lost], spreads.max())
    how_much = f"by {spreads.max():.1f} times the measurement error"
    sentence = f"ODE models that fit these data disagree most about {experiment}, {how_much}."
    return [sentence] if spreads.max() > 1 else []


def run_validation(fit: Fit, evidence: Evidence, smooth: bool, seed: int, progress: bool) -> Validation:
    folds, notes = make_folds(fit.problem)
    refit, nulls = plan_refits(fit), evidence.nulls
    names = (
        find_decoys(fit.problem) if any(record.scale_as or not record.mutant for record in fit.problem.records) else []
    )
    if folds and refit.stride > 1:
        notes.append(f"To save time, the fits without each part tried one threshold in {refit.stride}.")
    if not names:
        notes.append(_NO_DECOYS)

    def announce(step: str) -> None:
        if progress and is_writer():
            print(step, file=sys.stderr, flush=True)

    rows = []
    for place, fold in enumerate(folds, 1):
        announce(f"Fitting without {fold.label} ({place} of {len(folds)}).")
        rows.append(hold_out(fold, refit, smooth, seed))
    decoys = ()
    if names:
        announce("Trying the decoys.")
        decoys = tuple(_try_decoys(fit, names, seed))
    experiments = []
    if smooth and any(test.signal != "flat" for test in nulls):
        announce("Comparing untried experiments with an ensemble of ODE models.")
        experiments = _experiment_sentences(fit, seed)

    conclusions = [*prediction_sentences(rows), _null_sentence(nulls), *_decoy_sentences(decoys)]
    return Validation(tuple(rows), nulls, decoys, (*conclusions, *experiments), tuple(notes), seed)
