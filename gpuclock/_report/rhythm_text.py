"""What the data show, with no circuit: in sentences, and as the rows of tables."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from .._core import cutoffs
from .._core.measured import UNKNOWN, Measurement, RecordRhythms, Stretch, verdict_of
from .._core.mutants import Comparison, Difference, Survey
from .._core.record import Record
from .._core.wording import listed, mutations, plural

Row = dict[str, Any]

_MOST_CHANGES = 8
_SIGNALS = {
    "rhythmic": "rhythmic",
    "changing": "changing, with no clear rhythm",
    "flat": "flat within the noise",
    "unknown": "measured too seldom or too briefly to tell",
}


def with_interval(estimate: Measurement, layout: str = ".1f", unit: str = "") -> str:
    if math.isnan(estimate.value):
        return "-"
    if not estimate.low < estimate.high:
        return f"{estimate.value:{layout}}{unit}"
    return f"{estimate.value:{layout}}{unit} ({estimate.low:{layout}} to {estimate.high:{layout}})"


def genotype(record: Record) -> str:
    return listed(mutations(record.knockout, record.overexpress, record.knockdown))


def _known(verdict: str, stretches: Sequence[Stretch]) -> str:
    """A series that could not be fitted has not been shown to be flat."""
    return "unknown" if verdict == "flat" and not any(each.fit.waves for each in stretches) else verdict


def _signals(rhythms: RecordRhythms) -> str:
    verdicts = {gene: _known(verdict_of(*rhythms.p_values(gene)), own) for gene, own in rhythms.genes.items()}
    clauses = []
    for verdict, words in _SIGNALS.items():
        if genes := [gene for gene, own in verdicts.items() if own == verdict]:
            clauses.append(f"{listed(genes, 12)} {'is' if len(genes) == 1 else 'are'} {words}")
    return "; ".join(clauses)


def _record_sentence(rhythms: RecordRhythms) -> str:
    free_run = rhythms.free_run
    period = (
        f" It runs freely at {with_interval(free_run.period, unit=' h')}." if free_run and free_run.is_rhythmic else ""
    )
    return f"{rhythms.label}: {_signals(rhythms)}.{period}"


def _factor(ratio: float) -> str:
    return f"{ratio:.2g} times as high" if ratio >= 1 else f"down to {ratio:.0%}"


def _change(gene: str, difference: Difference) -> str | None:
    """The plainest way in which a gene differs by more than a batch could."""
    if difference.outer_period > 0:
        return f"{gene} cycles at about {difference.outer_period:.0f} h, which takes another --period to measure"
    if difference.rhythm == "lost":
        stays = f" and stays {'high' if difference.rise > 0 else 'low'}" * (abs(difference.rise) > 0.5)
        return f"{gene} loses its rhythm{stays}"
    amplitude, mean = difference.amplitude_ratio.value, difference.mean_ratio.value
    has_other_level = 2 * difference.level_p <= cutoffs.SIGNIFICANCE
    has_other_phase = 2 * difference.timing_p <= cutoffs.SIGNIFICANCE and math.isnan(difference.period_change.value)
    if has_other_phase and not has_other_level and amplitude >= cutoffs.LOST_AMPLITUDE:
        hours = difference.phase_shift.value
        return f"{gene} peaks {abs(hours):.1f} h {'later' if hours > 0 else 'earlier'}"
    if not has_other_level and not has_other_phase:
        return None
    if mean > 0 and not 1 / cutoffs.BATCH_FACTOR < mean < cutoffs.BATCH_FACTOR:
        return f"{gene} is {_factor(mean)}"
    if difference.amplitude_ratio.low <= 1 <= difference.amplitude_ratio.high and has_other_level:
        return f"{gene} lies {'higher' if difference.rise > 0 else 'lower'}"
    return f"the swing of {gene} is {_factor(amplitude)}" if amplitude > 0 else f"{gene} changes"


def _mutant_sentence(comparison: Comparison) -> str:
    mutant, phenotype, clauses = comparison.mutant, comparison.phenotype, []
    if phenotype == "arrhythmic":
        clauses.append("the rhythm is lost")
    elif mutant.free_run and mutant.free_run.is_rhythmic:
        hours = with_interval(mutant.free_run.period, unit=" h")
        clauses.append(f"a {phenotype} period, {hours}" if phenotype in ("short", "long") else f"a period of {hours}")
    changes: dict[str, list[str]] = {}  # by light regime
    for gene, differences in comparison.genes.items():
        if changed := [(each.regime, change) for each in differences if (change := _change(gene, each))]:
            changes.setdefault(changed[0][0], []).append(changed[0][1])
    has_regimes = any(len(differences) > 1 for differences in comparison.genes.values())
    for regime, own in changes.items():
        more = [f"and {plural(len(own) - _MOST_CHANGES, 'more change')}"] * (len(own) > _MOST_CHANGES)
        clauses.append(f"in {regime}, " * has_regimes + ", ".join(own[:_MOST_CHANGES] + more))
    if not any(comparison.genes.values()):
        clauses.append("nothing can be compared, since no gene is measured long enough in both under the same light")
    elif not changes and phenotype in ("rhythmic", "unclear"):
        clauses.append("no gene differs by more than a batch could")
    what = f" ({genotype(mutant.record)})" * mutant.record.mutant
    return f"{mutant.label}{what}, beside {comparison.control.label}: {'; '.join(clauses)}."


def data_sentences(survey: Survey) -> list[str]:
    """One for each record, wild types first."""
    alone = [rhythms for place, rhythms in enumerate(survey.records) if place not in survey.comparisons]
    return [*map(_record_sentence, alone), *map(_mutant_sentence, survey.comparisons.values())]


def _columns(**estimates: Measurement) -> Row:
    suffixes = "", "_low", "_high"
    return {
        name + suffix: value for name, each in estimates.items() for suffix, value in zip(suffixes, each, strict=True)
    }


def gene_rows(survey: Survey) -> Iterator[Row]:
    for rhythms in survey.records:
        for gene, stretches in rhythms.genes.items():
            for each in stretches:
                facts = {"record": rhythms.label, "gene": gene, "light": each.regime if rhythms.record.light else ""}
                facts |= {"verdict": _known(each.verdict, [each]), "p": each.fit.rhythm_p}
                yield facts | _columns(period=each.period, phase=each.phase, amplitude=each.amplitude, mean=each.mean)


def mutant_rows(survey: Survey) -> Iterator[Row]:
    for comparison in survey.comparisons.values():
        for gene, differences in comparison.genes.items():
            for each in differences:
                facts = {"record": comparison.mutant.label, "wild_type": comparison.control.label, "gene": gene}
                facts |= {"light": each.regime if comparison.mutant.record.light else "", "rhythm": each.rhythm}
                facts |= _columns(period_change=each.period_change, phase_shift=each.phase_shift)
                facts |= _columns(amplitude_ratio=each.amplitude_ratio, mean_ratio=each.mean_ratio)
                yield facts | {"batch_p": comparison.batch_p(gene)}


def record_rows(survey: Survey) -> Iterator[Row]:
    for place, rhythms in enumerate(survey.records):
        comparison = survey.comparisons.get(place)
        phenotype = comparison.phenotype if comparison else rhythms.phenotype
        has_period = rhythms.free_run is not None and phenotype != "arrhythmic"
        period = rhythms.free_run.period if rhythms.free_run and has_period else UNKNOWN
        change = comparison.period_change if comparison and has_period else UNKNOWN
        facts = {
            "record": rhythms.label,
            "wild_type": comparison.control.label if comparison else "",
            "phenotype": phenotype,
        }
        yield facts | _columns(period=period, period_change=change)


def gene_table(survey: Survey) -> list[list[str]]:
    """The heading and then the rows, as text."""
    table = [["Record", "Gene", "Light", "Verdict", "Period (h)", "Peak (h)", "Amplitude", "Mean"]]
    for row in gene_rows(survey):
        period, phase, amplitude, mean = (
            Measurement(row[name], row[f"{name}_low"], row[f"{name}_high"])
            for name in ("period", "phase", "amplitude", "mean")
        )
        layout = ".0f" if abs(mean.value) >= 100 else ".3g"
        numbers = (
            with_interval(period),
            with_interval(phase),
            with_interval(amplitude, layout),
            with_interval(mean, layout),
        )
        table.append([row["record"], row["gene"], row["light"] or "-", row["verdict"], *numbers])
    return table
