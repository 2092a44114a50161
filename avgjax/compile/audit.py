"""Hold a user's function, natively compiled, against XLA before any flight relies on it."""

import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import jax
import numpy as np

from avgjax.compile import kernel
from avgjax.compile.program import Program

_ROUNDING = 1e-7  # of a value, and of the largest of its kind where terms cancel
_ROUNDING_IN_SUMS = 1e-12


def _agree(ours: np.ndarray, theirs: np.ndarray) -> bool:
    largest = np.max(abs(theirs), where=np.isfinite(theirs), initial=0)
    return np.allclose(ours, theirs, _ROUNDING, _ROUNDING_IN_SUMS * largest, equal_nan=True)


def _compare(function: Callable, probe: Callable, samples: Sequence[Sequence]) -> None:
    # What cannot be traced or compiled here is met again, and reported, by the kernel that uses it.
    with suppress(Exception), jax.enable_x64():
        plain = jax.jit(kernel.promoting(probe))
        program = Program.compile("avgjax_" + uuid.uuid4().hex, jax.make_jaxpr(plain)(*samples[0]))
        for args in samples:
            if not all(map(_agree, program(args), map(np.asarray, plain(*args)))):
                kernel.distrusted.add(function)


def audit(function: Callable, probe: Callable, samples: Sequence[Sequence]) -> None:
    """`probe` calls the function as kernels do, and returns a list of arrays.

    If the two compilers differ on any sample of its arguments, those kernels run in plain JAX.
    """
    if kernel.is_tuned():
        with ThreadPoolExecutor(1) as thread:  # outside the caller's traces
            thread.submit(_compare, function, probe, samples).result()
