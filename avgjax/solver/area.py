"""Whether an answer that was found with no `area_m2` would stand with a usual one.

The controls are optimal, so to first order the cost changes as the Hamiltonian's mean does.
"""

from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from avgjax.compile.kernel import Kernel
from avgjax.dynamics.hamiltonian import hamiltonian
from avgjax.dynamics.model import MASS, TIME, Model
from avgjax.flight.integrate import lean
from avgjax.problem import canonical, doubts
from avgjax.problem.safe_limits import USUAL_AREA_M2_KG
from avgjax.problem.transfer import Transfer
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.shooting import GAUSS_TAUS, GAUSS_WEIGHTS, sampled
from avgjax.solver.conditions.trajectory import Trajectory, cost_rates

_NOTABLE_SHARE = 0.01


def usual_area(transfer: Transfer) -> dict[str, Any]:
    """The model's numbers that an area sets."""
    forces = canonical.area_forces(transfer, USUAL_AREA_M2_KG * transfer.spacecraft.mass_kg)
    return {name: forces[name] for name in ("solar_force", "drag", "air_top") if name in forces}


@partial(Kernel, lean=lean)
def _added_cost(samples: Array, model: Model, usual: dict[str, Any]) -> Array:
    def change(y: Array) -> Array:
        return hamiltonian(y, model.replace(**usual)) - hamiltonian(y, model)

    return GAUSS_WEIGHTS @ jax.lax.map(change, samples)


def require_no_area_needed(problem: Problem, usual: dict, samples: Any, final: Any) -> None:
    """`samples` are the answer's states at `GAUSS_TAUS`."""
    if not (propellant := problem.start[MASS] - final[MASS]):
        return
    added = abs(float(_added_cost(samples, problem.model.replace(schedule=None), usual)))
    cost = abs(cost_rates(final, problem.goal)[0]) * final[TIME]
    if added > _NOTABLE_SHARE * (cost := cost if problem.goal.free_time else propellant):
        raise doubts.missing_area(
            f"a usual one of {USUAL_AREA_M2_KG} m² a kg would change the answer by "
            f"{f'about {added / cost:.1%}' if added < 0.3 * cost else 'a large part'}"
        )


def check_flight(transfer: Transfer, flight: Trajectory) -> None:
    """Raises if the answer hangs on an area that was not given."""
    if not (transfer.lacks_an_area and flight.duration):
        return
    if not flight.propellant:
        apsides = np.array([flight.path.lowest_perigee, flight.path.highest_apogee])
        doubts.require_a_fair_coast(transfer, *transfer.body.radius_km * (apsides - 1))
        return
    samples = sampled(flight.problem, flight.unknowns, GAUSS_TAUS[: len(GAUSS_WEIGHTS)], 1e-7)
    require_no_area_needed(flight.problem, usual_area(transfer), samples, flight.final)
