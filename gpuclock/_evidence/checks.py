"""Checks on the data alone, and their warnings: is there a rhythm, any change, and enough to score?"""

import math
from collections.abc import Sequence

from .._boolean.problem import Problem
from .._core import cutoffs
from .._core.evidence import SeriesCheck
from .._core.measured import fisher_combined, verdict_of
from .._core.mutants import Comparison, shares_scale
from .._core.record import record_labels
from .._core.wording import listed

INSTANT_CYCLE = (
    "The model shown rests on a cycle with no delay, in which each gene predicts the next from the same sample. "
    "It is no clock. Give an edge of that cycle a minimum delay."
)


def _scored_extent(problem: Problem, index: int, gene: str) -> tuple[float, int]:
    """The hours of one record that are scored, and how many times a gene was measured in them."""
    times = problem.records[index].series(gene)[0]
    stretches = [piece.times[problem.history :] for piece in problem.pieces if piece.record == index]
    half_step = problem.step / 2
    measured = sum(((times > grid[0] - half_step) & (times < grid[-1] + half_step)).sum() for grid in stretches)
    return sum(grid.size for grid in stretches) * problem.step, int(measured)


def check_data(problem: Problem) -> tuple[SeriesCheck, ...]:
    """A check of every measured gene in every record."""
    checks = []
    for index, rhythms in enumerate(problem.survey.records):
        for gene, stretches in rhythms.genes.items():
            rhythm_p, change_p = rhythms.p_values(gene)
            hours, samples = _scored_extent(problem, index, gene)
            period = stretches[-1].period.value
            checks.append(
                SeriesCheck(
                    gene=gene,
                    record=rhythms.label,
                    mutant=rhythms.record.mutant,
                    verdict=verdict_of(rhythm_p, change_p),
                    rhythm_p=rhythm_p,
                    change_p=change_p,
                    period=None if math.isnan(period) else round(period, 1),
                    cycles=round(hours / problem.settings.period, 2),
                    samples=samples,
                )
            )
    return tuple(checks)


def signal_of(checks: Sequence[SeriesCheck], gene: str) -> str:
    """A gene's verdict over all its wild-type records, or over its mutants if it has no other."""
    own = [check for check in checks if check.gene == gene]
    own = [check for check in own if not check.mutant] or own
    if not own:
        return "flat"
    return verdict_of(
        fisher_combined([check.rhythm_p for check in own]), fisher_combined([check.change_p for check in own])
    )


def controlled_mutants(problem: Problem) -> list[Comparison]:
    """The mutants that are on the scale of a wild type in the same light. Only their levels are evidence."""
    comparisons = problem.survey.comparisons.values()
    return [each for each in comparisons if shares_scale(each.mutant.record, each.control.record)]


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


def _too_little(problem: Problem, checks: Sequence[SeriesCheck]) -> list[str]:
    genes = dict.fromkeys(check.gene for check in checks)
    cycles = min(sum(check.cycles for check in checks if check.gene == gene) for gene in genes)
    samples = min(sum(check.samples for check in checks if check.gene == gene) for gene in genes)
    if cycles >= cutoffs.FEWEST_CYCLES and samples >= cutoffs.FEWEST_SAMPLES:
        return []
    has_history = not all(record.periodic for record in problem.records)
    remedy = "Lower --max-delay, which shortens the history, or add data." if has_history else "Add times or days."
    return [
        f"Only {cycles:.1f} cycles and {samples} measured times are scored by the Boolean fit, so its delays and its "
        f"ranking may be chance. {remedy}"
    ]


def _no_control(problem: Problem) -> list[str]:
    controlled = [comparison.mutant for comparison in controlled_mutants(problem)]
    alone = [each.label for each in problem.survey.records if each.record.mutant and each not in controlled]
    if not alone:
        return []
    return [
        f"The levels in {listed(alone)} do not count as evidence. For that, a mutant must share the scale of "
        "a wild type in the same light: set scale_as."
    ]


def data_warnings(problem: Problem, checks: Sequence[SeriesCheck]) -> list[str]:
    """The gravest first."""
    return [
        *_no_signal(checks),
        *_too_little(problem, checks),
        *_stretched_noise(problem, checks),
        *_no_control(problem),
    ]
