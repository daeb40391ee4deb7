"""Fitting many smooth models at once, by Levenberg-Marquardt steps (Marquardt 1963) on a pseudo-Huber loss.

Jacobians are finite differences: a member is run once for each of its parameters, and all these runs are lanes
of one batch. With about a hundred parameters that costs what a few reverse-mode gradients would, and a few tens of
such steps go further than hundreds of gradient steps. It also needs only one small compilation.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._core.wiring import Wiring
from .measurements import Measurements
from .priors import CERTAIN, Prior
from .protocol import SETTLING_DAYS, SmoothRunner

_DIFFERENCE_STEP = 0.001
_HUBER_DELTA = 1.5  # in tolerances: larger errors count by their size, not its square
_DAMPINGS = np.array([0.02, 0.1, 0.3, 1, 3, 10, 100])  # tried at each step, as factors on the last that worked
_LONGEST_MOVE = 1.5
_SWITCH_COST = 10.0  # in log posterior: the evidence needed that records began with a switch
_PROBE_WEIGHT = 2.0  # in measurements
_LEAST_WORTH = 0.2  # of a measurement; greater errors than that explains are those of a descent that is not done
_MOST_CELLS = 1 << 24  # of derivatives, at a time


class Stage(NamedTuple):
    """How the model is run during some steps of a descent."""

    pull: float  # how far regulators are read from the data
    days: int  # of entrainment
    switches: int = 0  # whether to ask if records began with a switch: 1 for mutants, 2 for wild types too


SETTLED = Stage(0.0, SETTLING_DAYS)


class Members(NamedTuple):
    """Models under fit. Each has its own logic, and may have its own prior and its own weights on the samples."""

    gates: tuple[str, ...]
    parameters: np.ndarray  # [parameter, member]
    centres: np.ndarray  # [parameter, member]: of the prior
    sample_weights: np.ndarray  # [sample, member]
    losses: np.ndarray  # [member]: minus the log posterior
    damping: np.ndarray  # [member]

    def take(self, chosen: Sequence[int | np.integer] | np.ndarray) -> "Members":
        columns = np.asarray(chosen, np.intp)
        arrays = (np.asarray(array)[..., columns] for array in self[1:])
        return Members(tuple(self.gates[column] for column in columns), *arrays)


class Fitter:
    """One circuit and its measurements."""

    def __init__(self, wiring: Wiring, data: Measurements, fineness: int = 1, prior: Prior | None = None) -> None:
        self.wiring, self.data, self.prior = wiring, data, prior or Prior(wiring, data)
        tile = 128 if fineness == 1 else 64  # only a few members are polished, and they should still fill every core
        self._simulate = SmoothRunner(wiring, data.protocol(fineness), tile)
        self._on_step: Callable[[int], object] = int
        self._troughs = data.of_scales("trough").reshape(-1, 1)
        # The rows that are fitted: the samples, then the probe's unevenness from day to day, which should be 0.
        self._knees = data.of_scales("knee")[data.units, data.gene, None]
        self._values = np.pad(data.values, [(0, 0), (0, data.probed.size)])[..., None]
        self._weights = np.pad(data.weights, [(0, 0), (0, data.probed.size)])[..., None]
        self._weights[0, data.gene.size :] = _PROBE_WEIGHT
        self._tolerance = np.append(data.tolerance, data.usual_error[data.probed]).astype(np.float32)[:, None]

    def with_data(self, data: Measurements, fineness: int = 1) -> "Fitter":
        """A fitter of the same parameters, under the same prior."""
        other = Fitter(self.wiring, data, fineness, self.prior)
        other.count_steps(self._on_step)
        return other

    def count_steps(self, on_step: Callable[[int], object]) -> None:
        """Have `on_step` called after every step, with the number of members that took it."""
        self._on_step = on_step

    def members(self, gates: Sequence[str], parameters: Sequence[np.ndarray]) -> Members:
        centres = np.stack([self.prior.centre(configuration) for configuration in gates], 1)
        sample_weights = np.ones((self.data.gene.size, len(gates)), np.float32)
        unknown = np.full(len(gates), np.inf)
        return Members(
            tuple(gates), np.stack(parameters, 1), centres, sample_weights, unknown, np.full(len(gates), 30.0)
        )

    def as_measured(
        self, levels: np.ndarray, parameters: np.ndarray, record: np.ndarray, gene: np.ndarray
    ) -> np.ndarray:
        """The kernel's levels [row, lane] as levels of the `Scale` of each row's record and gene."""
        data, prior = self.data, self.prior
        own = np.array(data.grouping.units)[record] * len(self.wiring.rules) + gene
        batch = prior.value("batch", parameters)[np.array(data.grouping.batch)[record]]
        background = self._troughs * prior.value("background", parameters)
        return (levels * prior.value("gain", parameters)[own] + background[own]) * batch

    def _rows(self, gates: Sequence[str], parameters: np.ndarray, stage: Stage) -> np.ndarray:
        """[row, lane]"""
        data, samples, probes = self.data, self.data.gene.size, self.data.probed.size
        levels = np.asarray(self._simulate(self.prior.constants(parameters), gates, stage.days, stage.pull).levels)
        measured = np.arcsinh(self.as_measured(levels[:samples], parameters, data.record, data.gene) / self._knees)
        days = levels[samples : samples + 3 * probes].reshape(3, probes, levels.shape[1]) + self._troughs[data.probed]
        first, second, third = np.arcsinh(days / data.of_scales("knee")[0, data.probed, None])
        return np.concatenate([measured, (first + third) / 2 - second])

    def _errors(self, rows: np.ndarray) -> np.ndarray:
        """[replicate, row, lane], in tolerances."""
        return (rows - self._values) / self._tolerance

    def _pseudo_huber(self, rows: np.ndarray) -> np.ndarray:
        """The pseudo-Huber loss, [row, lane]."""
        return (_HUBER_DELTA**2 * (np.sqrt(1 + (self._errors(rows) / _HUBER_DELTA) ** 2) - 1) * self._weights).sum(0)

    def _row_weights(self, members: Members) -> np.ndarray:
        """[row, member]"""
        return np.pad(members.sample_weights, [(0, self.data.probed.size), (0, 0)], constant_values=1)

    def fitted(self, members: Members) -> np.ndarray:
        """What each member gives for each sample, transformed as the measurements are: [sample, member]."""
        return self._rows(members.gates, members.parameters, SETTLED)[: self.data.gene.size]

    def misfit_by_gene(self, members: Members, stage: Stage) -> np.ndarray:
        """[member, gene]"""
        misfit = self._pseudo_huber(self._rows(members.gates, members.parameters, stage))[: self.data.gene.size]
        misfit = np.nan_to_num(misfit, nan=1e9)
        return np.stack([misfit[self.data.gene == gene].sum(0) for gene in range(len(self.wiring.rules))], 1)

    def sandwich_weighted(self, members: Members, stage: Stage) -> Members:
        """The members, with each measurement counted for what the errors of the best of them show it to be worth.

        Where no model of this form is right, replicates and neighbours err alike. Counted in full they would overrule
        the prior, and buy a closer fit with wild constants. The share is a cluster-robust sandwich correction (Liang
        and Zeger 1986): the loss's curvature over the variance of its gradient between blocks of samples. That is 1 for
        independent errors of the expected size.
        """
        best, data = members.take([members.losses.argmin()]), self.data
        errors = self._errors(self._rows(best.gates, best.parameters, stage))[:, : data.gene.size, 0]
        softening = 1 / np.sqrt(1 + (errors / _HUBER_DELTA) ** 2)
        gradients = np.bincount(data.blocks, (data.weights * errors * softening).sum(0))
        share = (data.weights * softening**3).sum() / ((gradients**2).sum() + 1e-9)
        return members._replace(
            sample_weights=members.sample_weights * np.float32(np.clip(np.nan_to_num(share), _LEAST_WORTH, 1))
        )

    def _neg_log_prior(self, parameters: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """Minus the log prior, [lane]."""
        free = self.prior.free
        squares = ((parameters - centres)[free] / self.prior.width[free, None]) ** 2
        switches = self.prior.value("switched", parameters).sum(0)
        return np.where(self.prior.sparse[free, None], np.log1p(squares), squares / 2).sum(0) + _SWITCH_COST * switches

    def _best_of(self, members: Members, trials: np.ndarray, stage: Stage) -> tuple[Members, np.ndarray]:
        """Move each member to the best of its `trials` [parameter, member, trial], and say which that was."""
        count = trials.shape[2]
        lanes = trials.reshape(len(trials), -1)
        misfit = self._pseudo_huber(self._rows(members.gates, lanes, stage)) * np.repeat(
            self._row_weights(members), count, 1
        )
        losses = misfit.sum(0, dtype=float) + self._neg_log_prior(lanes, np.repeat(members.centres, count, 1))
        losses = np.nan_to_num(losses, nan=np.inf, posinf=np.inf).reshape(-1, count)
        best = losses.argmin(1)
        chosen = best + count * np.arange(best.size)
        return members._replace(parameters=lanes[:, chosen], losses=losses.min(1)), best

    def scored(self, members: Members, stage: Stage = SETTLED) -> Members:
        """The members with their losses at this stage, each under the history that suits it best."""
        trials = np.repeat(members.parameters[..., None], 2**stage.switches, 2)
        wild_type, mutant = range(len(trials))[self.prior.rows["switched"]]
        for bit, row in enumerate([mutant, wild_type][: stage.switches]):
            trials[row] = np.where(np.arange(trials.shape[2]) >> bit & 1, CERTAIN, -CERTAIN)
        return self._best_of(members, trials, stage)[0]

    def normal_equations(self, members: Members, stage: Stage) -> tuple[np.ndarray, np.ndarray]:
        """The Gauss-Newton Hessian [member, free, free] and the gradient [member, free], in widths of the prior."""
        prior, free = self.prior, self.prior.free
        lanes = np.repeat(members.parameters[..., None], free.size + 1, 2)
        lanes[free, :, np.arange(free.size) + 1] += _DIFFERENCE_STEP
        lanes = lanes.reshape(len(lanes), -1)
        fitted = np.nan_to_num(self._rows(members.gates, lanes, stage), copy=False, posinf=0)
        fitted = fitted.reshape(-1, len(members.gates), free.size + 1)
        jacobian = (fitted[..., 1:] - fitted[..., :1]) / self._tolerance[..., None]
        jacobian = jacobian.transpose(1, 2, 0) * (prior.width[free, None] / _DIFFERENCE_STEP).astype(np.float32)

        # Robust losses and priors are handled by iteratively reweighted least squares.
        errors = self._errors(fitted[..., 0])
        weights = self._weights * self._row_weights(members) / np.sqrt(1 + (errors / _HUBER_DELTA) ** 2)
        offsets = ((members.parameters - members.centres)[free] / prior.width[free, None]).T
        prior_precision = np.where(prior.sparse[free], 2 / (1 + offsets**2), 1)
        hessian = (jacobian * weights.sum(0).T[:, None]) @ jacobian.transpose(0, 2, 1)
        gradient = (jacobian @ (weights * errors).sum(0).T[..., None])[..., 0]
        return hessian + prior_precision[..., None] * np.eye(free.size), gradient + prior_precision * offsets

    def _trials(self, members: Members, stage: Stage) -> np.ndarray:
        """[parameter, member, trial]: a step for each damping, and last no step at all."""
        free = self.prior.free
        hessian, gradient = self.normal_equations(members, stage)
        dampings = members.damping[:, None] * _DAMPINGS
        damped = hessian[:, None] + dampings[..., None, None] * np.eye(free.size)
        moves = -np.linalg.solve(damped, gradient[:, None, :, None])[..., 0] * self.prior.width[free]
        moves *= _LONGEST_MOVE / np.maximum(np.abs(moves).max(2, keepdims=True), _LONGEST_MOVE)
        trials = np.repeat(members.parameters[..., None], _DAMPINGS.size + 1, 2)
        trials[free, :, :-1] += moves.transpose(2, 0, 1)
        return trials

    def descend(self, members: Members, stages: Sequence[Stage]) -> Members:
        """One step at each of `stages`."""
        most = max(_MOST_CELLS // (self.data.gene.size * self.prior.free.size), 1)
        if len(members.gates) > most:
            groups = np.array_split(np.arange(len(members.gates)), 2)
            return joined([self.descend(members.take(group), stages) for group in groups])
        for step, stage in enumerate(stages):
            if not step or stage != stages[step - 1]:
                members = self.scored(members, stage)._replace(damping=np.minimum(members.damping, 100))
            members, best = self._best_of(members, self._trials(members, stage), stage)
            damping = members.damping * np.append(_DAMPINGS, 300)[best]
            members = members._replace(damping=np.clip(damping, 0.3, 1e5))
            self._on_step(len(members.gates))
        return members


def joined(groups: Sequence[Members]) -> Members:
    gates = tuple(configuration for group in groups for configuration in group.gates)
    arrays = zip(*(group[1:] for group in groups), strict=True)
    return Members(gates, *(np.concatenate(parts, -1) for parts in arrays))
