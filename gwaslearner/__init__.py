"""Transfer learning between populations for GWAS summary statistics.

The names in __init__.pyi are the public API. They are imported on first use, so the command starts at once.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
