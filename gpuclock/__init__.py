"""Fit Boolean delay circuits to gene time series, exactly. See the README for a tour."""

import lazy_loader

# The names in `__init__.pyi` load on first use, so that `gpuclock --help` does not wait for JAX.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version(__name__)
    return _load(name)
