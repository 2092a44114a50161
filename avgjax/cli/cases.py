"""What the verbs share: reading CASE, and checking where output is to go."""

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import avgjax
from avgjax.errors import InputError
from avgjax.files import require_writable
from avgjax.io.own_files import require_replaceable
from avgjax.problem.coast_case import CoastCase

if TYPE_CHECKING:
    from avgjax import Solution, Transfer


def add_unaveraged(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--unaveraged", action="store_true", help="use the unaveraged model")


class Once(argparse.Action):
    """For a flag of which a second would silently take the place of the first."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        if getattr(namespace, self.dest) is not None:
            raise InputError(f"{option_string} is given twice: put all that it says in one")
        setattr(namespace, self.dest, values)


def loaded(args: argparse.Namespace) -> Any:
    """What CASE holds. It is read once."""
    if not hasattr(args, "loaded"):
        args.loaded = avgjax.load(args.case)
    return args.loaded


def kind_of(subject: Any) -> str:
    """Of what `avgjax.load` returns, without loading JAX."""
    marks = {"data_vars": "sweep", "until": "plan", "legs": "mission", "sensitivities": "solution"}
    return next((kind for mark, kind in marks.items() if hasattr(subject, mark)), "case")


def read(args: argparse.Namespace, may_coast: bool = False) -> tuple["Transfer", "Solution | None"]:
    if (kind := kind_of(subject := loaded(args))) not in ("case", "solution"):
        use = ", for the command `mission`" * (kind == "mission")
        raise InputError(f"{args.case} is a {kind}{use}: give a case file or a stored solution")
    if isinstance(subject, CoastCase) and not may_coast:
        subject.require_solvable()
    found = loaded(args)
    return (found, None) if kind == "case" else (found.transfer, found)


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


def check_outputs(
    args: argparse.Namespace, kinds: dict[str, str], also: tuple[str, ...] = ()
) -> None:
    """Before the work, so that none is lost. `kinds` has the kind of file that each flag writes.

    `also` has the flags of other files, which no output may replace.
    """
    loaded(args)
    taken = {_identity(path): f"{path}, which the case reads" for path in args.files_read}
    taken[_identity(Path(args.case))] = "the case"
    taken |= {
        _identity(Path(path)): f"--{name.removeprefix('new_')}"
        for name in also
        if (path := getattr(args, name))
    }
    for name, kind in kinds.items():
        if getattr(args, name) is None:
            continue
        flag, path = "--" + name.replace("_", "-"), Path(getattr(args, name))
        if _identity(path) in taken:
            raise InputError(f"{flag} would overwrite {taken[_identity(path)]}: use another name")
        require_writable(flag, path)
        require_replaceable(flag, path, kind)
        taken[_identity(path)] = flag
