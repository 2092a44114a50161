"""What the verbs share: reading CASE, and checking where output is to go."""

import argparse
import os
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any

import avgjax
from avgjax.errors import InputError
from avgjax.problem.coast_case import CoastCase

if TYPE_CHECKING:
    from avgjax import Solution, Transfer


def add_unaveraged(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--unaveraged", action="store_true", help="use the unaveraged model")


def read(args: argparse.Namespace, may_coast: bool = False) -> tuple["Transfer", "Solution | None"]:
    loaded: Any = avgjax.load(args.case)
    if not isinstance(loaded, avgjax.Transfer) and not hasattr(loaded, "sensitivities"):
        kind = "a sweep" if hasattr(loaded, "data_vars") else "a plan"
        kind = "a mission, for the command `mission`" if hasattr(loaded, "legs") else kind
        raise InputError(f"{args.case} is {kind}: give a case file or a stored solution")
    if isinstance(loaded, CoastCase) and not may_coast:
        loaded.require_solvable()
    return (loaded, None) if isinstance(loaded, avgjax.Transfer) else (loaded.transfer, loaded)


def solved(args: argparse.Namespace, **options: Any) -> "Solution":
    """The stored solution, or a new one."""
    transfer, stored = read(args)
    unaveraged = getattr(args, "unaveraged", False)
    if stored is not None and (stored.unaveraged or not unaveraged):
        return stored
    return avgjax.solve(transfer, unaveraged=unaveraged, **{"guess": stored, **options})


def _identity(path: Path) -> object:
    """Two names may be one file, as where letter case does not count."""
    if path.exists() and (status := path.stat()).st_ino:
        return status.st_dev, status.st_ino
    return os.path.normcase(path.resolve())


def is_same_file(path: Path, other: Path) -> bool:
    return _identity(path) == _identity(other)


def require_writable(flag: str, path: Path) -> None:
    """By trying it: on Windows the permissions do not tell, and an open file cannot be replaced."""
    try:
        trial = path.with_name(f".{uuid.uuid4().hex[:12]}.partial")
        trial.touch()
        trial.unlink()
        if path.is_dir():
            raise IsADirectoryError
        if os.name == "nt" and path.exists():
            path.rename(path)
    except (OSError, ValueError):
        raise InputError(
            f"{flag} is {path}: give a file's name in a folder that you can write, "
            "and close the file if another program has it open"
        ) from None


def check_outputs(args: argparse.Namespace, *flags: str, also: tuple[str, ...] = ()) -> None:
    """Before the work, so that none is lost, and so that no output lands on an input."""
    taken = {_identity(Path(args.case)): "the case"}
    taken |= {
        _identity(Path(path)): f"--{name.removeprefix('new_')}"
        for name in also
        if (path := getattr(args, name))
    }
    for name in flags:
        if getattr(args, name) is None:
            continue
        flag, path = "--" + name.replace("_", "-"), Path(getattr(args, name))
        if _identity(path) in taken:
            raise InputError(f"{flag} would overwrite {taken[_identity(path)]}: use another name")
        require_writable(flag, path)
        taken[_identity(path)] = flag
