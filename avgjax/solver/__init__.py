"""The solver. All that the layers above use of it is named here. Start reading at `method`."""

from avgjax.solver.answer import Answer, Status, cost_rates, normalised
from avgjax.solver.conditions.acceptance import failed_keys, request_of, target_errors
from avgjax.solver.conditions.flights import EVEN_TAUS, GAUSS_WEIGHTS, sampled
from avgjax.solver.conditions.goal import residual
from avgjax.solver.conditions.problem import PRIMER, TIMING, Numbers, Problem, phase_of
from avgjax.solver.conditions.scales import (
    burn_time,
    from_delta_v,
    in_delta_v,
    is_slot_cheap,
    posed,
    problem_of,
    usable_thrust,
    with_transfer_scale,
)
from avgjax.solver.derivatives.envelope import cost_gradient
from avgjax.solver.derivatives.implicit import Ends, Inputs
from avgjax.solver.derivatives.pricing import cost_changes
from avgjax.solver.derivatives.scheduled import scheduled_derivatives, scheduled_ends
from avgjax.solver.derivatives.solved import with_settings
from avgjax.solver.effort import IN_A_BATCH, OF_A_NEIGHBOUR, OF_A_REFINEMENT, OF_A_SOLVE, Effort
from avgjax.solver.method import coarse_costs, optimise
from avgjax.solver.reporting.area import (
    area_share,
    needs_an_area,
    require_no_need_of_an_area,
    usual_area,
)
from avgjax.solver.reporting.outcomes import BLACKOUT, miss_of, outcome_of
from avgjax.solver.searches.coasting import coast
from avgjax.solver.searches.lbfgs import decide_by_lbfgs
from avgjax.solver.searches.meeting import verdict_on
from avgjax.solver.searches.verdict import Verdict, decide, overdraws_the_tank, with_no_search
from avgjax.solver.seeds.seed import (
    GUESS_TAUS,
    Seed,
    along_a_guess,
    from_a_flight,
    from_an_answer,
    guess_from,
)
from avgjax.solver.shooting import closest_approach, jacobian_at
from avgjax.solver.unaveraged.solving import solve_unaveraged
