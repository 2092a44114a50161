"""Optimal many-revolution low-thrust transfers, by averaged primer vector theory in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from avgjax._float64 import require_float64
from avgjax.constants import VERSION

require_float64()

__version__ = VERSION

if TYPE_CHECKING:
    from avgjax.api.coasting import coast
    from avgjax.api.flying import fly, replay
    from avgjax.api.refining import refine
    from avgjax.api.replanning import replan
    from avgjax.api.residual import residual
    from avgjax.api.solution import Solution
    from avgjax.api.solving import solve
    from avgjax.astro.body import Body
    from avgjax.checks.verification import verify
    from avgjax.dynamics.hamiltonian import hamiltonian, jacobian, rates
    from avgjax.errors import InputError, SolveError
    from avgjax.flight.propagation import propagate
    from avgjax.loading import load
    from avgjax.missions.mission import Mission
    from avgjax.missions.solving import solve_mission
    from avgjax.problem.orbit import Orbit
    from avgjax.problem.spacecraft import Spacecraft
    from avgjax.problem.target import Target
    from avgjax.problem.transfer import Transfer
    from avgjax.sweeping import sweep

# Each name is imported when it is first used, so that checking a case does not load JAX.
_HOMES = {
    "Body": "astro.body",
    "InputError": "errors",
    "Mission": "missions.mission",
    "Orbit": "problem.orbit",
    "Solution": "api.solution",
    "SolveError": "errors",
    "Spacecraft": "problem.spacecraft",
    "Target": "problem.target",
    "Transfer": "problem.transfer",
    "coast": "api.coasting",
    "fly": "api.flying",
    "hamiltonian": "dynamics.hamiltonian",
    "jacobian": "dynamics.hamiltonian",
    "load": "loading",
    "propagate": "flight.propagation",
    "rates": "dynamics.hamiltonian",
    "refine": "api.refining",
    "replan": "api.replanning",
    "replay": "api.flying",
    "residual": "api.residual",
    "solve": "api.solving",
    "solve_mission": "missions.solving",
    "sweep": "sweeping",
    "verify": "checks.verification",
}

__all__ = [
    "Body", "InputError", "Mission", "Orbit", "Solution", "SolveError", "Spacecraft", "Target",
    "Transfer", "coast", "fly", "hamiltonian", "jacobian", "load", "propagate", "rates", "refine",
    "replan", "replay", "residual", "solve", "solve_mission", "sweep", "verify",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in ("plots", "report"):
        return import_module(f"avgjax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'avgjax' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"avgjax.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
