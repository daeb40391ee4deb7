"""From a circuit, its records and the user's options to a checked problem."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from .._errors import InputError, choices
from .._kernels.cost import COSTS
from .._model.circuit import Circuit, check_pattern, clamps, gene_index, wiring_of
from .._model.columns import missing_column
from .._model.light import check_step
from .._model.prepare import estimate_period
from .._model.record import Record
from .grids import DEFAULT_THRESHOLDS, Grid, parse_grid
from .pieces import default_step
from .problem import Problem, Settings


def _threshold_grids(circuit: Circuit, grids: Grid | Mapping[str, Grid]) -> dict[str, tuple[float, ...]]:
    wanted: dict[str, Grid] = dict.fromkeys(circuit.genes, DEFAULT_THRESHOLDS if isinstance(grids, Mapping) else grids)
    if isinstance(grids, Mapping):
        wanted |= {circuit.genes[gene_index(circuit, gene)]: grid for gene, grid in grids.items()}
    out = {gene: parse_grid(grid, "thresholds") for gene, grid in wanted.items()}
    if any(grid[0] < 0 or grid[-1] > 1 for grid in out.values()):
        raise InputError("Thresholds are fractions of a gene's range. Keep them from 0 to 1, as in 0.2:0.8:0.05.")
    return out


def _relays(circuit: Circuit, records: Sequence[Record], unmeasured: Sequence[str]) -> tuple[str, ...]:
    """The unmeasured genes: those named, and optional ones that no record has."""
    named = {
        circuit.genes[gene_index(circuit, g)] for g in ([unmeasured] if isinstance(unmeasured, str) else unmeasured)
    }
    absent = {gene for gene in circuit.optional if not any(gene in record.values for record in records)}
    relays = tuple(gene for gene in circuit.genes if gene in named | absent)
    for gene in relays:
        rule = wiring_of(circuit).rules[circuit.genes.index(gene)]
        if len(rule.edges) != 1 or rule.lights or circuit.edges[rule.edges[0]].min_delay > 0:
            raise InputError(
                f"{gene} has no data, but only a relay can go unmeasured: a gene with one regulator, no light "
                f"input and no minimum delay. Give it a column with --map {gene}=COLUMN."
            )
    return relays


def make_problem(
    circuit: Circuit,
    records: Sequence[Record],
    *,
    step: float | None = None,
    period: float | str | None = None,
    max_delay: float | None = None,
    cost: str = "correlation",
    unmeasured: Sequence[str] = (),
    gates: str | None = None,
    thresholds: Grid | Mapping[str, Grid] = DEFAULT_THRESHOLDS,
    delays: Mapping[str, Grid] | None = None,
    short: bool = False,
) -> Problem:
    """With `short`, delays stay under half the period unless `max_delay` says otherwise."""
    if cost not in COSTS:
        raise InputError(f"Unknown cost '{cost}'. {choices(str(cost), COSTS)}")
    records = list(records)
    relays = _relays(circuit, records, unmeasured)
    for r, record in enumerate(records):
        held = clamps(circuit, record.knockout, record.overexpress)
        needed = [gene for g, gene in enumerate(circuit.genes) if gene not in relays and g not in held]
        for gene in needed:
            if gene not in record.values:
                raise missing_column(gene, record.name, record.unused or list(record.values))
            if record.series(gene)[0].size < 2:
                raise InputError(f"{record.name} has fewer than two values of {gene}. Check the column.")
        if not needed:
            raise InputError(f"Every gene of {record.name} is clamped or unmeasured, so nothing can be scored.")
        records[r] = replace(record, values={gene: record.values[gene] for gene in needed})

    pattern = list(check_pattern(circuit, circuit.pattern if gates is None else gates))
    for edge in circuit.edges:
        if edge.target in relays:
            if pattern[edge.gate] == "1":
                raise InputError(
                    f"{edge.target} is unmeasured, so it passes {edge.source} straight on and g{edge.gate + 1} "
                    "must be 0. Put the sign on its outgoing edge instead."
                )
            pattern[edge.gate] = "0"
    if period == "auto":
        free = [record for record in records if record.light and record.light.constant and not record.mutant]
        if not free:
            raise InputError("--period auto needs a wild-type record in DD or LL. Give the period in hours.")
        period = estimate_period(free)
    for what, hours in (("period", period), ("longest delay", max_delay)):
        if hours is not None and (isinstance(hours, str) or not 0 < hours < math.inf):
            raise InputError(f"The {what} must be a positive number of hours, not {hours}.")
    for name in delays or {}:
        if name not in circuit.delay_names:
            raise InputError(f"{circuit.name} has no delay '{name}'. {choices(name, circuit.delay_names)}")
    step, period = float(default_step(records) if step is None else step), float(period or circuit.period)
    check_step(step, ())
    if short and max_delay is None:
        max_delay = max(math.ceil(period / 2 / step - 1e-9) - 1, 1) * step
    settings = Settings(
        step=step,
        period=period,
        max_delay=max_delay and float(max_delay),
        cost=cost,
        gates="".join(pattern),
        unmeasured=relays,
        thresholds=_threshold_grids(circuit, thresholds),
        delays={name: parse_grid(grid, name) for name, grid in (delays or {}).items()},
    )
    return Problem(circuit, tuple(records), settings)
