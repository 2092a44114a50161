"""`propagate`: a flight from a state, with its STM and samples, under any JAX transformation."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jaxtyping import ArrayLike, Float

from avgjax.compile.failures import times
from avgjax.compile.kernel import is_traced, promoting
from avgjax.cores import on_cores
from avgjax.dynamics.model import LAMBDA_ALPHA, LONGITUDE, Model
from avgjax.errors import InputError
from avgjax.flight.integrate import LANES, NO_SAMPLES, UNUSED_SAMPLES, Path, fly, fly_tangents
from avgjax.flight.status import INVALID, STATUSES, named_status
from avgjax.flight.stepping import Control

# Each size is one compiled program. More samples take more flights, not more memory.
_SAMPLE_SLOTS = (len(UNUSED_SAMPLES), 16384)
# A step's error at an arc's birth is itself symplectic, but only if every column takes that step.
_ONE_FLIGHT_TOL = 1e-8


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Flight:
    """A flight that stops early keeps its last state in `final`; its derivatives are NaN."""

    final: Float[Array, " 18"]
    stm: Float[Array, "18 18"] | None
    states: Float[Array, "n 18"] | None  # at each `tau`; NaN after a stop
    code: Array  # the status as a number, 0 for "ok", for use under `jit`
    steps: Array
    stms: Float[Array, "n 18 18"] | None = None  # from τ = 0 to each `tau`

    @property
    def ok(self) -> Array:
        return self.code == 0

    @property
    def status(self) -> Any:
        """ "ok", or why the flight stopped; an array of those for a batch."""
        return named_status(STATUSES, self.code)


def _module(*trees: Any) -> Any:
    return jnp if is_traced(trees) else np


def fly_groups(y0: Any, model: Model, control: Control, taus: Any, groups: Any) -> Path:
    """A flight for each group of `LANES` directions, side by side on as many cores."""
    flight = partial(fly_tangents, y0, model, control, taus)
    if is_traced((y0, model, control, taus, groups)):
        return jax.vmap(flight)(groups)
    return jax.tree.map(lambda *parts: np.stack(parts), *on_cores(flight, groups))


def _tangents(y0: Any, model: Model, control: Control, taus: Any, groups: Any) -> tuple:
    """The changes of the final state and of the samples, with one direction on the last axis."""
    xp, count = _module(y0, model, control, taus, groups), len(groups) * len(groups[0])
    if model.averaging != "none":  # this flight's own state serves only its tangents
        control = control._replace(tol=xp.maximum(control.tol, 1e-3 * control.tangent_tol))
    paths = fly_groups(y0, model, control, taus, groups)
    valid = xp.where(xp.all(paths.status == 0), 1.0, np.nan)
    final = paths.tangents[:, :, : model.size].reshape(count, model.size).T
    samples = paths.samples[:, :, 1:].swapaxes(0, 1).reshape(len(taus), count, model.size)
    return valid * final, valid * samples.swapaxes(1, 2)


def _stms(y0: Any, model: Model, control: Control, taus: Any) -> tuple[Any, Any]:
    """At the end, and at each of the increasing `taus`."""
    # No rate depends on λα, and most averaged ones not on L, so those columns are known.
    feels_the_longitude = model.averaging == "none" or model.tesserals is not None
    passive = [LAMBDA_ALPHA] if feels_the_longitude else [LONGITUDE, LAMBDA_ALPHA]
    is_passive = np.isin(np.arange(model.size), passive)
    active = np.flatnonzero(~is_passive)
    directions = np.eye(model.size)[active]
    padded = np.pad(directions, ((0, -len(active) % LANES), (0, 0)))
    is_tight = not is_traced(control.tangent_tol) and control.tangent_tol <= _ONE_FLIGHT_TOL
    groups = padded.reshape(-1, len(padded) if is_tight else LANES, padded.shape[1])
    spare = np.full(-len(taus) % len(UNUSED_SAMPLES), np.inf)
    last, along = _tangents(y0, model, control, _module(taus).concatenate([taus, spare]), groups)
    last, along = (x[..., : len(active)] @ directions + np.diag(is_passive) for x in (last, along))
    return last, along[: len(taus)]


def _plain_flight(y0: Any, model: Model, control: Control, taus: Any) -> tuple:
    xp = _module(y0, model, control, taus)
    slots = next((size for size in _SAMPLE_SLOTS if size >= len(taus)), _SAMPLE_SLOTS[-1])
    flights = max(1, -(-len(taus) // slots))
    padded = xp.concatenate([taus, np.full(flights * slots - len(taus), np.inf)])
    paths: list[Path] = [fly(y0, model, control, some) for some in xp.split(padded, flights)]
    path, samples = paths[0], xp.concatenate([each.samples[:, 0] for each in paths])
    return path.final[: model.size], samples[: len(taus)], path.status, path.steps


_flight = jax.custom_jvp(_plain_flight)


@partial(_flight.defjvp, symbolic_zeros=True)
@promoting
def _variational_rule(primals: tuple, tangents: tuple) -> tuple:
    """Fly the Jacobian forward under error control, and multiply by it.

    Differentiating the steps themselves is off by about 1% where an arc is born, and reverse mode
    would have to store them all.
    """
    y0, model, control, taus = primals
    if not isinstance(tangents[3], SymbolicZero):
        raise InputError("tau has no derivative: the rate along the flight is rates(state, model)")
    outputs = _flight(*primals)
    values, changes = (jax.tree.leaves((y, m.parameters())) for y, m in ((y0, model), tangents[:2]))
    moved = [not isinstance(change, SymbolicZero) for change in changes]
    if not any(moved):
        return outputs, jax.tree.map(jnp.zeros_like, outputs)
    xp, chosen = _module(primals), np.repeat(moved, [np.size(value) for value in values])
    # Error control needs each direction to be a change of ordinary size.
    size = abs(xp.hstack(values))[chosen]
    size = jax.lax.stop_gradient(size) if xp is jnp else size
    size = xp.where((size == 0) | (np.flatnonzero(chosen) < model.size), 1.0, size)
    spare = -len(size) % LANES
    width = len(chosen) if chosen[model.size :].any() else model.size  # the solver's own program
    directions = xp.pad(np.eye(len(chosen), width)[chosen] * size[:, None], ((0, spare), (0, 0)))
    final, samples = _tangents(y0, model, control, taus, directions.reshape(-1, LANES, width))
    change = jnp.hstack([c for c, used in zip(changes, moved, strict=True) if used]) / size
    change = jnp.pad(change, (0, spare))
    return outputs, (times(final, change), times(samples, change), jnp.zeros(()), jnp.zeros(()))


def _check(y0: Any, model: Model, tol: Any, stm_tol: Any, steps: Any, tau: Any) -> None:
    if not isinstance(model, Model):
        raise InputError(f"model is a {type(model).__name__}: pass transfer.model()")
    if np.shape(y0) != (model.size,):
        raise InputError(f"y0 has shape {np.shape(y0)}: pass transfer.initial_state(costates)")
    for name, value in (("tol", tol), ("stm_tol", stm_tol)):
        if not is_traced(value) and not 1e-16 <= value <= 0.1:
            raise InputError(f"{name} is {value}: give a tolerance from 1e-16 to 0.1")
    if steps is not None and not is_traced(steps) and (steps < 1 or steps % 1):
        raise InputError(f"steps is {steps}: give a whole number of 1 or more")
    if tau.ndim != 1 or (not is_traced(tau) and not np.all((tau >= 0) & (tau <= 1))):
        raise InputError("tau is out of range: give a list of fractions of the flight, from 0 to 1")


@promoting
def propagate(
    y0: Float[ArrayLike, " 18"],
    model: Model,
    *,
    tol: float = 1e-11,
    stm: bool = False,
    tau: ArrayLike | None = None,
    steps: int | None = None,
    stm_tol: float = 1e-6,
) -> Flight:
    """Fly from τ = 0 to 1.

    `tau` asks for `states` at those fractions of the flight, and with `stm` for `stms` too. `steps`
    takes that many equal steps in place of adaptive ones. `stm_tol` is the step tolerance of the
    STM and of every derivative.
    """
    y0 = _module(y0).asarray(y0, float)
    taus = NO_SAMPLES if tau is None else _module(tau).asarray(tau, float)
    _check(y0, model, tol, stm_tol, steps, taus)
    control = Control(tol, stm_tol, 0 if steps is None else steps)
    traced = is_traced((y0, model, control, taus))
    order = _module(taus).argsort(taus)
    final, states, code, count = (_flight if traced else _plain_flight)(
        y0, model, control, taus[order]
    )
    last_stm, stms = _stms(y0, model, control, taus[order]) if stm else (None, None)
    as_asked = _module(order).argsort(order)
    flight = Flight(
        final,
        last_stm,
        None if tau is None else states[as_asked],
        _module(code).nan_to_num(code, nan=INVALID).astype(int),
        count.astype(int),
        None if tau is None or stms is None else stms[as_asked],
    )
    return jax.device_put(flight) if not traced else jax.tree.map(jnp.asarray, flight)
