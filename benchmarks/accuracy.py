"""The long checks. Give `derivatives`, `unaveraged`, `single-arc` or `earth`."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from sgp4.api import Satrec
from timing import PAPER, ROOT, publish, python

import avgjax as aj
from avgjax.checks import crosscheck
from avgjax.problem import canonical

CASES = {name: ROOT / "examples" / f"{name}.toml" for name in ("paper-48", "paper-486")}


def derivatives() -> None:
    rows = []
    for name, path in CASES.items():
        transfer = aj.load(path)
        result = crosscheck.along(transfer.initial_state(), transfer.model())
        tight = aj.propagate(transfer.initial_state(), transfer.model(), stm=True, stm_tol=1e-8)
        errors = [*map(result.get, crosscheck.LIMITS), crosscheck.symplectic_error(tight.stm)]
        rows.append([name, *(f"{error:.0e}" for error in errors)])
    defects = ["symplectic, `stm_tol` 1e-7", "and 1e-8"]
    publish("derivatives", ["transfer", "Jacobians", "STMs at fixed steps", *defects], rows)


def _miss(solution: aj.Solution) -> str:
    miss = aj.replay(solution).miss
    return f"{abs(miss['a_km']):.3g} km, {abs(miss['e']):.0e}, {abs(miss['i_deg']):.0e}°"


def unaveraged() -> None:
    rows = []
    for name, path in CASES.items():
        averaged, start = aj.solve(aj.load(path)), time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder) / "solution.json"
            peak = python("-m", "avgjax", "solve", path, "--unaveraged", "--out", out)
            cost, exact = f"{time.perf_counter() - start:.0f} s, {peak:.1f} GB", aj.load(out)
        for kind, found, *rest in (
            ("averaged", averaged, "", ""),
            ("unaveraged", exact, f"{exact.rms_difference:.3f}", cost),
        ):
            figures = [
                f"{found.final_mass_kg:.5f}",
                f"{found.revolutions:.1f}",
                f"{found.miss:.0e}",
            ]
            rows.append([f"{name}, {kind}", *figures, _miss(found), *rest])
    header = ["solution", "final mass, kg", "revolutions", "miss", "replay's miss in a, e, i"]
    publish("unaveraged", [*header, "RMS difference", "command"], rows)


def single_arc() -> None:
    paper, rows = aj.load(PAPER), []
    y0 = paper.initial_state()
    truth = aj.propagate(y0, paper.model(), tol=1e-14).final
    for averaging, nodes, total in (
        ("multi-arc", 4, 80),
        ("single-arc", 128, 128),
        ("single-arc", 1024, 1024),
    ):
        flight = aj.propagate(
            y0, paper.replace(averaging=averaging, nodes=nodes).model(), tol=1e-11
        )
        error = np.abs(flight.final - truth)
        rows.append(
            [
                averaging,
                total,
                f"{error[:5].max():.0e}",
                f"{error[8]:.0e}",
                int(flight.steps),
                flight.status,
            ]
        )
    publish(
        "single-arc",
        ["average", "nodes", "error in the elements", "in mass, kg", "steps", "status"],
        rows,
    )


def _against_sgp4(node: float, degree: int) -> list[float]:
    """The errors in the node and the inclination of a sun-synchronous TLE, after 180 days."""
    first, second = (ROOT / "tests/data/faults/sun-synchronous.tle").read_text().splitlines()
    second = second[:68].replace("180.0000", f"{node:8.4f}")
    lines = first, second + str(sum(int(c) for c in second if c.isdigit()) % 10)
    coast = aj.Transfer(
        preset="paper",
        initial=aj.Orbit.from_tle(lines),
        target=aj.Target(e=0),
        spacecraft=aj.load(PAPER).spacecraft,
        days=180,
        zonal_degree=degree,
    )
    final = aj.propagate(coast.initial_state({}), coast.model()).final
    flown, satellite = canonical.keplerian(coast, np.asarray(final)), Satrec.twoline2rv(*lines)
    satellite.sgp4_tsince(180 * 1440)
    turned = flown["raan_deg"] - np.degrees(satellite.Om)
    return [(turned + 180) % 360 - 180, flown["i_deg"] - np.degrees(satellite.im)]


def earth() -> None:
    rows = []
    for degree in (2, 4):
        nodes, tilts = np.transpose([_against_sgp4(node, degree) for node in (0, 90, 180, 270)])
        rows.append(
            [degree, f"{nodes.min():+.3f} to {nodes.max():+.3f}", f"{abs(tilts).max():.4f}"]
        )
    publish("earth", ["`zonal_degree`", "node, °", "inclination, °"], rows)


CHECKS = {
    "derivatives": derivatives,
    "unaveraged": unaveraged,
    "single-arc": single_arc,
    "earth": earth,
}

if __name__ == "__main__":
    for check in sys.argv[1:] or CHECKS:
        CHECKS[check]()
