"""Native code from one float64 vector to another."""

import ctypes
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from avgjax.compile.emit import Emitter
from avgjax.compile.memory import SLACK
from avgjax.compile.translate import translate

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)
_THREAD_NAME = "avgjax"
# It makes the memory manager reserve a writable page, which the table of calls also needs.
_WRITABLE = "\n@writable = global i64 1\n"
_SPARE = np.zeros(SLACK)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), _THREAD_NAME)


def on_cores(work: Callable, items: Sequence) -> list:
    """For work that releases the GIL. A thread of the pool does its own share itself."""
    alone = len(items) < 2 or threading.current_thread().name.startswith(_THREAD_NAME)
    return list(map(work, items) if alone else _threads().map(work, items))


@cache
def processor() -> tuple[str, str]:
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(*processor(), 2, "pic", "small", jit=True)


@dataclass(eq=False)
class Program:
    name: str
    code: bytes  # an object file
    shapes: list[tuple[int, ...]]  # of the results
    workspace: int  # in bytes
    callees: list["Program"]
    _local: threading.local = field(default_factory=threading.local)

    def __post_init__(self) -> None:
        # llvmlite's memory manager keeps code and constants together. LLVM's own may map them
        # over 2 GB apart, and then aborts.
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(), use_lmm=True)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(self.code))
        self._engine.finalize_object()
        address = self._engine.get_function_address(self.name)
        llvm.add_symbol(self.name, address)
        self._function = _SIGNATURE(address)
        ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in self.shapes)]).tolist()
        self._size, self._parts = ends[-1], list(map(slice, ends, ends[1:]))

    @classmethod
    def compile(cls, name: str, closed: Any) -> "Program":
        """From a jaxpr whose arguments and results are all float64."""
        emitter = Emitter(translate(closed))
        # The graph has merged, hoisted and fused already, so LLVM only has to pick instructions.
        code = _machine().emit_object(llvm.parse_assembly(emitter.text(name) + _WRITABLE))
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
