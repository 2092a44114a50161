"""Gauss-Legendre rules for the average over one orbit.

An integral whose limits move with y is split in two: panels between the limits as they are now,
and slivers from there to where the limits move. A sliver has no width, so it adds nothing to H̃,
but its derivatives are the Leibniz terms. Autodiff then never has to move the panels' many nodes.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.dynamics import trig
from avgjax.dynamics.arcs import Arcs
from avgjax.dynamics.model import State

_REGULAR = (np.arange(6) + 0.5) * trig.TWO_PI / 6
_CROWDING = 0.7


class Rule(NamedTuple):
    """Nodes and weights for (1/2π) ∫ dL."""

    angle: Array
    weight: Array


def gauss(start: Array, end: Array, nodes: int) -> Rule:
    """One rule on each interval, flattened with the intervals varying fastest."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    half = (end - start) / 2
    angle = start + half * (1 + points[:, None])
    return Rule(angle.ravel(), (half * weights[:, None] / trig.TWO_PI).ravel())


def _crowd_at_apogee(x: State, angle: np.ndarray) -> Array:
    """The integrand has a pole near apogee, the nearer the higher e is."""
    return _CROWDING * (x.f * np.sin(angle) - x.g * np.cos(angle)) + angle


def even(x: State, nodes: int, first: Array | float) -> Rule:
    """The trapezoidal rule. Its nodes crowd toward apogee."""
    cos, sin = trig.cos_sin(angle := first + jnp.arange(nodes) * trig.TWO_PI / nodes)
    weight = (1 + _CROWDING * (x.f * cos + x.g * sin)) / nodes
    return Rule(angle + _CROWDING * (x.f * sin - x.g * cos), weight)


def panels(x: State, arcs: Arcs, nodes: int) -> Rule:
    """The whole circle, cut at every root and at regular places, so that no panel is long."""
    idle = ((arcs.ramps.crossing == 0) | (arcs.ramps.angle == arcs.switches.angle)).ravel()
    spare = np.linspace(0, trig.TWO_PI, len(idle), endpoint=False)
    cuts = [
        arcs.switches.angle.ravel(),
        jnp.where(idle, _crowd_at_apogee(x, spare), arcs.ramps.angle.ravel()),
        *(dark.ends.angle for dark in arcs.darks),
        _crowd_at_apogee(x, _REGULAR),
    ]
    start = jnp.sort(trig.wrap(lax.stop_gradient(jnp.concatenate(cuts))))
    return gauss(start, jnp.append(start[1:], start[0] + trig.TWO_PI), nodes)


def slivers(arcs: Arcs, nodes: int) -> tuple[Rule, np.ndarray]:
    """The rule over the roots' motion, signed by crossing, and whose root each node is at.

    The owners count through the engine's steps, and then through the arcs of shadow.
    """
    crossings = [*arcs.switches.crossing, *(dark.ends.crossing for dark in arcs.darks)]
    moving = jnp.concatenate([arcs.moving.ravel(), *(dark.moving for dark in arcs.darks)])
    rule = gauss(lax.stop_gradient(moving), moving, nodes)
    owners = np.repeat(np.arange(len(crossings)), [len(part) for part in crossings])
    signs = jnp.tile(jnp.concatenate(crossings), nodes)
    return Rule(rule.angle, rule.weight * signs), np.tile(owners, nodes)
