"""What a clock predicts: phases, entrainment, responses to pulses and mutations, and its period.

Functions that take `parameters` accept a named set, a `Configuration`, or a list of those to compare.
They share keywords such as `step` and `history` with `simulate`.
"""

from ._common import Analysis
from ._entrainment import entrainment, photoperiods
from ._law import PeriodLaw, period_law, temperature
from ._perturb import mutants, phase_response
from ._refit import refit

__all__ = [
    "Analysis", "PeriodLaw", "entrainment", "mutants", "period_law", "phase_response", "photoperiods", "refit",
    "temperature",
]  # fmt: skip
