"""The numbers by which a path is known at one time.

The orbit is a^(-1/2), which thrust changes about linearly, and the pairs (f, g) and (h, k). Each
pair is in a frame that turns with J2, where a spiral whose node goes round is nearly straight. The
turns are the angles of those two frames.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from avgjax.constants import Number, Values
from avgjax.dynamics.model import State
from avgjax.dynamics.perturbations import j2_turning
from avgjax.dynamics.schedule import equinoctial_costates
from avgjax.dynamics.trig import turned
from avgjax.flight.integrate import state_of
from avgjax.values import stack

SPEED, APSE, NODE, ORBIT, TURNS = 0, slice(1, 3), slice(3, 5), slice(0, 5), slice(5, 7)
LOG_DURATION, NODE_FLUENCE, NODE_LONGITUDE, NODE_MASS, NODE_WIDTH = range(7, 12)

_LARGEST_E = 0.985
_SLOWEST = 0.04  # a^(-1/2) of an orbit that reaches past where a flight counts as escaped

Node = Float[Values, " 11"]
Nodes = Float[Values, "n+1 11"]


def middles(values: Float[Values, "n+1 ..."]) -> Float[Values, "n ..."]:
    return (values[1:] + values[:-1]) / 2


def squares(pairs: Float[Values, "*n 2"]) -> Float[Values, " *n"]:
    return pairs[..., 0] ** 2 + pairs[..., 1] ** 2


def is_closed(nodes: Nodes) -> Number:
    """Whether every node is an ellipse that a spacecraft could be on."""
    return (nodes[:, SPEED].min() > _SLOWEST) & (squares(nodes[:, APSE]).max() < _LARGEST_E**2)


def node_of(y: Float[Values, " size"], turns: Float[Values, " 2"], log_duration: Number) -> Node:
    """Of a flown state, in frames that have turned by these angles."""
    x = state_of(y)
    apse, node = turned((x.f, x.g), -turns[0]), turned((x.h, x.k), -turns[1])
    speed = ((1 - x.f**2 - x.g**2) / x.p) ** 0.5
    return stack([speed, *apse, *node, *turns, log_duration, x.fluence, x.L, x.m])


def state_at(
    node: Node, costates: Float[Values, " 5"], tau: Number, others: Values = (0, 0, 0)
) -> list:
    """The 20 numbers, with α = 1. `others` are λm, λΦ and λL. Arrays may have a last axis."""
    speed, (apse_turn, node_turn) = node[SPEED], node[TURNS]
    (f, g), (lam_f, lam_g) = (turned(x[APSE], apse_turn) for x in (node, costates))
    (h, k), (lam_h, lam_k) = (turned(x[NODE], node_turn) for x in (node, costates))
    p, zero = (1 - node[1] ** 2 - node[2] ** 2) / speed**2, 0 * tau
    time = tau * (jnp if isinstance(speed, Array) else np).exp(node[LOG_DURATION])
    lam_m, lam_fluence, lam_L = (zero + costate for costate in others)
    return [
        *(p, f, g, h, k, node[NODE_LONGITUDE], time, 1 + zero, node[NODE_MASS]),
        *equinoctial_costates((p, f, g), costates[SPEED], lam_f, lam_g),
        *(lam_h, lam_k, lam_L, zero, zero, lam_m, node[NODE_FLUENCE], lam_fluence),
    ]


def last_state(nodes: Nodes) -> State:
    """With no costates."""
    return State(*state_at(nodes[-1], np.zeros(ORBIT.stop), 1.0))


def thrust_metric(node: Float[Array, "*n width"]) -> Float[Array, "*n 5"]:
    """About the mean square of each element's change for a unit of Δv."""
    p = (1 - squares(node[..., APSE])) / node[..., SPEED] ** 2
    plane = (1 + squares(node[..., NODE])) ** 2 / 8 / (p * node[..., SPEED] ** 4)
    return jnp.stack([1 + 0 * p, 2.5 * p, 2.5 * p, plane, plane], -1)


def length(first: Node, last: Node) -> Number:
    """About the Δv between two nodes."""
    return jnp.sqrt(jnp.sum((last - first)[ORBIT] ** 2 / thrust_metric((first + last) / 2)))


def turning_rates(node: Node, j2: Number) -> Float[Array, " 2"]:
    p = (1 - squares(node[APSE])) / node[SPEED] ** 2
    return jnp.stack(j2_turning(node[SPEED] ** 3, p, squares(node[NODE]), j2))
