"""From measurements to scaled samples on a regular grid of times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.light import Light, whole_steps
from .._core.record import Record
from .._core.scaling import Scale
from .._errors import InputError, choices

MAX_SAMPLES = 40_000
"""Over all records. The kernels multiply two counts in 32 bits."""


@dataclass(frozen=True, eq=False)
class Piece:
    """An unbroken stretch of a record. Its first samples are history, and the rest are scored."""

    record: int
    light: Light
    times: np.ndarray
    scaled: np.ndarray  # [gene, time]; +inf and -inf stand for ON and OFF in a gene that is clamped or hidden
    held: Mapping[int, bool]
    scales: Mapping[int, Scale]  # of each gene that is not clamped


class _Gridded(NamedTuple):
    """A record on the regular grid. NaN marks a long gap, or a time outside a gene's measurements."""

    record: Record
    times: np.ndarray
    values: dict[str, np.ndarray]


def _interval(times: np.ndarray) -> float:
    return float(np.median(np.diff(times)))


def default_step(records: Sequence[Record]) -> float:
    intervals = [np.diff(record.series(gene)[0]) for record in records for gene in record.values]
    median = round(float(np.median(np.concatenate(intervals))), 6)
    return 1.0 if median > 2 else max(0.5, np.floor(2 * median + 0.5) / 2)


def whole_days(record: Record, step: float) -> float:
    """The hours after which a periodic record repeats."""
    if record.light is None:
        raise InputError(f"{record.name} has no light regime, and --periodic needs its day. Give one with --light.")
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


def _wrapped(times: np.ndarray, values: np.ndarray, start: float, length: float) -> tuple[np.ndarray, np.ndarray]:
    """A periodic series three times over, so that interpolation can cross its ends. Equal phases are averaged."""
    phases, which = np.unique(np.round((times - start) % length, 6) + start, return_inverse=True)
    means = np.bincount(which, values) / np.bincount(which)
    return np.concatenate([phases - length, phases, phases + length]), np.tile(means, 3)


