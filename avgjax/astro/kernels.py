"""SPICE kernels as stored files know them: by name and checksum, and never by their paths."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from avgjax.errors import InputError, MissingInput
from avgjax.files import atomic_write, cache_folder

_FOLDERS = "AVGJAX_KERNELS"


class Absent(str):
    """The name of a stored file's kernel that was not found as the file was opened."""

    sha256: str | None
    places: list[Path]


@lru_cache(maxsize=64)
def _digest(path: Path, _changed_ns: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _sha256(path: Path) -> str:
    return _digest(path, path.stat().st_mtime_ns)


def _memo(sha256: str) -> Path:
    """A file of the user's cache, which says where this machine has that kernel."""
    return cache_folder() / f"kernel-{sha256[:32]}.txt"


def _places(kernel: Absent) -> Iterator[Path]:
    yield from kernel.places
    for folder in ("", *os.environ.get(_FOLDERS, "").split(os.pathsep)):
        yield Path(folder) / kernel
    with suppress(OSError, RuntimeError):
        if kernel.sha256:
            yield Path(os.fsdecode(_memo(kernel.sha256).read_bytes()))


def _found(kernel: Absent) -> str | None:
    files = filter(Path.is_file, _places(kernel))
    return next((os.path.abspath(x) for x in files if kernel.sha256 in (None, _sha256(x))), None)


def path_of(kernel: str) -> str:
    if not isinstance(kernel, Absent):
        if not Path(kernel).is_file():
            raise InputError(f"ephemeris.kernels has {kernel}, which is no file: fix the path")
        return kernel
    if path := _found(kernel):
        return path
    same = f", with the SHA-256 {kernel.sha256:.16}…," if kernel.sha256 else ""
    raise MissingInput(
        f"ephemeris.kernels has {kernel}{same} which is not found: put it beside the stored file, "
        f"or name its folder in the variable {_FOLDERS}"
    )


def as_stored(kernel: str) -> dict[str, Any]:
    if isinstance(kernel, Absent):
        return {"name": str(kernel), "sha256": kernel.sha256}
    sha256 = _sha256(path := Path(path_of(kernel)))
    with suppress(OSError, RuntimeError):
        cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomic_write(_memo(sha256)) as temporary:
            temporary.write_bytes(os.fsencode(path))
    return {"name": path.name, "sha256": sha256}


def from_stored(stored: dict[str, Any], folder: Path) -> str:
    """Its path, or else an `Absent`. It may have a `path` at which to look first."""
    name, sha256 = stored.get("name"), stored.get("sha256")
    if not (isinstance(name, str) and isinstance(sha256, str | None)):
        raise InputError(f"ephemeris.kernels has {stored!r:.60}: give a list of paths")
    kernel = Absent(name)
    kernel.sha256 = sha256
    kernel.places = [Path(str(stored.get("path", folder / name))), folder.absolute() / name]
    return _found(kernel) or kernel


def may_be_one(stored: dict[str, Any], other: dict[str, Any]) -> bool:
    if stored["sha256"] and other["sha256"]:
        return stored["sha256"] == other["sha256"]
    return stored["name"] == other["name"]
