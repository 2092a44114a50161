"""Draw a solution, or a sweep's store, as pictures in a folder."""

import argparse
from pathlib import Path

from avgjax.cli import cases
from avgjax.cli.console import DONE, show
from avgjax.errors import InputError
from avgjax.files import atomic_write, is_sweep_store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cases.add_unaveraged(parser)
    parser.add_argument("--out", required=True, metavar="FOLDER", help="made if it is missing")
    parser.add_argument("--format", choices=("png", "svg", "pdf"), default="png")


def run(args: argparse.Namespace) -> int:
    folder = Path(args.out)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out is {folder}, which is a file: give a folder")
    if is_sweep_store(Path(args.case)):
        from avgjax import load, plots

        table = load(args.case)
        draw = plots.dispersions if "arrived" in table else plots.trade
        figures = {draw.__name__: draw(table)}
    else:
        solution = cases.solved(args)

        from avgjax import plots

        drawings = (plots.spiral, plots.elements, plots.costates, plots.arcs, plots.switching)
        drawings += (plots.engine,) if solution.transfer.spacecraft.throttle_table else ()
        figures = {draw.__name__: draw(solution) for draw in drawings}
    folder.mkdir(parents=True, exist_ok=True)
    paths = {name: folder / f"{name}.{args.format}" for name in figures}
    for name, figure in figures.items():
        with atomic_write(paths[name]) as temporary:
            figure.savefig(temporary, dpi=150)
    show({"status": "ok", **{name: str(path) for name, path in paths.items()}}, args.json)
    return DONE
