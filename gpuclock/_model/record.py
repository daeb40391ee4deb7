"""One experiment: time series, and the conditions under which they were measured."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .light import Light

if TYPE_CHECKING:
    import pandas as pd

SCALINGS = ("minmax", "robust")


@dataclass(frozen=True, eq=False)
class Record:
    """Time series under one light regime and genotype. Get one from `read` or `load_study`."""

    times: np.ndarray  # hours, increasing
    values: Mapping[str, np.ndarray]  # NaN where a gene was not measured
    light: Light | None = None
    name: str = "data"
    knockout: tuple[str, ...] = ()
    overexpress: tuple[str, ...] = ()
    periodic: bool = False
    scaling: str = "minmax"
    scale_as: str | None = None
    max_gap: float | None = None
    notes: tuple[str, ...] = ()  # what reading and preparation did
    unused: tuple[str, ...] = ()  # other series in the source, to offer when a gene is missing

    def __repr__(self) -> str:
        span = f"{self.times[0]:g} to {self.times[-1]:g} h"
        return f"<Record {self.name}: {len(self.values)} series, {span}, light {self.light or 'not set'}>"

    @property
    def mutant(self) -> bool:
        return bool(self.knockout or self.overexpress)

    def series(self, gene: str) -> tuple[np.ndarray, np.ndarray]:
        """The times at which a gene was measured, and its values."""
        seen = ~np.isnan(self.values[gene])
        return self.times[seen], self.values[gene][seen]

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({"time": self.times, **self.values})

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(max_rows=12, max_cols=12, index=False)
