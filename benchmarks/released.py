"""This tree beside release 0.4.0, which it takes from git: what users wait for, and costs.

With `--missions LOG`, the release solves the cases of that log of `convergence.py`, and its costs
go to `--out` for that command's `--rivals`. The log must be of `--preset paper`, whose model the
release has too; cases in NRLMSISE-00's air are left out.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from timing import ROOT, markdown, publish, seconds

RELEASE = "ce31ea6"
_WARM = """
import sys, timeit
import avgjax as aj
transfer = aj.load(sys.argv[1])
print(min(timeit.repeat(lambda: aj.solve(transfer), number=1, repeat=12)))
"""
# A solve that takes over 15 s is given up.
_MISSIONS = """
import json, pathlib, signal, sys, time, warnings
import avgjax as aj
from avgjax.compile import cache
from avgjax.io.case import from_tables
warnings.simplefilter("ignore")
def give_up(*_):
    if len(cache.loaded) == programs:
        raise TimeoutError
signal.signal(signal.SIGALRM, give_up)
for text in sys.stdin:
    case, cost, programs = json.loads(text), None, len(cache.loaded)
    for new in ("preset", "tides", "odd_zonals", "earth_gravity"):
        case["model"].pop(new, None)
    start = time.perf_counter()
    signal.alarm(15)
    try:
        found = aj.solve(from_tables(case, pathlib.Path()))
        cost = float(found.days if case["objective"] == "time" else found.propellant_kg)
    except (aj.SolveError, TimeoutError):
        pass
    signal.alarm(0)
    took = time.perf_counter() - start
    print(json.dumps({"case": text.strip(), "cost": cost, "seconds": took}), flush=True)
"""


def _python(tree: str, programs: str, *args: str, text: str = "") -> str:
    environment = os.environ | {"PYTHONPATH": tree, "AVGJAX_CACHE_DIR": programs}
    options = {"cwd": tree, "env": environment, "input": text, "text": True}
    return subprocess.check_output([sys.executable, *args], stderr=subprocess.DEVNULL, **options)


def _waits(tree: str) -> list[float]:
    with tempfile.TemporaryDirectory() as programs:
        solve = partial(_python, tree, programs, "-m", "avgjax", "solve")
        paper, with_drag = (partial(solve, f"examples/{n}.toml") for n in ("paper-48", "deorbit"))
        waits = [seconds(paper), seconds(with_drag), min(seconds(paper) for _ in range(5))]
        return [*waits, float(_python(tree, programs, "-c", _WARM, "examples/paper-48.toml"))]


def _is_modelled_alike(case: dict) -> bool:
    model = case["model"]
    return not (model["drag"] and model["atmosphere"] == "nrlmsise-00")


def _costs(tree: str, log: Path) -> str:
    missions = map(json.loads, log.read_text().splitlines())
    every = [solve["case"] for mission in missions for solve in mission["solves"]]
    cases = [json.dumps(case) for case in every if _is_modelled_alike(case)]

    def half(first: int) -> str:
        return _python(tree, f"{tree}/programs", "-c", _MISSIONS, text="\n".join(cases[first::2]))

    with ThreadPoolExecutor(2) as threads:
        return "".join(threads.map(half, range(2)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--missions", type=Path)
    parser.add_argument("--out", type=Path, default=Path("rivals.jsonl"))
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(old, filter="data")
        if args.missions:
            args.out.write_text(_costs(old, args.missions))
            return
        before, now = _waits(old), _waits(str(ROOT))
    names = (
        "the first `solve` on a machine",
        "the first with drag and a burn cap",
        "a later `solve` command",
        "a warm solve in Python",
    )
    rows = [
        [name, f"{here:.3g} s", f"{here / then:.2f}"]
        for name, then, here in zip(names, before, now, strict=True)
    ]
    print(markdown(["wait", "time", "against the release"], rows), end="\n\n")
    # The manual has the warm solve from `speed.py`.
    publish("waits", ["wait", "time"], [row[:2] for row in rows[:-1]])


if __name__ == "__main__":
    main()
