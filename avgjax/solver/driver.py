"""Take many problems through the stages together.

A method is written for one problem, as a generator. It yields calls of stages, and is sent their
results. The driver gathers the calls of all its methods, so a stage compiles when it is first
needed, and a GPU gets large batches.
"""

from collections import defaultdict
from collections.abc import Generator, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from avgjax.compile.batches import each
from avgjax.compile.kernel import Kernel
from avgjax.constants import Number
from avgjax.values import value_of

T = TypeVar("T")
Calls = list[tuple[Kernel, tuple]]  # each a stage, and its arguments
Method = Generator[Calls, list, T]


def call_if(is_needed: Number, stage: Kernel, problem: Any, start: Any, *others: Any) -> Calls:
    """Under a trace the call is always made. A start of NaN then ends it at once, as a failure.

    A `lax.cond` would not do, since under `vmap` it runs both branches to their ends.
    """
    if (known := value_of(is_needed)) is None:
        start = jax.tree.map(lambda part: jnp.where(is_needed, part, np.nan), start)
    return [] if known == 0 else [(stage, (problem, start, *others))]


def driven(methods: Sequence[Method[T]], batch_size: int | None = None) -> list[T]:
    """What each method returns."""
    results: dict[int, T] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(methods)))
    while replies:
        waiting = defaultdict(list)
        for n, reply in list(replies.items()):
            try:
                for stage, arguments in methods[n].send(reply):
                    waiting[stage].append((n, arguments))
                replies[n] = []
            except StopIteration as end:
                results[n] = end.value
                del replies[n]
        for stage, calls in waiting.items():
            owners, rows = zip(*calls, strict=True)
            for n, result in zip(owners, each(stage, rows, batch_size), strict=True):
                replies[n].append(result)
    return [results[n] for n in range(len(methods))]
