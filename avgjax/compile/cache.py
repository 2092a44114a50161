"""Programs on disk. A hit skips tracing too, which JAX's own cache cannot.

An entry is a checksum and a pickle with an object file in it. It is native code, so it is used only
if nobody else could have written it. Any trouble with the cache costs a compile and nothing more.
"""

import hashlib
import os
import pickle
import re
import stat
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import jax

from avgjax.compile.machine import processor
from avgjax.compile.program import Program
from avgjax.files import atomic_write, cache_folder

_MOST_KEPT = 512
_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^\s*from avgjax([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# The settings of JAX that change what a function traces to.
_SETTINGS = ("jax_enable_x64", "jax_default_matmul_precision", "jax_numpy_dtype_promotion")
loaded: dict[str, Program] = {}
_loading = threading.RLock()  # a second copy would free code that callers are linked to


def _source_of(home: Path, name: str) -> Path:
    """The file that `from home import name` takes the name from."""
    places = home / f"{name}.py", home / name / "__init__.py", home / "__init__.py"
    return next(filter(Path.is_file, places), home.with_suffix(".py"))


@cache
def _sources(first: Path) -> bytes:
    """A digest of a module, and of all of the package that it imports."""
    waiting, texts = [first, Path(__file__).with_name("kernel.py")], {}
    while waiting:
        if (path := waiting.pop()) not in texts and path.is_file():
            texts[path] = path.read_text("utf-8")
            for module, names in _IMPORT.findall(texts[path]):
                home = _PACKAGE.joinpath(*module.split("."))
                waiting += [_source_of(home, name) for name in re.findall(r"\w+", names)]
    return hashlib.sha256("".join(sorted(texts.values())).encode()).digest()


@cache
def _environment() -> str:
    versions = [version(name) for name in ("jax", "diffrax", "equinox", "llvmlite", "numpy")]
    return repr([versions, sys.platform, processor()])


def name_of(source: Path, signature: str) -> str:
    settings = [getattr(jax.config, name) for name in _SETTINGS]
    key = repr([_environment(), settings, signature]).encode()
    return "avgjax_" + hashlib.sha256(_sources(source) + key).hexdigest()[:32]


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):
        # Windows has no owner or mode to read here, but it keeps others out of a user's profile.
        return cache_folder().resolve().is_relative_to(Path.home().resolve())
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def is_usable() -> bool:
    """Whether a program that is saved now can be loaded again."""
    with suppress(OSError, RuntimeError):
        cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        return _is_private(cache_folder().stat()) and os.access(cache_folder(), os.W_OK)
    return False


def load(name: str) -> Program | None:
    with _loading, suppress(OSError, RuntimeError):
        if name not in loaded and _is_private(cache_folder().stat()):
            with (cache_folder() / f"{name}.program").open("rb") as file:
                private, digest = _is_private(os.fstat(file.fileno())), file.read(32)
                content = file.read()
            if private and hashlib.sha256(name.encode() + content).digest() == digest:
                code, shapes, workspace, needs, layout = pickle.loads(content)
                callees = [callee for callee in map(load, needs) if callee]
                if len(callees) == len(needs):
                    loaded[name] = Program(name, code, shapes, workspace, callees, layout)
    return loaded.get(name)


def save(program: Program) -> None:
    loaded[program.name] = program
    needs = [callee.name for callee in program.callees]
    content = pickle.dumps([program.code, program.shapes, program.workspace, needs, program.layout])
    with suppress(OSError, RuntimeError):
        cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomic_write(cache_folder() / f"{program.name}.program") as temporary:
            temporary.touch(0o600)
            temporary.write_bytes(
                hashlib.sha256(program.name.encode() + content).digest() + content
            )
        entries = sorted(cache_folder().glob("*.program"), key=lambda path: path.stat().st_mtime)
        for path in entries[:-_MOST_KEPT]:
            path.unlink()
