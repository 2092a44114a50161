"""The commands, as a user of Windows runs them. `.ci/wine` starts this in an empty folder."""

import csv
import json
import subprocess
import sys
import time
from pathlib import Path

COMMAND = [sys.executable, "-m", "avgjax"]
SWEEP = ["sweep", "paper-48.toml", "--days", "26:45:24", "--out", "map.nc", "--csv", "map.csv"]


def avgjax(*words: str, code: int = 0) -> tuple[dict, str]:
    run = subprocess.run([*COMMAND, *words, "--json"], capture_output=True, text=True)
    assert run.returncode == code and "plain JAX" not in run.stderr, run.stderr
    print("ran avgjax", words[0], flush=True)
    return json.loads(run.stdout or "{}"), run.stderr


assert sys.platform == "win32"
solved, _ = avgjax("solve", "paper-48.toml", "--out", "λ solution.json")
assert abs(solved["final_mass_kg"] - 93.645218) < 1e-6
assert "compiling" not in avgjax("solve", "paper-48.toml")[1]
assert avgjax("fly", "λ solution.json", "--thrust-scale", "0.98")[0]["status"] == "arrived"
avgjax("export", "λ solution.json", "--oem", "flight.oem", "--burns", "burns.csv")
assert "META_START" in Path("flight.oem").read_text()
assert "overwrite" in avgjax("solve", "paper-48.toml", "--out", "PAPER-48.TOML", code=2)[1]
with open("burns.csv"):
    assert "another program" in avgjax("export", "paper-48.toml", "--burns", "burns.csv", code=2)[1]

with subprocess.Popen([*COMMAND, *SWEEP], stdout=subprocess.DEVNULL) as stopped:
    while stopped.poll() is None and not any(Path().glob("map.nc.chunks/chunk-*")):
        time.sleep(0.01)
    stopped.kill()
assert not Path("map.nc").exists()
assert avgjax(*SWEEP)[0]["converged"] == 24
with open("map.csv", newline="") as table:
    assert abs(float(next(csv.DictReader(table))["final_mass_kg"]) - 93.439842) < 1e-4
assert not any(Path().glob("*.lock")) and not Path("map.nc.chunks").exists()

pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
with subprocess.Popen([*COMMAND, "solve", "λ solution.json"], **pipes) as unread:
    unread.stdout.close()
    assert b"Traceback" not in unread.stderr.read()
assert unread.returncode == 0
print("Windows' CPython passes")
