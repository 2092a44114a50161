"""Batches on the accelerator, held against one CPU core's native code, and timed.

With no accelerator, `JAX_NUM_CPU_DEVICES=2 python benchmarks/gpu.py --small` tries the script.
"""

import argparse
import multiprocessing
import os
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from timing import PAPER, markdown, publish, seconds

import avgjax as aj
from avgjax.compile.kernel import Kernel
from avgjax.cores import cores
from avgjax.dynamics.model import COSTATES, MASS, Model
from avgjax.solver import optimise, posed

_COLUMNS = ["work", "batch", "each", "on one core", "speed-up", "worst difference"]


class Work(NamedTuple):
    name: str
    sizes: tuple[int, ...]
    in_a_batch: Callable[[int], np.ndarray]  # a row for each member
    on_the_cpu: Callable[[int], np.ndarray]  # the first of those rows
    tolerance: float


@cache
def _paper() -> aj.Transfer:
    return aj.load(PAPER)


@cache
def _departures(count: int) -> np.ndarray:
    """The paper's, with each costate changed by about 2%."""
    states = np.tile(_paper().initial_state(), (count, 1))
    states[:, COSTATES] *= np.random.default_rng(0).normal(1, 0.02, (count, len(COSTATES)))
    return states


def _rates(y: jax.Array) -> jax.Array:
    return aj.rates(y, _paper().model())


def _flight(y: jax.Array) -> jax.Array:
    return aj.propagate(y, _paper().model()).final


def _stm(y: jax.Array) -> jax.Array:
    return aj.propagate(y, _paper().model(), stm=True).stm[MASS]


@cache
def _compiled(function: Callable, count: int) -> Callable:
    return jax.jit(jax.vmap(function)).lower(_departures(count)).compile()


def _mapped(function: Callable, count: int) -> np.ndarray:
    return np.asarray(_compiled(function, count)(_departures(count)))


def _looped(function: Callable, count: int) -> np.ndarray:
    return np.array([function(y) for y in _departures(min(count, 32))])


@Kernel
def _native_rates(states: jax.Array, model: Model) -> jax.Array:
    return jax.lax.map(lambda y: aj.rates(y, model), states)


def _solves(count: int, is_batched: bool) -> np.ndarray:
    """From nothing, through the solver's stages."""
    days = np.random.default_rng(0).uniform(20, 45, count if is_batched else min(count, 32))
    problems = [posed(_paper().replace(days=each)) for each in days]
    answers = optimise(problems, batch_size=count if is_batched else None)
    return np.array([[answer.cost] for answer in answers])


