"""Responses of the free run to a pulse, and to mutations."""

from typing import Any

import numpy as np
import pandas as pd

from .._batch.candidates import ParameterSets
from .._batch.simulation import Status
from .._errors import InputError
from .._formats.model_file import Model, load_model
from .._verbs.simulate import simulate
from . import _plots
from ._common import Analysis, labelled, run, switch_offs

_PULSE_AT = 480.0  # hours; half of the simulation is left for the clock to return to its cycle


def phase_response(model: Model, parameters: ParameterSets, *, pulse: float = 2.0, **options: Any) -> Analysis:
    """The lasting shift in hours (advances are positive) after a pulse that starts at each step of the cycle.

    The pulse is light for a clock that free-runs in DD, and dark for one in LL. Phase 0 is a switch-off of
    the first gene that has one. The shift is NaN where the clock does not return to the same cycle.
    """
    circuit = load_model(model)
    if not 0 < pulse <= 48:
        raise InputError(f"The pulse must last more than 0 and at most 48 h, not {pulse}.")
    sets, free = labelled(circuit, parameters), circuit.free_run
    base, unmoved = run(circuit, sets, free, **options)
    if not ((base.status == Status.OSCILLATES) & (base.transient <= _PULSE_AT)).all():
        raise InputError(f"A phase response needs a rhythm in {free}, and one of these has none. Try another history.")
    step, rows = base.times[1], []
    periods, first = np.rint(base.period / step).astype(int), round(_PULSE_AT / step)
    for k in range(periods.max()):
        start = (first + k) * step
        moved = run(
            circuit,
            sets,
            f"{free},{'LL' if free == 'DD' else 'DD'}@{start:.10g},{free}@{start + pulse:.10g}",
            **options,
        )[1]
        for name, p, before, after in zip(sets, periods, unmoved, moved, strict=True):
            if k < p:
                marker = next(offs[0] for bits in before[first : first + p].T if (offs := switch_offs(bits)).size)
                lags = [
                    lag
                    for lag in range(p)
                    if (after[-2 * p :] == before[len(before) - 2 * p - lag : len(before) - lag]).all()
                ]
                rows.append(
                    (name, (k - marker) % p * step, ((p // 2 - lags[0]) % p - p // 2) * step if lags else np.nan)
                )
    table = pd.DataFrame(rows, columns=pd.Index(["source", "phase", "shift"])).sort_values(
        ["source", "phase"], ignore_index=True
    )
    shifts = {name: np.array([shift for source, _, shift in rows if source == name]) for name in sets}
    extremes = {name: (float(np.fmin.reduce(s)), float(np.fmax.reduce(s))) for name, s in shifts.items()}
    what = f"{pulse:g} h {'light' if free == 'DD' else 'dark'} pulse in {free}"
    return Analysis(table, extremes, lambda analysis: _plots.response(analysis, what))


def mutants(model: Model, parameters: ParameterSets, *, light: str | None = None, **options: Any) -> Analysis:
    """The period of the wild type, and with each gene knocked out or overexpressed; by default in the free run."""
    circuit, rows = load_model(model), []
    sets = labelled(circuit, parameters)
    plans = {
        f"{gene} {word}": {kind: gene}
        for gene in circuit.genes
        for kind, word in (("knockout", "knockout"), ("overexpress", "overexpressed"))
    }
    for genotype, clamp in ({"wild type": {}} | plans).items():
        result = simulate(
            circuit, list(sets.values()), light=light or circuit.free_run, progress=False, **clamp, **options
        )  # type: ignore[arg-type]
        rows += [
            (name, genotype, Status(s).name.lower(), float(p))
            for name, s, p in zip(sets, result.status, result.period, strict=True)
        ]
    table = pd.DataFrame(rows, columns=pd.Index(["source", "genotype", "status", "period"]))
    rhythmic = {
        name: [genotype for source, genotype, status, _ in rows if (source, status) == (name, "oscillates")]
        for name in sets
    }
    return Analysis(table, rhythmic, _plots.mutants)
