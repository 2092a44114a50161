"""The conditions at arrival: each element is reached, or its transversality condition holds."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Bool, Float

from avgjax.astro.elements import mean_longitude
from avgjax.compile.kernel import Kernel
from avgjax.constants import Number, Values
from avgjax.dynamics.model import ELEMENT_COSTATES, ELEMENTS, LAMBDA_L, MASS, SIZE, State
from avgjax.dynamics.trig import TWO_PI, turned
from avgjax.flight.integrate import APSE_DRIFT, NODE_DRIFT, state_of
from avgjax.values import array_module, stack


class Pair(NamedTuple):
    """The aim for (f, g) or (h, k). The flags are 0 or 1, so that no kind of target recompiles."""

    length: Number
    angle: Number
    rate: Number  # of the angle, from departure on
    fix_length: Number
    fix_angle: Number
    drifting: Number  # the angle is taken from where J2 has carried the pair
    polar: Number  # the residual is a length and an angle, which stay linear as J2 turns the pair


class Phase(NamedTuple):
    """The aim for the mean longitude, which is at `angle` at departure and moves on at `rate`."""

    angle: Number = 0.0
    rate: Number = 0.0
    is_a_meridian: Number = 0.0  # the aim is then where the orbit crosses that meridian
    is_fixed: Number = 1.0
    is_wound: Number = 0.0  # `angle` has its whole number of turns; or else the nearest serves

    def passed_by(self, x: State) -> Number:
        """By what angle a state is ahead of it, counting every turn."""
        xp, aim = array_module(*x[:7], *self), self.angle + self.rate * x.t
        node_square = x.h**2 - x.k**2, 2 * x.h * x.k
        swing = turned(node_square, -2 * aim)
        eastward = xp.where(x.h**2 + x.k**2 < 1, 1.0, -1.0)
        crossing = aim + xp.arctan2(-eastward * swing[1], eastward * (1 - swing[0]))
        return x.L - xp.where(self.is_a_meridian, mean_longitude(x.f, x.g, crossing), aim)

    def wound_to(self, x: State) -> "Phase":
        """With the whole number of turns that is nearest to this state."""
        past = self.passed_by(x)
        return self._replace(angle=self.angle + _whole_turns(past), is_wound=1.0)


def _whole_turns(angle: Number) -> Number:
    return TWO_PI * array_module(angle).floor(angle / TWO_PI + 0.5)


class Goal(NamedTuple):
    """Where and when a flight must end, in canonical units."""

    size: Number  # a (1 + side e)
    side: Number  # −1 aims the perigee, 0 the semi-major axis, 1 the apogee
    fix_size: Number
    apse: Pair
    node: Pair
    from_node: Number  # the apse's angle is taken from the free node
    duration: Number
    free_time: Number  # the duration is an unknown, and `costate_norm` is held in its place
    costate_norm: Number
    final_mass: Number = 0.0  # if not 0, this is held in place of the norm
    fluence: Number = 0.0  # the limit, which the solver meets by choosing its multiplier
    deadline: Number = 0.0  # the flight may be shorter than `duration`
    phase: Phase | None = None  # of a slot, which makes λL one more unknown

    def circular(self, share: Number) -> "Goal":
        """With 1, a lone perigee or apogee becomes the circle of that radius. With 0 it stays."""
        circle = Pair(0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 0.0)
        apse = Pair(*(a + share * (b - a) for a, b in zip(self.apse, circle, strict=True)))
        return self._replace(side=self.side * (1 - share), apse=apse)

    def arcs(self) -> Float[Values, " 2"]:
        """The radius at which each angle's residual is an arc, or 0 where it is not one."""
        return stack(
            p.length * p.polar * p.fix_length * p.fix_angle for p in (self.apse, self.node)
        )

    def fixed_rows(self) -> Bool[Values, " 5"]:
        """Which of the first five equations are on elements; the others are on costates."""
        apse, node = self.apse, self.node
        return (
            stack([self.fix_size, apse.fix_length, apse.fix_angle, node.fix_length, node.fix_angle])
            == 1
        )


def _turn(vector: Array, angle: Array) -> Array:
    """The vector, seen from axes that are turned by the angle."""
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    return jnp.stack([cos * vector[0] + sin * vector[1], cos * vector[1] - sin * vector[0]])


def _length(vector: Array) -> Array:
    return jnp.sqrt(jnp.sum(vector**2) + 1e-40)


def _angle(vector: Array) -> Array:
    return jnp.arctan2(vector[1], jnp.where(_length(vector) > 1e-19, vector[0], 1.0))


def _cross(first: Array, second: Array) -> Array:
    return first[0] * second[1] - first[1] * second[0]


def _angles(final: Array, goal: Goal) -> tuple[Array, Array]:
    """Where the apse and the node are aimed, at the time of arrival."""
    x = state_of(final)
    apse, node = (
        pair.angle + pair.rate * x.t + pair.drifting * final[drift]
        for pair, drift in ((goal.apse, APSE_DRIFT), (goal.node, NODE_DRIFT))
    )
    return apse + goal.from_node * _angle(jnp.stack([x.h, x.k])), node


