"""Differentiable ODE clocks, their stochastic simulation, and the step from logic to ODE."""

from ._constants import ConstantsFit, fit_constants
from ._files import load, save
from ._model import Model
from ._refine import Refined, refine
from ._rhythm import Cycle, entrain, period
from ._sbml import write_sbml
from ._solve import trajectory
from ._stochastic import generate, gillespie

__all__ = [
    "ConstantsFit", "Cycle", "Model", "Refined", "entrain", "fit_constants", "generate", "gillespie", "load",
    "period", "refine", "save", "trajectory", "write_sbml",
]  # fmt: skip
