"""Differentiable Heston and rough Heston pricing, simulation and calibration in JAX."""

import lazy_loader

__version__ = "0.1.0"

# The public names are listed in __init__.pyi. Each loads on first use, so that pricing never imports
# pandas or matplotlib, and the command line's help not even JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
