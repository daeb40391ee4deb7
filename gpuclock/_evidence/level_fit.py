"""Fitting every gene's rival rules to its levels, and how often each side of a question wins.

All genes and rules descend together, for a few steps from several starts. The best on each side of each question then
go on, and also start again from where the leader stands: a rival that lost only by a poor start would be no test.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._boolean.problem import Problem
from .._core import cutoffs
from .._core.circuit import Parameters
from .._runtime.runner import LaneRunner
from ..ode._posterior import HUBER_DELTA, Observations
from .level_data import LevelData, LevelTarget
from .level_model import Descent, LevelLane, LevelUnknowns, fit_levels, named
from .level_rules import MOST_REGULATORS, LevelRule, RuleSpace

RESAMPLES = 2000
_STEPS = 12
_ROUNDS = 3
_LEADERS = 2  # on each side of a question
_TILE = 8
_LEAST_DISPERSION = 0.5
_FITTED_PER_GENE = 8  # about how many parameters the data fix, besides two in each record


class RuleFit(NamedTuple):
    loss: float
    point: np.ndarray
    rows: np.ndarray


RuleFits = Mapping[LevelRule, RuleFit]


class GeneFits:
    """The best fit so far of each rule of one gene."""

    def __init__(self, data: LevelData, space: RuleSpace, target: LevelTarget, inputs: int, seed: int) -> None:
        problem = data.problem
        self.space, self.target, self._data, self._inputs, self._seed = space, target, data, inputs, seed
        self.fits: dict[LevelRule, RuleFit] = {}
        self.stand_ins: dict[LevelRule, RuleFit] = {}
        carriers = [problem.wiring.carriers[problem.wiring.sources[edge]] for edge in space.edges]
        self.is_measured = [problem.circuit.genes[carrier] not in problem.settings.unmeasured for carrier in carriers]
        self.prior = data.prior(target, [*self.is_measured, *[True] * (inputs - space.size)])

    def _named(self, point: np.ndarray) -> LevelUnknowns:
        """Views into the point."""
        return named(point, self._inputs, len(self._data.experiments))

    def _driven(self, point: np.ndarray, follows_phases: bool) -> np.ndarray:
        """The point with a drive like the gene's own rhythm in the first record, at each record's phase or not."""
        point, readout, conditions = point.copy(), self.target.readout, self._data.conditions([])
        steps = np.asarray(readout.position).astype(int)
        cycles = (conditions.entrained + conditions.free)[steps - 1, readout.record]
        values, unknowns = self.target.observations.values[0], self._named(point)
        harmonics = {}
        for record in np.unique(readout.record):
            own = readout.record == record
            harmonics[record] = np.mean((values[own] - values[own].mean()) * np.exp(2j * np.pi * cycles[own]))
        first = next(iter(harmonics.values()))
        unknowns.drive[:2] = 1.2 * np.cos(np.angle(first)), 1.2 * np.sin(np.angle(first))
        for record, harmonic in harmonics.items() if follows_phases else ():
            unknowns.phase[record] = np.angle(harmonic * np.conj(first)) / (2 * np.pi)
        return point

    def _timed(self, point: np.ndarray, rule: LevelRule, sources: np.ndarray, places: Sequence[int]) -> np.ndarray:
        """The point with the delay at which each of these regulators, alone, best follows or opposes the gene."""
        point, readout, values = point.copy(), self.target.readout, self.target.observations.values[0]
        steps = np.asarray(readout.position).astype(int)
        for place in places:
            activity = np.sqrt(sources[rule.sources[place]][:, steps - 1, readout.record])
            covariance = (activity - activity.mean(1, keepdims=True)) @ values / (activity.std(1) + 1e-6)
            best = np.argmax(covariance * self.space.direction(rule, place))
            self._named(point).delay[place] = self._data.delay_logit(self._data.delays[best])
        return point

    def _seeded(self, model: Parameters) -> np.ndarray:
        """The delays and thresholds of the Boolean fit."""
        circuit, point = self._data.problem.circuit, np.array(self.prior.centre)
        unknowns = self._named(point)
        for place, edge in enumerate(self.space.edges):
            hours = model.delays[circuit.link_delays[edge]] - circuit.edges[edge].min_delay
            unknowns.delay[place] = self._data.delay_logit(hours - self._data.step / 2)
            unknowns.threshold[place] = np.log(max(model.thresholds[circuit.edges[edge].source], 0.1))
        for light in self._data.problem.wiring.rules[self.space.gene].lights[:1]:
            unknowns.light[0] = self._data.delay_logit(model.delays[circuit.link_delays[len(circuit.edges) + light]])
        return point

    @cached_property
    def _plain_starts(self) -> list[np.ndarray]:
        centre = np.asarray(self.prior.centre)
        return [self._driven(centre, follows_phases) for follows_phases in (False, True)]

    def first_starts(self, model: Parameters, sources: np.ndarray) -> Iterator[tuple[LevelRule, np.ndarray]]:
        centre = np.asarray(self.prior.centre)
        for rule in self.space.first_rules(self.space.of_model(model.gates)):
            present = [place for place in range(self.space.size) if self.space.has(rule, place)]
            timed = [self._timed(start, rule, sources, present) for start in (centre, self._plain_starts[0])]
            for start in (*self._plain_starts, *([*timed, self._seeded(model)] if present else [])):
                yield rule, start

    def _charged(self, rule: LevelRule) -> float:
        return self.fits[rule].loss + cutoffs.EDGE_CHARGE * sum(rule.gates[-self.space.size :])

    def leaders(self) -> list[LevelRule]:
        """The best few with each state of each regulator and each value of each logic gate; and no regulator."""
        ranked, space = sorted(self.fits, key=self._charged), self.space
        sides: dict[tuple[int, int | None], list[LevelRule]] = {}
        for rule in ranked:
            states = [space.state(rule, place) for place in range(space.size)]
            for side in enumerate([*states, *rule.gates[space.size : -space.size]]):
                sides.setdefault(side, []).append(rule)
        return list(
            dict.fromkeys([*(rule for rules in sides.values() for rule in rules[:_LEADERS]), space.unregulated])
        )

    def next_starts(self, sources: np.ndarray) -> Iterator[tuple[LevelRule, np.ndarray]]:
        best = min(self.fits, key=self._charged)
        for rule in dict.fromkeys([*self.leaders(), *self.space.neighbours(best)]):
            if rule in self.fits:
                yield rule, self.fits[rule].point
            if rule != best:
                places = range(self.space.size)
                changed = [place for place in places if self.space.state(rule, place) != self.space.state(best, place)]
                yield rule, self._timed(self.fits[best].point, rule, sources, changed)

    def blind_to(self, experiments: Sequence[int]) -> "GeneFits":
        """The gene with no fits yet, and with no weight on the rows of some experiments. It keeps the dispersion."""
        weights = self.target.observations.weights * ~np.isin(self.target.readout.record, experiments)
        target = self.target._replace(observations=self.target.observations._replace(weights=weights))
        blind = GeneFits(self._data, self.space, target, self._inputs, self._seed)
        blind.dispersion = self.dispersion
        return blind

    def stand_in_starts(self, place: int, source: int, sources: np.ndarray) -> Iterator[tuple[LevelRule, np.ndarray]]:
        """The best rule that has a regulator, with another series of either sign in its place."""
        base = self.best_where(lambda rule: self.space.has(rule, place))
        for sign in (0, 1):
            rule = self.space.with_stand_in(base, place, source, sign)
            for point in (self.fits[base].point, np.asarray(self.prior.centre)):
                yield rule, self._timed(point, rule, sources, [place])

    def keep(self, rule: LevelRule, fit: RuleFit) -> None:
        fits = self.fits if rule.sources == self.space.unregulated.sources else self.stand_ins
        fit = fit._replace(rows=np.nan_to_num(fit.rows[: self.target.blocks.size], nan=1e3, posinf=1e3, neginf=-1e3))
        if rule not in fits or fit.loss < fits[rule].loss:
            fits[rule] = fit

    def lane(self, rule: LevelRule, start: np.ndarray, rows: int) -> LevelLane:
        """With rows of no weight added, to make up their number."""
        values, weights, tolerance = self.target.observations
        readout, more = self.target.readout, (0, rows - tolerance.size)
        observations = Observations(
            np.pad(values, [(0, 0), more]), np.pad(weights, [(0, 0), more]), np.pad(tolerance, more, "edge")
        )
        readout = readout._replace(record=np.pad(readout.record, more), position=np.pad(readout.position, more, "edge"))
        return LevelLane(observations, self.prior, readout, self.space.regulation(rule, self._inputs), start)

    def _misfit(self, fit: RuleFit) -> np.ndarray:
        return np.asarray(self.target.observations.misfit(fit.rows[:, None]))[:, 0]

    @cached_property
    def dispersion(self) -> float:
        """By how much the best rule's squared errors exceed their tolerance.

        Losses are divided by it, as in a quasi-likelihood. Read it only once the rules are fitted.
        """
        fit = self.fits[min(self.fits, key=self._charged)]
        errors = np.asarray(self.target.observations.errors(fit.rows[:, None]))[0, :, 0]
        errors = np.clip(errors, -2 * HUBER_DELTA, 2 * HUBER_DELTA)
        freedom = max(errors.size - _FITTED_PER_GENE - 2 * len(self._data.experiments), errors.size / 3)
        return float(max(errors @ errors / freedom, _LEAST_DISPERSION))

    @cached_property
    def _weights(self) -> np.ndarray:
        """[block, resample]: the Bayesian bootstrap (Rubin 1981). It never leaves out a whole mutant."""
        weights = np.random.default_rng([self._seed, self.space.gene]).exponential(
            size=(self.target.blocks.max() + 1, RESAMPLES)
        )
        return np.hstack([np.ones((len(weights), 1)), weights / weights.mean(0)])

    def scores(self, fits: RuleFits) -> np.ndarray:
        """[rule, 1 + resample]: minus the log posterior, on the data as they are and then on each resample."""
        misfits = np.array([np.bincount(self.target.blocks, self._misfit(fit)) for fit in fits.values()])
        priors = np.array([fit.loss for fit in fits.values()]) - misfits.sum(1)
        charges = cutoffs.EDGE_CHARGE * np.array([sum(rule.gates[-self.space.size :]) for rule in fits])
        return misfits @ self._weights / self.dispersion + (priors + charges)[:, None]

    def with_state(self, place: int, *states: int | None) -> dict[LevelRule, RuleFit]:
        """The rules in which a regulator has one of these sign gates; None is to be absent."""
        return self.where(lambda rule: self.space.state(rule, place) in states)

    def where(self, holds: Callable[[LevelRule], bool]) -> dict[LevelRule, RuleFit]:
        return {rule: fit for rule, fit in self.fits.items() if holds(rule)}

    def best_where(self, holds: Callable[[LevelRule], bool]) -> LevelRule:
        fits = self.where(holds)
        return list(fits)[self.scores(fits)[:, 0].argmin()]

    def support(self, own: RuleFits, rivals: RuleFits, lead: float = 0.0) -> float:
        """The posterior probability of the best of `own` against the best rival, averaged over resamples.

        This is the bagged posterior (Huggins and Miller 2023), which stays humble when every rule is a little wrong.
        `lead` is a head start for `own`, in log odds.
        """
        if not own or not rivals:
            return float(bool(own))
        return float(expit(lead + self.scores(rivals).min(0) - self.scores(own).min(0))[1:].mean())

    def rise(self, mutant: int, control: int) -> float:
        """How far the gene's mean lies higher in one experiment than in another, as a share of the other's range."""
        values, records = self.target.observations.values[0], self.target.readout.record
        own, wild = values[records == mutant], values[records == control]
        return float((own.mean() - wild.mean()) / (np.ptp(wild) or 1)) if own.size and wild.size else 0.0

    def unexplained(self, fit: RuleFit) -> float:
        """The misfit, as a share of that of a constant."""
        constant = fit._replace(rows=np.full_like(fit.rows, np.median(self.target.observations.values)))
        return float(self._misfit(fit).sum() / max(self._misfit(constant).sum(), 1e-9))


class LevelFits:
    """The rules of every gene that has regulators, fitted.

    Attributes:
        genes: By position in the circuit.
        series: For each measured gene and decoy, which of the kernel's sources it is.
    """

    def __init__(self, problem: Problem, model: Parameters, seed: int, decoys: Sequence[str] = ()) -> None:
        circuit, wiring, data = problem.circuit, problem.wiring, LevelData(problem)
        measured = [gene for gene, name in enumerate(circuit.genes) if name not in problem.settings.unmeasured]
        readings = {(gene, 0.0): place for place, gene in enumerate(measured)}
        of_edges = []
        for edge, source in zip(circuit.edges, wiring.sources, strict=True):
            # An unmeasured relay has a transcript and a protein of its own to pass through.
            lag = edge.min_delay + data.cycle / 8 * (wiring.carriers[source] != source)
            of_edges.append(readings.setdefault((source, lag), len(readings)))
        self._sources = np.array(
            [*(data.activity(*reading) for reading in readings), *map(data.decoy_activity, decoys)]
        )
        self.series = {circuit.genes[gene]: place for place, gene in enumerate(measured)}
        self.series |= {name: place for place, name in enumerate(decoys, len(readings))}

        regulated = [gene for gene in problem.scored if 0 < len(wiring.rules[gene].edges) <= MOST_REGULATORS]
        targets = {gene: target for gene in regulated if (target := data.target(gene))}
        inputs = max((len(wiring.rules[gene].edges) for gene in targets), default=1)
        self.genes: dict[int, GeneFits] = {}
        for gene, target in targets.items():
            space = RuleSpace(problem, gene, tuple(of_edges[edge] for edge in wiring.rules[gene].edges))
            self.genes[gene] = GeneFits(data, space, target, inputs, seed)
        self.data, self._rows = data, max((target.blocks.size for target in targets.values()), default=0)
        descent = Descent(data.conditions(list(self._sources)), np.array([_STEPS], np.int32))
        self._runner = LaneRunner(fit_levels, descent, lane_bytes=1, usual=_TILE)

        self._descend(
            [(fits, *start) for fits in self.genes.values() for start in fits.first_starts(model, self._sources)]
        )
        self._improve(list(self.genes.values()), _ROUNDS)

    def _improve(self, genes: Sequence[GeneFits], rounds: int) -> None:
        for _ in range(rounds):
            self._descend([(fits, *start) for fits in genes for start in fits.next_starts(self._sources)])

    def refit_without(self, wanted: Sequence[tuple[GeneFits, Sequence[int]]]) -> list[GeneFits]:
        """Each gene's leading rules, fitted again without some experiments."""
        blind = {place: fits.blind_to(left_out) for place, (fits, left_out) in enumerate(wanted) if left_out}
        whole = [(blind[place], wanted[place][0]) for place in blind]
        self._descend([(part, rule, fits.fits[rule].point) for part, fits in whole for rule in fits.leaders()])
        self._improve(list(blind.values()), _ROUNDS - 1)
        return [blind.get(place, fits) for place, (fits, _) in enumerate(wanted)]

    def _descend(self, starts: Sequence[tuple[GeneFits, LevelRule, np.ndarray]]) -> None:
        if starts:
            found = self._runner([fits.lane(rule, start, self._rows) for fits, rule, start in starts])
            for (fits, rule, _), loss, point, rows in zip(starts, found.loss, found.point, found.rows, strict=True):
                fits.keep(rule, RuleFit(float(min(loss, 1e12)), np.asarray(point, np.float32), np.asarray(rows)))

    def try_stand_ins(self, wanted: Sequence[tuple[GeneFits, int, str]]) -> None:
        """Fit each gene again, with a named series in the place of one of its regulators."""
        starts = [
            (fits, *start)
            for fits, place, name in wanted
            for start in fits.stand_in_starts(place, self.series[name], self._sources)
        ]
        self._descend(starts)
        rules = list(dict.fromkeys((fits, rule) for fits, rule, _ in starts))
        for _ in range(_ROUNDS - 1):
            self._descend([(fits, rule, fits.stand_ins[rule].point) for fits, rule in rules])

    def stand_ins(self, fits: GeneFits, place: int, name: str) -> dict[LevelRule, RuleFit]:
        return {rule: fit for rule, fit in fits.stand_ins.items() if rule.sources[place] == self.series[name]}
