"""Fitting many smooth models at once: the host's side of `posterior.py`."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np

from ..._core.wiring import Wiring
from ..._runtime.devices import on_cpu, tile_bytes
from ..._runtime.runner import Runner
from ..._runtime.tiles import Groups, power_of_two
from .._posterior import Observations, huber_weight
from . import phenotypes
from .kernel import RunIn, as_input, stacked_logic
from .measurements import Measurements
from .posterior import DescentPlan, Member, Program, Readout, Study, descents
from .priors import Prior
from .protocol import SETTLING_DAYS, counted_days

_PROBE_WEIGHT = 2.0  # in measurements
_LEAST_WORTH = 0.2  # of a measurement; greater errors than that explains are those of a descent that is not done
_FIRST_DAMPING = 30.0
_MOST_STAGES = 8
_MOST_IN_A_TILE = 64


class Stage(NamedTuple):
    """How the model is run during some steps of a descent."""

    pull: float  # how far regulators are read from the data
    days: int  # of entrainment
    switches: int = 0  # whether to ask if records began with a switch: 1 for mutants, 2 for wild types too


SETTLED = Stage(0.0, SETTLING_DAYS)
Stages = Mapping[Stage, int]
"""How many Levenberg-Marquardt steps each takes, in order."""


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


def _single(array: np.ndarray) -> np.ndarray:
    return np.asarray(array, np.float32)


def _study(data: Measurements, prior: Prior, fineness: int) -> Study:
    stated = np.tile(phenotypes.TOLERANCES, len(data.phenotypes))
    padding = [(0, 0), (0, data.probed.size + stated.size)]
    weights = np.pad(data.weights, padding)
    weights[0, data.gene.size :] = [_PROBE_WEIGHT] * data.probed.size + [phenotypes.WEIGHT] * stated.size
    tolerance = _single(np.concatenate([data.tolerance, data.usual_error[data.probed], stated]))
    targets = phenotypes.PhenotypeTargets.of(data.phenotypes, data.usual_error > 0, data.day) if stated.size else None
    return Study(
        protocol=data.protocol(fineness),
        observations=Observations(np.pad(data.values, padding), weights, tolerance),
        samples=Readout.of(data, data.record, data.gene),
        probe=Readout.of(data, np.full(data.probed.size, data.reference), data.probed),
        free=prior.free,
        width=_single(prior.width[prior.free]),
        sparse=prior.sparse[prior.free],
        phenotypes=targets,
    )


def _plan(stages: Stages) -> DescentPlan:
    pull, days, switches, steps = np.resize([(*stage, steps) for stage, steps in stages.items()], (_MOST_STAGES, 4)).T
    days, switches, steps = (as_input(column.astype(np.int32)) for column in (days, switches, steps))
    return DescentPlan(np.int32(len(stages)), RunIn(_single(pull), days), switches, steps)


class Fitter:
    """One circuit and its measurements."""

    def __init__(self, wiring: Wiring, data: Measurements, fineness: int = 1, prior: Prior | None = None) -> None:
        self.wiring, self.data, self.prior = wiring, data, prior or Prior(wiring, data)
        self.study = _study(data, self.prior, fineness)
        self._on_step: Callable[[int], object] = int

    def with_data(self, data: Measurements, fineness: int = 1) -> "Fitter":
        """A fitter of the same parameters, under the same prior."""
        other = Fitter(self.wiring, data, fineness, self.prior)
        other.count_steps(self._on_step)
        return other

    def count_steps(self, on_step: Callable[[int], object]) -> None:
        """Have `on_step` called whenever some members finish a descent, with the number of steps that they took."""
        self._on_step = on_step

    def members(self, gates: Sequence[str], parameters: Sequence[np.ndarray]) -> Members:
        centres = np.stack([self.prior.centre(configuration) for configuration in gates], 1)
        sample_weights = np.ones((self.data.gene.size, len(gates)), np.float32)
        unknown, damping = np.full(len(gates), np.inf), np.full(len(gates), _FIRST_DAMPING)
        return Members(tuple(gates), np.stack(parameters, 1), centres, sample_weights, unknown, damping)

    def lanes(self, members: Members) -> Member:
        """As the kernel takes them."""
        others = self.study.observations.tolerance.size - self.data.gene.size
        row_weights = np.pad(members.sample_weights, [(0, others), (0, 0)], constant_values=1)
        arrays = members.parameters, members.centres, row_weights, members.damping
        return Member(stacked_logic(self.wiring, members.gates), *(as_input(_single(array)) for array in arrays))

    def _tile(self) -> int:
        """On a CPU the directions of one member's Jacobian already fill the vectors, and the cache."""
        levels = self.study.protocol.days.guide[0].size + self.study.observations.tolerance.size
        fitting = power_of_two(tile_bytes() / (4 * self.prior.free.size * levels))
        return 1 if on_cpu() else min(fitting, max(_MOST_IN_A_TILE // jax.device_count(), 1))

    def _descended(self, members: Members, stages: Stages) -> tuple[Members, np.ndarray]:
        """The members after the stages, and their rows [row, member]."""
        program = Program(self.wiring, self.prior.layout, counted_days(max(stage.days for stage in stages)))
        runner = Runner(descents, (Groups(1), program), (self.study, _plan(stages)), self._tile(), whole=True)
        steps = sum(stages.values())
        parameters, last = runner(self.lanes(members), lambda count: self._on_step(count * steps))
        moved = members._replace(parameters=parameters, losses=last.loss.astype(float), damping=last.damping)
        return moved, last.rows

    def descend(self, members: Members, stages: Stages) -> Members:
        """Each stage begins by choosing the history that suits each member best, if it has `switches`."""
        return self._descended(members, stages)[0]

    def scored(self, members: Members, stage: Stage = SETTLED) -> Members:
        """The members with their losses at this stage."""
        return self.descend(members, {stage: 0})

    def _rows(self, members: Members, stage: Stage) -> np.ndarray:
        return self._descended(members, {stage._replace(switches=0): 0})[1]

    def fitted(self, members: Members) -> np.ndarray:
        """What each member gives for each sample, transformed as the measurements are: [sample, member]."""
        return self._rows(members, SETTLED)[: self.data.gene.size]

    def misfit_by_gene(self, members: Members, stage: Stage) -> np.ndarray:
        """[member, gene]"""
        misfit = self.study.observations.misfit(self._rows(members, stage))[: self.data.gene.size]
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
        errors = self.study.observations.errors(self._rows(best, stage))[:, : data.gene.size, 0]
        softening = huber_weight(errors)
        gradients = np.bincount(data.blocks, (data.weights * errors * softening).sum(0))
        share = (data.weights * softening**3).sum() / ((gradients**2).sum() + 1e-9)
        worth = np.float32(np.clip(np.nan_to_num(share), _LEAST_WORTH, 1))
        return members._replace(sample_weights=members.sample_weights * worth)


def joined(groups: Sequence[Members]) -> Members:
    gates = tuple(configuration for group in groups for configuration in group.gates)
    arrays = zip(*(group[1:] for group in groups), strict=True)
    return Members(gates, *(np.concatenate(parts, -1) for parts in arrays))
