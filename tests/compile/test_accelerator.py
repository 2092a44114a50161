"""Where work runs if JAX sees a GPU. It is pretended here: `benchmarks/gpu.py` has a real one."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from conftest import case, solved

import avgjax as aj
from avgjax.compile import accelerator, batches, lockstep
from avgjax.compile.kernel import Kernel
from avgjax.files import cache_folder
from avgjax.studies import sweeping


@pytest.fixture
def gpu(monkeypatch):
    def with_a_gpu(cores, gigabytes=60, count=1):
        device = SimpleNamespace(memory_stats=lambda: {"bytes_limit": gigabytes * 10**9})
        monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
        monkeypatch.setattr(jax, "local_devices", lambda: [device] * count)
        monkeypatch.setattr(jax, "local_device_count", lambda: count)
        monkeypatch.setattr(accelerator, "cores", lambda: cores)

    return with_a_gpu


@pytest.mark.parametrize(
    ("machine", "rows", "size"),
    [
        ({"cores": 2}, 9_999, None),
        ({"cores": 2}, 10_000, 16_384),
        ({"cores": 16}, 10_000, None),
        ({"cores": 16}, 1_000_000, 65_536),
        ({"cores": 16, "gigabytes": 12}, 1_000_000, 8192),
        ({"cores": 4, "count": 2}, 65_536, 32_768),
        ({"cores": 128}, 1_000_000, None),
    ],
)
def test_only_a_batch_that_pays_goes_to_the_gpu(machine, rows, size, gpu):
    assert accelerator.batch_size_for(rows) is None
    gpu(**machine)
    assert accelerator.batch_size_for(rows) == size


def test_a_solve_and_a_small_sweep_stay_native_beside_a_gpu(gpu, monkeypatch):
    known = solved("paper-48")
    gpu(cores=2)
    monkeypatch.setattr(batches, "_in_batches", None)
    assert Kernel(lambda x: 2 * x).flattened((1.0,))[0].program is not None
    table = aj.sweep(case("paper-48"), days=[29, 30, 31])
    assert table["final_mass_kg"][1] == pytest.approx(known.final_mass_kg)


def test_our_folder_keeps_programs_only_meanwhile_and_never_displaces_the_users():
    users = jax.config.jax_compilation_cache_dir
    with accelerator.keeping_programs():
        assert jax.config.jax_compilation_cache_dir == users
    try:
        accelerator._use(None)
        with accelerator.keeping_programs():
            assert jax.config.jax_compilation_cache_dir == str(cache_folder() / "xla")
        assert jax.config.jax_compilation_cache_dir is None
    finally:
        accelerator._use(users)


def test_stacked_rows_run_in_uneven_batches():
    kernel, gains = Kernel(lambda gain, x: {"sum": gain * x.sum()}), np.arange(7.0)
    rows = batches.Stacked((gains, np.ones(3)), (0.0, np.ones(3)))
    assert batches.over(kernel, rows, 3)["sum"].tolist() == list(3 * gains)


def test_a_batch_skips_work_that_no_member_needs():
    calls = []

    def doubled_if_large(x):
        def work():
            jax.debug.callback(lambda: calls.append(1))
            return 2 * x

        return lockstep.only_if(x > 5, work, x)

    mapped = jax.jit(jax.vmap(doubled_if_large))
    assert mapped(jnp.array([1.0, 2.0])).tolist() == [1, 2] and not calls
    assert mapped(jnp.array([1.0, 7.0])).tolist() == [1, 14]
    jax.effects_barrier()
    assert calls


@pytest.mark.parametrize(("ceiling_km", "is_batched"), [(None, True), (36_500, False)])
def test_a_large_sweep_of_extremals_is_one_chunk_and_one_of_schedules_is_not(
    ceiling_km, is_batched, monkeypatch
):
    monkeypatch.setattr(accelerator, "batch_size_for", lambda rows: 32 if rows >= 8 else None)
    monkeypatch.setattr(sweeping, "_SAMPLED", 3)
    monkeypatch.setattr(sweeping, "gather", lambda study, *_: study.chunks)
    transfer = case("paper-48").replace(max_apogee_alt_km=ceiling_km)
    assert (len(aj.sweep(transfer, days=np.linspace(29, 31, 24))) == 1) == is_batched
