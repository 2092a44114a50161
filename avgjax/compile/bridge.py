"""A JAX primitive that runs a program on a CPU, and is its plain function everywhere else.

The handler reads a call frame of XLA's C API for foreign functions, `xla/ffi/api/c_api.h`.
"""

import ctypes
import logging
import threading
from collections.abc import Callable
from ctypes import POINTER, c_int, c_int64, c_size_t, c_void_p
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from avgjax.compile import translate
from avgjax.compile.program import Program

log = logging.getLogger("avgjax")

_METADATA, _EXECUTE, _API_VERSION = 1, 3, (0, 1)
_handlers: dict[str, Any] = {}  # XLA holds only their addresses
_registering = threading.Lock()


def _struct(**fields: Any) -> Any:
    head = [("size", c_size_t), ("extension", c_void_p)]
    return type("Struct", (ctypes.Structure,), {"_fields_": head + list(fields.items())})


_Buffer = _struct(dtype=c_int, data=c_void_p, rank=c_int64, dims=POINTER(c_int64))
_Buffers = _struct(count=c_int64, types=c_void_p, items=POINTER(POINTER(_Buffer)))
_Frame = _struct(api=c_void_p, context=c_void_p, stage=c_int, args=_Buffers, results=_Buffers)
_Version = _struct(major=c_int, minor=c_int)


class _Question(ctypes.Structure):
    """XLA_FFI_Metadata_Extension."""

    _fields_ = [("size", c_size_t), ("type", c_int), ("next", c_void_p), ("answer", c_void_p)]


def _arrays(buffers: Any) -> list[np.ndarray]:
    arrays = []
    for pointer in buffers.items[: buffers.count]:
        buffer = pointer.contents
        shape = buffer.dims[: buffer.rank]
        size = int(np.prod(shape))
        memory: Any = (ctypes.c_double * size).from_address(buffer.data or 0)
        arrays.append(np.ctypeslib.as_array(memory).reshape(shape) if size else np.empty(shape))
    return arrays


def _handle(program: Program, address: int) -> None:
    frame = _Frame.from_address(address)
    if frame.extension and (question := _Question.from_address(frame.extension)).type == _METADATA:
        version = _Version.from_address(question.answer + ctypes.sizeof(c_size_t))
        version.size, (version.major, version.minor) = ctypes.sizeof(_Version), _API_VERSION
    elif frame.stage == _EXECUTE:
        results = _arrays(frame.results)
        try:
            program.fill(_arrays(frame.args), results)
        except BaseException:  # it cannot cross XLA, and must not leave numbers behind
            log.exception("a compiled program was stopped, and its results are NaN")
            for result in results:
                result[...] = np.nan


def _register(program: Program) -> None:
    """XLA refuses a second handler of one name, and a sweep's threads lower at the same time."""
    with _registering:
        if program.name not in _handlers:
            handler = ctypes.CFUNCTYPE(c_void_p, c_void_p)(partial(_handle, program))
            jax.ffi.register_ffi_target(program.name, jax.ffi.pycapsule(handler), platform="cpu")
            _handlers[program.name] = handler


class Call(NamedTuple):
    """Every argument has a leading axis for each `vmap` around the call: of its size, or of 1."""

    program: Program
    function: Callable  # of the same flat arguments, in plain JAX
    depth: int = 0

    def __repr__(self) -> str:
        return f"{self.program.name}[{self.depth}]"

    def plain(self, *args: Any) -> list:
        if not self.depth:
            return self.function(*args)
        inner = self._replace(depth=self.depth - 1).plain
        size = np.broadcast_shapes(*(arg.shape[:1] for arg in args))[0]
        axes = [0 if len(arg) == size else None for arg in args]
        return jax.vmap(inner, axes)(*(arg if len(arg) == size else arg[0] for arg in args))

    def shapes(self, args: Any) -> list[tuple]:
        batch = np.broadcast_shapes(*(arg.shape[: self.depth] for arg in args))
        return [batch + shape for shape in self.program.shapes]


native = Primitive("avgjax_native")
native.multiple_results = True


@native.def_impl
def _run(*args: Any, call: Call) -> list:
    results = [np.empty(shape) for shape in call.shapes(args)]
    call.program.fill([np.asarray(arg) for arg in args], results)
    return jax.device_put(results)


@native.def_abstract_eval
def _results(*args: Any, call: Call) -> list:
    return [ShapedArray(shape, np.float64) for shape in call.shapes(args)]


def _batch(args: tuple, axes: tuple, *, call: Call) -> tuple[list, list]:
    pairs = zip(args, axes, strict=True)
    args = tuple(jnp.expand_dims(a, 0) if n is None else jnp.moveaxis(a, n, 0) for a, n in pairs)
    results = native.bind(*args, call=call._replace(depth=call.depth + 1))
    return results, [0] * len(results)


def _differentiate(args: tuple, changes: tuple, *, call: Call) -> tuple:
    return jax.jvp(call.plain, tuple(args), tuple(map(ad.instantiate_zeros, changes)))


_lower_plain = mlir.lower_fun(lambda *args, call: call.plain(*args), multiple_results=True)


def _lower_for_cpu(context: Any, *args: Any, call: Call) -> Any:
    module = context.module_context
    # An export must run without this process, and XLA can partition only what it can read.
    if module.lowering_parameters.for_export or getattr(module.axis_context, "num_devices", 1) > 1:
        return _lower_plain(context, *args, call=call)
    _register(call.program)
    return jax.ffi.ffi_lowering(call.program.name)(context, *args)


def _link(graph: Any, args: list, outputs: list, params: dict) -> list:
    call = params["call"]
    if call.depth:
        avals = [jax.ShapeDtypeStruct(arg.shape, float) for arg in args]
        return translate.run(graph, jax.make_jaxpr(call.plain)(*avals), args)
    return translate.call(graph, call.program, args, outputs)


batching.primitive_batchers[native] = _batch
ad.primitive_jvps[native] = _differentiate
mlir.register_lowering(native, _lower_plain)
mlir.register_lowering(native, _lower_for_cpu, platform="cpu")
translate.CONTROL[native.name] = _link
