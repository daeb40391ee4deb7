"""What an edge's score does not know: whether a mutant of its source bears it out, and what else could make it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from jaxtyping import Bool, Float

from .._core import cutoffs
from .._core.measured import DAY
from .._core.mutants import survey
from .._core.record import Record, record_labels
from .._core.wording import listed
from .courses import Courses

_FEWEST_SHARED = 6  # values, to be no coincidence


def mutant_effects(
    records: Sequence[Record], genes: Sequence[str], wanted: Bool[np.ndarray, "source target"], period: float | None
) -> Float[np.ndarray, "source target"]:
    """The sign that mutants of each source show: 1, -1, or 0 if they do no more than a batch could. NaN with none.

    Only mutated genes and the targets of `wanted` edges are looked at. Without a rhythm, a record is one cycle.
    """
    effects = np.full(wanted.shape, np.nan)
    mutated = [genes.index(gene) for each in records for gene in each.knockout + each.overexpress if gene in genes]
    places = np.flatnonzero(wanted[mutated].any(0)).tolist()
    if not places:
        return effects
    targets = [genes[place] for place in sorted({*places, *mutated})]
    if any(record.light and record.light.days for record in records):
        period = DAY
    narrowed = [
        replace(each, values={gene: each.values[gene] for gene in targets if gene in each.values}) for each in records
    ]
    found = survey(narrowed, period or float(np.median([np.ptp(record.times) for record in records])))
    for comparison in found.comparisons.values():
        mutant = comparison.mutant.record
        raised = {gene: -1 for gene in mutant.knockout} | {gene: 1 for gene in mutant.overexpress}
        for target in comparison.genes.keys() - raised.keys():
            differences = comparison.genes[target]
            rise = np.mean([difference.rise for difference in differences] or [0]) / 2  # as a share of the range
            is_shown = comparison.batch_p(target) <= cutoffs.SIGNIFICANCE and abs(rise) >= cutoffs.LEAST_RISE
            for source in raised.keys() & genes:
                edge = genes.index(source), genes.index(target)
                effects[edge] = np.nan_to_num(effects[edge]) + is_shown * np.sign(rise) * raised[source]
    return np.sign(effects)


def simultaneous_correlation(courses: Courses) -> Float[np.ndarray, "gene gene"]:
    """Of the genes' square roots within records, with no delay."""
    roots = [np.sqrt(part.levels) for part in courses.parts]
    seen = [~np.isnan(part) for part in roots]
    means = [np.nansum(part, 0) / np.maximum(mask.sum(0), 1) for part, mask in zip(roots, seen, strict=True)]
    centred = np.nan_to_num(np.concatenate([part - mean for part, mean in zip(roots, means, strict=True)]))
    squares = (centred**2).T @ np.concatenate(seen)  # of each gene, over the samples that the other has too
    return centred.T @ centred / np.sqrt(squares * squares.T + 1e-12)


def has_indirect_path(log_odds: Float[np.ndarray, "gene gene"]) -> Bool[np.ndarray, "gene gene"]:
    """Whether two edges that are each likelier than not lead from the source to the target."""
    is_likely = (log_odds > 0).astype(float)
    return is_likely @ is_likely > 0


def is_mediated(effects: Float[np.ndarray, "gene gene"]) -> Bool[np.ndarray, "gene gene"]:
    """Whether a mutant's effect follows from its effect on a third gene, and that gene's own mutant.

    This is the transitive reduction of a perturbation graph (Klamt et al. 2010), over paths of two edges.
    """
    raises, lowers = (effects > 0).astype(float), (effects < 0).astype(float)
    positive, negative = raises @ raises + lowers @ lowers, raises @ lowers + lowers @ raises
    return raises * positive + lowers * negative > 0


def shared_samples(records: Sequence[Record]) -> list[str]:
    """A warning for each two records that have the same values, and so are not separate evidence."""

    def measurements(record: Record) -> set[tuple[str, float, float | None]]:
        """Those that could not match by chance: a round number must have the same time, and be alone in its series."""
        found = set()
        for gene in record.values:
            times, values = record.samples(gene)
            counts = Counter(values.tolist())
            for time, value in zip(times.tolist(), values.tolist(), strict=True):
                if counts[value] == 1:
                    found.add((gene, value, time if value == float(f"{value:.3g}") else None))
        return found

    found, warnings = list(map(measurements, records)), []
    for (first, own), (second, other) in combinations(zip(record_labels(records), found, strict=True), 2):
        shared = len(own & other)
        if shared >= max(_FEWEST_SHARED, cutoffs.SHARED_SAMPLES * min(len(own), len(other))):
            warnings.append(
                f"{listed([first, second])} share {shared:,} measurements, which then count twice and make every call "
                "look surer. Leave one out, or cut it with a window."
            )
    return warnings
