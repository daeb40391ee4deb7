"""Differentiable ODE clocks, their stochastic simulation, and the step from logic to ODE."""

import lazy_loader

# The names in `__init__.pyi` load on first use, so that what solves no ODE does not wait for Diffrax.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
