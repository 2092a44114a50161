"""ASSET's solve of a two-body minimum-time transfer to a circular equatorial orbit.

Usage: GUESS.npz SEGMENTS_A_REVOLUTION THREADS. It prints JSON, and needs only ASSET and NumPy.
The true longitude is the independent variable, which suits collocation far better than time does.
"""

import json
import sys
import time

import asset_asrl as asset
import numpy as np

vf, oc = asset.VectorFunctions, asset.OptimalControl


class Spiral(oc.ODEBase):
    """The states are p f g h k and the time, in units of the final radius and of μ."""

    def __init__(self, thrust: float, flow: float) -> None:
        args = oc.ODEArguments(6, 3)
        (p, f, g, h, k, t), L, u = args.XVec().tolist(), args.TVar(), args.UVec()
        cos, sin = vf.cos(L), vf.sin(L)
        w, z, tilt = 1 + f * cos + g * sin, h * sin - k * cos, (1 + h * h + k * k) / 2
        push = thrust * vf.sqrt(p) / (1 - flow * t) / w
        radial, along, normal = (push * part for part in u.tolist())
        rates = vf.stack([
            2 * p * along,
            w * sin * radial + ((w + 1) * cos + f) * along - g * z * normal,
            -w * cos * radial + ((w + 1) * sin + g) * along + f * z * normal,
            tilt * cos * normal,
            tilt * sin * normal,
        ])  # fmt: skip
        per_radian = 1 / (w * w / (p * vf.sqrt(p)) + z * normal)
        super().__init__(vf.stack([rates * per_radian, per_radian]), 6, 3)


def main() -> None:
    given, density, threads = np.load(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
    guess, start = given["guess"], time.perf_counter()
    segments = int(density * np.ptp(guess[:, 6]) / (2 * np.pi)) + 1
    phase = Spiral(float(given["thrust"]), float(given["flow"])).phase(
        "LGL5", list(guess), segments
    )
    phase.setControlMode("NoSpline")
    phase.addBoundaryValue("Front", range(7), guess[0, :7])
    phase.addBoundaryValue("Back", range(5), [1, 0, 0, 0, 0])
    phase.addUpperSquaredNormBound("Path", [7, 8, 9], 1.0, 1.0)
    phase.addDeltaVarObjective(5, 1.0)
    phase.setThreads(threads, threads)
    phase.optimizer.PrintLevel = 3
    phase.optimizer.set_OptLSMode("L1")
    phase.optimizer.set_MaxLSIters(2)
    phase.optimizer.set_EContol(1e-8)
    flag = phase.optimize()
    seconds, last = time.perf_counter() - start, phase.returnTraj()[-1]
    print(json.dumps({"converged": int(flag) == 0, "time": last[5], "seconds": seconds}))


if __name__ == "__main__":
    main()