def _gap_around(grid: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Per grid time, the hours between the measurements on either side: 0 on one, and infinite outside them all."""
    before = np.searchsorted(times, grid + 1e-9) - 1
    after = np.searchsorted(times, grid - 1e-9)
    padded = np.concatenate([times, [np.inf, -np.inf]])  # read at one past the end, and at -1
    return padded[after] - padded[before]


def _interpolate(record: Record, step: float) -> _Gridded:
    length = whole_days(record, step) if record.periodic else None
    count = whole_steps(length, step) if length else int(np.ptp(record.times) / step + 1e-9) + 1
    if count is None or count > 2 * MAX_SAMPLES:
        raise InputError(
            f"{record.name} spans {np.ptp(record.times):g} h, past the limit of {MAX_SAMPLES:,} samples at a "
            f"{step:g} h step. Check --time-unit, or use a longer --step or a --window."
        )
    grid, gridded = record.times[0] + step * np.arange(count), {}
    for gene in record.values:
        times, values = record.series(gene)
        longest_gap = record.max_gap or max(6.0, 2.5 * _interval(times))
        if length:
            times, values = _wrapped(times, values, grid[0], length)
        bridged = _gap_around(grid, times) <= longest_gap + 1e-9
        gridded[gene] = np.where(bridged, np.interp(grid, times, values), np.nan)
    return _Gridded(record, grid, gridded)


def _scale_of(gridded: _Gridded, gene: str) -> Scale:
    record, on_grid = gridded.record, gridded.values[gene][~np.isnan(gridded.values[gene])]
    if record.scaling == "robust":
        scale = Scale.trimmed(record.series(gene)[1])
    else:
        scale = Scale.spanning(on_grid) if on_grid.size else Scale(0.0, 1.0)
    if scale.is_flat:
        raise InputError(
            f"{gene} is flat in {record.name} (it stays at {scale.low:g}), so it has no ON and OFF. Check the column. "
            "For a mutant, declare the knockout or share the wild type's scale in a study file."
        )
    return scale


def _runs(usable: np.ndarray) -> list[slice]:
    ends = np.flatnonzero(np.diff(usable, prepend=False, append=False))
    return [slice(start, stop) for start, stop in ends.reshape(-1, 2)]


def _donor(own: _Gridded, gridded: Sequence[_Gridded]) -> _Gridded:
    """The record whose ranges scale this one: itself, unless it shares another's."""
    wanted, names = own.record.scale_as, [other.record.name for other in gridded]
    if wanted is None:
        return own
    if names.count(wanted) != 1:
        raise InputError(
            f"{own.record.name} shares the scale of '{wanted}', which must be the name of exactly one "
            f"record. {choices(wanted, names)}"
        )
    return gridded[names.index(wanted)]


def _scaled(
    own: _Gridded, donor: _Gridded, genes: Sequence[str], carriers: Sequence[int], held: Mapping[int, bool]
) -> tuple[np.ndarray, dict[int, Scale]]:
    """`Piece.scaled` and `Piece.scales` for a whole record."""
    scaled, scales = np.empty((len(genes), own.times.size)), {}
    for row, carrier in enumerate(carriers):
        gene = genes[carrier]
        if carrier in held:
            scaled[row] = np.inf if held[carrier] else -np.inf
            continue
        if gene not in donor.values:
            raise InputError(f"{own.record.name} shares the scale of {donor.record.name}, which has no {gene}.")
        scales[row] = _scale_of(donor, gene)
        scaled[row] = scales[row].scaled(own.values[gene])
    return scaled, scales


def _with_own_past(whole: Piece, step: float, history: int) -> Piece:
    """A periodic record takes its history from its own end, so all of it is scored."""
    index = np.arange(-history, whole.times.size)
    return replace(whole, times=whole.times[0] + step * index, scaled=whole.scaled[:, index % whole.times.size])


def _split_at_gaps(whole: Piece, name: str, step: float, history: int) -> tuple[list[Piece], list[str]]:
    """The stretches that are long enough to score, and a note if the record had to be split."""
    runs = _runs(np.isnan(whole.scaled).sum(0) == 0)
    kept = [run for run in runs if run.stop - run.start > history + 1]
    if not kept:
        longest = step * max((run.stop - run.start - 1 for run in runs), default=0)
        raise InputError(
            f"{name} is too short to score: it has {longest:g} h without a long gap, and the first "
            f"{history * step:g} h are needed as history. Lower --max-delay, use a longer record, raise "
            "--max-gap, or use --periodic if it covers whole days of a light cycle."
        )
    pieces = [replace(whole, times=whole.times[run], scaled=whole.scaled[:, run]) for run in kept]
    if len(runs) == 1:
        return pieces, []
    used = ", ".join(f"{piece.times[0]:g} to {piece.times[-1]:g} h" for piece in pieces)
    dropped = f" {len(runs) - len(kept)} part(s) were too short to score." * (len(kept) < len(runs))
    return pieces, [f"{name} is split at long gaps; using {used}.{dropped}"]


def make_pieces(
    records: Sequence[Record],
    genes: Sequence[str],
    carriers: Sequence[Sequence[int]],
    held: Sequence[Mapping[int, bool]],
    hidden: Mapping[int, bool],
    step: float,
    history: int,
) -> tuple[list[Piece], list[str]]:
    """Grid, scale and split the records. `carriers[r][g]` is the gene whose data stand for g in record r.

    `hidden` gives the value that stands in for the data of each hidden gene.
    """
    gridded = [_interpolate(record, step) for record in records]
    pieces, notes = [], []
    for r, (record, own) in enumerate(zip(records, gridded, strict=True)):
        assert record.light is not None
        scaled, scales = _scaled(own, _donor(own, gridded), genes, carriers[r], {**hidden, **held[r]})
        whole = Piece(r, record.light, own.times, scaled, held[r], scales)
        if record.periodic:
            whole = _with_own_past(whole, step, history)
        parts, remarks = _split_at_gaps(whole, record.name, step, history)
        pieces += parts
        notes += remarks
    total = sum(piece.times.size - history for piece in pieces)
    if total > MAX_SAMPLES:
        raise InputError(
            f"The records hold {total:,} samples at a {step:g} h step; the limit is {MAX_SAMPLES:,}. "
            "Use a longer --step or a --window."
        )
    return pieces, notes


def with_earlier_cycles(piece: Piece, step: float, cycle: int, count: int) -> Piece:
    """The piece after `count` more samples, which repeat its first `cycle`, or all of it if it is shorter."""
    index = np.arange(-count, piece.times.size)
    source = np.where(index < 0, np.minimum(index % cycle, piece.times.size - 1), index)
    return replace(piece, times=piece.times[0] + step * index, scaled=piece.scaled[:, source])
