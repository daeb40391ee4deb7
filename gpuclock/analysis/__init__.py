"""What a clock predicts: phases, entrainment, responses to pulses and mutations, and its period.

Functions that take `parameters` accept a named set, a `Configuration`, or a list of those to compare.
They share keywords such as `step` and `history` with `simulate`.
"""

from ._common import Analysis
from ._law import PeriodLaw, period_law, temperature
from ._refit import refit
from ._responses import entrainment, mutants, phase_response, photoperiods

__all__ = [
    "Analysis", "PeriodLaw", "entrainment", "mutants", "period_law", "phase_response", "photoperiods", "refit",
    "temperature",
]  # fmt: skip