def _pair_place(aim: Pair, vector: Array, angle: Array) -> Array:
    """The residuals along and across the aim. If the length is free, the first is that length."""
    at, length = _turn(vector, angle), _length(vector)
    cartesian = jnp.stack([at[0] - aim.fix_length * aim.length, at[1]])
    polar = jnp.stack([length - aim.length, aim.length * _angle(at)])
    return jnp.where((aim.polar * aim.fix_length == 1) | (aim.fix_angle == 0), polar, cartesian)


def _inverse_size(x: State, goal: Goal, apse_angle: Array, rounded_e: Number) -> Array:
    """One over the semi-major axis, or over the apsis that is aimed at."""
    apse = jnp.stack([x.f, x.g])
    # Along a given angle, e is smooth through zero.
    e = jnp.sqrt(apse @ apse + rounded_e**2)
    e = jnp.where(goal.apse.fix_angle == 1, _turn(apse, apse_angle)[0], e)
    return (1 - jnp.where(goal.side == 0, apse @ apse, goal.side * e)) / x.p


def element_residuals(final: Array, goal: Goal, rounded_e: Number = 1e-20) -> Float[Array, " 5"]:
    """Of the size and of the two pairs, as if each were fixed."""
    x, (apse_angle, node_angle) = state_of(final), _angles(final, goal)
    # In speed, which thrust changes about linearly.
    size = 2 - 2 * jnp.sqrt(goal.size * _inverse_size(x, goal, apse_angle, rounded_e))
    apse = _pair_place(goal.apse, jnp.stack([x.f, x.g]), apse_angle)
    return jnp.hstack([size, apse, _pair_place(goal.node, jnp.stack([x.h, x.k]), node_angle)])


def _pair_residual(aim: Pair, place: Array, vector: Array, costate: Array, angle: Array) -> Array:
    """A pair's two conditions: on an element that is fixed, or else on its costate."""
    turned_costate = _turn(costate, angle)
    free_angle = jnp.stack([place[0], _cross(vector, costate) / _length(vector)])
    # On the half line at that angle: where the cost is level, or at its end if the cost rises.
    free_length = jnp.stack([jnp.minimum(-turned_costate[0], 10 * place[0]), place[1]])
    return jnp.where(
        aim.fix_length == 1,
        jnp.where(aim.fix_angle == 1, place, free_angle),
        jnp.where(aim.fix_angle == 1, free_length, turned_costate),
    )


def apart_from_the_slot(final: Array, phase: Phase | None) -> tuple[Array, list[Array]]:
    """The state, less the slot's part of the elements' costates; and any slot's residual."""
    if phase is None:
        return final, []
    past, slopes = jax.value_and_grad(lambda y: phase.passed_by(state_of(y)))(final)
    final = final.at[ELEMENT_COSTATES].add(-final[LAMBDA_L] * slopes[ELEMENTS])
    return final, [past - (1 - phase.is_wound) * _whole_turns(past)]


@Kernel
def residual(y0: Array, final: Array, goal: Goal) -> Float[Array, " n"]:
    """Zero at a solution: the elements, λm at arrival, the flight time, any λΦ, and any slot."""
    final, past_the_slot = apart_from_the_slot(final, goal.phase)
    x, (apse_angle, node_angle) = state_of(final), _angles(final, goal)
    apse, node = jnp.stack([x.f, x.g]), jnp.stack([x.h, x.k])
    places, inverse_size = element_residuals(final, goal), _inverse_size(x, goal, apse_angle, 1e-20)
    on_a_line = goal.apse.fix_angle == 1
    toward = jnp.where(on_a_line, _turn(jnp.eye(2)[0], -apse_angle), apse / _length(apse))
    # The costates of the pairs, with the size held and with the perigee following the node.
    size_gradient = jnp.where(goal.side == 0, 2 * apse, goal.side * toward) / inverse_size
    apse_costate = jnp.stack([x.lam_f, x.lam_g]) - goal.fix_size * x.lam_p * size_gradient
    carried = goal.from_node * _cross(apse, apse_costate) / _length(node) ** 2
    node_costate = jnp.stack([x.lam_h - carried * x.k, x.lam_k + carried * x.h])

    norm_residual = _length(y0[ELEMENT_COSTATES]) / goal.costate_norm - 1
    mass_residual = (x.m - goal.final_mass) / (y0[MASS] - goal.final_mass)
    held_residual = jnp.where(goal.final_mass > 0, mass_residual, norm_residual)
    return jnp.stack([
        jnp.where(goal.fix_size == 1, places[0], x.p * x.lam_p / goal.costate_norm),
        *_pair_residual(goal.apse, places[1:3], apse, apse_costate / goal.costate_norm, apse_angle),
        *_pair_residual(goal.node, places[3:], node, node_costate / goal.costate_norm, node_angle),
        x.lam_m,
        jnp.where(goal.free_time == 1, held_residual, (x.t - goal.duration) / (1 + x.t)),
        *([x.lam_fluence] if len(y0) > SIZE else []),
        *past_the_slot,
    ])  # fmt: skip


@Kernel
def residual_changes(
    y0: Array, final: Array, goal: Goal, *changes: Array
) -> Float[Array, "n changes"]:
    """A column of the residual's Jacobian for each row of the changes of those three."""
    numbers, unravel = ravel_pytree(goal)
    _, linear = jax.linearize(
        lambda *x: residual.function(x[0], x[1], unravel(x[2])), y0, final, numbers
    )
    return jax.vmap(linear, out_axes=1)(*changes)
