"""From Boolean configurations to fitted smooth models.

A free-running oscillator's loss is full of local minima, because a wrong period turns into a wrong phase. So the
regulators are read from the data at first, which leaves each gene a small problem of its own, and from the model
only by degrees. That first phase also shows which logic suits each gene: a Boolean fit cannot tell a quick
repression from a slow activation, but the rate at which a gene is made can.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._boolean.ranking import Configuration, Fit
from ..._core.circuit import Parameters, wiring_of
from ..._core.wiring import Wiring
from ..._errors import InputError
from .descent import SETTLED, Fitter, Members, Stage, Stages, joined
from .kernel import from_settings, setting_of
from .measurements import MAX_DAYS, Measurements
from .priors import CERTAIN

STEPS = 400
MAX_PARAMETERS = 600
FINENESS = 4  # how many times shorter than usual the steps are where the model must match its reactions
OPEN, CLOSED = Stage(pull=1.0, days=1), Stage(pull=0.0, days=14)
_LIGHTLY_GUIDED = Stage(0.2, 3, switches=1)
_GUIDED = {OPEN: 2, Stage(1.0, 1, 1): 2, Stage(0.4, 2, 1): 5, _LIGHTLY_GUIDED: 9}
_FREE = {Stage(0.1, 3, 1): 4, Stage(0.04, 4, 1): 4, Stage(0.0, 4, 1): 3, Stage(0.0, 7): 5, Stage(0.0, 14, 2): 6}
_POLISHES = (
    {Stage(0.0, 3): 2, Stage(0.0, 7): 2, Stage(0.0, 24): 7},
    {Stage(0.0, 5): 3, Stage(0.0, 10): 3, SETTLED: 3},
    {SETTLED: 6},
)
"""How many Levenberg-Marquardt steps each stage takes at the usual effort."""
_LOST_FIT = 1.05  # polishing that multiplies the loss by more than this is tried another way
_SCATTER = 0.35  # of the prior's width
_MOST_SETTINGS, _FINALISTS = 32, 4  # of one gene's gates
_FINAL_TRIES = 3
_MOST_RIVALS, _CLOSE = 8, 3.0  # a rival setting has at most this many times the misfit of the best
_TRIAL_STARTS, _MOST_ROUNDS = 2, 4  # in changing the logic
_HOPELESS = 1.15  # a change that multiplies the loss by this is not tried again
_FINISHED = 8  # of the fits made in changing the logic
_LOYALTY = 3.0  # in log posterior: what a gene's logic must gain to displace that of the Boolean leader


def fitter_for(fit: Fit) -> Fitter:
    problem = fit.problem
    if not problem.circuit.edges:
        raise InputError(f"{problem.circuit.name} has no edge, so there is no ODE model to fit. Add regulation to it.")
    data = Measurements(problem.circuit, problem.records, problem.settings.period)
    for record, scenario in zip(data.records, data.experiments, strict=True):
        if (hours := record.times[-1] - scenario.origin) > MAX_DAYS * data.day:
            raise InputError(
                f"{record.name} runs for {hours:g} h, and an ODE model is fitted to at most "
                f"{MAX_DAYS * data.day:g} h of a record. Fit again with a --window."
            )
    fitter = Fitter(wiring_of(problem.circuit), data)
    if (count := fitter.prior.free.size) > MAX_PARAMETERS:
        raise InputError(
            f"The ODE model of {problem.circuit.name} would have {count} parameters, and the limit is "
            f"{MAX_PARAMETERS}: about 25 genes. Fit a part of the circuit."
        )
    return fitter


def leaders(fit: Fit, count: int) -> list[Configuration]:
    """The leading viable clocks; or, if there is none, the leading configurations."""
    return list((fit.ranking.clocks or fit.ranking.configurations)[:count])


def stages_of(plan: Stages, steps: int) -> Stages:
    """The plan when the effort is `steps` instead of the usual."""
    return {stage: math.ceil(count * steps / STEPS) for stage, count in plan.items()}


def steps_in(plan: Stages, steps: int) -> int:
    return sum(stages_of(plan, steps).values())


def _open_misfits(
    fitter: Fitter, settings: Sequence[Sequence[str]], steps: int, rng: np.random.Generator
) -> np.ndarray:
    """How well each gene is fitted from its measured regulators, [member, gene], for `settings[member][gene]`."""
    gates = [from_settings(fitter.wiring, chosen) for chosen in settings]
    starts = [fitter.prior.scattered(fitter.prior.centre(each), _SCATTER / 2, rng) for each in gates]
    members = fitter.descend(fitter.members(gates, starts), stages_of({OPEN: 7}, steps))
    return fitter.misfit_by_gene(members, OPEN)


def _settings_to_try(fit: Fit, fitter: Fitter, leader: str) -> list[list[str]]:
    """By gene, the values that its gates may take: the leader's first, and then in the order of the ranking."""
    wiring, options = fitter.wiring, []
    for gene in range(len(wiring.rules)):
        ranked = [setting_of(wiring, gene, gates) for gates in [leader, *(c.gates for c in fit.ranking)]]
        pattern = fit.problem.settings.gates
        if wiring.rules[gene].edges and wiring.count_settings(gene, pattern) <= _MOST_SETTINGS:
            ranked += ["".join(map(str, setting)) for setting in wiring.settings(gene, pattern)]
        options.append(list(dict.fromkeys(ranked))[:_MOST_SETTINGS])
    return options


