"""Figures, the HTML report and table export.

Each figure function returns a matplotlib Figure, and draws into `ax=` if it is given. Names load
on first use, so that exporting a table does not wait for matplotlib.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
