"""Control flow for a batch under `vmap`, whose members all take every step that any one needs."""

from collections.abc import Callable
from typing import TypeVar

from jax import Array, lax

from avgjax.compile.kernel import either

T = TypeVar("T")


def for_any(test: Array) -> Array:
    """Whether it holds for any member of the batch. With no batch, it is the test itself."""
    # It is slow to import, and a cached program does not need it. Importing `equinox.internal`
    # would race with another thread's import of diffrax.
    import equinox

    return equinox.internal.unvmap_any(test)


def only_if(test: Array, work: Callable[[], T], otherwise: T) -> T:
    """A plain `lax.cond` would do the work under `vmap` even if no member needed it."""
    return lax.cond(for_any(test), lambda: either(test, work(), otherwise), lambda: otherwise)
