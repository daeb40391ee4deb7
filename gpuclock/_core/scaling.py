"""Bringing a series to the range from 0 to 1."""

from typing import NamedTuple

import numpy as np

_SAMPLES_PER_EXTREME = 40


class Scale(NamedTuple):
    """The values that count as 0 and 1."""

    low: float
    high: float

    @classmethod
    def spanning(cls, values: np.ndarray) -> "Scale":
        """From the least value to the greatest."""
        return cls(float(values.min()), float(values.max()))

    @classmethod
    def trimmed(cls, values: np.ndarray) -> "Scale":
        """The same without the most extreme 2.5% of the values at each end, and at least one if there are four.

        A percentile would not do. In a short series it lies between the two greatest values, and follows an outlier.
        """
        ordered = np.sort(values)
        extremes = max(ordered.size // _SAMPLES_PER_EXTREME, 1) if ordered.size > 3 else 0
        return cls(float(ordered[extremes]), float(ordered[-1 - extremes]))

    @property
    def is_flat(self) -> bool:
        return self.high - self.low <= 1e-12 * max(abs(self.low), abs(self.high))

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """A flat scale only shifts them."""
        return (values - self.low) / (self.high - self.low or 1)

    def unscaled(self, levels: np.ndarray) -> np.ndarray:
        return self.low + levels * (self.high - self.low)