def _map(count: int, parts: int = 1) -> np.ndarray:
    """Of the days and the thrust. Its middle thrusts come first, and a part has only those."""
    side = round(count**0.5)
    middle_first = np.argsort(abs(np.arange(side) - side / 2), kind="stable")
    thrusts = np.linspace(0.2, 0.3, side)[middle_first[: max(side // parts, 1)]]
    batch_size = count if parts == 1 and jax.default_backend() == "cpu" else None
    table = aj.sweep(
        _paper(), thrust_n=thrusts, days=np.linspace(20, 60, side), batch_size=batch_size
    )
    return table["propellant_kg"].values.reshape(-1, 1)


def _works(is_small: bool) -> list[Work]:
    sizes = (4, 8, 16) if is_small else (256, 4096, 65536)

    def native_rates(_: int) -> np.ndarray:
        return _native_rates(_departures(sizes[1]), _paper().model())

    solves = partial(_solves, is_batched=True), partial(_solves, is_batched=False)
    return [
        Work("the rates", sizes, partial(_mapped, _rates), native_rates, 1e-9),
        Work("a flight", sizes, partial(_mapped, _flight), partial(_looped, _flight), 1e-5),
        Work("an STM", sizes[:2], partial(_mapped, _stm), partial(_looped, _stm), 1e-3),
        Work("a member of a map", sizes[2:], _map, partial(_map, parts=64), 2e-3),
        Work("a solve from nothing", sizes[1:2], *solves, 2e-3),
    ]


def _timed(work: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
    """Its rows, and the least seconds for each in up to a second of tries."""
    start, times, found = time.perf_counter(), [], []
    while time.perf_counter() < start + 1:
        times.append(seconds(lambda: found.insert(0, work())))
        del found[1:]
    return found[0], min(times) / len(found[0])


def _on_one_core(is_small: bool) -> list[tuple[np.ndarray, float]]:
    """In a process of its own."""
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    jax.config.update("jax_platforms", "cpu")
    warnings.simplefilter("ignore")
    found = []
    for work in _works(is_small):
        work.on_the_cpu(min(work.sizes[-1], 1024))  # which compiles
        found.append(_timed(partial(work.on_the_cpu, work.sizes[-1])))
    return found


def _duration(seconds: float) -> str:
    unit, name = next(
        pair for pair in ((1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")) if seconds >= pair[0]
    )
    return f"{seconds / unit:.3g} {name}"


def _row(work: Work, size: int, truth: np.ndarray, on_one_core: float) -> list:
    rows, each = _timed(partial(work.in_a_batch, size))
    count = min(len(rows), len(truth))
    worst = np.max(abs(rows[:count] - truth[:count]) / (1 + abs(truth[:count])))
    times = _duration(each), _duration(on_one_core), f"{on_one_core / each:.3g}×"
    if not (np.isfinite(rows).all() and worst < work.tolerance):
        raise SystemExit(f"{work.name} fails on the accelerator, or is {worst:.0e} off the CPU's")
    return [work.name, f"{size:,}", *times, f"{worst:.0e}"]


def _launches(count: int) -> int:
    """Of kernels and copies on the device, in one batch of flights."""
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder):
            _mapped(_flight, count)
        profile = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
    lines = [line for plane in profile.planes if "GPU" in plane.name for line in plane.lines]
    return sum(1 for line in lines if "Stream" in line.name for _ in line.events)


def _facts(sizes: tuple[int, ...], of_a_member: float) -> dict[str, str]:
    on_all_cores = _timed(partial(_map, sizes[-1], parts=8))[1]
    gain = of_a_member / on_all_cores
    return {
        "device": jax.devices()[0].device_kind,
        "JAX": jax.__version__,
        "fusions in the rates": str(_compiled(_rates, sizes[0]).as_text().count(" fusion(")),
        "launches in a flight": f"{_launches(sizes[0]):,}",
        f"a member on {cores()} cores, with no GPU": f"{_duration(on_all_cores)}, {gain:.3g}×",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="tiny batches, and no table is stored")
    args = parser.parse_args()
    if jax.default_backend() == "cpu" and not args.small:
        parser.error("JAX sees no accelerator: install its CUDA build, or try --small")
    warnings.simplefilter("ignore")
    # With a folder of its own, this run leaves nothing in avgjax's cache of JAX's programs.
    folder = tempfile.TemporaryDirectory()
    jax.config.update("jax_compilation_cache_dir", folder.name)
    works, start = _works(args.small), time.perf_counter()
    batches = [(work, size) for work in works for size in work.sizes]

    def compile_and_run(work: Work, size: int) -> None:
        work.in_a_batch(size)
        print(f"{work.name} ran in a batch of {size:,}, by {time.perf_counter() - start:.0f} s")

    # XLA compiles outside Python's lock. Nothing is timed until all that has ended.
    with ThreadPoolExecutor(len(batches)) as threads:
        list(threads.map(compile_and_run, *zip(*batches, strict=True)))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        truth_of = dict(zip(works, process.submit(_on_one_core, args.small).result(), strict=True))
    rows, show = [], (lambda _, *table: print(markdown(*table))) if args.small else publish
    for work, size in batches:  # the table is whole up to wherever the run is stopped
        rows.append(_row(work, size, *truth_of[work]))
        show("gpu", _COLUMNS, rows)
    facts = _facts(works[0].sizes, truth_of[works[-2]][1])
    show("gpu-facts", list(facts), [list(facts.values())])


if __name__ == "__main__":
    main()
