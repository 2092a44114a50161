"""Optimal many-revolution low-thrust transfers, by averaged primer vector theory in JAX."""

import lazy_loader

from avgjax._float64 import require_float64
from avgjax.constants import VERSION

require_float64()

__version__ = VERSION

# `__init__.pyi` lists the public names. Each is imported when it is first used, so that checking a
# case does not load JAX.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("plots", "report")]  # pyright: ignore
