"""What the verbs share: reading CASE, and checking where output is to go."""

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import avgjax
from avgjax.errors import InputError

if TYPE_CHECKING:
    from avgjax import Solution, Transfer


def add_unaveraged(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--unaveraged", action="store_true", help="use the unaveraged model")


def read(args: argparse.Namespace) -> tuple["Transfer", "Solution | None"]:
    loaded: Any = avgjax.load(args.case)
    if hasattr(loaded, "data_vars"):
        raise InputError(f"{args.case} is a sweep: give a case file or a stored solution")
    return (loaded, None) if isinstance(loaded, avgjax.Transfer) else (loaded.transfer, loaded)


def solved(args: argparse.Namespace, **options: Any) -> "Solution":
    """The stored solution, or a new one."""
    transfer, stored = read(args)
    unaveraged = getattr(args, "unaveraged", False)
    if stored is not None and (stored.unaveraged or not unaveraged):
        return stored
    return avgjax.solve(transfer, unaveraged=unaveraged, **{"guess": stored, **options})


def check_outputs(args: argparse.Namespace, *flags: str, also: tuple[str, ...] = ()) -> None:
    """Before the work, so that none is lost, and so that no output lands on an input."""
    taken = {Path(args.case).resolve(): "the case"}
    taken |= {Path(path).resolve(): f"--{flag}" for flag in also if (path := getattr(args, flag))}
    for flag in (flag for flag in flags if getattr(args, flag) is not None):
        path = Path(getattr(args, flag))
        if path.resolve() in taken:
            raise InputError(
                f"--{flag.replace('_', '-')} would overwrite {taken[path.resolve()]}: "
                "use another name"
            )
        if path.is_dir() or not os.access(path.parent, os.W_OK) or not path.parent.is_dir():
            raise InputError(
                f"--{flag.replace('_', '-')} is {path}: "
                "give a file's name in a folder that you can write"
            )
        taken[path.resolve()] = f"--{flag}"
