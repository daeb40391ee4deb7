"""Checks on the data alone, and their warnings: is there a rhythm, any change, and enough to score?

The tests work on ranks, so that a sharp peak or one wild value neither makes nor hides a rhythm.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr

from .._boolean.problem import Problem
from .._core import cutoffs
from .._core.evidence import SeriesCheck
from .._core.harmonic import periodogram, periods_around
from .._core.light import regime_name
from .._core.record import Record, record_labels
from .._core.wording import listed

_BINS_PER_CYCLE = 12
_MOST_CYCLES = 10
_FEWEST_BINS = 6
_SIMULATIONS = 999
_MEMORIES = (1e-9, 1 / 6, 5 / 6)  # in cycles: how long each kind of simulated noise takes to forget. The first is white


INSTANT_CYCLE = (
    "The best fit rests on a cycle with no delay, in which each gene predicts the next from the same sample. "
    "It is no clock, and decides nothing. Give an edge of that cycle a minimum delay."
)


class _Question(NamedTuple):
    """What a test for a rhythm depends on besides the values. Series that share it share their simulated noise."""

    times: tuple[float, ...]
    periods: tuple[float, ...]
    trend: bool


def _ranks(values: np.ndarray) -> np.ndarray:
    """Equal values share their mean rank."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[which]


