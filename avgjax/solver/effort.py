"""How hard the last two stages try."""

from typing import NamedTuple

import numpy as np

from avgjax.constants import Number
from avgjax.solver.answer import ACCEPTANCE_TOL


class Effort(NamedTuple):
    """The defaults are a solve's."""

    accuracy: Number = 3e-9  # of an extremal, as a share of the transfer
    most_steps: Number = 1.2e4  # of a shot's flights together, after which a schedule is quicker
    # A few steps downhill keep a schedule's cost a smooth function of the request.
    least_improvements: Number = 3
    least_gain: Number = 1e-4  # for which it takes another, as a share of the cost
    largest_defect: Number = 3e-8  # in Δv itself, as the acceptance check's tolerances are absolute
    tol: Number = ACCEPTANCE_TOL  # of the steps of a schedule's last flights
    most_flights: Number = 36  # of a shot
    most_jacobians: Number | None = 8  # None leaves their code out too


OF_A_SOLVE = Effort()
OF_A_REFINEMENT = Effort(accuracy=1e-8, most_steps=np.inf)
# A neighbour's schedule has had its steps downhill.
OF_A_NEIGHBOUR = Effort(1e-7, np.inf, 0, least_gain=2e-4, largest_defect=4e-7, tol=2e-10)
# A whole batch would wait for any member that took longer.
IN_A_BATCH = OF_A_NEIGHBOUR._replace(most_flights=5, most_jacobians=None)
