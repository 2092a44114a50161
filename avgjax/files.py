"""Telling files apart, and writing them whole or not at all."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from avgjax.errors import InputError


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


def _beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")


def _swap_in(new: dict[Path, Path]) -> None:
    """All the old files go aside before a new one comes, so that not even a kill mixes the two.

    The last is replaced in one step, and is never missing.
    """
    *others, last = new
    aside = {path: _beside(path) for path in others if path.is_file()}
    steps = [*aside.items(), *((new[path], path) for path in (*others, last))]
    with ExitStack() as undoing:
        for source, path in steps:
            move(source, path)
            undoing.callback(move, path, source)
        undoing.pop_all()
    for old in aside.values():
        old.unlink()


@contextmanager
def written_together(paths: list[Path]) -> Iterator[dict[Path, Path]]:
    """Yields a temporary path for each. They all take their places, or none does."""
    new = {path: _beside(path) for path in paths}
    try:
        yield new
        for temporary in new.values():
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
        if new:
            _swap_in(new)
    except OSError as error:
        named = [path for path in new if str(new[path]) == str(error.filename)]
        if error.errno is None or not (named or len(paths) == 1):
            raise
        raise OSError(error.errno, error.strerror, str((named or paths)[0])) from None
    finally:
        for temporary in new.values():
            temporary.unlink(missing_ok=True)


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yields a temporary path beside `path`, and puts it in its place once it is on disk."""
    with written_together([path]) as new:
        yield new[path]


def require_writable(name: str, path: Path, may_be_folder: bool = False) -> None:
    """By trying it: on Windows the permissions do not tell, and an open file cannot be replaced."""
    try:
        (trial := _beside(path)).touch()
        trial.unlink()
        if path.is_dir() and not may_be_folder:
            raise IsADirectoryError
        if os.name == "nt" and path.exists():
            path.rename(path)
    except (OSError, ValueError):
        raise InputError(
            f"{name} is {path}: give a file's name in a folder that exists and that you can "
            "write, and close the file if another program has it open"
        ) from None


@contextmanager
def locked(path: Path, user: str, wait_s: float = 0.0) -> Iterator[None]:
    """`user` names the kind of work that may hold the lock."""
    import filelock

    lock = filelock.FileLock(path.with_name(f".{path.name}.lock"), timeout=wait_s)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{path} is in use by another {user}: wait for it to end, or use another name"
        ) from None
    try:
        yield
    finally:
        # The file goes while it is held, but for Windows, which cannot delete an open one.
        if os.name == "nt":
            lock.release()
        with suppress(OSError):
            Path(lock.lock_file).unlink()
        lock.release()
