"""The model layer applied to a run: matrices and a config in, fits and the report's statistics out.

The names in __init__.pyi are imported on first use, so that each command loads only what it needs.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
