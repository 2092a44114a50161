"""What a sweep keeps of an answer. It is small, so that a large batch is quick to bring back."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from avgjax import solver
from avgjax.compile.kernel import Kernel
from avgjax.constants import Number, Values
from avgjax.dynamics.belts import mean_flux
from avgjax.flight.integrate import state_of
from avgjax.problem import canonical
from avgjax.problem.transfer import Transfer
from avgjax.solver import GAUSS_WEIGHTS, Answer, Effort, Problem, Seed

PARTICLES = "proton", "electron"


class Extras(NamedTuple):
    """What a summary needs that is no part of the problem."""

    belts: tuple[np.ndarray, ...]  # for each of `PARTICLES`, if the fluences are wanted
    usual_area: dict[str, Number] | None  # if no area is given

    @classmethod
    def of(cls, members: Transfer, first: Transfer) -> "Extras":
        belts = tuple(canonical.belt(first, name) for name in PARTICLES * members.has_radiation)
        return cls(belts, solver.usual_area(members) if first.lacks_an_area else None)


class Summary(NamedTuple):
    """Of one answer, or a row for each member. It is NaN throughout where there is no answer."""

    cost: Number
    is_scheduled: Number
    departure: Float[Values, "*members size"]
    final: Float[Values, "*members width"]  # with the flight's sums
    gradient: Float[Values, "*members numbers"]  # of the cost, by the problem's numbers
    fluences: Float[Values, "*members particles"]
    area_share: Number  # of the cost, that a usual area would add


@Kernel
def summary_of(answer: Answer, extras: Extras) -> Summary:
    def fluence(belt: np.ndarray) -> Number:
        model = answer.problem.model.replace(belt=belt)
        flux = jax.lax.map(lambda y: mean_flux(state_of(y), model), answer.samples)
        return GAUSS_WEIGHTS @ flux * answer.duration * canonical.FLUENCE_UNIT_CM2

    summary = Summary(
        answer.cost,
        answer.is_scheduled,
        solver.normalised(answer.problem, answer.departure, answer.final)[0],
        answer.final,
        solver.cost_gradient(answer),
        jnp.array([fluence(belt) for belt in extras.belts] or [np.nan]),
        0.0 if extras.usual_area is None else solver.area_share(answer, extras.usual_area),
    )
    return jax.tree.map(lambda part: jnp.where(answer.ok, part, np.nan), summary)


@Kernel
def summary_of_a_shot(
    problem: Problem,
    extras: Extras,
    guess: Float[Values, " unknowns"],
    jacobian: Float[Values, "unknowns unknowns"],
    effort: Effort,
) -> Summary:
    (answer,) = solver.optimise([problem], [Seed(guess, jacobian=jacobian)], effort)
    return summary_of(answer, extras)
