"""This tree against release 0.1.0, which it takes from git: a solve with no limit, and a replay."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile

from timing import ROOT, publish

RELEASE = "4d80ef7"
_TIMED = """
import sys, time
import avgjax as aj
if hasattr(aj, "replay"):
    replay = aj.replay
else:
    from avgjax.cartesian.flight import replay
transfer = aj.load(sys.argv[1]).replace(costates=None)
solution = aj.solve(transfer)
for work, rounds in ((lambda: aj.solve(transfer), 9), (lambda: replay(solution), 2)):
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    print(min(times))
"""


def _times(tree: str, name: str) -> list[float]:
    command = [sys.executable, "-c", _TIMED, f"examples/{name}.toml"]
    environment = os.environ | {"PYTHONPATH": tree}
    output = subprocess.check_output(command, cwd=tree, env=environment, text=True)
    return [float(line) for line in output.split()]


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(old, filter="data")
        for name in ("paper-48", "paper-486"):
            before, now = (_times(tree, name) for tree in (old, str(ROOT)))
            for work, then, here in zip(("solve", "replay"), before, now, strict=True):
                rows.append([name, work, f"{then:.3g} s", f"{here:.3g} s", f"{then / here:.3g}"])
    publish("released", ["case", "work", "0.1.0", "now", "times faster"], rows)


if __name__ == "__main__":
    main()
