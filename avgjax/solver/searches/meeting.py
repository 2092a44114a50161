"""Answer a transfer whose target wanders, when the day of the meeting is itself to be found."""

from collections.abc import Callable

from avgjax.problem import canonical
from avgjax.problem.moving_target import wanders
from avgjax.problem.transfer import Transfer
from avgjax.solver.conditions.acceptance import request_of
from avgjax.solver.conditions.scales import posed
from avgjax.solver.searches.verdict import Verdict, decide
from avgjax.solver.seeds.seed import Seed, guess_from

_MOST_MEETINGS = 12


def verdict_on(
    transfer: Transfer, seed: Seed | None = None, solver: Callable[..., Verdict] = decide
) -> Verdict:
    """It solves again, with the target as it is on the day that was found, until the two agree."""
    days, flights, last = None, 0, None
    for _ in range(_MOST_MEETINGS):
        verdict = solver(posed(transfer, meeting_days=days), seed)
        flights += verdict.flights
        if verdict.cause != "converged" or not wanders(transfer):
            return verdict
        answer = verdict.answer
        found = float(canonical.days(transfer, answer.duration))
        if answer.meets(request_of(transfer, found)):
            return verdict._replace(flights=flights)
        # The secant rule on the day that is found, less the day that was assumed.
        now, days = None if days is None else (days, found - days), found
        if now and last and now[1] != last[1]:
            days = max(now[0] - now[1] * (now[0] - last[0]) / (now[1] - last[1]), found / 2)
        seed, last = guess_from(answer, answer.duration) if answer.duration else None, now
    return Verdict("not_converged", verdict.answer, flights=flights)  # pyright: ignore[reportPossiblyUnboundVariable]
