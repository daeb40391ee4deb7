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

from .._errors import InputError
from .._model.circuit import Parameters, wiring_of
from .._model.ranking import Configuration
from .._problem.fit import Fit
from .descent import Fitter, Members, Stage, joined
from .logic import from_settings, setting_of
from .measurements import Measurements

STEPS = 400
MAX_PARAMETERS = 600
OPEN, CLOSED = Stage(pull=1.0, days=1), Stage(pull=0.0, days=7)
_GUIDED = {OPEN: 5, Stage(0.4, 2): 4, Stage(0.15, 3, switches=1): 4}
_FREE = {Stage(0.05, 4, switches=1): 4, Stage(0.0, 4, switches=1): 5, CLOSED: 12, CLOSED._replace(switches=2): 6}
"""How many Levenberg-Marquardt steps each stage takes at the usual effort."""
_SCATTER = 0.35  # of the prior's width
_MOST_SETTINGS, _FINALISTS = 32, 4  # of one gene's gates
_REVISED_STARTS = 12
_LOYALTY = 3.0  # in log posterior: what a gene's logic must gain to displace that of the Boolean leader


def fitter_for(fit: Fit) -> Fitter:
    problem = fit.problem
    if not problem.circuit.edges:
        raise InputError(f"{problem.circuit.name} has no edge, so there is no ODE model to fit. Add regulation to it.")
    data = Measurements(problem.circuit, problem.records, problem.settings.period)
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


def _stages(plan: dict[Stage, int], steps: int) -> list[Stage]:
    return [stage for stage, count in plan.items() for _ in range(math.ceil(count * steps / STEPS))]


def _open_misfits(
    fitter: Fitter, settings: Sequence[Sequence[str]], steps: int, rng: np.random.Generator
) -> np.ndarray:
    """How well each gene is fitted from its measured regulators, [member, gene], for `settings[member][gene]`."""
    gates = [from_settings(fitter.wiring, chosen) for chosen in settings]
    starts = [fitter.prior.scattered(fitter.prior.centre(each), _SCATTER / 2, rng) for each in gates]
    members = fitter.descend(fitter.members(gates, starts), _stages({OPEN: 7}, steps))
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


def logic_by_rates(fit: Fit, fitter: Fitter, count: int, steps: int, rng: np.random.Generator) -> list[str]:
    """`count` configurations, drawn gene by gene by how well they explain production. The first is the best.

    Every gene tries its own settings side by side in the same members; then its best few are tried again.
    """
    options = _settings_to_try(fit, fitter, leaders(fit, 1)[0].gates)
    if max(map(len, options)) == 1:
        return []
    scores = [dict.fromkeys(settings, np.inf) for settings in options]
    loyal = [settings[0] for settings in options]
    for members in (max(map(len, options)), 4 * _FINALISTS):
        shuffled = [rng.permutation(np.resize(settings, members)).tolist() for settings in options]
        tried = list(zip(*shuffled, strict=True))
        for chosen, misfits in zip(tried, _open_misfits(fitter, tried, steps, rng), strict=True):
            for gene, setting in enumerate(chosen):
                scores[gene][setting] = min(scores[gene][setting], misfits[gene] - _LOYALTY * (setting == loyal[gene]))
        options = [sorted(score, key=score.__getitem__)[:_FINALISTS] for score in scores]
    draws = []
    for score, settings in zip(scores, options, strict=True):
        behind = np.array([score[setting] - score[settings[0]] for setting in settings])
        chances = np.exp(-behind / (_LOYALTY + 0.03 * abs(score[settings[0]])))
        draws.append([settings[0], *rng.choice(settings, count - 1, p=chances / chances.sum()).tolist()])
    return [from_settings(fitter.wiring, chosen) for chosen in zip(*draws, strict=True)]


def boolean_starts(fitter: Fitter, boolean: Parameters, count: int, rng: np.random.Generator) -> Members:
    """The imitation of a Boolean fit, then in turn scattered copies of the prior's centre and of it."""
    imitation, centre = fitter.prior.imitating(fitter.data.circuit, boolean), fitter.prior.centre(boolean.gates)
    starts = [fitter.prior.scattered(centre if i % 2 else imitation, _SCATTER * (i > 1), rng) for i in range(count)]
    return fitter.members([boolean.gates] * count, starts)


def plain_starts(fitter: Fitter, configurations: Sequence[str], rng: np.random.Generator) -> Members:
    centres = [fitter.prior.centre(gates) for gates in configurations]
    starts = [fitter.prior.scattered(centre, _SCATTER * (i > 0), rng) for i, centre in enumerate(centres)]
    return fitter.members(configurations, starts)


class Fitted(NamedTuple):
    members: Members  # with their losses after full entrainment
    groups: np.ndarray  # [member]: which group of starts each came from


def fit_groups(fitter: Fitter, groups: Sequence[Members], steps: int = STEPS) -> Fitted:
    """Fit groups of starts as one batch. The worse half of each group is dropped once the guided stages are over."""
    labels = np.repeat(np.arange(len(groups)), [len(group.gates) for group in groups])
    members = fitter.descend(joined(groups), _stages(_GUIDED, steps))
    kept = []
    for label in range(len(groups)):
        own = np.flatnonzero(labels == label)
        kept += own[np.argsort(members.losses[own], kind="stable")[: max(math.ceil(own.size / 2), 2)]].tolist()
    members = fitter.descend(members.take(kept), _stages(_FREE, steps))
    return Fitted(fitter.scored(members), labels[kept])


def fit_leaders(
    fit: Fit,
    fitter: Fitter,
    chosen: Sequence[Parameters],
    starts: int,
    rng: np.random.Generator,
    steps: int = STEPS,
    revise: bool = True,
) -> Fitted:
    """A group of starts for each Boolean fit. With `revise`, a last group has the logic that the rates favour."""
    groups = [boolean_starts(fitter, boolean, starts, rng) for boolean in chosen]
    if revise and steps and (favoured := logic_by_rates(fit, fitter, _REVISED_STARTS, steps, rng)):
        groups.append(plain_starts(fitter, favoured, rng))
    fitted = fit_groups(fitter, groups, steps)
    if not np.isfinite(fitted.members.losses).any():
        raise InputError("No ODE model could be fitted to these records. Check them for extreme values with `inspect`.")
    return fitted


def work_of(starts: int, steps: int = STEPS, revise: bool = True) -> int:
    """About how many steps of single members `fit_leaders` takes, for a progress bar."""
    screening = revise * (_MOST_SETTINGS + 4 * _FINALISTS) * len(_stages({OPEN: 7}, steps))
    starts += revise * _REVISED_STARTS
    return screening + starts * len(_stages(_GUIDED, steps)) + math.ceil(starts / 2) * len(_stages(_FREE, steps))
