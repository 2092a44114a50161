"""`Kernel`: a pure function that runs as native code on the CPU, or as plain JAX on any device."""

import gc
import logging
import os
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache as once
from functools import partial, wraps
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer

from avgjax.compile import bridge, cache, helper, machine
from avgjax.compile.graph import Unsupported
from avgjax.compile.program import NEVER_STOPPED, Layout, Program
from avgjax.cores import cores
from avgjax.errors import InputError
from avgjax.values import value_of

log = logging.getLogger("avgjax")
F = TypeVar("F", bound=Callable)
T = TypeVar("T")
_MOST_SIGNATURES = 256
_MANY_OBJECTS = 500_000
distrusted: set[Callable] = set()  # users' functions whose native code differs from XLA's


def has_tracers(leaves: Sequence) -> bool:
    return any(issubclass(kind, Tracer) for kind in set(map(type, leaves)))


def is_traced(tree: Any) -> bool:
    return has_tracers(jax.tree.leaves(tree))


def either(test: Any, first: T, second: T) -> T:
    """The first pytree if the test holds, and else the second, whether or not it is traced."""
    if (known := value_of(test)) is not None:
        return first if known else second
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(test, a, b), first, second)


def require_x64() -> None:
    if not jax.config.jax_enable_x64:  # pyright: ignore[reportAttributeAccessIssue]
        raise InputError(
            "jax_enable_x64 is off, and the flights need float64: leave it on, or call avgjax "
            "inside `with jax.enable_x64():`"
        )


def is_tuned() -> bool:
    return os.environ.get("AVGJAX_TUNING", "").strip().lower() not in ("0", "false", "off", "no")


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


class Signature(NamedTuple):
    """What a kernel is compiled for."""

    structure: Any
    shapes: tuple
    is_tuned: bool


class Compiled:
    """A kernel for one signature, as a function from its arguments' leaves to what it computes."""

    def __init__(self, function: Callable, structure: Any) -> None:
        self.function, self.structure = function, structure
        self.program: Program | None = None
        self.layout: Layout  # known once it is traced, or loaded
        self.plain = jax.jit(self.flat(None))

    def flat(self, lean: Callable | None, **options: Any) -> Callable:
        def flat(*leaves: Any) -> list:
            args = self.structure.unflatten(leaves)
            results = self.function(*(map(lean, args) if lean else args), **options)
            self.layout, computed = Layout.of(results, leaves)
            return [jnp.asarray(x, float) for x in computed]

        flat.__name__ = self.function.__name__
        return promoting(flat)

    def __call__(self, *leaves: Any, stop: Any = NEVER_STOPPED) -> list:
        traced = has_tracers(leaves)
        leaves = tuple(map(partial((jnp if traced else np).asarray, dtype=float), leaves))
        if self.program is None:
            with jax.disable_jit(False):
                results = self.plain(*leaves)
            return results if is_traced(results) else jax.device_get(results)
        if traced:
            return bridge.native.bind(*leaves, call=bridge.Call(self.program, self.plain))
        return self.program(leaves, stop)


class Kernel:
    """Wraps a function from pytrees of numbers to a pytree of them.

    Every number goes in and comes out as float64, so a truth is 0 or 1. Called with plain numbers,
    it gives NumPy arrays. An argument's array that is returned untouched is not copied. `lean` may
    simplify each argument for code that is only run, and `native_options` are passed to the
    function for that code alone.
    """

    def __init__(
        self, function: Callable, lean: Callable | None = None, **native_options: Any
    ) -> None:
        self.function, self.lean, self.native_options = function, lean, native_options
        self._calls: dict[Signature, Compiled] = {}
        self._building = threading.RLock()

    def __call__(self, *args: Any) -> Any:
        compiled, leaves = self.flattened(args)
        results = compiled(*leaves)
        return compiled.layout.rebuilt(results, leaves)

    def flattened(self, args: tuple) -> tuple[Compiled, list]:
        require_x64()
        leaves, structure = jax.tree.flatten(args)
        tuned = is_tuned() and not (has_tracers(leaves) and any(map(_needs_xla, leaves)))
        return self.compiled(Signature(structure, _shapes(leaves), tuned)), leaves

    def prepare(self, *args: Any, in_a_helper: bool = False) -> None:
        """Start compiling or loading for such arguments, in a thread or in another process."""
        leaves, structure = jax.tree.flatten(args)
        signature, has_begun = Signature(structure, _shapes(leaves), is_tuned()), threading.Event()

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

    def compiled(self, signature: Signature) -> Compiled:
        if (found := self._calls.get(signature)) is not None:
            return found
        with self._building:
            if signature not in self._calls:
                compiled = Compiled(self.function, signature.structure)
                if signature.is_tuned and (program := self._program(compiled, signature.shapes)):
                    compiled.program, compiled.layout = program, program.layout
                if len(self._calls) == _MOST_SIGNATURES:
                    del self._calls[next(iter(self._calls))]
                self._calls[signature] = compiled
            return self._calls[signature]

    def _traced(self, compiled: Compiled, shapes: tuple) -> Any:
        avals = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]
        with jax.disable_jit(False), jax.enable_x64():
            return jax.make_jaxpr(compiled.flat(self.lean, **self.native_options))(*avals)

    def _stored_name(self, structure: Any, shapes: tuple) -> str:
        signature = repr([self.function.__qualname__, structure, shapes])
        return cache.name_of(Path(self.function.__code__.co_filename), signature)

    def _program(self, compiled: Compiled, shapes: tuple) -> Program | None:
        """None if plain JAX must run it. An error in the function itself is raised."""
        # A function among the static fields can change without the cache's knowing.
        functions = _functions_in(compiled.structure)
        if not distrusted.isdisjoint(functions):
            return _say_once("the native code of your function disagrees with XLA's")
        try:
            machine.processor()
            name = "avgjax_" + uuid.uuid4().hex
            if not functions and (
                stored := cache.load(name := self._stored_name(compiled.structure, shapes))
            ):
                return stored
        except Exception as error:
            return _plain_instead(error)
        log.info("compiling for this machine; later runs reuse it", extra={"notice": True})
        with _seldom_collecting():
            return self._new_program(name, compiled, shapes)

    def _new_program(self, name: str, compiled: Compiled, shapes: tuple) -> Program | None:
        if functions := _functions_in(compiled.structure):
            closed = self._traced(compiled, shapes)
        else:  # a new thread is outside the caller's traces and settings, which must not get in
            with ThreadPoolExecutor(1) as thread:
                closed = thread.submit(self._traced, compiled, shapes).result()
        try:
            if is_traced(closed.consts):
                raise Unsupported("a function that closes over a traced value")
            program = Program.compile(name, closed, compiled.layout)
        except Exception as error:
            return _plain_instead(error)
        if not functions:
            cache.save(program)
        return program


def _shapes(leaves: list) -> tuple:
    return tuple([() if type(leaf) is float else np.shape(leaf) for leaf in leaves])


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
