"""Many smooth models that all fit the data, so that their spread shows what the data leave open.

Members differ in three ways. They descend from different starts and configurations that fit about equally well.
Each sees blocks of the data with random weights, which is the Bayesian bootstrap (Rubin 1981). And each has its own
random centre of the prior (randomised maximum a posteriori), so that a parameter which the data do not fix is spread
as widely as its prior.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._boolean.ranking import Fit
from ..._core import cutoffs
from ..._core.circuit import Activities
from ..._core.light import Light
from ..._runtime.devices import on_cpu
from ..._runtime.progress import progress_bar
from ..._runtime.runner import Runner
from .._scales import r_squared
from .descent import Fitter, Members, joined
from .kernel import RunIn, State, stacked_logic
from .posterior import Program, Readout, simulations
from .protocol import SETTLING_DAYS, STEPS_PER_DAY, Scenario, counted_days, make_protocol
from .search import CLOSED, fit_groups, fit_leaders, fitter_for, leaders, plain_starts, work_of

_LEADERS, _STARTS, _FOLD_STARTS = 3, 4, 4
_FOLD_MEMBERS, _MOST_FOLDS = 8, 8
MEMBERS, RESAMPLED_STEPS = 32, 5
_TILE = 8
_NEAR = 0.02, 3.0  # a start is a factor e less likely for falling this share of the best loss, and this much, behind


class Runs(NamedTuple):
    hours: np.ndarray  # [time], since each experiment's origin
    levels: np.ndarray  # [time, gene, experiment, member]
    start: State  # each level is [gene, experiment, member]


def run_members(
    fitter: Fitter,
    members: Members,
    experiments: Sequence[Scenario],
    hours: float,
    fineness: int = 1,
    days: int = SETTLING_DAYS,
) -> Runs:
    """Every member in every experiment, for at least `hours` after `days` of entrainment, at the usual steps."""
    data, genes = fitter.data, len(fitter.wiring.rules)
    shape = (STEPS_PER_DAY * math.ceil(hours / data.day) + 1, genes, len(experiments))
    samples = np.indices(shape).reshape(3, -1).T
    protocol = make_protocol(
        experiments, samples, genes, data.day, fineness=fineness, standard_guide=data.standard_guide
    )
    program = Program(fitter.wiring, fitter.prior.layout, counted_days(days))
    shared = protocol, RunIn(np.float32(0), np.int32(days))
    runner = Runner(simulations, (program,), shared, _TILE if on_cpu() else MEMBERS, brief=True, whole=True)
    outcome = runner((members.parameters.astype(np.float32), stacked_logic(fitter.wiring, members.gates)))
    levels = outcome.levels.reshape(*shape, -1)
    return Runs(data.day / STEPS_PER_DAY * np.arange(shape[0]), levels, outcome.start)


def transformed(fitter: Fitter, members: Members, levels: np.ndarray, record: int | None = None) -> np.ndarray:
    """One experiment's levels [time, gene, member] as measured, on the scale on which errors are alike.

    They are measured as in `record`, by default the first wild type.
    """
    data, genes = fitter.data, np.arange(levels.shape[1])
    record = data.reference if record is None else record
    layout, readout = fitter.prior.layout, Readout.of(data, np.full(genes.size, record), genes)
    return readout.transformed(layout, layout.values(members.parameters), levels)


def in_units(fitter: Fitter, values: np.ndarray, record: int | None = None) -> np.ndarray:
    """Transformed levels [time, gene] in the units of a record's values, by default the first wild type's."""
    data = fitter.data
    scales = data.scales[0 if record is None else data.grouping.units[record]]
    columns = zip(scales, np.maximum(values, 0).T.astype(float), strict=True)
    return np.stack([scale.value(scale.knee * np.sinh(column)) for scale, column in columns], 1)


def explained(fitter: Fitter, members: Members) -> np.ndarray:
    """R squared of each member: of the transformed means of replicates, about the mean of each record and gene."""
    data, real = fitter.data, fitter.data.is_measured
    series = np.unique((data.record * len(fitter.wiring.rules) + data.gene)[real], return_inverse=True)[1]
    return r_squared(fitter.fitted(members)[real], data.means[real], data.tolerance[real], series)


class LeftOutFit(NamedTuple):
    """What a small ensemble, fitted without one record, says of it."""

    record: int
    fitted: np.ndarray  # [sample of that record, member], transformed


@dataclass(frozen=True, eq=False)
class Ensemble:
    fitter: Fitter
    members: Members
    fitted: np.ndarray  # [sample, member], transformed
    explained: float  # by the one best fit to the data as they are
    shortfall: str | None  # as in `Resampled`
    folds: tuple[LeftOutFit, ...] = ()

    def disagreement(self, plans: Sequence[tuple[Light | str, Activities]], days: int = 3) -> np.ndarray:
        """For each (light, clamped genes), the members' spread in units of the measurement noise."""
        data = self.fitter.data
        experiments = [data.new_experiment(Light.parse(light), held) for light, held in plans]
        levels = run_members(self.fitter, self.members, experiments, days * data.day).levels
        spreads = []
        for i, (_, held) in enumerate(plans):
            watched = [gene for gene in np.flatnonzero(data.usual_error) if gene not in held]
            deviation = transformed(self.fitter, self.members, levels[:, :, i]).std(2)
            spreads.append(np.mean(deviation[:, watched] / data.usual_error[watched]) if watched else 0.0)
        return np.array(spreads)


