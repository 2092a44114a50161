"""How the optimum moves with the request, by the implicit-function theorem at the solution."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from avgjax.compile.failures import times
from avgjax.compile.kernel import Kernel, promoting
from avgjax.constants import Number, Values
from avgjax.dynamics.model import COSTATES, DELTA_V, DURATION, FLUENCE
from avgjax.flight.integrate import CEILING_COST, FLOOR_COST, LANES
from avgjax.problem.parameters import vary
from avgjax.problem.transfer import Transfer
from avgjax.solver.conditions.flights import linear_trial, trial_control
from avgjax.solver.conditions.problem import TIMING, Numbers, Problem
from avgjax.solver.derivatives.solved import as_solved, with_settings
from avgjax.solver.methods.least_squares import least_squares

_FIRST_TOL, _SECOND_TOL = 1e-5, 1e-8
_SECOND_STEP = 2e-3  # of the unknowns' scale


class Ends(NamedTuple):
    """What an optimum is known by. Its derivatives have the inputs along a last axis."""

    departure: Float[Values, "size ..."]
    final: Float[Values, "size ..."]
    delta_v: Float[Values, " *inputs"]  # the flight's sum
    fluence_price: Float[Values, " *inputs"]


def _multiplier_direction(problem: Problem, name: str) -> Numbers:
    """A multiplier's size is one more unknown, with its limit as the equation."""
    zero = jax.tree.map(jnp.zeros_like, problem).with_model(**{name: getattr(problem.model, name)})
    return jax.tree.map(lambda part: part[None], zero.numbers())


def relative_sizes(problem: Problem, inputs: Numbers) -> Array:
    """Of each row of changes, against the problem's own numbers."""
    values = jnp.abs(jnp.hstack(problem.numbers()))
    size = jnp.max(jnp.abs(jnp.hstack(inputs)) / jnp.where(values > 1e-30, values, 1.0), axis=1)
    return jnp.where(size > 0, size, 1.0)


def _derivatives(problem: Problem, unknowns: Array, inputs: Numbers, tol: Array) -> Ends:
    """Of an extremal's ends, along each row of `inputs`, from one flight with tangents."""
    altitudes = {"floor_price": FLOOR_COST, "ceiling_price": CEILING_COST}
    count, has_fluence = len(unknowns), problem.model.belt is not None
    multipliers = ["fluence_price"] * has_fluence + list(altitudes)
    # Error control needs each direction to be a change of ordinary size.
    size = relative_sizes(problem, inputs)
    parts = [
        problem.directions(problem.scale(unknowns), count),
        *(_multiplier_direction(problem, name) for name in multipliers),
    ]
    parts.append(Numbers(*(part / size[:, None] for part in inputs)))
    own, total = count + len(multipliers), count + len(multipliers) + len(size)
    rows = Numbers(
        *(
            jnp.pad(jnp.vstack(part), ((0, -total % LANES), (0, 0)))
            for part in zip(*parts, strict=True)
        )
    )

    control = trial_control(1e-4 * tol * problem.transfer_scale, tol)
    shot = linear_trial(problem, unknowns, control, rows)
    jacobian, arrivals = jnp.asarray(shot.jacobian)[:, :total], shot.path.tangents[:total]
    jacobian, multiplier = problem.weights(unknowns)[:, None] * jacobian, jnp.zeros(total)
    if has_fluence:
        limits = jax.vmap(ravel_pytree(problem.goal)[1])(rows.goal[:total]).fluence
        binds = problem.model.fluence_price > 0
        multiplier = multiplier.at[count].set(problem.model.fluence_price)
        passed = (arrivals[:, FLUENCE] - limits) / jnp.where(binds, problem.goal.fluence, 1.0)
        jacobian = jnp.vstack([jacobian, binds * passed])
    for n, summed in enumerate(altitudes.values(), start=count + has_fluence):
        # Holding the weighted sum is enough for the cost's gradient; the costates' are approximate.
        work = arrivals[:, summed].at[n].add(-shot.path.final[summed])
        jacobian = jnp.vstack([jacobian, work / (abs(work[n]) + 1e-150)])
    response = least_squares(jacobian[:, :own], -jacobian[:, own:])
    valid = size + 0 * jnp.sum(shot.residual)  # NaN if a flight stopped
    ends = Ends(
        rows.start[:total].T, arrivals[:, : problem.model.size].T, arrivals[:, DELTA_V], multiplier
    )
    return Ends(*((part[..., own:] + part[..., :own] @ response) * valid for part in ends))


