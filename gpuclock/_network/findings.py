"""The plain facts of an inferred network."""

from dataclasses import dataclass
from typing import NamedTuple

from .._core import cutoffs
from .._core.record import Record

LIGHT = "light"
"""What light is called as a source, in `require`, `forbid` and the table of its edges."""


class RankedEdge(NamedTuple):
    """One possible edge. The fields are the columns of the tables."""

    source: str
    target: str
    sign: int  # 1 activates, -1 represses
    score: float  # log odds
    called: bool
    probability: float
    sign_probability: float  # given that the edge is there
    target_p: float  # of the null that no gene matters to the target, or for light that nothing does; 1 if untested
    given: str  # "required", "forbidden" or ""
    basis: str = "timing"  # or "perturbation", if a mutant of the source, or another light regime, bears it out


@dataclass(frozen=True, eq=False)
class NetworkFindings:
    genes: tuple[str, ...]
    links: tuple[RankedEdge, ...]  # between genes, best first
    light_links: tuple[RankedEdge, ...]
    records: tuple[Record, ...]
    fdr: float
    p_value: float  # of the null that no gene matters to any other
    surrogates: int  # behind that p-value
    period: float | None  # of the rhythm that the null set aside
    pace: float  # the typical time between samples
    notes: tuple[str, ...]

    @property
    def called(self) -> list[RankedEdge]:
        return [link for link in self.links if link.called]

    @property
    def discovered(self) -> list[RankedEdge]:
        """The called edges that the user did not require."""
        return [link for link in self.called if not link.given]

    @property
    def passed(self) -> bool:
        """Whether the p-value is small enough for anything to be called."""
        return self.p_value <= cutoffs.GLOBAL_SIGNIFICANCE
