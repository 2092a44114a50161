"""256 unrelated transfers as one batch of the solver's stages, against a loop of `solve`."""

import argparse
import time
import warnings

import numpy as np
from missions import FAMILIES, ORDINARY, mission
from timing import publish

import avgjax as aj
from avgjax.solver import optimise, posed

COUNT = 256


def transfers(seed: int) -> list[aj.Transfer]:
    """Of the ordinary families, in the paper's model. Every other one is for fuel."""
    rounds = range(COUNT // len(ORDINARY) + 1)
    places = [len(FAMILIES) * n + family for n in rounds for family in range(len(ORDINARY))]
    found = []
    for n, place in enumerate(places[:COUNT]):
        _, transfer, factor = mission(seed, place, "paper")
        if n % 2:
            days = min(factor * aj.solve(transfer).days, 3650)
            transfer = transfer.replace(objective="fuel", days=days)
        found.append(transfer)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=811)
    parser.add_argument("--batch-size", type=int, help="of a vmap; a CPU needs none")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    cases = transfers(args.seed)
    optimise(list(map(posed, cases)), batch_size=args.batch_size)  # to compile

    start = time.perf_counter()
    answers = optimise(list(map(posed, cases)), batch_size=args.batch_size)
    middle = time.perf_counter()
    alone = np.array([aj.solve(case, throw=False).propellant_kg for case in cases])
    end = time.perf_counter()
    together = np.array([answer.propellant if answer.ok else np.nan for answer in answers])
    row = [
        f"{np.isfinite(together).sum()} of {COUNT}",
        int(np.sum(abs(together / alone - 1) < 1e-3)),
        f"{1e3 * (middle - start) / COUNT:.0f} ms",
        f"{(middle - start) / (end - middle):.2f}",
    ]
    publish("batch", ["solved", "within 0.1% of their own", "a case", "of a loop's time"], [row])


if __name__ == "__main__":
    main()
