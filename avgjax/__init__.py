"""Optimal many-revolution low-thrust transfers, by averaged primer vector theory in JAX."""

import os
import sys
from importlib import import_module
from typing import Any

import lazy_loader

from avgjax.constants import VERSION

# `jax.grad(f)(30.0)` rounds its argument before any of our code runs, so float64 cannot wait for
# the first call. JAX reads the variable as it is imported, which here would slow `--help`.
if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

__version__ = VERSION

# `__init__.pyi` lists the public names. Each is imported when it is first used, so that checking a
# case does not load JAX.
_imported, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
_PYTREES = ("Transfer", "Orbit", "Target", "Spacecraft", "load")


def __getattr__(name: str) -> Any:
    """A program that has loaded JAX gets the classes as pytrees."""
    if name in _PYTREES and "jax" in sys.modules:
        import_module("avgjax.problem.pytrees")
    return _imported(name)


__all__ = [name for name in _names if name != "plots"]  # pyright: ignore
