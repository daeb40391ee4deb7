"""What a clock predicts: phases, entrainment, responses to pulses and mutations, and its period.

Functions that take `parameters` accept a named set, a `Configuration`, or a list of those to compare.
They share keywords such as `step` with `simulate`. Those that take `ode` also analyse an ODE model.
"""

from ._common import Analysis
from ._jet_lag import jet_lag
from ._law import PeriodLaw, period_law, temperature
from ._refit import refit
from ._responses import entrainment, mutants, phase_response, photoperiods

__all__ = [
    "Analysis", "PeriodLaw", "entrainment", "jet_lag", "mutants", "period_law", "phase_response", "photoperiods",
    "refit", "temperature",
]  # fmt: skip
