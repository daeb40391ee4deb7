"""Phases and entrainment across light cycles."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._batch.candidates import ParameterSets
from .._errors import InputError
from .._formats.model_file import Model, load_model
from .._problem.grids import Grid, parse_grid
from .._verbs.simulate import simulate
from . import _plots
from ._common import Analysis, cycle_spec, labelled, run, span_around, switch_offs


def photoperiods(
    model: Model | None = None,
    parameters: ParameterSets = (),
    *,
    ode: Any = None,
    thresholds: Mapping[str, float] | None = None,
    hours: Grid = "2:22:1",
    **options: Any,
) -> Analysis:
    """The hours after dawn at which each gene switches off, against the photoperiod (the paper's Figure 7).

    The table has a row per switch-off, so a gene with two peaks has two; it leaves out what does not entrain.
    The summary gives, per source, the unbroken range of photoperiods around 12 h that does.

    Args:
        ode: An ODE model or its name, to set beside the Boolean ones or to analyse alone.
        thresholds: The fractions of each gene's range that the ODE must fall below. By default those of
            the first parameter set, or else one half.
        hours: The photoperiods, in a 24 h day.
    """
    lengths = parse_grid(hours, "photoperiods")
    if lengths[0] <= 0 or lengths[-1] >= 24 or (model is None and ode is None):
        raise InputError("Give a Boolean model, an ODE model or both, and photoperiods between 0 and 24 h.")
    rows, entrained = [], {}
    if model is not None:
        circuit = load_model(model)
        sets = labelled(circuit, parameters)
        for length in lengths:
            result, states = run(circuit, sets, cycle_spec(24, length), **options)
            day = round(24 / result.times[1])
            for name, locked, cycle in zip(sets, result.entrained, states[:, -day:], strict=True):
                entrained.setdefault(name, []).append(bool(locked))
                for gene, bits in zip(circuit.genes, cycle.T, strict=True):
                    rows += [(name, length, gene, float(t)) for t in result.times[switch_offs(bits)] if locked]
        thresholds = thresholds or next(iter(sets.values())).thresholds
    if ode is not None:
        from ..ode import entrain, load

        clock = load(ode)
        for length in lengths:
            cycle = entrain(clock, cycle_spec(24, length), tolerance=5e-4)
            entrained.setdefault("ODE", []).append(cycle.entrained)
            for gene, times in cycle.phases(thresholds or dict.fromkeys(clock.genes, 0.5)).items():
                rows += [("ODE", length, gene, round(t, 3)) for t in times if cycle.entrained]
    table = pd.DataFrame(rows, columns=pd.Index(["source", "photoperiod", "gene", "phase"]))
    return Analysis(table, {name: span_around(lengths, flags, 12) for name, flags in entrained.items()}, _plots.phases)


def entrainment(
    model: Model, parameters: ParameterSets, *, days: Grid = "16:32:1", fractions: Grid = "0.1:0.9:0.1", **options: Any
) -> Analysis:
    """Whether the clock follows a light cycle one to one, over day lengths and the fraction of light.

    The summary gives the unbroken range of day lengths around 24 h that entrain at the fraction nearest a half.
    """
    circuit, lengths, shares = load_model(model), parse_grid(days, "day lengths"), parse_grid(fractions, "fractions")
    if lengths[0] <= 0 or shares[0] <= 0 or shares[-1] >= 1:
        raise InputError("Day lengths must be positive, and fractions of light between 0 and 1.")
    sets, rows = labelled(circuit, parameters), []
    for day in lengths:
        for share in shares:
            result = simulate(
                circuit, list(sets.values()), light=cycle_spec(day, day * share), progress=False, **options
            )
            rows += zip(
                sets, [day] * len(sets), [share] * len(sets), result.entrained, result.period.astype(float), strict=True
            )
    table = pd.DataFrame(rows, columns=pd.Index(["source", "day", "fraction", "entrained", "period"]))
    half = np.array(table.entrained).reshape(len(lengths), len(shares), -1)[:, np.abs(np.array(shares) - 0.5).argmin()]
    return Analysis(
        table, {name: span_around(lengths, half[:, i].tolist(), 24) for i, name in enumerate(sets)}, _plots.entrainment
    )
