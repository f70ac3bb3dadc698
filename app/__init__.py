"""Bayesian mixture language models: written in Pyro, fitted at compiled speed.

The names in `__init__.pyi` are the public interface (docs/api.md). Each is imported when it is
first used, since Numba, torch and ArviZ together take seconds.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
