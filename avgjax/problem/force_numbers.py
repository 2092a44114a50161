"""The floats of a user's `acceleration`, where that is a pytree, as one vector."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from avgjax.constants import Values
from avgjax.values import array_module

T = TypeVar("T")


def is_float(leaf: Any) -> bool:
    return isinstance(leaf, float) or str(getattr(leaf, "dtype", "")).startswith("float")


def numbers_of(function: Callable) -> Values:
    import jax  # whoever has written such a function has loaded it

    floats = list(filter(is_float, jax.tree.leaves(function)))
    xp = array_module(*floats)
    return xp.concatenate([np.zeros(0), *map(xp.ravel, floats)])


def with_numbers(tree: T, numbers: Values) -> T:
    """Any pytree, with its floats taken from one vector."""
    import jax

    (leaves, structure), start = jax.tree.flatten(tree), 0
    for n, leaf in enumerate(leaves):
        if is_float(leaf):
            leaves[n] = numbers[start : start + np.size(leaf)].reshape(np.shape(leaf))
            start += np.size(leaf)
    return structure.unflatten(leaves)
