"""When an accelerator is quicker than the CPU's native code, and how its programs are kept.

XLA launches each small loop of a step by itself, so on a GPU a flight takes half a second however
few there are. Only a batch of thousands makes up for that, and for the time to compile.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import jax
from jax.experimental.compilation_cache import compilation_cache

from avgjax.compile import cache
from avgjax.constants import LARGEST_BATCH, LEAST_ACCELERATED
from avgjax.cores import cores
from avgjax.files import cache_folder

# An H100 flies as fast as 55 cores, and for shots is taken to be worth fewer. Compiling for it
# takes as long as about so many shots on one core.
_CORES_OF_A_GPU, _ROWS_TO_COMPILE = 40, 1500
_BYTES_A_ROW = 800_000


def batch_size_for(rows: int) -> int | None:
    """For so many flights or shots on the accelerator. None where the CPU is better."""
    pays = rows / cores() > rows / _CORES_OF_A_GPU + _ROWS_TO_COMPILE
    if rows < LEAST_ACCELERATED or not pays or jax.default_backend() == "cpu":
        return None
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 0)
    # Each size compiles anew, so they are powers of two.
    fitting = 1 << max(memory // _BYTES_A_ROW, 1).bit_length() - 1
    enough = 1 << (rows // jax.local_device_count() - 1).bit_length()
    return min(fitting, enough, LARGEST_BATCH)


@contextmanager
def keeping_programs() -> Iterator[None]:
    """JAX's own cache keeps what is compiled meanwhile: in our folder, unless it has one.

    The setting is the whole process's, so only one thread at a time may be in here.
    """
    if jax.config.jax_compilation_cache_dir or not cache.is_usable():  # pyright: ignore[reportAttributeAccessIssue]
        yield
        return
    _use(str(cache_folder() / "xla"))
    try:
        yield
    finally:
        _use(None)


def _use(folder: str | None) -> None:
    jax.config.update("jax_compilation_cache_dir", folder)
    compilation_cache.reset_cache()
