"""Five maps of 1,000 members, against a sample of their own solves. It runs on any device."""

import argparse
import warnings
from collections import Counter
from functools import partial
from unittest.mock import patch

import jax
import numpy as np
from timing import PAPER, ROOT, in_turns, publish, seconds

import avgjax as aj
from avgjax.problem.parameters import vary
from avgjax.studies import chunk

FAULTS = ROOT / "tests" / "data" / "faults"
_NEAR = 2e-3  # of a member's cost, against that of its own solve
_COLUMNS = [
    "map", "solved", "infeasible", "whole solves", "within 0.2% of their own", "worst",
    "a member", "of its own solve", "of paper-48's",
]  # fmt: skip


def _dates(first: str, days: int, count: int) -> np.ndarray:
    return np.datetime64(first, "h") + np.linspace(0, 24 * days, count).astype(int)


def paper_axes(lengths: int, dates: int) -> dict[str, np.ndarray]:
    return {"days": np.linspace(18, 60, lengths), "epoch": _dates("2008-04-01", 354, dates)}


def maps() -> dict[str, tuple[aj.Transfer, dict]]:
    paper = aj.load(PAPER)
    table = aj.load(ROOT / "examples" / "all-electric.toml")
    return {
        "paper-48": (paper, paper_axes(40, 25)),
        "low orbit": (
            aj.load(FAULTS / "map-in-low-orbit.toml"),
            {"thrust_n": np.linspace(0.045, 0.09, 40), "isp_s": np.linspace(1200, 2000, 25)},
        ),
        "a plane by waiting, in air": (
            aj.load(FAULTS / "plane-with-drag.toml"),
            {"days": np.linspace(100, 160, 40), "epoch": _dates("2019-11-17", 6, 25)},
        ),
        "a throttle table under a ceiling": (
            table.replace(max_apogee_alt_km=38_000),
            {"days": np.linspace(165, 220, 40), "mass_kg": np.linspace(1200, 1500, 25)},
        ),
        "a fifth infeasible": (
            paper,
            {"days": np.linspace(12, 36, 40), "thrust_n": np.linspace(0.16, 0.24, 25)},
        ),
    }


def _own_solves(transfer: aj.Transfer, table: object, count: int) -> tuple[np.ndarray, float]:
    """By what share each of a sample costs more than its own solve, and that solve's time."""
    excess, times, status = [], [], table["status"]
    for member in np.random.default_rng(0).choice(status.size, count, replace=False):
        at = table.isel(dict(zip(status.dims, np.unravel_index(member, status.shape), strict=True)))
        names = ["epoch_et" if name == "epoch" else name for name in status.dims]
        own, found = vary(transfer, {name: at[name].item() for name in names}), []
        times.append(seconds(lambda: found.append(aj.solve(own, throw=False))))  # noqa: B023
        if found[0].converged:
            excess.append(
                np.nan_to_num(at["propellant_kg"].item() / found[0].propellant_kg - 1, nan=np.inf)
            )
    return np.array(excess), float(np.mean(times))


def _row(name: str, transfer: aj.Transfer, axes: dict, args: argparse.Namespace) -> list:
    first, second = axes
    axes = {first: axes[first], second: axes[second][: args.columns]}
    sweep, tables = partial(aj.sweep, transfer, batch_size=args.batch_size), []
    sweep(
        **{key: values[:: max(len(values) // 3, 1)] for key, values in axes.items()}
    )  # which compiles
    with patch.object(chunk, "verdict_on", wraps=chunk.verdict_on) as whole_solve:
        elapsed = seconds(lambda: tables.append(sweep(**axes)))
    counts, size = Counter(tables[0]["status"].values.flat), tables[0]["status"].size
    excess, own = _own_solves(transfer, tables[0], args.sample)
    member, paper = elapsed / size, in_turns(9, partial(aj.solve, aj.load(PAPER)))[0]
    return [
        name, counts["converged"], counts["infeasible"], whole_solve.call_count,
        f"{np.sum(excess < _NEAR)} of {len(excess)}", f"{excess.max():+.2%}",
        f"{1e3 * member:.1f} ms", f"{member / own:.2f}", f"{member / paper:.2f}",
    ]  # fmt: skip


def refined_share() -> float:
    """Of the low-orbit map, by `vmap(refine)` from the one solution at its middle."""
    transfer, axes = maps()["low orbit"]
    middle = aj.solve(vary(transfer, {name: values.mean() for name, values in axes.items()}))

    def converges(values: dict) -> jax.Array:
        return aj.refine(middle, vary(transfer, values)).converged

    grid = dict(zip(axes, map(np.ravel, np.meshgrid(*axes.values())), strict=True))
    return float(np.mean(jax.jit(jax.vmap(converges))(grid)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batch-size", type=int)
    parser.add_argument("--sample", type=int, default=100, help="members that are solved alone")
    parser.add_argument("--columns", type=int, default=25, help="of each map's 25, from the first")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"on {jax.devices()}")
    publish("map", _COLUMNS, [_row(name, *each, args) for name, each in maps().items()])
    publish(
        "refine", ["`vmap(refine)` on the low-orbit map"], [[f"{refined_share():.1%} converge"]]
    )


if __name__ == "__main__":
    main()
