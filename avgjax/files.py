"""Telling files apart, and writing one whole or not at all."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def cache_folder() -> Path:
    """Raises RuntimeError where there is no home."""
    if given := os.environ.get("AVGJAX_CACHE_DIR"):
        return Path(given)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "avgjax"


def is_sweep_store(path: Path) -> bool:
    """By its first bytes, netCDF 4; or a Zarr folder."""
    try:
        with path.open("rb") as file:
            return file.read(4) == b"\x89HDF"
    except OSError:
        return (path / "zarr.json").is_file() or (path / ".zgroup").is_file()


def move(source: Path, path: Path) -> None:
    """Windows refuses while either is open, as a virus scanner keeps a new file for a moment."""
    for pause_s in (0.02, 0.1, 0.5, 2.0) if os.name == "nt" else ():
        try:
            source.replace(path)
            return
        except PermissionError:
            time.sleep(pause_s)
    source.replace(path)


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yields a temporary path beside `path`, and puts it in its place once it is on disk."""
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        move(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
