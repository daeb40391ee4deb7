"""`fit_constants`: fitting an ODE model's constants to records, and saying which of them the data fix."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._core import cutoffs
from .._core.arguments import as_list, checked_seed, whole_number
from .._core.light import regime_name
from .._core.record import Record
from .._errors import DataWarning, InputError, choices
from .._runtime.devices import double_precision, on_cpu
from .._runtime.progress import progress_bar
from .._runtime.runner import Runner
from ._files import AnyModel, load
from ._model import Model
from ._model_posterior import ModelPosterior, Start, Steps, model_descents
from ._model_problem import ModelProblem, model_problem
from ._optimiser import Iterate
from ._rhythm import entrain as entrained_cycle
from ._uncertainty import PROFILE_CUTOFF, Interval, Spread, interval_of, profile_reach, spread_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_FINAL_STEPS, _PROFILE_STEPS = 20, 10
_MOST_STARTS, _MOST_IN_A_TILE = 100_000, 256
_PROFILE_SPAN = 2.0, math.log(10)  # either way: so many times the reach of the Wald interval, and at most this


def _descended(posterior: ModelPosterior, steps: Steps, starts: Start, what: str, progress: bool) -> Iterate:
    """Every start, on the last axis. A CPU's cores take one at a time, so none waits for another's solver."""
    count = starts.damping.size
    tile = 1 if on_cpu() else min(math.ceil(count / jax.device_count()), _MOST_IN_A_TILE)
    with double_precision(), progress_bar(count, what, progress) as bar:
        return Runner(model_descents, (), (posterior, steps), tile, brief=True)(starts, bar.update)


@dataclass(frozen=True, eq=False)
class ProfileLikelihoods:
    """Profile likelihoods: how much worse the fit is when one constant is held at a value and the rest are refitted.

    Attributes:
        table: A row for each `constant` and `value`, with the `rise` in minus the log likelihood.
        intervals: By constant, the values at which that stays under 1.35, which make a 90% interval.
    """

    table: "pd.DataFrame"
    intervals: dict[str, Interval]

    def plot(self) -> "Figure":
        """A panel for each constant."""
        from .._report.smooth_plots import profiles_plot

        return profiles_plot(self.table, self.intervals, PROFILE_CUTOFF)


class _BestStart(NamedTuple):
    problem: ModelProblem
    point: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class ConstantsFit:
    """Every start, best first.

    Attributes:
        models: With the fitted constants. Each starts where the first record does, or where the days before it do.
        losses: The root mean square error over each series' range; infinite for a start that diverged.
        initial: The initial states, of shape `[start, record, species]`.
    """

    models: tuple[Model, ...]
    losses: np.ndarray
    initial: np.ndarray
    _fit: ClassVar[_BestStart | None] = None  # set by `fit_constants`; as a field it would join the public arguments

    @property
    def model(self) -> Model:
        """The best."""
        return self.models[0]

    @property
    def _best(self) -> _BestStart:
        if self._fit is None:
            raise InputError("No start could be fitted, so nothing is known of the constants. Start from others.")
        return self._fit

    @property
    def r_squared(self) -> float:
        """The share of the variation within series that the best model explains, with each weighted as in the fit."""
        return self._best.problem.samples.explained(self._best.rows)

    def _interval(self, index: int, below: float, above: float) -> Interval:
        """A model that misses most of the data fixes nothing, however sharply its loss rises."""
        is_void = self.r_squared < cutoffs.LEAST_EXPLAINED
        return interval_of(self._best.point[index], *((math.inf, math.inf) if is_void else (below, above)))

    def __repr__(self) -> str:
        if self._fit is None:
            return "No start could be fitted."
        values = ", ".join(f"{name} = {self.model.constants[name]:.4g}" for name in self._fit.problem.posterior.names)
        return f"{self.model.name} explains {max(self.r_squared, 0):.0%} of the variation, with {values}."

    @cached_property
    def _spread(self) -> Spread:
        problem, point, _ = self._best
        with double_precision():
            linearised = eqx.filter_jit(ModelPosterior.linearised)(problem.posterior, jnp.asarray(point))
        return spread_of(problem, *map(np.asarray, linearised))

    @property
    def intervals(self) -> dict[str, Interval]:
        """For each free constant of the best model, a 90% interval, and whether the data fix it."""
        names, reach = self._best.problem.posterior.names, self._spread.reach
        return {name: self._interval(i, reach[i], reach[i]) for i, name in enumerate(names)}

    @property
    def scales(self) -> dict[str, float]:
        """By series, the factor from the best model's units to the first wild type's, if `scales` were fitted."""
        problem, point, _ = self._best
        fitted = zip(problem.samples.gauges, problem.posterior.unpacked(point).scales, strict=False)
        return {name: math.exp(logarithm) for (units, name), logarithm in fitted if units == 0}

    def plot(self) -> "Figure":
        """The measurements, and what the best model gives at their times."""
        from .._report.smooth_plots import FittedSeries, constants_plot

        samples = self._best.problem.samples
        curves = zip(samples.series, samples.curves(self._best.rows), strict=True)
        fitted = [FittedSeries(series.record, series.name, series.times, curve) for series, curve in curves]
        return constants_plot(samples.records, fitted, f"{self.model.name}: the fitted model and the data")

    def _profile_starts(self, index: int, distances: np.ndarray) -> Start:
        """The others begin where a quadratic loss would put them."""
        problem, point, _ = self._best
        prior_precision = np.diag(problem.posterior.prior.width**-2.0)
        covariance = np.linalg.inv(np.linalg.inv(self._spread.naive) + prior_precision)
        points = point[:, None] + covariance[:, index, None] / covariance[index, index] * distances
        moving = np.broadcast_to(np.arange(point.size)[:, None] != index, points.shape)
        return Start(points, moving, np.ones(distances.size))

    def profile(
        self, constants: Sequence[str] | str | None = None, *, points: int = 4, progress: bool = True
    ) -> ProfileLikelihoods:
        """Profile likelihoods of the best model (Raue et al. 2009), all as one batch.

        They follow a curved valley, which `intervals` cannot, and so can show a bound on one side only.

        Args:
            constants: Which to profile; by default all that are free.
            points: On each side of the best value, up to a factor of 10 from it.
            progress: Show a bar on long work.
        """
        import pandas as pd

        (problem, point, rows), spread = self._best, self._spread
        posterior, points = problem.posterior, whole_number(points, "points", 1, 100)
        names = as_list(constants) or list(posterior.names)
        for name in [name for name in names if name not in posterior.names]:
            raise InputError(f"'{name}' is not a free constant of this fit. {choices(str(name), posterior.names)}")
        indices = [posterior.names.index(name) for name in names]
        spans = np.minimum(_PROFILE_SPAN[0] * spread.reach[indices], _PROFILE_SPAN[1])
        distances = spans[:, None] * np.linspace(-1, 1, 2 * points + 1)
        each = [self._profile_starts(index, own) for index, own in zip(indices, distances, strict=True)]
        starts = Start(*(np.concatenate(parts, -1) for parts in zip(*each, strict=True)))
        posterior = posterior.weighted(posterior.worth(rows))
        found = _descended(posterior, Steps(0, _PROFILE_STEPS, _PROFILE_STEPS), starts, "profiling", progress)

        misfits = np.nan_to_num(posterior.observations.misfit(found.rows).sum(0), nan=np.inf).reshape(distances.shape)
        # Where the loss is quadratic, this weight makes a profile agree with the Wald interval.
        weights = 2 * PROFILE_CUTOFF * np.diag(spread.naive)[indices] / spread.reach[indices] ** 2
        weights = np.where(spans < _PROFILE_SPAN[1], weights, np.minimum(weights, 1))
        rises = weights[:, None] * (misfits - misfits[:, points, None])
        intervals = {}
        for name, index, own, rise in zip(names, indices, np.abs(distances), rises, strict=True):
            below, above = profile_reach(own[points::-1], rise[points::-1]), profile_reach(own[points:], rise[points:])
            intervals[name] = self._interval(index, below, above)
        if rises.min() < -PROFILE_CUTOFF:
            warnings.warn("A profile found a clearly better fit. Fit again with more starts or steps.", DataWarning, 2)
        values = np.exp(point[indices, None] + distances)
        columns = {"constant": np.repeat(names, 2 * points + 1), "value": values.ravel(), "rise": rises.ravel()}
        return ProfileLikelihoods(pd.DataFrame(columns), intervals)


def _check_scales(spread: float, rate: float) -> None:
    for name, value in (("spread", spread), ("rate", rate)):
        if not (isinstance(value, Real) and 0 <= value < math.inf):
            raise InputError(f"`{name}` must be a number that is not negative, not {value!r}.")


def _ranked(model: Model, problem: ModelProblem, found: Iterate) -> ConstantsFit:
    posterior, points, rows = problem.posterior, np.asarray(found.point).T, np.asarray(found.rows).T
    losses = np.full(len(points), np.inf)
    for start in np.flatnonzero(np.isfinite(found.loss)):
        losses[start] = problem.samples.relative_error(rows[start])
    order = np.argsort(losses, kind="stable")
    with np.errstate(over="ignore"):
        initial = np.stack([posterior.first_states(point) for point in points[order]])
        models = [posterior.with_constants(model, point) for point in points[order]]
    started = tuple(each.with_initial(states[0]) for each, states in zip(models, initial, strict=True))
    ranked = ConstantsFit(started, losses[order], initial)
    if np.isfinite(losses).any():
        object.__setattr__(ranked, "_fit", _BestStart(problem, points[order[0]], rows[order[0]]))
    return ranked


def _doubt(found: ConstantsFit, records: Sequence[Record], is_entrained_first: bool) -> str | None:
    """The reason not to rely on a fit, if there is one."""
    if not np.isfinite(found.losses[0]):
        return "Every start diverged, or is too stiff for the solver. Start from other constants, or give `scales`."
    if found.r_squared < cutoffs.LEAST_EXPLAINED:
        return (
            f"The best model explains only {max(found.r_squared, 0):.0%} of the variation in the data, so no constant "
            "counts as fixed. Look at its plot. Try `scales`, more starts, more free constants or another model."
        )
    spells = [record.light.spells[0] for record in records if record.light and not record.mutant]
    for cycle in dict.fromkeys(regime_name(spell) for spell in spells if spell.cyclic and is_entrained_first):
        if not entrained_cycle(found.model, cycle).entrained:
            return f"The best model does not follow {cycle}, so its fit depends on the days of `entrain`. Try more."
    return None


def fit_constants(
    model: AnyModel,
    records: Record | Sequence[Record],
    *,
    free: Sequence[str] | None = None,
    frozen: Sequence[str] = (),
    fit_initial: bool | None = None,
    scales: bool = False,
    entrain: int = 0,
    starts: int = 8,
    spread: float = 0.2,
    steps: int = 400,
    rate: float = 0.02,
    seed: int = 0,
    progress: bool = True,
) -> ConstantsFit:
    """Fit constants to records whose series are named after some of the model's genes or species.

    Every replicate is fitted, and each record has its own light and genotype. Constants are fitted as logarithms, so
    they stay positive. The loss first sees 12 h and then ever more, so that an error in the period is corrected before
    it has grown into a wrong phase.

    Args:
        model: A `Model`, a built-in name or a saved model. It is the first start.
        records: From `read`, `load_study` or `generate`.
        free: The constants to fit; by default all that are positive.
        frozen: Constants to leave out of those.
        fit_initial: Fit each record's initial state too, as is done unless `entrain` is given. Otherwise it is the
            model's.
        scales: Fit a scale for each series. Otherwise the data must be in the model's units.
        entrain: For so many days before each record, the model lives in that record's first light cycle, or in 12:12
            before constant conditions.
        starts: How many to descend from at once.
        spread: The other starts scatter the free constants by log-normal factors of this width.
        steps: The length of the descent. Ten of them buy one Levenberg-Marquardt step, and 20 such steps finish it.
        rate: Its first learning rate, which is the inverse of the first damping.
        seed: Of the scatter.
        progress: Show a bar on long work.
    """
    model = load(model)
    starts, steps = whole_number(starts, "starts", 1, _MOST_STARTS), whole_number(steps, "steps", 0)
    seed = checked_seed(seed)
    _check_scales(spread, rate)
    problem = model_problem(model, records, free, frozen, fit_initial, scales, entrain)
    posterior = problem.posterior

    points = np.repeat(np.asarray(posterior.prior.centre)[:, None], starts, 1)
    scatter = spread * np.random.default_rng(seed).normal(size=(starts, len(posterior.names))).T
    points[: len(scatter), 1:] += scatter[:, 1:]
    first = Start(points, np.ones(points.shape, bool), np.full(starts, 1 / max(rate, 1e-9)))
    plan = Steps(steps // 20, steps // 10 + _FINAL_STEPS // 2, steps // 10 + _FINAL_STEPS)
    found = _ranked(model, problem, _descended(posterior, plan, first, "descending", progress))
    if doubt := _doubt(found, problem.samples.records, entrain > 0):
        warnings.warn(doubt, DataWarning, stacklevel=2)
    return found
