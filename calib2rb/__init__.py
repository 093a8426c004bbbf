"""Second-order randomized benchmarking: fidelity F, unitarity u and self-adjointness H.

The public API is the names in `__init__.pyi`. They load on first use, because importing
Cirq and QuTiP takes seconds and many commands need neither.
"""

import lazy_loader

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