_compiled_derivatives = Kernel(_derivatives)


class Inputs(NamedTuple):
    """Some named numbers of a transfer, as one vector."""

    transfer: Transfer
    names: list[str]
    span_days: float

    @promoting
    def posed(
        self, values: Float[Values, " inputs"], ends: Ends, settings: dict[str, Number]
    ) -> tuple[Problem, Numbers]:
        """The problem that was solved, and a row of its numbers' derivatives for each input."""

        def numbers(values: Array) -> tuple[Numbers, Problem]:
            varied = vary(self.transfer, dict(zip(self.names, values, strict=True)))
            problem = with_settings(
                varied, settings | {"fluence_price": ends.fluence_price}, self.span_days
            )
            problem = as_solved(problem, ends.departure, ends.final)
            return problem.numbers(), problem

        changes, problem = jax.jacfwd(numbers, has_aux=True)(values)
        return problem, Numbers(*(jnp.transpose(part) for part in changes))

    @promoting
    def first_derivatives(
        self,
        values: Float[Values, " inputs"],
        ends: Ends,
        settings: dict[str, Number],
        tol: float = _FIRST_TOL,
    ) -> Ends:
        problem, inputs = self.posed(values, ends, settings)
        return _compiled_derivatives(problem, ends.departure[problem.places], inputs, tol)

    @promoting
    def _second_derivatives(
        self, values: Array, ends: Ends, settings: dict, gradients: Ends
    ) -> Ends:
        """Central differences of the first derivatives, along the optimum's tangent.

        H̃'s third derivatives cannot be integrated through the birth of an arc.
        """
        places = np.array([*COSTATES, DURATION])
        unknowns = ends.departure[places]
        scale = jnp.append(jnp.full(TIMING, jnp.linalg.norm(unknowns[:-1])), unknowns[-1])
        response = jnp.max(abs(gradients.departure[places]) / scale[:, None], axis=0)
        steps = _SECOND_STEP / jnp.maximum(response, 0.2 / jnp.maximum(abs(values), 1))

        def at(step: Array) -> Ends:
            moved = jax.tree.map(lambda end, by_input: end + by_input @ step, ends, gradients)
            return self.first_derivatives(values + step, moved, settings, _SECOND_TOL)

        both = jax.vmap(at, out_axes=-1)(jnp.vstack([jnp.diag(steps), -jnp.diag(steps)]))
        return jax.tree.map(lambda x: jnp.subtract(*jnp.split(x, 2, -1)) / (2 * steps), both)

    def attach(self, values: Array, ends: Ends, settings: dict[str, Number]) -> Ends:
        """The same ends, with first and second derivatives by the values."""
        optimum = jax.custom_jvp(lambda values, ends, settings: ends)
        gradients = jax.custom_jvp(
            lambda *args: jax.tree.map(jnp.asarray, self.first_derivatives(*args))
        )

        def contracted(tensor: Ends, change: Array) -> Ends:
            return jax.tree.map(lambda part: times(part, change), tensor)

        @optimum.defjvp
        def _(primals: tuple, changes: tuple) -> tuple[Ends, Ends]:
            return optimum(*primals), contracted(gradients(*primals), changes[0])

        @gradients.defjvp
        def _(primals: tuple, changes: tuple) -> tuple[Ends, Ends]:
            (values, ends, settings), first = primals, gradients(*primals)
            return first, contracted(
                self._second_derivatives(values, ends, settings, first), changes[0]
            )

        return optimum(
            values, *jax.tree.map(lambda x: jnp.asarray(x, np.float64), (ends, settings))
        )
