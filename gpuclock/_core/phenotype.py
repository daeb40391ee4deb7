"""Phenotypes that a study states, as a circuit has to meet them."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from .._errors import InputError
from . import cutoffs
from .circuit import Circuit, clamps
from .record import Record
from .wording import listed, mutations

PERIOD_WORDS = ("short", "long", "rhythmic", "arrhythmic")


class StatedPhenotype(NamedTuple):
    held: dict[int, bool]
    light: str
    period: str | tuple[float, float]
    genotype: str  # in words

    @property
    def side(self) -> int:
        """-1 if the period must be shorter than the wild type's, 1 if longer, and else 0."""
        return {"short": -1, "long": 1}.get(str(self.period), 0)

    @property
    def is_rhythmic(self) -> bool:
        return self.period != "arrhythmic"

    def hours(self, bound: float) -> tuple[float, float]:
        """The periods that count as its rhythm, given the circuit's period bound."""
        if isinstance(self.period, str):
            return bound / cutoffs.RHYTHMIC_WITHIN, bound * cutoffs.RHYTHMIC_WITHIN
        return self.period

    def holds(self, period: float, wild_period: float, bound: float) -> bool:
        """The periods are in hours, and NaN without a rhythm."""
        least, most = self.hours(bound)
        is_on_its_side = not self.side or (not math.isnan(wild_period) and self.side * (period - wild_period) > 0)
        return (least <= period <= most) == self.is_rhythmic and is_on_its_side

    def __str__(self) -> str:
        return self.period if isinstance(self.period, str) else "{:g} to {:g} h".format(*self.period)


def _contradict(one: StatedPhenotype, other: StatedPhenotype) -> bool:
    if (one.held, one.light) != (other.held, other.light):
        return False
    ranges = [each.period for each in (one, other) if not isinstance(each.period, str)]
    are_apart = len(ranges) == 2 and max(low for low, _ in ranges) > min(high for _, high in ranges)
    return are_apart or one.is_rhythmic != other.is_rhythmic or one.side * other.side < 0


def stated_phenotypes(circuit: Circuit, records: Sequence[Record]) -> tuple[StatedPhenotype, ...]:
    found = []
    for period, knockout, overexpress, light in dict.fromkeys(each for record in records for each in record.phenotypes):
        genotype = listed(mutations(knockout, overexpress, {})) or "the wild type"
        found.append(
            StatedPhenotype(clamps(circuit, knockout, overexpress), light or circuit.free_run, period, genotype)
        )
    for one, other in combinations(found, 2):
        if _contradict(one, other):
            raise InputError(f"The period with {one.genotype} is stated as {one}, and as {other}. Keep one of them.")
    return tuple(found)
