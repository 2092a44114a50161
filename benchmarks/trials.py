"""Run seeded trials on every core, with a log from which a run resumes."""

import argparse
import json
import multiprocessing
from collections.abc import Callable
from pathlib import Path

from avgjax.cores import cores

Key = tuple[int, int]  # a seed, and a mission's number


def add_options(parser: argparse.ArgumentParser, seeds: list[int], count: int) -> None:
    parser.add_argument("--seeds", type=int, nargs="+", default=seeds)
    parser.add_argument("--count", type=int, default=count, help="missions of each seed")
    parser.add_argument("--log", type=Path, help="a line for each mission; a rerun resumes it")


def run(attempt: Callable[[Key], dict], args: argparse.Namespace) -> list[dict]:
    lines = args.log.read_text().splitlines() if args.log and args.log.exists() else []
    results = {tuple(result["key"]): result for result in map(json.loads, lines)}
    keys = [(seed, n) for seed in args.seeds for n in range(args.count)]
    with multiprocessing.get_context("spawn").Pool(cores()) as pool:
        for result in pool.imap_unordered(attempt, [key for key in keys if key not in results]):
            results[result["key"]] = result
            print(f"{len(results)} of {len(keys)}", end="\r", flush=True)
            if args.log:
                with args.log.open("a") as log:
                    print(json.dumps(result), file=log)
    return [results[key] for key in keys]
