"""When an accelerator is quicker than the CPU's native code, and how its programs are kept.

XLA launches each small loop of a step by itself, so on a GPU a flight takes about a second however
few there are. Only a batch of thousands makes up for that, and for the time to compile.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import jax
from jax.experimental.compilation_cache import compilation_cache

from avgjax.compile import cache
from avgjax.constants import LARGEST_BATCH, LEAST_ACCELERATED
from avgjax.cores import cores
from avgjax.files import cache_folder

_ROWS_A_CORE = 1024  # a core would be done with fewer before the accelerator had compiled
_BYTES_A_ROW = 900_000
_compiling = threading.Lock()


def batch_size_for(rows: int) -> int | None:
    """For so many flights or shots on the accelerator. None where the CPU is better."""
    if rows < max(LEAST_ACCELERATED, _ROWS_A_CORE * cores()) or jax.default_backend() == "cpu":
        return None
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 0)
    # Each size compiles anew, so they are powers of two.
    fitting = 1 << max(memory // _BYTES_A_ROW, 1).bit_length() - 1
    enough = 1 << (rows // jax.local_device_count() - 1).bit_length()
    return min(fitting, enough, LARGEST_BATCH)


@contextmanager
def keeping_programs() -> Iterator[None]:
    """JAX's own cache keeps what is compiled meanwhile: in our folder, unless it has one."""
    with _compiling:
        is_ours = not jax.config.jax_compilation_cache_dir and cache.is_usable()  # pyright: ignore[reportAttributeAccessIssue]
        if is_ours:
            _use(str(cache_folder() / "xla"))
        try:
            yield
        finally:
            if is_ours:
                _use(None)


def _use(folder: str | None) -> None:
    jax.config.update("jax_compilation_cache_dir", folder)
    compilation_cache.reset_cache()
