"""Answer a transfer whose target wanders, when the day of the meeting is itself to be found."""

from collections.abc import Callable
from functools import partial

from avgjax.problem import canonical
from avgjax.problem.moving_target import wanders
from avgjax.problem.transfer import Transfer
from avgjax.solver.conditions.acceptance import request_of
from avgjax.solver.conditions.scales import posed
from avgjax.solver.conditions.shooting import sampled
from avgjax.solver.neighbours import Guess
from avgjax.solver.verdict import Verdict, decide

_MOST_MEETINGS = 12


def verdict_on(
    transfer: Transfer, guess: Guess | None = None, solver: Callable[..., Verdict] = decide
) -> Verdict:
    """It solves again, with the target as it is on the day that was found, until the two agree."""
    days, flights, last = None, 0, None
    for _ in range(_MOST_MEETINGS):
        verdict = solver(posed(transfer, meeting_days=days), request_of(transfer, days), guess)
        flights += verdict.flights
        flight = verdict.optimum.flight
        if verdict.cause != "converged" or flight is None or not wanders(transfer):
            return verdict
        found = float(canonical.days(transfer, flight.duration))
        if flight.is_accepted(request_of(transfer, found)):
            return verdict._replace(flights=flights)
        # The secant rule on the day that is found, less the day that was assumed.
        now, days = None if days is None else (days, found - days), found
        if now and last and now[1] != last[1]:
            days = max(now[0] - now[1] * (now[0] - last[0]) / (now[1] - last[1]), found / 2)
        unknowns = None if flight.is_scheduled else flight.unknowns
        guess = Guess(unknowns, partial(sampled, flight.problem, flight.unknowns, tol=1e-8))
        last = now
    return Verdict("not_converged", flights=flights)
