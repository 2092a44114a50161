"""Many members' problems, posed at once as arrays."""

from typing import Any

import jax
import numpy as np


class Stacked:
    """A pytree whose leaves have a leading axis where the members differ."""

    def __init__(self, many: Any, one: Any) -> None:
        """`one` is a single member's, for the leaves' own shapes."""
        leaves, self.structure = jax.tree.flatten(many)
        self.leaves = [np.asarray(leaf, float) for leaf in leaves]
        pairs = zip(self.leaves, jax.tree.leaves(one), strict=True)
        self.varying = tuple(leaf.ndim > np.ndim(single) for leaf, single in pairs)

    def member(self, index: int) -> Any:
        pairs = zip(self.leaves, self.varying, strict=True)
        return self.structure.unflatten([x[index] if varies else x for x, varies in pairs])

    def as_rows(self, count: int) -> np.ndarray:
        """All of each member's numbers in a row."""
        pairs = zip(self.leaves, self.varying, strict=True)
        return np.hstack(
            [x.reshape(count, -1) if v else np.tile(x.ravel(), (count, 1)) for x, v in pairs]
        )
