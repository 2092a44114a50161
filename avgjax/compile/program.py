"""Native code from one float64 vector to another."""

import ctypes
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from avgjax.compile import machine
from avgjax.compile.emit import Emitter
from avgjax.compile.memory import SLACK
from avgjax.compile.translate import translate
from avgjax.cores import on_cores

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)
_SPARE = np.zeros(SLACK)
NEVER_STOPPED = ctypes.c_bool(False)


class Layout(NamedTuple):
    """Of a function's results. A program from the cache was never traced, so this is stored."""

    structure: Any
    sources: tuple[int | None, ...]  # for each leaf, which argument it is; None if it is computed

    @classmethod
    def of(cls, results: Any, arguments: Sequence) -> tuple["Layout", list]:
        """Also the leaves that are computed."""
        leaves, structure = jax.tree.flatten(results)
        places = {id(argument): n for n, argument in enumerate(arguments)}
        sources = tuple(places.get(id(leaf)) for leaf in leaves)
        return cls(structure, sources), [leaf for leaf in leaves if id(leaf) not in places]

    def rebuilt(self, computed: Sequence, arguments: Sequence) -> Any:
        new = iter(computed)
        leaves = [next(new) if source is None else arguments[source] for source in self.sources]
        return self.structure.unflatten(leaves)


@dataclass(eq=False)
class Program:
    name: str
    code: bytes  # an object file
    shapes: list[tuple[int, ...]]  # of the results
    workspace: int  # in bytes
    callees: list["Program"]
    layout: Any  # a kernel's has one
    _local: threading.local = field(default_factory=threading.local)

    def __post_init__(self) -> None:
        address, self._engine = machine.load(self.name, self.code)
        self._function = _SIGNATURE(address)
        ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in self.shapes)]).tolist()
        self._size, self._parts = ends[-1], list(map(slice, ends, ends[1:]))

    @classmethod
    def compile(cls, name: str, closed: Any, layout: Layout | None = None) -> "Program":
        """From a jaxpr whose arguments and results are all float64."""
        emitter = Emitter(translate(closed))
        code = machine.object_file(emitter.text(name))
        shapes = [aval.shape for aval in closed.out_avals]
        return cls(name, code, shapes, emitter.workspace, list(emitter.callees), layout)

    def __call__(self, args: Sequence[Any], stop: Any = NEVER_STOPPED) -> list[np.ndarray]:
        """It releases the GIL. Once `stop` is true its loops end, and its results mean nothing."""
        local = self._local
        if not hasattr(local, "work"):
            local.work = np.zeros(self.workspace + 64, np.uint8)
            local.aligned = -(-local.work.ctypes.data // 64) * 64
        packed, result = np.concatenate([*args, _SPARE], axis=None), np.empty(self._size)
        self._function(packed.ctypes.data, result.ctypes.data, local.aligned, ctypes.byref(stop))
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
