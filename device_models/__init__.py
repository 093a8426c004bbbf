"""Channels and their metrics, devices, and Lindblad and pulse models.

The public API is the names in `__init__.pyi`; they load on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