def _binned(times: np.ndarray, values: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Means over about a twelfth of a cycle, for the first few cycles. Sparser series pass unchanged."""
    early = times <= times[0] + _MOST_CYCLES * period
    times, values = times[early], values[early]
    interval = np.median(np.diff(times)) if times.size > 1 else period
    bins = np.arange(times.size) // max(round(period / _BINS_PER_CYCLE / interval), 1)
    sizes = np.bincount(bins)
    return np.bincount(bins, times) / sizes, np.bincount(bins, values) / sizes


def _rhythm_scores(question: _Question, series: np.ndarray) -> np.ndarray:
    """[period, series]: minus the log p-value of an F test for one harmonic, or two if that is more.

    Each value is also regressed on the one before, so that mere persistence does not pass for a rhythm.
    """
    times, periods, degree = np.array(question.times[1:]), np.array(question.periods), int(question.trend)
    scores = []
    for harmonics in (1, 2) if times.size >= 15 else (1,):
        share = periodogram(times, series[:, 1:], periods, degree=degree, harmonics=harmonics, covariate=series[:, :-1])
        half_freedom = (times.size - degree - 2 * harmonics - 2) / 2
        log_p = half_freedom * np.log(np.maximum(1 - share, 1e-12)) + (harmonics - 1) * np.log1p(half_freedom * share)
        scores.append(-log_p)
    return np.max(scores, axis=0)


@lru_cache(maxsize=64)
def _noise_scores(question: _Question) -> np.ndarray:
    """[kind of noise, simulation]: the best score that noise reaches at any period."""
    interval = np.median(np.diff(question.times)) / np.median(question.periods)
    memory = np.exp(-interval / np.repeat(_MEMORIES, _SIMULATIONS))
    noise = np.random.default_rng(0).standard_normal((len(question.times), memory.size))
    for now in range(1, len(noise)):
        noise[now] = memory * noise[now - 1] + np.sqrt(1 - memory**2) * noise[now]
    ranks = np.ascontiguousarray(noise.T).argsort(1).argsort(1) + 1.0
    return _rhythm_scores(question, ranks).max(0).reshape(len(_MEMORIES), -1)


def _question(record: Record, times: np.ndarray, period: float) -> _Question:
    assert record.light is not None
    driven = len(record.light.spells) == 1 and record.light.days
    periods = record.light.days if driven else tuple(periods_around(period))
    # Within one cycle a trend cannot be told from the rhythm.
    return _Question(tuple(times - times[0]), periods, trend=bool(np.ptp(times) >= 1.5 * period))


def _serial_correlation_p(ranks: np.ndarray) -> float:
    """The chance that white noise has neighbouring samples as alike: a test of the lag-1 autocorrelation."""
    centred, size = ranks - ranks.mean(), ranks.size
    alike = centred[1:] @ centred[:-1] / (centred @ centred)
    spread = (size - 2) / size / np.sqrt(size - 1)
    return float(ndtr(-(alike + 1 / size) / spread))


def _anova_p(record: Record, gene: str) -> float | None:
    """Whether times differ more than replicates do, by one-way analysis of variance on ranks. None without any."""
    times, values = record.samples(gene)
    _, which, counts = np.unique(times, return_inverse=True, return_counts=True)
    if times.size - counts.size < 3 or counts.size < 2:
        return None
    ranks = _ranks(values)
    means = np.bincount(which, ranks) / counts
    between = counts @ (means - ranks.mean()) ** 2 / (counts.size - 1)
    within = ((ranks - means[which]) ** 2).sum() / (times.size - counts.size)
    return float(fdtrc(counts.size - 1, times.size - counts.size, between / max(within, 1e-9)))


class _Tests(NamedTuple):
    rhythm_p: float
    change_p: float
    period: float | None


def _test_series(record: Record, gene: str, period: float) -> _Tests:
    times, values = _binned(*record.series(gene), period)
    replicates_p = _anova_p(record, gene)
    if times.size < _FEWEST_BINS or np.ptp(values) == 0:
        return _Tests(1.0, 1.0 if replicates_p is None else replicates_p, None)
    ranks, question = _ranks(values), _question(record, times, period)
    scores = _rhythm_scores(question, ranks[None])[:, 0]
    by_noise = (1 + (_noise_scores(question) >= scores.max()).sum(1)) / (1 + _SIMULATIONS)
    changes = [by_noise[0], _serial_correlation_p(ranks)] + ([] if replicates_p is None else [replicates_p])
    change_p = min(len(changes) * min(changes), 1.0)
    return _Tests(float(by_noise.max()), float(change_p), round(float(question.periods[scores.argmax()]), 1))


def _verdict(rhythm_p: float, change_p: float) -> str:
    if rhythm_p <= cutoffs.SIGNIFICANCE:
        return "rhythmic"
    return "changing" if change_p <= cutoffs.SIGNIFICANCE else "flat"


def _scored_extent(problem: Problem, index: int, gene: str) -> tuple[float, int]:
    """The hours of one record that are scored, and how many times a gene was measured in them."""
    times = problem.records[index].series(gene)[0]
    stretches = [piece.times[problem.history :] for piece in problem.pieces if piece.record == index]
    half_step = problem.step / 2
    measured = sum(((times > grid[0] - half_step) & (times < grid[-1] + half_step)).sum() for grid in stretches)
    return sum(grid.size for grid in stretches) * problem.step, int(measured)


def check_data(problem: Problem) -> tuple[SeriesCheck, ...]:
    """A check of every measured gene in every record."""
    period, checks = problem.settings.period, []
    for index, (record, label) in enumerate(zip(problem.records, record_labels(problem.records), strict=True)):
        for gene in record.values:
            tests = _test_series(record, gene, period)
            verdict = _verdict(tests.rhythm_p, tests.change_p)
            hours, samples = _scored_extent(problem, index, gene)
            checks.append(
                SeriesCheck(
                    gene=gene,
                    record=label,
                    mutant=record.mutant,
                    verdict=verdict,
                    rhythm_p=tests.rhythm_p,
                    change_p=tests.change_p,
                    period=tests.period if verdict == "rhythmic" else None,
                    cycles=round(hours / period, 2),
                    samples=samples,
                )
            )
    return tuple(checks)


def _fisher_combined(p_values: Sequence[float]) -> float:
    """One p-value from independent ones, by Fisher's method."""
    return float(chdtrc(2 * len(p_values), -2 * np.log(np.maximum(p_values, 1e-300)).sum()))


def signal_of(checks: Sequence[SeriesCheck], gene: str) -> str:
    """A gene's verdict over all its wild-type records, or over its mutants if it has no other."""
    own = [check for check in checks if check.gene == gene]
    own = [check for check in own if not check.mutant] or own
    if not own:
        return "flat"
    return _verdict(
        _fisher_combined([check.rhythm_p for check in own]), _fisher_combined([check.change_p for check in own])
    )


def wild_type_of(problem: Problem, piece: int) -> int | None:
    """The longest wild-type piece on the scale of a mutant's piece, and in the same light at its end.

    Only against such a control is the mutant's level evidence: in another light, the light may have changed it.
    """

    def conditions(index: int) -> tuple[str, str]:
        record, last = problem.records[problem.pieces[index].record], problem.pieces[index].light.spells[-1]
        return record.scale_as or record.name, regime_name(last)

    if problem.records[problem.pieces[piece].record].scale_as is None:
        return None
    wild_types = [index for index, other in enumerate(problem.pieces) if not other.held]
    controls = [index for index in wild_types if conditions(index) == conditions(piece)]
    return max(controls, key=lambda index: problem.pieces[index].times.size, default=None)


def _no_signal(checks: Sequence[SeriesCheck]) -> list[str]:
    signals = {check.gene: signal_of(checks, check.gene) for check in checks}
    flat = [gene for gene, signal in signals.items() if signal == "flat"]
    changing = [gene for gene, signal in signals.items() if signal == "changing"]
    warnings = []
    if flat:
        consequence = (
            "these data cannot support a fit" if len(flat) == len(signals) else "that part of the fit is noise"
        )
        warnings.append(
            f"No rhythm or change beyond noise is found in {listed(flat)}, so {consequence}. "
            "Check the columns and times, or measure more often or for longer."
        )
    if changing:
        warnings.append(
            f"No clear rhythm is found in {listed(changing)}: over so few cycles or with so much noise, a series that "
            "merely wanders could look the same. Check --period, or measure more cycles."
        )
    return warnings


def _stretched_noise(problem: Problem, checks: Sequence[SeriesCheck]) -> list[str]:
    """Genes that have a signal elsewhere, but are flat in a record that is scaled by its own range."""
    warnings = []
    for record, label in zip(problem.records, record_labels(problem.records), strict=True):
        flat = [check.gene for check in checks if check.record == label and check.verdict == "flat"]
        flat = [gene for gene in flat if signal_of(checks, gene) != "flat"]
        if flat and record.scale_as is None:
            warnings.append(
                f"{label}: no change beyond noise is found in {listed(flat)}, and scaling stretches noise from OFF "
                "to ON. If the units allow, put the record on another's scale with scale_as."
            )
    return warnings


def _too_little(checks: Sequence[SeriesCheck]) -> list[str]:
    genes = dict.fromkeys(check.gene for check in checks)
    cycles = min(sum(check.cycles for check in checks if check.gene == gene) for gene in genes)
    samples = min(sum(check.samples for check in checks if check.gene == gene) for gene in genes)
    if cycles >= cutoffs.FEWEST_CYCLES and samples >= cutoffs.FEWEST_SAMPLES:
        return []
    return [
        f"Only {cycles:.1f} cycles and {samples} measured times are scored after the history, which many rules will "
        "fit by chance. Lower --max-delay, which shortens the history, or add data."
    ]


def _no_control(problem: Problem) -> list[str]:
    labels = record_labels(problem.records)
    mutants = [index for index, piece in enumerate(problem.pieces) if piece.held]
    alone = dict.fromkeys(labels[problem.pieces[i].record] for i in mutants if wild_type_of(problem, i) is None)
    if not alone:
        return []
    return [
        f"The levels in {listed(alone)} do not count as evidence. For that, a mutant must share the scale of "
        "a wild type in the same light: set scale_as."
    ]


def data_warnings(problem: Problem, checks: Sequence[SeriesCheck]) -> list[str]:
    """The gravest first."""
    return [*_no_signal(checks), *_too_little(checks), *_stretched_noise(problem, checks), *_no_control(problem)]
