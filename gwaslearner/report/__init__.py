"""Results to tables, figures and one HTML page. This layer computes no statistics.

The names in __init__.pyi are imported on first use, so that each command loads only what it needs.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
