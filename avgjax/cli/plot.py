"""Draw a solution, or a sweep's store, as pictures in a folder."""

import argparse
from collections.abc import Callable
from pathlib import Path

import avgjax
from avgjax.cli import cases
from avgjax.cli.console import DONE, show
from avgjax.errors import InputError
from avgjax.files import require_writable
from avgjax.io.own_files import require_replaceable, save_picture


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cases.add_unaveraged(parser)
    parser.add_argument("--out", required=True, metavar="FOLDER", help="made if it is missing")
    parser.add_argument("--format", choices=("png", "svg", "pdf"), default="png")


def _drawings(args: argparse.Namespace) -> list[Callable]:
    if cases.kind_of(table := cases.loaded(args)) == "sweep":
        return [avgjax.plots.dispersions if "arrived" in table else avgjax.plots.trade]
    has_table, plots = cases.read(args)[0].spacecraft.throttle_table is not None, avgjax.plots
    drawings: list[Callable] = [plots.spiral, plots.elements, plots.costates, plots.arcs]
    return [*drawings, plots.switching, *[plots.engine] * has_table]


def run(args: argparse.Namespace) -> int:
    folder = Path(args.out)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out is {folder}, which is a file: give a folder")
    paths = {draw: folder / f"{draw.__name__}.{args.format}" for draw in _drawings(args)}
    folder.mkdir(parents=True, exist_ok=True)
    for path in paths.values():
        require_writable("--out", path)
        require_replaceable("--out", path, "picture")
    subject = cases.loaded(args)
    subject = subject if cases.kind_of(subject) == "sweep" else cases.solved(args)
    for draw, path in paths.items():
        save_picture(draw(subject), path)
    show({"status": "ok", **{draw.__name__: str(path) for draw, path in paths.items()}}, args.json)
    return DONE
