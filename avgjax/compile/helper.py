"""Compile a kernel in a second process, which leaves it in the cache.

Tracing and translation are Python, so a second thread would only take turns with the first.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module

_LONGEST_S = 600


def compile_elsewhere(function: Callable, signature: tuple) -> None:
    """It waits for the helper. Whatever goes wrong there, the caller can still compile it here."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "JAX_PLATFORMS": "cpu"}
    if getattr(sys, "frozen", False) or not sys.executable:  # then that is no Python to start
        return
    with suppress(OSError, subprocess.SubprocessError, pickle.PicklingError):
        subprocess.run(
            [sys.executable, "-P", "-m", __name__, function.__module__, function.__name__],
            input=pickle.dumps(signature),
            env=environment,
            capture_output=True,
            timeout=_LONGEST_S,
        )


if __name__ == "__main__":
    kernel = getattr(import_module(sys.argv[1]), sys.argv[2])
    kernel.compiled(pickle.load(sys.stdin.buffer))
    os._exit(0)  # the program is on disk, and tidying up would keep the caller waiting
