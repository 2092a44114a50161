"""Whether an answer that was found with no `area_m2` would stand with a usual one.

The controls are optimal, so to first order the cost changes as the Hamiltonian's mean does.
"""

from functools import partial

import jax
import numpy as np
from jax import Array

from avgjax.compile.kernel import Kernel, either
from avgjax.constants import Number
from avgjax.dynamics.hamiltonian import hamiltonian
from avgjax.dynamics.model import Model
from avgjax.flight.integrate import lean
from avgjax.problem import canonical, doubts
from avgjax.problem.safe_limits import USUAL_AREA_M2_KG
from avgjax.problem.transfer import Transfer
from avgjax.solver.answer import Answer
from avgjax.solver.conditions.flights import GAUSS_WEIGHTS

_NOTABLE_SHARE = 0.01


def usual_area(transfer: Transfer) -> dict[str, Number]:
    """The model's numbers that an area sets."""
    forces = canonical.area_forces(transfer, USUAL_AREA_M2_KG * transfer.spacecraft.mass_kg)
    return {name: forces[name] for name in ("solar_force", "drag", "air_top") if name in forces}


@partial(Kernel, lean=lean)
def _added_cost(samples: Array, model: Model, usual: dict[str, Number]) -> Array:
    def change(y: Array) -> Array:
        return hamiltonian(y, model.replace(**usual)) - hamiltonian(y, model)

    return GAUSS_WEIGHTS @ jax.lax.map(change, samples)


def area_share(answer: Answer, usual: dict[str, Number]) -> Number:
    """The share of its cost that an area with these numbers would add, or save."""
    added = _added_cost(answer.samples, answer.with_multipliers.model, usual)
    of_the_time = abs(answer.cost_rate) * answer.duration
    return abs(added) / either(answer.problem.goal.free_time, of_the_time, answer.propellant)


def needs_an_area(transfer: Transfer, answer: Answer) -> Number:
    """Whether the answer hangs on an area that was not given. It may be traced."""
    return transfer.lacks_an_area and area_share(answer, usual_area(transfer)) > _NOTABLE_SHARE


def require_no_need_of_an_area(share: float) -> None:
    if share > _NOTABLE_SHARE:
        raise doubts.missing_area(
            f"a usual one of {USUAL_AREA_M2_KG} m² a kg would change the answer by "
            f"{f'about {share:.1%}' if share < 0.3 else 'a large part'}"
        )


def check_area(transfer: Transfer, answer: Answer) -> None:
    """Raises if the answer hangs on an area that was not given."""
    if not (transfer.lacks_an_area and answer.duration):
        return
    if not answer.propellant:
        apsides = np.array([answer.path.lowest_perigee, answer.path.highest_apogee])
        doubts.require_a_fair_coast(transfer, *transfer.body.radius_km * (apsides - 1))
        return
    require_no_need_of_an_area(float(area_share(answer, usual_area(transfer))))
