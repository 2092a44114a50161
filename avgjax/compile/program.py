"""Native code from one float64 vector to another."""

import ctypes
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from avgjax.compile import machine
from avgjax.compile.emit import Emitter
from avgjax.compile.memory import SLACK
from avgjax.compile.translate import translate
from avgjax.cores import on_cores

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)
_SPARE = np.zeros(SLACK)


@dataclass(eq=False)
class Program:
    name: str
    code: bytes  # an object file
    shapes: list[tuple[int, ...]]  # of the results
    workspace: int  # in bytes
    callees: list["Program"]
    _local: threading.local = field(default_factory=threading.local)

    def __post_init__(self) -> None:
        address, self._engine = machine.load(self.name, self.code)
        self._function = _SIGNATURE(address)
        ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in self.shapes)]).tolist()
        self._size, self._parts = ends[-1], list(map(slice, ends, ends[1:]))

    @classmethod
    def compile(cls, name: str, closed: Any) -> "Program":
        """From a jaxpr whose arguments and results are all float64."""
        emitter = Emitter(translate(closed))
        code = machine.object_file(emitter.text(name))
        shapes = [aval.shape for aval in closed.out_avals]
        return cls(name, code, shapes, emitter.workspace, list(emitter.callees))

    def __call__(self, args: Sequence[Any]) -> list[np.ndarray]:
        """It releases the GIL."""
        local = self._local
        if not hasattr(local, "work"):
            local.work = np.zeros(self.workspace + 64, np.uint8)
            local.aligned = -(-local.work.ctypes.data // 64) * 64
        packed, result = np.concatenate([*args, _SPARE], axis=None), np.empty(self._size)
        self._function(packed.ctypes.data, result.ctypes.data, local.aligned)
        return [
            result[at].reshape(shape) for at, shape in zip(self._parts, self.shapes, strict=True)
        ]

    def fill(self, args: Sequence[np.ndarray], results: Sequence[np.ndarray]) -> None:
        """Run a batch on every core. An argument's leading axes are the results', or 1."""
        batch = results[0].shape[: results[0].ndim - len(self.shapes[0])]
        args = [np.broadcast_to(arg, batch + arg.shape[len(batch) :]) for arg in args]

        def member(at: tuple) -> None:
            for result, value in zip(results, self([arg[at] for arg in args]), strict=True):
                result[at] = value

        on_cores(member, list(np.ndindex(batch)))
