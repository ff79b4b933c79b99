"""Fit and project human mortality, fast, with JAX.

The public names are in `__init__.pyi`. They load on first use, so importing is instant.
"""

import lazy_loader

from jaxmort.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
