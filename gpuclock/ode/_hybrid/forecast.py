"""Running fitted smooth models under any light and genotype."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .descent import Fitter, Members
from .kernel import State
from .protocol import STEPS_PER_DAY, Scenario, make_protocol
from .simulator import SETTLING_DAYS, SmoothRunner


class Runs(NamedTuple):
    hours: np.ndarray  # [time], since each experiment's origin
    levels: np.ndarray  # [time, gene, experiment, member]
    start: State  # each level is [experiment, member]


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
    simulate = SmoothRunner(fitter.wiring, protocol, tile=32, brief=True)
    outcome = simulate(fitter.prior.constants(members.parameters), members.gates, days)
    levels = np.asarray(outcome.levels)[: len(samples)].reshape(*shape, -1)
    return Runs(data.day / STEPS_PER_DAY * np.arange(shape[0]), levels, outcome.start)


def transformed(fitter: Fitter, members: Members, levels: np.ndarray, record: int | None = None) -> np.ndarray:
    """One experiment's levels [time, gene, member] as measured, on the scale on which errors are alike.

    They are measured as in `record`, by default the first wild type.
    """
    data, genes = fitter.data, np.arange(levels.shape[1])
    record = data.reference if record is None else record
    measured = fitter.as_measured(levels, members.parameters, np.full(genes.size, record), genes)
    return np.arcsinh(measured / data.of_scales("knee")[data.grouping.units[record], :, None])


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
    means, tolerance = data.means[real], data.tolerance[real]
    about = (np.bincount(series, means) / np.bincount(series))[series]
    errors = (fitter.fitted(members)[real] - means[:, None]) / tolerance[:, None]
    variation = (((means - about) / tolerance) ** 2).sum()
    return 1 - (errors**2).sum(0) / max(variation, 1)
