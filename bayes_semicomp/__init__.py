"""Bayesian causal mediation analysis for semicompeting risks.

The public names are listed in ``__init__.pyi``. They load on first use, so importing the package is quick.
"""

import lazy_loader

from .version import VERSION

__version__ = VERSION
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
