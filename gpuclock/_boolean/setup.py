"""From a circuit, its records and the user's options to a checked problem."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from .._core.arguments import DEFAULT_THRESHOLDS, Grid, as_list, parse_grid, positive_hours
from .._core.circuit import Circuit, check_pattern, clamps, gene_index, with_implied_counts
from .._core.columns import missing_column
from .._core.harmonic import estimate_period
from .._core.light import check_step
from .._core.record import Record
from .._errors import InputError, choices
from .kernels.cost import COSTS
from .pieces import default_step
from .problem import Problem, Settings, relays_among


def _threshold_grids(circuit: Circuit, grids: Grid | Mapping[str, Grid]) -> dict[str, tuple[float, ...]]:
    wanted: dict[str, Grid] = dict.fromkeys(circuit.genes, DEFAULT_THRESHOLDS if isinstance(grids, Mapping) else grids)
    if isinstance(grids, Mapping):
        wanted |= {circuit.genes[gene_index(circuit, gene)]: grid for gene, grid in grids.items()}
    out = {gene: parse_grid(grid, "thresholds") for gene, grid in wanted.items()}
    if any(grid[0] < 0 or grid[-1] > 1 for grid in out.values()):
        raise InputError("Thresholds are fractions of a gene's range. Keep them from 0 to 1, as in 0.2:0.8:0.05.")
    return out


def _delay_grids(circuit: Circuit, grids: Mapping[str, Grid] | None) -> dict[str, tuple[float, ...]]:
    if grids is None:
        return {}
    if not isinstance(grids, Mapping):
        raise InputError("Give the delays to try by name, as in delays={'tau1': '2:8:1', 'tau2': [4, 6]}.")
    for name in grids:
        if name not in circuit.delay_names:
            raise InputError(f"{circuit.name} has no delay '{name}'. {choices(str(name), circuit.delay_names)}")
    return {name: parse_grid(grid, name) for name, grid in grids.items()}


def _unmeasured(circuit: Circuit, records: Sequence[Record], names: Sequence[str]) -> tuple[str, ...]:
    """Those named, and optional ones that no record has."""
    named = {circuit.genes[gene_index(circuit, name)] for name in as_list(names)}
    absent = {gene for gene in circuit.optional if not any(gene in record.values for record in records)}
    return tuple(gene for gene in circuit.genes if gene in named | absent)


def _needed_part(circuit: Circuit, record: Record, unmeasured: Sequence[str]) -> Record:
    """The record with just the genes that are read from it: those neither clamped nor unmeasured."""
    held = clamps(circuit, record.knockout, record.overexpress)
    needed = [gene for g, gene in enumerate(circuit.genes) if gene not in unmeasured and g not in held]
    if not needed:
        raise InputError(f"Every gene of {record.name} is clamped or unmeasured, so nothing can be scored.")
    for gene in needed:
        if gene not in record.values:
            raise missing_column(gene, record.name, record.unused or list(record.values))
        if record.series(gene)[0].size < 2:
            raise InputError(f"{record.name} has fewer than two values of {gene}. Check the column.")
    return replace(record, values={gene: record.values[gene] for gene in needed})


def _pattern(circuit: Circuit, gates: str | None, relays: Sequence[str]) -> str:
    """The gates to search. The edge into a relay activates."""
    pattern = list(check_pattern(circuit, circuit.pattern if gates is None else gates))
    for edge in circuit.edges:
        if edge.target in relays:
            if pattern[edge.gate] == "1":
                raise InputError(
                    f"{edge.target} is unmeasured, so it passes {edge.source} straight on and g{edge.gate + 1} "
                    "must be 0. Put the sign on its outgoing edge instead."
                )
            pattern[edge.gate] = "0"
    return with_implied_counts(circuit, "".join(pattern))


def _period(circuit: Circuit, records: Sequence[Record], period: float | str | None) -> float:
    if isinstance(period, str) and period == "auto":
        free = [record for record in records if record.light and record.light.constant and not record.mutant]
        if not free:
            raise InputError("--period auto needs a wild-type record in DD or LL. Give the period in hours.")
        period = estimate_period(free)
    return positive_hours(circuit.period if period is None else period, "period")


def _longest_delay(max_delay: float | None, short: bool, period: float, step: float) -> float | None:
    if max_delay is not None:
        return positive_hours(max_delay, "longest delay")
    steps_under_half = math.ceil(period / 2 / step - 1e-9) - 1
    return max(steps_under_half, 1) * step if short else None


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
    if not isinstance(cost, str) or cost not in COSTS:
        raise InputError(f"Unknown cost '{cost}'. {choices(str(cost), COSTS)}")
    unmeasured = _unmeasured(circuit, records, unmeasured)
    records = tuple(_needed_part(circuit, record, unmeasured) for record in records)
    pattern = _pattern(circuit, gates, relays_among(circuit, unmeasured))
    period = _period(circuit, records, period)
    step = positive_hours(default_step(records) if step is None else step, "step")
    check_step(step, ())
    settings = Settings(
        step=step,
        period=period,
        max_delay=_longest_delay(max_delay, short, period, step),
        cost=cost,
        gates=pattern,
        unmeasured=unmeasured,
        thresholds=_threshold_grids(circuit, thresholds),
        delays=_delay_grids(circuit, delays),
    )
    return Problem(circuit, records, settings)