class Shortlist(NamedTuple):
    """The settings of each gene's gates that explain its production well."""

    best: str  # the configuration with every gene's best
    settings: list[tuple[int, str]]  # (gene, setting): those best, and their closest rivals


def logic_by_rates(fit: Fit, fitter: Fitter, steps: int, rng: np.random.Generator) -> Shortlist | None:
    """None if the logic is fixed.

    Every gene tries its own settings side by side in the same members; then its best few are tried again.
    """
    options = _settings_to_try(fit, fitter, leaders(fit, 1)[0].gates)
    if max(map(len, options)) == 1:
        return None
    scores = [dict.fromkeys(settings, np.inf) for settings in options]
    loyal = [settings[0] for settings in options]
    for repeats in (1, _FINAL_TRIES):
        members = repeats * max(map(len, options))
        shuffled = [rng.permutation(np.resize(settings, members)).tolist() for settings in options]
        tried = list(zip(*shuffled, strict=True))
        for chosen, misfits in zip(tried, _open_misfits(fitter, tried, steps, rng), strict=True):
            for gene, setting in enumerate(chosen):
                charged = misfits[gene] + _LOYALTY * (setting != loyal[gene])
                scores[gene][setting] = min(scores[gene][setting], charged)
        options = [sorted(score, key=score.__getitem__)[:_FINALISTS] for score in scores]
    best, rivals = [settings[0] for settings in options], []
    for gene, score in enumerate(scores):
        for setting in dict.fromkeys([loyal[gene], *options[gene]]):
            # The Boolean fit judges by other evidence, so its choice is always given a full trial.
            ratio = 0 if setting == loyal[gene] else score[setting] / max(score[best[gene]], _LOYALTY)
            if setting != best[gene] and ratio < _CLOSE:
                rivals.append((ratio, gene, setting))
    closest = [(gene, setting) for _, gene, setting in sorted(rivals)[:_MOST_RIVALS]]
    return Shortlist(from_settings(fitter.wiring, best), [*enumerate(best), *closest])


def boolean_starts(fitter: Fitter, boolean: Parameters, count: int, rng: np.random.Generator) -> Members:
    """The imitation of a Boolean fit, then in turn scattered copies of the prior's centre and of it."""
    imitation, centre = fitter.prior.imitating(fitter.data.circuit, boolean), fitter.prior.centre(boolean.gates)
    starts = [fitter.prior.scattered(centre if i % 2 else imitation, _SCATTER * (i > 1), rng) for i in range(count)]
    return fitter.members([boolean.gates] * count, starts)


def plain_starts(fitter: Fitter, configurations: Sequence[str], rng: np.random.Generator) -> Members:
    """A start near the centre of the prior for each configuration."""
    starts = [fitter.prior.scattered(fitter.prior.centre(gates), _SCATTER, rng) for gates in configurations]
    return fitter.members(configurations, starts)


class Fitted(NamedTuple):
    members: Members
    groups: np.ndarray  # [member]: which group of starts each came from

    def only(self, group: int) -> "Fitted":
        """One group, as group 0."""
        own = np.flatnonzero(self.groups == group)
        return Fitted(self.members.take(own), np.zeros(own.size, int))


def _guided(fitter: Fitter, groups: Sequence[Members], steps: int) -> Fitted:
    """The better half of each group, after the stages that the data guide."""
    labels = np.repeat(np.arange(len(groups)), [len(group.gates) for group in groups])
    members, kept = fitter.descend(joined(groups), stages_of(_GUIDED, steps)), []
    for label in range(len(groups)):
        own = np.flatnonzero(labels == label)
        kept += own[np.argsort(members.losses[own], kind="stable")[: max(math.ceil(own.size / 2), 2)]].tolist()
    return Fitted(members.take(kept), labels[kept])


def _finished(fitter: Fitter, guided: Fitted, steps: int) -> Fitted:
    """Take the data's guidance away.

    Guidance hides whether a photoperiod began only with its record, so the best of each group also goes on as if
    it had.
    """
    members, labels = guided
    if fitter.data.has_other_cycles:
        best = [min(np.flatnonzero(labels == label), key=members.losses.__getitem__) for label in np.unique(labels)]
        copies = members.take(best)
        copies.parameters[fitter.prior.rows["switched"].start] = CERTAIN
        members, labels = joined([members, copies]), np.append(labels, labels[best])
    return Fitted(fitter.scored(fitter.descend(members, stages_of(_FREE, steps))), labels)


