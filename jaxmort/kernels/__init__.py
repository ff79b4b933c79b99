"""Pure JAX functions on one series: arrays in, pytrees out.

They work under `jit`, `vmap` and `lax.map`, need float64, and return a `Status` in place of
raising on data. The names in `__init__.pyi` are public; the modules behind them are not.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
