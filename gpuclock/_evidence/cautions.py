"""Warnings, in words, for data that cannot support a fit."""

from collections.abc import Sequence

from .._boolean.problem import Problem
from .._core.evidence import SeriesCheck
from .checks import record_labels, signal_of
from .surrogates import wild_type_of

_FEWEST_CYCLES = 1.5
_FEWEST_SAMPLES = 12

INSTANT_CYCLE = (
    "The best fit rests on a cycle with no delay, in which each gene predicts the next from the same sample. "
    "It is no clock, and decides nothing. Give an edge of that cycle a minimum delay."
)


def listed(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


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
    if cycles >= _FEWEST_CYCLES and samples >= _FEWEST_SAMPLES:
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
        f"The levels in {listed(list(alone))} do not count as evidence. For that, a mutant must share the scale of "
        "a wild type in the same light: set scale_as."
    ]


def data_warnings(problem: Problem, checks: Sequence[SeriesCheck]) -> list[str]:
    """The gravest first."""
    return [*_no_signal(checks), *_too_little(checks), *_stretched_noise(problem, checks), *_no_control(problem)]
