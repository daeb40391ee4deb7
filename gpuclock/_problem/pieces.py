"""From measurements to scaled samples on a regular grid of times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import InputError, choices
from .._model.light import Light, whole_steps
from .._model.record import Record

MAX_SAMPLES = 40_000
"""Over all records. The kernels multiply two counts in 32 bits."""


@dataclass(frozen=True, eq=False)
class Piece:
    """An unbroken stretch of a record. Its first samples are history, and the rest are scored."""

    record: int
    light: Light
    times: np.ndarray
    scaled: np.ndarray  # [gene, time]; +inf and -inf stand for a gene clamped ON and OFF
    held: Mapping[int, bool]


def _interval(times: np.ndarray) -> float:
    return float(np.median(np.diff(times)))


def default_step(records: Sequence[Record]) -> float:
    intervals = [np.diff(record.series(gene)[0]) for record in records for gene in record.values]
    median = round(float(np.median(np.concatenate(intervals))), 6)
    return 1.0 if median > 2 else max(0.5, np.floor(2 * median + 0.5) / 2)


def _whole_days(record: Record, step: float) -> float:
    assert record.light is not None
    if len(record.light.spells) > 1 or not record.light.days:
        raise InputError(f"{record.name} is in {record.light}: only a steady light cycle can be --periodic.")
    day, span = record.light.days[0], float(np.ptp(record.times))
    length = day * np.ceil((span - step / 2) / day)
    if length - span > 1.5 * _interval(record.times) or not length:
        raise InputError(
            f"{record.name} covers {span:g} h, which is not a whole number of {day:g} h days. "
            "Cut it with --window, or leave out --periodic."
        )
    return length


def _interpolate(record: Record, step: float) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The grid, and each gene on it. NaN marks a long gap, or a time outside the gene's measurements."""
    length = _whole_days(record, step) if record.periodic else None
    count = whole_steps(length, step) if length else int(np.ptp(record.times) / step + 1e-9) + 1
    if count is None or count > 2 * MAX_SAMPLES:
        raise InputError(
            f"{record.name} spans {np.ptp(record.times):g} h, past the limit of {MAX_SAMPLES:,} samples at a "
            f"{step:g} h step. Check --time-unit, or use a longer --step or a --window."
        )
    grid, out = record.times[0] + step * np.arange(count), {}
    for gene in record.values:
        times, values = record.series(gene)
        longest = record.max_gap or max(6.0, 2.5 * _interval(times))
        if length:
            times, where = np.unique(np.round((times - grid[0]) % length, 6) + grid[0], return_inverse=True)
            values = np.tile(np.bincount(where, values) / np.bincount(where), 3)
            times = np.concatenate([times - length, times, times + length])
        before = np.searchsorted(times, grid + 1e-9) - 1
        after = np.searchsorted(times, grid - 1e-9)
        padded = np.concatenate([times, [np.inf, -np.inf]])
        out[gene] = np.where(padded[after] - padded[before] <= longest + 1e-9, np.interp(grid, times, values), np.nan)
    return grid, out


def _range(record: Record, gene: str, gridded: np.ndarray) -> tuple[float, float]:
    if record.scaling == "robust":
        ordered = np.sort(record.series(gene)[1])
        cut = max(1, ordered.size // 40) if ordered.size > 3 else 0
        low, high = ordered[cut], ordered[-1 - cut]
    else:
        seen = gridded[~np.isnan(gridded)]
        low, high = (seen.min(), seen.max()) if seen.size else (0.0, 1.0)
    if high - low <= 1e-12 * max(abs(low), abs(high)):
        raise InputError(
            f"{gene} is flat in {record.name} (it stays at {low:g}), so it has no ON and OFF. Check the column. "
            "For a mutant, declare the knockout or share the wild type's scale in a study file."
        )
    return low, high


def _runs(usable: np.ndarray) -> list[slice]:
    ends = np.flatnonzero(np.diff(usable, prepend=False, append=False))
    return [slice(start, stop) for start, stop in ends.reshape(-1, 2)]


def make_pieces(
    records: Sequence[Record],
    genes: Sequence[str],
    carriers: Sequence[Sequence[int]],
    held: Sequence[Mapping[int, bool]],
    step: float,
    history: int,
) -> tuple[list[Piece], list[str]]:
    """Grid, scale and split the records. `carriers[r][g]` is the gene whose data stand for g in record r."""
    gridded = [_interpolate(record, step) for record in records]
    names = [record.name for record in records]
    pieces, notes = [], []
    for r, (record, (grid, values)) in enumerate(zip(records, gridded, strict=True)):
        assert record.light is not None
        if record.scale_as is not None and names.count(record.scale_as) != 1:
            raise InputError(
                f"{record.name} shares the scale of '{record.scale_as}', which must be the name of exactly one "
                f"record. {choices(record.scale_as, names)}"
            )
        donor = r if record.scale_as is None else names.index(record.scale_as)
        scaled = np.empty((len(genes), grid.size))
        for g, carrier in enumerate(carriers[r]):
            gene = genes[carrier]
            if carrier in held[r]:
                scaled[g] = np.inf if held[r][carrier] else -np.inf
                continue
            if gene not in records[donor].values:
                raise InputError(f"{record.name} shares the scale of {names[donor]}, which has no {gene}.")
            low, high = _range(records[donor], gene, gridded[donor][1][gene])
            scaled[g] = (values[gene] - low) / (high - low)
        if record.periodic:
            index = np.arange(-history, grid.size)
            grid, scaled = grid[0] + step * index, scaled[:, index % grid.size]
        runs = _runs(np.isnan(scaled).sum(0) == 0)
        kept = [run for run in runs if run.stop - run.start > history + 1]
        if not kept:
            longest = step * max((run.stop - run.start - 1 for run in runs), default=0)
            raise InputError(
                f"{record.name} is too short to score: it has {longest:g} h without a long gap, and the first "
                f"{history * step:g} h are needed as history. Lower --max-delay, use a longer record, raise "
                "--max-gap, or use --periodic if it covers whole days of a light cycle."
            )
        if len(runs) > 1:
            used = ", ".join(f"{grid[run][0]:g} to {grid[run][-1]:g} h" for run in kept)
            dropped = f" {len(runs) - len(kept)} part(s) were too short to score." * (len(kept) < len(runs))
            notes.append(f"{record.name} is split at long gaps; using {used}.{dropped}")
        pieces += [Piece(r, record.light, grid[run], scaled[:, run], held[r]) for run in kept]
    if (total := sum(piece.times.size - history for piece in pieces)) > MAX_SAMPLES:
        raise InputError(
            f"The records hold {total:,} samples at a {step:g} h step; the limit is {MAX_SAMPLES:,}. "
            "Use a longer --step or a --window."
        )
    return pieces, notes
