"""The hybrid step: from a Boolean fit to ODE models fitted to the continuous data."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from .._boolean.problem import Problem
from .._boolean.ranking import Configuration
from .._core import cutoffs
from .._core.arguments import check_flags, checked_seed
from .._core.circuit import Circuit, Parameters, check_pattern
from .._core.light import Light, standard_cycle
from .._core.rhythm import Rhythm, entrainment, judge
from .._errors import DataWarning, InputError
from .._files import PathLike
from .._runtime.progress import progress_bar
from .._runtime.threads import compiling_ahead
from .._verbs.result import Result, fit_of, load_result
from ._hybrid.consensus import consensus_work, drawn_to_consensus
from ._hybrid.descent import Fitter, Members
from ._hybrid.ensemble import explained, in_units, run_members, transformed
from ._hybrid.protocol import STEPS_PER_DAY, Scenario
from ._hybrid.reactions import as_reactions, first_scenario
from ._hybrid.search import FINENESS, STEPS, Fitted, fit_leaders, fitter_for, leaders, polished, work_of
from ._model import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_STARTS = 4096
_CHECK_DAYS = 30
_VIABLE_ALLOWANCE = 1.05  # a viable start is preferred to one that is not, unless its loss is this many times larger
_REVISION_GAIN = 0.99  # other logic must bring the loss down to this share


@dataclass(frozen=True, eq=False)
class Refined:
    """A configuration as a fitted ODE model.

    Attributes:
        configuration: The Boolean fit that it came from.
        model: It starts at dawn, entrained to 12:12. `observe` gives levels in the units of the first wild-type
            record, as prepared: logarithms if it was logged.
        loss: A robust root mean square error, as a share of the genes' range, with a charge for unlikely constants
            and for straying from what most good fits predict.
        r_squared: The share of the variation within records that the model explains.
        period: Of the free run, in hours; None unless the rhythm is sustained.
        entrains: Whether it follows 12:12.
        viable: Whether the period is within 20% of the bound, every regulated gene swings, and it entrains if any
            record has a light cycle.
        gates: The model's logic: that of `configuration`, unless the data clearly favour another.
        rhythm: The verdict on the free run, with the period of a damped rhythm too.
        consensus: Experiments that were not run, but for which it was fitted to an ensemble's answers as well as to
            the data. That it agrees with `predict` there is no evidence.
    """

    configuration: Parameters
    model: Model
    loss: float
    r_squared: float
    period: float | None
    entrains: bool
    viable: bool
    gates: str
    rhythm: Rhythm
    _problem: Problem = field(repr=False)
    _curves: list[tuple[np.ndarray, np.ndarray]] = field(repr=False)
    consensus: tuple[str, ...] = ()

    def plot(self) -> "Figure":
        """The data, the Boolean model and the ODE model together."""
        from .._report.smooth_plots import Curves, refined_plot

        curves = [Curves(*pair) for pair in self._curves]
        return refined_plot(self._problem, self.configuration, curves, f"{self.model.name}: the ODE model and the data")


class _Behaviour(NamedTuple):
    rhythm: Rhythm
    entrains: bool
    viable: bool


def _in_words(circuit: Circuit, experiment: Scenario) -> str:
    genotype = " and ".join(f"{circuit.genes[gene]} knockout" for gene in experiment.held)
    return f"{genotype or 'wild type'} in {experiment.light}"


class _Assessor:
    """Runs fitted starts, in short steps, through 12:12, the free run and every record."""

    def __init__(self, problem: Problem, fitter: Fitter, members: Members) -> None:
        self.problem, self.fitter, self.members = problem, fitter, members
        data = fitter.data
        checks = [
            data.new_experiment(light, {}) for light in (standard_cycle(data.day), Light.parse(data.circuit.free_run))
        ]
        hours = max(_CHECK_DAYS * data.day, data.step.max() * data.day / STEPS_PER_DAY)
        self.runs = run_members(fitter, members, [*checks, *data.experiments[: len(data.records)]], hours, FINENESS)
        self.behaviours = [self._behaviour(member) for member in range(len(members.gates))]
        self.explained = explained(fitter, members)
        # The loss counts errors in tolerances. This turns it into a share of the range of a sine-like series.
        share = data.usual_error.sum() / max(2 * math.sqrt(2) * data.swing.sum(), 1e-9)
        measurements = (data.weights.sum(0) * data.is_measured) @ members.sample_weights
        self.losses = share * np.sqrt(2 * members.losses / measurements)

    def _behaviour(self, member: int) -> _Behaviour:
        rules, bound = self.fitter.wiring.rules, self.problem.settings.period
        regulated = [gene for gene in self.problem.wiring.predicted if rules[gene].edges]
        cycling, free = (self.runs.levels[:, regulated, experiment, member] for experiment in (0, 1))
        rhythm = judge(self.runs.hours, free)
        swing = np.ptp(cycling[-STEPS_PER_DAY:], axis=0).max(initial=0)
        follows = entrainment(self.runs.hours, cycling, self.fitter.data.day) == "entrained"
        entrains = bool(follows and swing > cutoffs.LEAST_SMOOTH_SWING)
        circadian = rhythm.verdict == "sustained" and abs(rhythm.period - bound) <= cutoffs.PERIOD_TOLERANCE * bound
        swings = (np.ptp(free[-2 * STEPS_PER_DAY :], axis=0) > cutoffs.LEAST_SMOOTH_SWING).all()
        return _Behaviour(rhythm, entrains, bool(circadian and swings and (entrains or not self.problem.days)))

    def best_of(self, members: np.ndarray) -> int:
        allowances = [1 if self.behaviours[member].viable else _VIABLE_ALLOWANCE for member in members]
        return int(members[np.argmin(self.losses[members] * allowances)])

    def refined(self, configuration: Parameters, member: int) -> Refined:
        fitter, data, own = self.fitter, self.fitter.data, self.members.take([member])
        experiment = 0 if first_scenario(data).light.days else 1  # of the checks
        state = jax.tree.map(lambda level: level[:, experiment, member], self.runs.start)
        curves = []
        for r, record in enumerate(data.records):
            times = data.experiments[r].origin + self.runs.hours
            inside = (times >= record.times[0]) & (times <= record.times[-1])
            levels = transformed(fitter, own, self.runs.levels[inside, :, 2 + r, member, None], r)
            curves.append((times[inside], in_units(fitter, levels[..., 0], r)))
        rhythm, entrains, viable = self.behaviours[member]
        return Refined(
            configuration=configuration,
            model=as_reactions(fitter, own.gates[0], own.parameters[:, 0], state),
            loss=float(self.losses[member]),
            r_squared=float(self.explained[member]),
            period=round(rhythm.period, 2) if rhythm.verdict == "sustained" else None,
            entrains=entrains,
            viable=viable,
            gates=own.gates[0],
            rhythm=rhythm,
            _problem=self.problem,
            _curves=curves,
            consensus=tuple(_in_words(data.circuit, made_up) for made_up in data.experiments[len(data.records) :]),
        )


def chosen_configurations(result: Result, wanted: int | Sequence[str | Configuration]) -> list[Parameters]:
    """What `refine` starts from."""
    if isinstance(wanted, Integral):
        chosen: list[Parameters] = [*leaders(fit_of(result), max(int(wanted), 0))]
    else:
        named: Sequence[Any] = wanted if isinstance(wanted, list | tuple) else [wanted]
        if not all(isinstance(each, str | Parameters) for each in named):
            raise InputError(f"Give a number of configurations, or a list of their gates as text, not {wanted!r}.")
        chosen = [result[each].clock or result[each] if isinstance(each, str) else each for each in named]
    if not chosen:
        raise InputError("There is nothing to refine. Ask for at least one configuration.")
    for configuration in chosen:
        check_pattern(result.model, configuration.gates)
    return chosen


def _check_effort(configurations: int, starts: int, steps: int) -> None:
    if not (isinstance(starts, Integral) and isinstance(steps, Integral) and 1 <= starts <= 1024 and steps >= 0):
        raise InputError("Refining needs from 1 to 1,024 starts, and steps that are not negative, as whole numbers.")
    if configurations * starts > MAX_STARTS:
        raise InputError(
            f"At most {MAX_STARTS:,} starts can be refined at once. Ask for fewer, or fewer configurations."
        )


def _differences(gates: str, other: str) -> int:
    return sum(a != b for a, b in zip(gates, other, strict=True))


def _models(
    problem: Problem, fitter: Fitter, fits: Fitted, chosen: Sequence[Parameters], steps: int, revise: bool
) -> list[Refined]:
    """For each Boolean fit, the best of its group; with `revise`, one gives way to clearly better logic."""
    fine, gates = fitter.with_data(fitter.data, FINENESS), np.array(fits.members.gates)
    with compiling_ahead([lambda: fine.fitted(fits.members.take([0]))]):
        assessor = _Assessor(problem, fitter, fits.members)
    picks = [
        assessor.best_of(np.flatnonzero((fits.groups == i) | (revise & (gates == c.gates))))
        for i, c in enumerate(chosen)
    ]
    best = assessor.best_of(np.arange(gates.size))
    if revise and assessor.losses[best] < _REVISION_GAIN * assessor.losses[picks].min():
        picks[int(np.argmin([_differences(c.gates, gates[best]) for c in chosen]))] = best
    assessor = _Assessor(problem, fine, polished(fine, fits.members.take(picks), steps))
    return list(map(assessor.refined, chosen, range(len(chosen))))


def refine(
    result: Result | PathLike,
    configurations: int | Sequence[str | Configuration] = 5,
    *,
    starts: int = 8,
    steps: int = STEPS,
    consensus: bool = True,
    seed: int = 0,
    progress: bool = True,
) -> list[Refined]:
    """Turn Boolean fits into smooth models, fit those to the continuous data, and rank them by that loss.

    Given a number of configurations, it also tries the logic that best explains how fast each gene is made. If that
    fits clearly better than the most similar of them, it takes that one's place: see `Refined.gates`.

    Args:
        result: From `fit`, or the path of a saved one.
        configurations: How many of the leading viable clocks to refine; or a list of gates or configurations,
            each of which then keeps its logic and is fitted on its own.
        starts: Per configuration. The first imitates the Boolean fit, and the others are scattered.
        steps: The length of the descent. Ten of them buy one Levenberg-Marquardt step.
        consensus: Draw each model towards what most good fits predict for other photoperiods and for knockouts.
            False fits the data alone.
        seed: Of the scatter.
        progress: Show progress on standard error.

    Returns:
        One model for each configuration, best first.
    """
    result = result if isinstance(result, Result) else load_result(result)
    fit, chosen = fit_of(result), chosen_configurations(result, configurations)
    _check_effort(len(chosen), starts, steps)
    seed = checked_seed(seed)
    check_flags(consensus=consensus)
    revise = isinstance(configurations, Integral)
    if revise and not result.clocks:
        warnings.warn("No configuration is a viable clock, so the best of the others are refined.", DataWarning, 2)
    fitter, rng, models = fitter_for(fit), np.random.default_rng(seed), []
    work = consensus_work(len(chosen) + 1, steps) if revise else len(chosen) * consensus_work(1, steps)
    with progress_bar(
        consensus * work + work_of(len(chosen) * starts, steps, revise), "fitting ODE models", progress
    ) as bar:
        fitter.count_steps(bar.update)
        fits = fit_leaders(fit, fitter, chosen, starts, rng, steps, revise)
        # Named configurations are rivals that the user wants to compare, so none learns from another.
        ensembles = [(fits, chosen)] if revise else [(fits.only(i), [each]) for i, each in enumerate(chosen)]
        for own_fits, own_chosen in ensembles:
            informed, drawn = drawn_to_consensus(fitter, own_fits, rng, consensus * steps)
            models += _models(fit.problem, informed, drawn, own_chosen, steps, revise)
    if (share := max(refined.r_squared for refined in models)) < cutoffs.LEAST_EXPLAINED:
        warnings.warn(
            f"No ODE model explains more than {max(share, 0):.0%} of the variation in the data, so do not rely on its "
            "period or predictions. Check the fit's summary for a signal, or try another circuit.",
            DataWarning,
            2,
        )
    return sorted(models, key=lambda refined: refined.loss)
