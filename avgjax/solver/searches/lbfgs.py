"""The paper's own method: minimise the squared residual by its gradient, with optax's L-BFGS."""

import numpy as np

from avgjax.solver.answer import ORIGINS, Answer
from avgjax.solver.conditions.flights import linear_trial, roughened, trial, trial_control
from avgjax.solver.conditions.problem import Problem, Unknowns
from avgjax.solver.method import minima
from avgjax.solver.searches.verdict import Verdict, verdict_of
from avgjax.solver.seeds.seed import Seed, end_state

_ACCURACY, _TOL = 1e-8, 1e-12
_MOST_ITERATIONS, _MOST_STEPS = 150, 6000


def _root_near(problem: Problem, origin: Unknowns) -> tuple[Unknowns | None, int]:
    """Also the flights that it took."""
    import optax  # slow to import, and seldom needed

    weights, scale, flights = problem.weights(origin), problem.scale(origin), []

    def residual_at(unknowns: Unknowns) -> np.ndarray:
        flights.append(unknowns)
        control = trial_control(_TOL * problem.transfer_scale, most_steps=_MOST_STEPS)
        return weights * trial(problem, unknowns, control).residual

    def jacobian_at(unknowns: Unknowns) -> np.ndarray:
        flights.append(unknowns)
        control = trial_control(1e-8 * problem.transfer_scale, 1e-4, _MOST_STEPS)
        shot = linear_trial(roughened(problem), unknowns, control, problem.directions(scale))
        return weights[:, None] * shot.jacobian[:, : len(origin)]

    residual, jacobian = residual_at(origin), jacobian_at(origin)
    if not np.isfinite(residual.sum() + jacobian.sum()):
        return None, len(flights)
    # Squaring the residual squares its condition number, so the first Jacobian sets the axes.
    axes, position = np.linalg.pinv(jacobian), np.zeros(len(origin))
    optimiser = optax.scale_by_lbfgs(scale_init_precond=False)
    memory = optimiser.init(position)
    for _ in range(_MOST_ITERATIONS):
        point, square = origin + scale * (axes @ position), residual @ residual
        if square < _ACCURACY**2:
            return point, len(flights)
        gradient = (jacobian_at(point) @ axes).T @ residual
        uphill, memory = optimiser.update(gradient, memory, position)
        uphill = np.asarray(uphill) if np.dot(uphill, gradient) > 0 else gradient  # pyright: ignore
        # A backtracking search in Python, so that each trial is a cached program.
        for step in 0.5 ** np.arange(25):
            residual = residual_at(point - step * scale * (axes @ uphill))
            if residual @ residual < square - 1e-4 * step * uphill @ gradient:
                position = position - step * uphill
                break
        else:
            break
    return None, len(flights)


def decide_by_lbfgs(problem: Problem, seed: Seed | None) -> Verdict:
    """Zero costates have no gradient, so without a guess it starts from the descent's."""
    unknowns, flights = None if seed is None else seed.unknowns, 0
    if unknowns is None and (problem.goal.free_time or problem.goal.duration):
        for end in minima(problem)[:1]:
            unknowns = end_state(problem, end.path)[problem.places]
    if unknowns is not None:
        posed = problem.normed(unknowns).with_request(dry_mass_kg=0.0)
        root, flights = _root_near(posed, unknowns)
        if root is not None and (found := Answer.flown(posed, root)).ok:
            found = found._replace(origin=ORIGINS.index("L-BFGS"))
            return verdict_of(found, problem)._replace(flights=flights)
    return Verdict("lbfgs_stalled", Answer.none(problem), flights=flights)
