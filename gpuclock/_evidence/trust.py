"""Whether to believe what an ensemble of ODE models predicts."""

from typing import NamedTuple

import numpy as np

from .._core import cutoffs
from .._core.circuit import Activities
from .._core.light import Light, regime_name
from ..ode._hybrid.discrepancy import hours_beyond
from ..ode._hybrid.ensemble import Ensemble, LeftOutFit
from ..ode._hybrid.outlook import Outlook
from .skill import baseline_prediction, held_out_correlations, nearest_wild_type


class Trial(NamedTuple):
    """How well a record was predicted by models fitted without it.

    Attributes:
        record: Its name.
        mutant: Whether it is a mutant's.
        skill: The mean correlation per gene, over the genes that vary by more than their noise.
        baseline: The same for repeating the most similar wild-type record.
    """

    record: str
    mutant: bool
    skill: float
    baseline: float


def _trial(ensemble: Ensemble, fold: LeftOutFit) -> Trial | None:
    """None if nothing moves in the record, so that a correlation would mean nothing."""
    data = ensemble.fitter.data
    record, own = data.records[fold.record], data.record == fold.record
    source = nearest_wild_type(record, [other for other in data.records if other is not record])
    if source is None:
        return None
    hours = data.hours_in(fold.record)[own]
    predicted = {}
    for g in np.unique(data.gene[own]):
        samples, scale = data.gene[own] == g, data.scale(fold.record, g)
        values = scale.value(scale.knee * np.sinh(np.median(fold.fitted[samples], 1)))
        predicted[data.circuit.genes[g]] = np.interp(record.times, hours[samples], values)
    scores = held_out_correlations(data, fold.record, [predicted, baseline_prediction(source, record, data.day)])
    return Trial(record.name, record.mutant, *(round(score, 3) for score in scores)) if scores else None


def trials_of(ensemble: Ensemble) -> tuple[Trial, ...]:
    return tuple(trial for fold in ensemble.folds if (trial := _trial(ensemble, fold)))


def _doubts_of_skill(trials: tuple[Trial, ...], mutant: bool) -> list[str]:
    """A mutant is vouched for only by left-out mutants, and a wild type by left-out wild types."""
    alike = [trial for trial in trials if trial.mutant == mutant]
    if not alike:
        needed = "a mutant's record" if mutant else "two wild-type records, one of them in a light cycle,"
        return [f"Such a prediction could not be tested: that takes {needed} in which some gene clearly moves."]
    behind = [trial for trial in alike if trial.skill < trial.baseline - cutoffs.MOST_LAG]
    if not behind and np.mean([trial.skill - trial.baseline for trial in alike]) <= 0:
        behind = [trial for trial in alike if trial.skill <= trial.baseline]
    doubts = [
        f"Left out of the fit, {t.record} was predicted no better than by repeating a wild type "
        f"(correlation {t.skill:.2f} against {t.baseline:.2f})."
        for t in behind
    ]
    weak = [trial for trial in alike if trial.skill < cutoffs.LEAST_CORRELATION and trial not in behind]
    return doubts + [f"Left out of the fit, {t.record} was predicted poorly (correlation {t.skill:.2f})." for t in weak]


def _doubts_of_light(ensemble: Ensemble, light: Light) -> list[str]:
    """Skill in some light cycles says little of constant conditions, or of very different cycles."""
    seen = {spell.on for e in ensemble.fitter.data.experiments for spell in e.light.spells if not spell.cyclic}
    unseen = {
        "light" if spell.on else "darkness" for spell in light.spells if not spell.cyclic and spell.on not in seen
    }
    doubts = [f"No fitted record is in constant {name}." for name in sorted(unseen)]
    for spell in [spell for spell in light.spells if spell.cyclic]:
        beyond = hours_beyond(ensemble.fitter.data, spell)
        if beyond == np.inf:
            kind = f"the skeleton {regime_name(spell)}" if spell.skeleton else f"a plain cycle of {spell.day:g} h"
            doubts.append(f"No fitted record is in {kind}.")
        elif beyond > cutoffs.MOST_HOURS_BEYOND + 1e-9:
            doubts.append(f"{regime_name(spell)} is {beyond * spell.day / 24:g} h beyond the fitted photoperiods.")
    return list(dict.fromkeys(doubts))


def _doubts_of_genotype(ensemble: Ensemble, held: Activities) -> list[str]:
    """Knockouts say little of how a clock answers to a lower dose of a gene, or to a higher one."""

    def kinds(genotype: Activities) -> set[str]:
        return {"a knock-down" if share < 1 else "an overexpression" for share in genotype.values() if share}

    seen = {kind for experiment in ensemble.fitter.data.experiments for kind in kinds(experiment.held)}
    return [f"No fitted record has {kind}." for kind in sorted(kinds(held) - seen)]


def doubts_about(
    ensemble: Ensemble, outlook: Outlook, light: Light, genes: dict[int, str], held: Activities
) -> list[str]:
    """Every reason not to believe the prediction for `genes`, in sentences."""
    doubts = [ensemble.shortfall] if ensemble.shortfall else []
    if (share := ensemble.explained) < cutoffs.LEAST_EXPLAINED:
        doubts.append(
            f"The best model explains only {max(share, 0):.0%} of the variation in the data it was fitted to."
        )
    doubts += _doubts_of_skill(trials_of(ensemble), bool(held))
    doubts += _doubts_of_light(ensemble, light) + _doubts_of_genotype(ensemble, held)
    if disputed := [name for gene, name in genes.items() if not outlook.spread[gene] <= cutoffs.MOST_SPREAD]:
        doubts.append(f"Models that fit the data equally well disagree about {', '.join(disputed)}.")
    # A slow decay and a small lasting rhythm look alike within an experiment.
    rhythmic = sum(outlook.rhythms[verdict] for verdict in ("sustained", "damped", "entrained"))
    if 1 - cutoffs.MAJORITY < rhythmic / outlook.rhythms.total() < cutoffs.MAJORITY:
        counts = ", ".join(f"{count} {verdict}" for verdict, count in outlook.rhythms.most_common())
        doubts.append(f"The models disagree about the rhythm: {counts}.")
    elif outlook.rhythms["not entrained"] > outlook.rhythms["entrained"]:
        doubts.append("The models do not follow this light cycle, so the curves would differ from one day to the next.")
    return doubts