def fit_groups(fitter: Fitter, groups: Sequence[Members], steps: int = STEPS) -> Fitted:
    """Fit groups of starts as one batch. The losses are those after full entrainment."""
    return _finished(fitter, _guided(fitter, groups, steps), steps)


def polished(fine: Fitter, members: Members, steps: int) -> Members:
    """The members, adjusted by a fitter that takes short steps, to suit an accurate solver.

    Half-hour steps put the period out by minutes, or by over an hour if a switch is steep, and a clock that light holds
    weakly turns that into hours of phase. So the run-in is short at first. Any one schedule can lose such a clock's
    fit, and then the next is tried.
    """
    first, *others = (stages_of(plan, steps) for plan in _POLISHES)
    best = fine.scored(fine.descend(members, first))
    for stages in others:
        lost = np.flatnonzero(best.losses > _LOST_FIT * members.losses)
        if not (lost.size and steps):
            break
        retried = fine.scored(fine.descend(members.take(lost), stages))
        improved = np.flatnonzero(retried.losses < best.losses[lost])
        kept = np.arange(best.losses.size)
        kept[lost[improved]] = kept.size + improved
        best = joined([best, retried]).take(kept)
    return best


def _changed(wiring: Wiring, gates: str, moves: Sequence[tuple[int, str]]) -> str:
    """The configuration with other settings for some genes. Of two for one gene, the later holds."""
    settings = {gene: setting_of(wiring, gene, gates) for gene in range(len(wiring.rules))} | dict(moves)
    return from_settings(wiring, list(settings.values()))


def _climb(fitter: Fitter, fits: Members, shortlist: Shortlist, steps: int, rng: np.random.Generator) -> Members:
    """Change the best logic one gene at a time, for as long as that helps. Returns the best fits made on the way.

    Logic is compared after the guided stages, whose loss depends little on the start. Each change starts afresh,
    because the other genes of a fit have bent to make up for its wrong logic.
    """
    best, moves, extra = shortlist.best, shortlist.settings, [shortlist.best]
    earlier = len(fits.gates)
    for _ in range(_MOST_ROUNDS):
        neighbours = {move: _changed(fitter.wiring, best, [move]) for move in moves}
        untried = [
            gates for gates in dict.fromkeys([*extra, *neighbours.values()]) if gates not in fits.gates[earlier:]
        ]
        if untried:
            groups = [plain_starts(fitter, [gates] * _TRIAL_STARTS, rng) for gates in untried]
            fits = joined([fits, _guided(fitter, groups, steps).members])
        losses = {gates: fits.losses[np.array(fits.gates) == gates].min() for gates in fits.gates}
        if (leader := min(losses, key=losses.__getitem__)) == best:
            break
        moves = [move for move in moves if losses[neighbours[move]] < _HOPELESS * losses[best]]
        helpful = [move for move in moves if losses[neighbours[move]] < losses[best]]
        extra = [_changed(fitter.wiring, best, sorted(helpful, key=lambda move: -losses[neighbours[move]]))]
        best = leader
    return fits.take(earlier + np.argsort(fits.losses[earlier:], kind="stable")[:_FINISHED])


def fit_leaders(
    fit: Fit,
    fitter: Fitter,
    chosen: Sequence[Parameters],
    starts: int,
    rng: np.random.Generator,
    steps: int = STEPS,
    revise: bool = True,
) -> Fitted:
    """A group of starts for each Boolean fit. With `revise`, a last group has whatever logic the data favour."""
    members, labels = _guided(fitter, [boolean_starts(fitter, boolean, starts, rng) for boolean in chosen], steps)
    if revise and steps and (shortlist := logic_by_rates(fit, fitter, steps, rng)):
        members = joined([members, _climb(fitter, members, shortlist, steps, rng)])
        labels = np.pad(labels, (0, len(members.gates) - labels.size), constant_values=len(chosen))
    fitted = _finished(fitter, Fitted(fitter.sandwich_weighted(members, _LIGHTLY_GUIDED), labels), steps)
    if not np.isfinite(fitted.members.losses).any():
        raise InputError("No ODE model could be fitted to these records. Check them for extreme values with `inspect`.")
    return fitted


def work_of(starts: int, steps: int = STEPS, revise: bool = True) -> int:
    """About how many steps of single members `fit_leaders` takes, for a progress bar."""
    screening = revise * (_MOST_SETTINGS // 2 + _FINAL_TRIES * _FINALISTS) * steps_in({OPEN: 7}, steps)
    guided = starts + revise * 2 * _TRIAL_STARTS * _MOST_RIVALS
    finished = math.ceil(starts / 2) + revise * _FINISHED
    return screening + guided * steps_in(_GUIDED, steps) + finished * steps_in(_FREE, steps)
