"""The example missions' warm times; or with `--orders`, a tour's choice against every order."""

import argparse
import tomllib
import warnings
from functools import partial
from itertools import permutations

import numpy as np
import trials
from timing import ROOT, in_turns, publish

import avgjax as aj

_SIXTH = {"name": "F", "a_km": 7090, "i_deg": 98.4, "raan_deg": 103}
_ORDERS = list(permutations(range(6)))


def _example(name: str) -> list:
    solve = partial(aj.solve_mission, aj.load(ROOT / "examples" / f"{name}.toml"))
    budgets = []
    (elapsed,) = in_turns(1, lambda: budgets.append(solve()))
    return [f"`{name}.toml`", f"{budgets[0].propellant_kg:.2f} kg", f"{elapsed:.1f} s"]


def _tour_of_six(order: tuple[int, ...] | None) -> aj.Budget:
    """The example's debris and one more piece, in this order or else in the best."""
    tables = tomllib.loads((ROOT / "examples" / "debris-tour.toml").read_text("utf-8"))
    (tour,) = tables["leg"]
    targets = [*tour["targets"], tour["targets"][0] | _SIXTH]
    if order is not None:
        tour, targets = tour | {"order": "given"}, [targets[n] for n in order]
    tables |= {"leg": [tour | {"targets": targets}], "model": {"preset": "paper"}, "days": 400}
    warnings.simplefilter("ignore")
    return aj.solve_mission(aj.Mission.from_tables(tables, ROOT), throw=False)


def _attempt(key: trials.Key) -> dict:
    return {"key": key, "kg": _tour_of_six(_ORDERS[key[1]]).propellant_kg}


def _against_every_order(args: argparse.Namespace) -> None:
    costs = np.array([result["kg"] for result in trials.run(_attempt, args)])
    chosen = _tour_of_six(None).propellant_kg
    row = [f"{np.isfinite(costs).sum()} of {len(costs)}"]
    row += [f"{kg:.2f} kg" for kg in (np.nanmedian(costs), np.nanmin(costs), chosen)]
    header = ["orders that can be flown", "their median", "the best", "the chosen one"]
    publish("orders", [*header, "orders 1% cheaper"], [[*row, np.sum(costs < 0.99 * chosen)]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orders", action="store_true", help="it takes about an hour of one core")
    trials.add_options(parser, seeds=[0], count=len(_ORDERS))
    warnings.simplefilter("ignore")
    if (args := parser.parse_args()).orders:
        _against_every_order(args)
    else:
        rows = [_example(name) for name in ("comsat", "rideshare", "debris-tour")]
        publish("missions", ["mission", "propellant", "time"], rows)


if __name__ == "__main__":
    main()
