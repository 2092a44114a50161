"""Maps of paper-48: their convergence, their quality and how they scale. It runs on any device."""

import argparse
import resource
import time
from collections import Counter
from collections.abc import Callable
from unittest.mock import patch

import jax
import numpy as np
from timing import PAPER, publish

import avgjax as aj
from avgjax.studies import members
from avgjax.studies.batches import default_size


def axes_of(side: int) -> dict[str, np.ndarray]:
    hours = np.linspace(0, 31 * 274, side).astype(int)
    return {"days": np.linspace(18, 60, side), "epoch": np.datetime64("2008-04-01", "h") + hours}


AXES = axes_of(32)


def _clocked(function: Callable, name: str, spent: Counter) -> Callable:
    """By the thread's own processor time, which leaves out its waiting for compiled code."""

    def clocked(*args: object, **named: object) -> object:
        start = time.thread_time()
        result = function(*args, **named)
        spent.update({name: time.thread_time() - start, f"{name} calls": 1})
        return result

    return clocked


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sides", type=int, nargs="+", default=[32])
    parser.add_argument("--batch-size", type=int)
    args, paper, rows = parser.parse_args(), aj.load(PAPER), []
    print(f"on {jax.devices()}, in batches of {args.batch_size or default_size()}")
    aj.sweep(paper, **axes_of(6), batch_size=args.batch_size)
    for side in args.sides:
        spent, start, outer = Counter(), time.perf_counter(), time.thread_time()
        with (
            patch.object(members, "solve_chunk", _clocked(members.solve_chunk, "chunks", spent)),
            patch.object(
                members.Chunk, "_search", _clocked(members.Chunk._search, "searches", spent)
            ),
        ):
            table = aj.sweep(paper, **axes_of(side), batch_size=args.batch_size)
        elapsed, count = time.perf_counter() - start, side * side
        host = time.thread_time() - outer + spent["chunks"] - spent["searches"]
        excess = []
        for member in np.random.default_rng(0).choice(count, 30, replace=False):
            at = table.isel(days=member // side, epoch=member % side)
            alone = aj.solve(paper.replace(days=at["days"].item(), epoch_et=at["epoch_et"].item()))
            excess.append(at["propellant_kg"].item() / alone.propellant_kg - 1)
        rows.append([
            count, int(table["converged"].sum()), spent["searches calls"],
            f"{1e3 * elapsed / count:.1f} ms", f"{1e3 * host / count:.2f} ms",
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB",
            f"{max(excess):.0e}",
        ])  # fmt: skip
    header = [
        "members",
        "converged",
        "full searches",
        "a member",
        "of it on the host",
        "peak memory",
        "worst excess",
    ]
    publish("map", header, rows)


if __name__ == "__main__":
    main()
