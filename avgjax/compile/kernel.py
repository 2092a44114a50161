"""`Kernel`: a pure function that runs as native code on a CPU, and as plain JAX anywhere else."""

import gc
import logging
import os
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache as once
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer

from avgjax.compile import bridge, cache, helper, machine
from avgjax.compile.graph import Unsupported
from avgjax.compile.program import Program
from avgjax.cores import cores
from avgjax.errors import InputError

log = logging.getLogger("avgjax")
F = TypeVar("F", bound=Callable)
_MOST_SIGNATURES = 256
_MANY_OBJECTS = 500_000
distrusted: set[Callable] = set()  # users' functions whose native code differs from XLA's


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


def require_x64() -> None:
    if not jax.config.jax_enable_x64:  # pyright: ignore[reportAttributeAccessIssue]
        raise InputError(
            "jax_enable_x64 is off, and the flights need float64: leave it on, or call avgjax "
            "inside `with jax.enable_x64():`"
        )


def is_tuned() -> bool:
    off = os.environ.get("AVGJAX_TUNING", "").strip().lower() in ("0", "false", "off", "no")
    return not off and jax.default_backend() == "cpu"


@once
def _say_once(reason: str) -> None:
    log.warning("%s, so plain JAX runs it, more slowly", reason)


def _plain_instead(error: Exception) -> None:
    if isinstance(error, Unsupported):
        _say_once(f"{error} cannot be compiled natively")
    else:
        detail = str(error).partition("\n")[0][:120]
        _say_once(f"avgjax cannot be compiled natively here ({type(error).__name__}: {detail})")


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Compiling makes millions of objects that all live on, and Python would search them often."""
    usual = gc.get_threshold()
    gc.set_threshold(max(usual[0], _MANY_OBJECTS) * bool(usual[0]), *usual[1:])
    try:
        yield
    finally:
        if usual[0] < _MANY_OBJECTS:  # else another thread is compiling, and will put it back
            gc.set_threshold(*usual)


def _needs_xla(leaf: Any) -> bool:
    """Whether it is typed as sharded, or has a symbolic shape."""
    if not isinstance(leaf, Tracer):
        return False
    aval = jax.typeof(leaf)
    return not aval.sharding.mesh.empty or not all(isinstance(n, int) for n in aval.shape)


class Kernel:
    """Wraps a function of pytrees of floats. Called with plain numbers, it gives NumPy arrays.

    The function returns an array, or else what `returns` names: `tuple` for several, or a
    NamedTuple, whose fields may be others. All come back as float64. `lean` may simplify each
    argument for code that is only run.
    """

    def __init__(
        self, function: Callable, returns: type | None = None, lean: Callable | None = None
    ) -> None:
        self.function, self.returns, self.lean = function, returns, lean
        self._calls: dict[tuple, tuple[Program | None, Callable]] = {}
        self._building = threading.RLock()

    def __call__(self, *args: Any) -> Any:
        require_x64()
        leaves, structure = jax.tree.flatten(args)
        traced = any(issubclass(kind, Tracer) for kind in set(map(type, leaves)))
        as_array = (jnp if traced else np).asarray
        leaves = [as_array(leaf, float) for leaf in leaves]
        tuned = is_tuned() and not (traced and any(map(_needs_xla, leaves)))
        program, plain = self.compiled((structure, tuple([x.shape for x in leaves]), tuned))
        if program is None:
            with jax.disable_jit(False):
                results = plain(*leaves)
            results = results if is_traced(results) else jax.device_get(results)
        elif traced:
            results = bridge.native.bind(*leaves, call=bridge.Call(program, plain))
        else:
            results = program(leaves)
        return _rebuilt(self.returns, iter(results))

    def prepare(self, *args: Any, in_a_helper: bool = False) -> None:
        """Start compiling or loading for such arguments, in a thread or in another process."""
        leaves, structure = jax.tree.flatten(args)
        signature = (structure, tuple(map(np.shape, leaves)), is_tuned())
        has_begun = threading.Event()

        def build() -> None:
            with self._building:
                has_begun.set()
                if in_a_helper and self._is_worth_a_helper(*signature):
                    helper.compile_elsewhere(self.function, signature)
                self.compiled(signature)

        if signature not in self._calls:
            threading.Thread(target=build).start()
            has_begun.wait(0.1)

    def _is_worth_a_helper(self, structure: Any, shapes: tuple, tuned: bool) -> bool:
        if not tuned or cores() < 2 or _functions_in(structure) or not cache.is_usable():
            return False
        with suppress(Exception):  # `compiled` reports a native path that is broken
            return cache.load(self._stored_name(structure, shapes)) is None
        return False

    def _flat(self, structure: Any, lean: Callable | None) -> Callable:
        def flat(*leaves: Any) -> list:
            args = structure.unflatten(leaves)
            results = self.function(*(map(lean, args) if lean else args))
            return [jnp.asarray(x, float) for x in jax.tree.leaves(results)]

        flat.__name__ = self.function.__name__
        return flat

    def compiled(self, signature: tuple) -> tuple[Program | None, Callable]:
        if (found := self._calls.get(signature)) is not None:
            return found
        with self._building:
            if signature not in self._calls:
                structure, shapes, tuned = signature
                program = self._program(structure, shapes) if tuned else None
                if len(self._calls) == _MOST_SIGNATURES:
                    del self._calls[next(iter(self._calls))]
                plain = promoting(self._flat(structure, None))
                self._calls[signature] = program, jax.jit(plain)
            return self._calls[signature]

    def _traced(self, structure: Any, shapes: tuple) -> Any:
        avals = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]
        with jax.disable_jit(False), jax.enable_x64():
            return jax.make_jaxpr(promoting(self._flat(structure, self.lean)))(*avals)

    def _stored_name(self, structure: Any, shapes: tuple) -> str:
        signature = repr([self.function.__qualname__, structure, shapes])
        return cache.name_of(Path(self.function.__code__.co_filename), signature)

    def _program(self, structure: Any, shapes: tuple) -> Program | None:
        """None if plain JAX must run it. An error in the function itself is raised."""
        # A function among the static fields can change without the cache's knowing.
        functions = _functions_in(structure)
        if not distrusted.isdisjoint(functions):
            return _say_once("the native code of your function disagrees with XLA's")
        try:
            machine.processor()
            name = "avgjax_" + uuid.uuid4().hex
            if not functions and (
                stored := cache.load(name := self._stored_name(structure, shapes))
            ):
                return stored
        except Exception as error:
            return _plain_instead(error)
        log.info("compiling for this machine; later runs reuse it", extra={"notice": True})
        with _seldom_collecting():
            return self._new_program(name, structure, shapes)

    def _new_program(self, name: str, structure: Any, shapes: tuple) -> Program | None:
        if functions := _functions_in(structure):
            closed = self._traced(structure, shapes)
        else:  # a new thread is outside the caller's traces and settings, which must not get in
            with ThreadPoolExecutor(1) as thread:
                closed = thread.submit(self._traced, structure, shapes).result()
        try:
            if is_traced(closed.consts):
                raise Unsupported("a function that closes over a traced value")
            program = Program.compile(name, closed)
        except Exception as error:
            return _plain_instead(error)
        if not functions:
            cache.save(program)
        return program


def _rebuilt(kind: Any, arrays: Iterator) -> Any:
    """By the annotations, since a program from the cache was never traced."""
    if kind is tuple:
        return tuple(arrays)
    if not (isinstance(kind, type) and issubclass(kind, tuple)):
        return next(arrays)
    return kind(*[_rebuilt(field, arrays) for field in kind.__annotations__.values()])


def _functions_in(structure: Any) -> list[Callable]:
    static = (structure.node_data() or (None, None))[1]
    here = list(filter(callable, static)) if isinstance(static, tuple) else []
    return here + [found for child in structure.children() for found in _functions_in(child)]


def promoting(function: F) -> F:
    """With NumPy's rules of broadcasting and types, whatever the user holds their own code to."""

    @wraps(function)
    def allowed(*args: Any, **named: Any) -> Any:
        require_x64()
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            return function(*args, **named)

    return cast(F, allowed)


def jit(function: Callable) -> Callable:
    """`jax.jit`, for a function too small to be worth a kernel."""
    return jax.jit(promoting(function))
