"""avgjax beside its peers and under JAX's transformations, in one run.

It needs the `bench` extra and a C compiler.
"""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np
import peers
from timing import PAPER, ROOT, in_turns, publish

import avgjax as aj
from avgjax.compile.kernel import Kernel
from avgjax.dynamics.geometry import body_position

LOOP = 5000
SCRATCH = tempfile.TemporaryDirectory()
paper, longer = aj.load(PAPER), aj.load(ROOT / "examples" / "paper-486.toml")
y0, model = paper.initial_state(), paper.model()


def loosest(flight_at: Callable[[float], Callable[[], float]], tols: list[float]) -> tuple:
    """The last tolerance, from tight to loose, up to which the mass holds to 1e-6 kg."""
    best = tols[0], flight_at(tols[0])
    truth = best[1]()
    for tol in tols[1:]:
        flight = flight_at(tol)
        if abs(flight() - truth) > 1e-6:
            break
        best = tol, flight
    return best


def our_flight(transfer: aj.Transfer, tol: float, stm: bool = False) -> Callable[[], float]:
    start, forces = transfer.initial_state(), transfer.model()
    return lambda: float(np.asarray(aj.propagate(start, forces, tol=tol, stm=stm).final)[8])


@Kernel
def rates_loop(y: jax.Array, model: object) -> jax.Array:
    return jax.lax.fori_loop(0, LOOP, lambda _, y: y + 1e-9 * aj.rates(y, model), y)


def c_loop() -> Callable[[], object]:
    library = Path(SCRATCH.name) / "rates.so"
    flags = ["-O3", "-march=native", "-ffast-math", "-fPIC", "-c", "-o", library.with_suffix(".o")]
    subprocess.run(["cc", *flags, ROOT / "benchmarks" / "rates.c"], check=True)
    subprocess.run(["cc", "-shared", "-o", library, flags[-1], "-lm"], check=True)
    sun = jax.jvp(lambda t: body_position(model.sun, t, model), (0.0,), (1.0,))
    numbers = np.hstack([model.thrust, model.exhaust_speed, model.zonals, model.sun_radius, *sun])
    code, out = ctypes.CDLL(str(library)), np.zeros(18)
    code.loop(y0.copy().ctypes, numbers.ctypes, 0)
    code.rates(y0.ctypes, numbers.ctypes, out.ctypes)
    np.testing.assert_allclose(out, aj.rates(y0, model), rtol=1e-8, atol=1e-12)
    return lambda: code.loop(y0.copy().ctypes, numbers.ctypes, LOOP)


def row(work: str, against: str, ours: float, theirs: float) -> list:
    unit, scale = ("s", 1) if ours >= 1 else ("ms", 1e3) if ours >= 1e-3 else ("µs", 1e6)
    share = ours / theirs
    ratio = f"{1 / share:.3g}× faster" if share < 0.4 else f"{share:.3g}× the time"
    return [work, f"{ours * scale:.3g} {unit}", against, ratio]


def transformed() -> list[list]:
    def final(y: jax.Array) -> jax.Array:
        return aj.propagate(y, model).final

    def timed(function: Callable, argument: np.ndarray) -> Callable[[], object]:
        return lambda: jax.block_until_ready(function(argument))

    gradient, batch = jax.grad(lambda y: final(y)[8]), np.tile(y0, (32, 1))
    works = [timed(final, y0), timed(jax.jit(final), y0), timed(jax.jit(jax.vmap(final)), batch)]
    plain, jitted, mapped = in_turns(15, *works)
    bare, compiled = in_turns(9, timed(gradient, y0), timed(jax.jit(gradient), y0))
    return [
        row("`jit(propagate)`", "the plain call", jitted, plain),
        row("each of 32 in `jit(vmap(propagate))`", "the plain call", mapped / 32, plain),
        row("`jit(grad)` of a flight", "`grad` alone", compiled, bare),
    ]


def speed() -> None:
    qlaw, solve = peers.qlaw_flight(paper), partial(aj.solve, paper)
    solved, flown = in_turns(15, solve, qlaw)
    tol, flight = loosest(
        partial(our_flight, paper), [1e-14, 1e-12, 1e-11, 1e-10, 1e-9, 1e-8, 1e-7]
    )
    their_tol, heyoka = loosest(
        partial(peers.heyoka_flight, paper), [1e-16, 1e-15, 1e-14, 1e-13, 1e-12, 1e-11]
    )
    assert abs(heyoka() - 93.62295) < 1e-5
    flights = (
        flight,
        heyoka,
        our_flight(paper, 1e-11),
        our_flight(longer, 1e-11),
        our_flight(paper, 1e-11, True),
    )
    ours, theirs, plain, long, with_stm = in_turns(31, *flights)
    in_jax, in_c = (time / LOOP for time in in_turns(51, partial(rates_loop, y0, model), c_loop()))
    gradient = partial(
        jax.grad(lambda days: aj.solve(paper.replace(days=days)).final_mass_kg), 30.0
    )
    with_gradient, alone = in_turns(15, gradient, solve)
    weak = paper.replace(spacecraft=paper.spacecraft.replace(thrust_n=0.02), days=300)
    ten_times, once = in_turns(5, partial(aj.solve, weak), solve)

    real = aj.load(ROOT / "examples" / "all-electric.toml")
    ideal = real.replace(spacecraft=aj.Spacecraft(mass_kg=1500, thrust_n=0.263, isp_s=1832))
    with_table, one_row = in_turns(9, partial(aj.solve, real), partial(aj.solve, ideal))

    rows = [
        row("paper-48, warm solve", "one pyqlaw flight", solved, flown),
        row(f"paper-48 flight at {tol:.0e}", f"heyoka at {their_tol:.0e}", ours, theirs),
        row("paper-486 flight", "paper-48 flight", long, plain),
        row("flight with the STM", "flight alone", with_stm, plain),
        *transformed(),
        row("one evaluation of the rates", "the same in C", in_jax, in_c),
        row("solve with its gradient", "solve alone", with_gradient, alone),
        row("solve of 10× the revolutions", "paper-48 solve", ten_times, once),
        row("solve with a five-row table and ageing", "the same with one row", with_table, one_row),
    ]
    publish("speed", ["work", "time", "against", "ratio"], rows)


def propellant() -> None:
    rows = []
    transfers = {
        "paper-48": paper,
        "paper-48 from 7°": paper.replace(initial=paper.initial.replace(i_deg=7)),
        "kepler": aj.load(ROOT / "examples" / "kepler.toml"),
    }
    for name, transfer in transfers.items():
        propellant, same_days = peers.qlaw_flight(transfer)()
        best = aj.solve(same_days).propellant_kg
        rows.append(
            [
                name,
                f"{same_days.days:.2f}",
                f"{propellant:.3f}",
                f"{best:.3f}",
                f"{1 - best / propellant:.1%}",
            ]
        )
    publish("propellant", ["transfer", "days", "pyqlaw, kg", "avgjax, kg", "saved"], rows)


if __name__ == "__main__":
    speed()
    propellant()
