"""Race ASSET's collocation on the Kepler minimum-time problem.

ASSET starts from the replay of our averaged optimum, at no charge. It gets its best thread count,
and the coarsest mesh whose flight time is within 1e-4 of the next finer one's.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from timing import ROOT, in_turns, publish

import avgjax as aj
from avgjax.astro import elements

MESHES = (4, 6, 9, 14, 20)


def _write_guess(averaged: aj.Solution, path: Path) -> float:
    """Returns ASSET's unit of time in days."""
    transfer, table = averaged.transfer, aj.replay(averaged).to_dataframe()
    km, craft, mu = transfer.aim.a_km, transfer.spacecraft, transfer.body.mu_km3_s2
    seconds = (km**3 / mu) ** 0.5
    r, v = (
        table[[f"{kind}{axis}_km{unit}" for axis in "xyz"]].to_numpy().T
        for kind, unit in (("", ""), ("v", "_s"))
    )
    p, f, g, h, k, L = elements.from_cartesian(r, v, mu)
    pitch, yaw = np.radians(table[["pitch_deg", "yaw_deg"]].to_numpy().T)
    steering = 0.999 * np.array(
        [np.sin(pitch) * np.cos(yaw), np.cos(pitch) * np.cos(yaw), np.sin(yaw)]
    )
    guess = np.column_stack(
        [p / km, f, g, h, k, table["days"] * 86400 / seconds, np.unwrap(L), *steering]
    )
    acceleration = 1e-3 * craft.thrust_n / craft.mass_kg
    np.savez(
        path,
        guess=guess,
        thrust=acceleration * seconds**2 / km,
        flow=acceleration / craft.exhaust_speed_km_s * seconds,
    )
    return seconds / 86400


def _asset(python: str, guess: Path, mesh: int, threads: int) -> dict:
    command = [python, Path(__file__).with_name("collocation.py"), guess, mesh, threads]
    run = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, check=True, timeout=1200
    )
    result = json.loads(run.stdout.splitlines()[-1]) | {"mesh": mesh}
    print(threads, result, flush=True)
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable, help="one that has asset-asrl")
    parser.add_argument("--cases", nargs="+", default=["10n", "1n", "0.7n", "0.14n"])
    args, rows = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for name in args.cases:
        transfer = aj.load(ROOT / "examples" / "published" / f"kepler-{name}.toml")
        exact = aj.solve(transfer, unaveraged=True)
        with tempfile.TemporaryDirectory() as folder:
            unit = _write_guess(aj.solve(transfer), guess := Path(folder) / "guess.npz")
            runs = (
                run for mesh in MESHES if (run := _asset(args.python, guess, mesh, 2))["converged"]
            )
            theirs = next(
                (a for a, b in pairwise(runs) if abs(a["time"] / b["time"] - 1) < 1e-4), None
            )
            if theirs is None:
                rows.append(
                    [
                        f"`kepler-{name}`",
                        f"{exact.revolutions:.0f}",
                        "no two meshes agree",
                        *[""] * 5,
                    ]
                )
                continue
            seconds = min(
                theirs["seconds"], _asset(args.python, guess, theirs["mesh"], 1)["seconds"]
            )
        mean, true = in_turns(
            1, partial(aj.solve, transfer), partial(aj.solve, transfer, unaveraged=True)
        )
        rows.append([
            f"`kepler-{name}`", f"{exact.revolutions:.0f}",
            f"{theirs['time'] * unit:.4f}", f"{exact.days:.4f}",
            f"{seconds:.3g} s", f"{true:.3g} s, {seconds / true:.2g}×",
            f"{mean:.2g} s, {seconds / mean:.3g}×",
        ])  # fmt: skip
    header = [
        "case",
        "revolutions",
        "ASSET, days",
        "avgjax, days",
        "ASSET",
        "unaveraged, and its speed-up",
        "averaged, and its speed-up",
    ]
    publish("race", header, rows)


if __name__ == "__main__":
    main()
