"""What people read: summaries, plots and the HTML report."""

import lazy_loader

# The names in `__init__.pyi` load on first use, so that a fit that draws nothing does not wait for Matplotlib.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
