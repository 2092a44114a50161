"""Fly the case's [costates], or a stored solution's."""

import argparse
from typing import Any

from avgjax.cli import cases
from avgjax.cli.console import DONE, NO_SOLUTION, show
from avgjax.errors import InputError
from avgjax.problem.idle_keys import idle_keys, warn_of

_ADVICE = {
    "out_of_mass": "the propellant ran out",
    "escaped": "the spacecraft escaped",
    "impact": "the orbit hit the body",
    "outside_ephemeris": "the ephemeris ended",
    "invalid": "the state is not finite",
    "stalled": "the integrator's step vanished",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cases.add_unaveraged(parser)
    parser.add_argument("--tol", type=float, default=1e-13, help="step tolerance; default 1e-13")


def run(args: argparse.Namespace) -> int:
    transfer, stored = cases.read(args)
    if not 1e-16 <= args.tol <= 0.1:
        raise InputError(f"--tol is {args.tol}: give a tolerance from 1e-16 to 0.1")
    if stored is None and transfer.costates is None:
        raise InputError("[costates] is missing: add the costates to fly, or use `avgjax solve`")
    if stored is None and transfer.days is None:
        raise InputError('days is missing: give days in place of objective = "time"')

    import numpy as np

    from avgjax import propagate
    from avgjax.dynamics.model import DELTA_V, TIME
    from avgjax.flight.integrate import UNUSED_SAMPLES, fly
    from avgjax.flight.stepping import Control
    from avgjax.flight.survey import BATCH, count_arcs, survey
    from avgjax.problem import canonical, outcome

    warn_of(idle_keys(transfer))
    unaveraged = args.unaveraged or (stored is not None and stored.unaveraged)
    if stored is None:
        if unaveraged:
            transfer = transfer.replace(initial=transfer.initial.as_osculating())
        y0 = transfer.initial_state(unaveraged=unaveraged)
        model = canonical.model(transfer, unaveraged=unaveraged, span_days=transfer.days)
        model = canonical.with_resonance(model, transfer, transfer.initial.a_km)
    elif unaveraged == stored.unaveraged:
        y0, model = stored.departure, stored.model()
    else:
        y0 = np.append(
            canonical.with_true_longitude(transfer, stored.departure), stored.departure[TIME:]
        )
        model = transfer.model(unaveraged=True)
    flight = propagate(y0, model, tol=args.tol, tau=np.linspace(0, 1, BATCH))
    final = np.asarray(flight.final)
    result: dict[str, Any] = {"status": flight.status}
    summed = 0.0
    if transfer.spacecraft.throttle_table is not None:
        summed = fly(y0, model, Control(args.tol), UNUSED_SAMPLES).final[DELTA_V]
    result |= outcome.report(transfer, y0, final if flight.ok else None, summed, unaveraged)
    result |= {"steps": int(flight.steps), "model": transfer.model_keys}
    if not flight.ok:
        result["stopped_after_days"] = day = float(canonical.days(transfer, final[TIME]))
        advice = "check the costates, or give fewer days"
        result["message"] = f"{_ADVICE[flight.status]} after {day:.6g} days: {advice}"
    elif not unaveraged:
        result |= count_arcs(states := np.asarray(flight.states), survey(states, model))
    show(result, args.json)
    return DONE if flight.ok else NO_SOLUTION