def _offspring(fitter: Fitter, fits: Members, count: int, rng: np.random.Generator) -> Members:
    """Copies of the better fits, each with its own weights and prior."""
    best = fits.losses.min()
    chances = np.exp(-(fits.losses - best) / (_NEAR[0] * best + _NEAR[1]))
    parents = np.searchsorted(np.cumsum(chances) / chances.sum(), (np.arange(count) + 0.5) / count)
    members, blocks = fits.take(parents), fitter.data.blocks
    weights = rng.exponential(size=(blocks.max() + 1, count))[blocks].astype(np.float32)
    centres = np.stack([fitter.prior.scattered(centre, 1.0, rng) for centre in members.centres.T], 1)
    parameters = members.parameters.copy()
    # What only an unseen mutant would show is drawn from its prior.
    rows = np.arange(len(parameters))
    unseen = np.setdiff1d([rows[fitter.prior.rows[name]] for name in ("excess", "remnant")], fitter.prior.free)
    parameters[unseen] += fitter.prior.width[unseen, None] * rng.standard_normal((unseen.size, count))
    damping = np.full(count, 10.0)
    return members._replace(
        parameters=parameters, centres=centres, sample_weights=members.sample_weights * weights, damping=damping
    )


class Resampled(NamedTuple):
    members: Members  # those that keep their fit once they are fully entrained; failing any, the best parent
    shortfall: str | None  # a sentence, if they are too few to speak for the data


def _shortfall(survivors: int, count: int) -> str | None:
    if survivors >= cutoffs.LEAST_SURVIVING * count:
        return None
    return f"Only {survivors} of {count} resampled models keep their fit once they have settled, which is too few."


def resampled(fitter: Fitter, groups: Sequence[Members], count: int, rng: np.random.Generator) -> list[Resampled]:
    """An ensemble for each group of fits, all in one batch."""
    members = joined([_offspring(fitter, fits, count, rng) for fits in groups])
    members = fitter.descend(members, {CLOSED: RESAMPLED_STEPS})
    settled = fitter.scored(members)
    has_held = np.isfinite(settled.losses) & (settled.losses <= cutoffs.MOST_LOSS_GROWTH * members.losses)
    ensembles = []
    for group, fits in enumerate(groups):
        survivors = count * group + np.flatnonzero(has_held.reshape(-1, count)[group])
        kept = settled.take(survivors) if survivors.size else fits.take([fits.losses.argmin()])
        ensembles.append(Resampled(kept, _shortfall(survivors.size, count)))
    return ensembles


def _testable(fitter: Fitter) -> list[int]:
    """Records that can be predicted from the others without being started from their own data.

    The wild type's only free run is not one: a fit without it lacks the period, which the full fit does not.
    """
    data = fitter.data
    wild_types = {r for r, record in enumerate(data.records) if not record.mutant}
    usable = [r for r, experiment in enumerate(data.experiments) if experiment.anchor is None and wild_types - {r}]
    free_runs = [r for r in wild_types if not data.experiments[r].light.spells[-1].cyclic]
    usable = [r for r in usable if free_runs != [r]]
    kinds = [r for r in usable if r in wild_types], [r for r in usable if r not in wild_types]
    return sorted(r for kind in kinds for r in kind[: max(_MOST_FOLDS // 2, _MOST_FOLDS - len(usable) + len(kind))])


def _folds(fitter: Fitter, fits: Members, rng: np.random.Generator) -> tuple[LeftOutFit, ...]:
    """Fit afresh without each record in turn. Only the logic and a measurement's worth come from the full fit."""
    records = _testable(fitter)
    if not records:
        return ()
    ranked = [fits.gates[i] for i in np.argsort(fits.losses)]
    worth, groups = fits.sample_weights.max(), []
    for record in records:
        starts = plain_starts(fitter, np.resize(ranked, _FOLD_STARTS).tolist(), rng)
        groups.append(
            starts._replace(sample_weights=starts.sample_weights * worth * (fitter.data.record != record)[:, None])
        )
    members, labels = fit_groups(fitter, groups)
    parents = [members.take(np.flatnonzero(labels == label)) for label in range(len(records))]
    ensembles = resampled(fitter, parents, _FOLD_MEMBERS, rng)
    return tuple(
        LeftOutFit(record, fitter.fitted(own.members)[fitter.data.record == record])
        for record, own in zip(records, ensembles, strict=True)
    )


def fit_ensemble(fit: Fit, seed: int = 0, *, folds: bool = False, progress: bool = False) -> Ensemble:
    """With `folds`, also test on each record in turn, which takes as long again."""
    fitter, rng = fitter_for(fit), np.random.default_rng(seed)
    tests = len(_testable(fitter)) if folds else 0
    work = work_of(_LEADERS * _STARTS + tests * _FOLD_STARTS) + RESAMPLED_STEPS * (MEMBERS + tests * _FOLD_MEMBERS)
    with progress_bar(work, "fitting ODE models", progress) as bar:
        fitter.count_steps(bar.update)
        fits = fit_leaders(fit, fitter, leaders(fit, _LEADERS), _STARTS, rng).members
        members, shortfall = resampled(fitter, [fits], MEMBERS, rng)[0]
        share = float(explained(fitter, fits.take([fits.losses.argmin()]))[0])
        left_out = _folds(fitter, fits, rng) if folds else ()
        return Ensemble(fitter, members, fitter.fitted(members), share, shortfall, left_out)
