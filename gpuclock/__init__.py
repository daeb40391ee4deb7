"""Fit Boolean delay circuits to gene time series, exactly. See the README for a tour."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import analysis, ode
    from ._circuit import Circuit, Parameters
    from ._cluster import join_cluster
    from ._errors import DataWarning, InputError, TooLargeError
    from ._fit import fit
    from ._io.export import export
    from ._io.model_file import load_model, models
    from ._io.result_file import load_result
    from ._io.study import load_study
    from ._prepare import estimate_period
    from ._read import example, read
    from ._record import Record
    from ._result import Configuration, Result
    from ._score import score
    from ._simulate import Simulation, Status, simulate
    from ._sweep import Sweep, sweep
    from ._traced import Scorer, Simulator

# Names load on first use, so that `gpuclock --help` does not wait for JAX.
_HOMES = {
    "_circuit": "Circuit Parameters",
    "_cluster": "join_cluster",
    "_errors": "DataWarning InputError TooLargeError",
    "_fit": "fit",
    "_io.export": "export",
    "_io.model_file": "load_model models",
    "_io.result_file": "load_result",
    "_io.study": "load_study",
    "_prepare": "estimate_period",
    "_read": "example read",
    "_record": "Record",
    "_result": "Configuration Result",
    "_score": "score",
    "_simulate": "Simulation Status simulate",
    "_sweep": "Sweep sweep",
    "_traced": "Scorer Simulator",
}

__all__ = [
    "Circuit", "Configuration", "DataWarning", "InputError", "Parameters", "Record", "Result", "Scorer",
    "Simulation", "Simulator", "Status", "Sweep", "TooLargeError", "analysis", "estimate_period", "example",
    "export", "fit", "join_cluster", "load_model", "load_result", "load_study", "models", "ode", "read",
    "score", "simulate", "sweep",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in ("analysis", "ode"):
        return import_module(f".{name}", __name__)
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
