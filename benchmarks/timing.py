"""Timing that holds on a noisy machine: contenders take turns, and medians are compared."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

ROOT = Path(__file__).parent.parent
PAPER = ROOT / "examples" / "paper-48.toml"


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turns(rounds: int, *works: Callable[[], object]) -> list[float]:
    """Each work's median time, after one run that is not counted."""
    times = [[seconds(work) for work in works] for _ in range(rounds + 1)][1:]
    return [median(column) for column in zip(*times, strict=True)]


def python(*args: object, **environment: str) -> float:
    """Run a whole process; returns its peak memory in GB."""
    # Through a small parent, since a child inherits the peak of the process that starts it.
    parent = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-S", "-c", parent, sys.executable, *map(str, args)]
    run = subprocess.run(command, env=os.environ | environment, capture_output=True, check=True)
    return int(run.stdout) / 1e6


def markdown(header: list[str], rows: list[list[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(name: str, header: list[str], rows: list[list[object]]) -> None:
    """Print a table, and put it under its marker in docs/performance.md."""
    print(table := markdown(header, rows), end="\n\n", flush=True)
    page, marker = ROOT / "docs" / "performance.md", f"<!-- {name} -->\n"
    before, after = page.read_text("utf-8").split(marker)
    after = after.partition("\n\n")[2]
    page.write_text(f"{before}{marker}{table}\n\n{after}".rstrip() + "\n", "utf-8")
