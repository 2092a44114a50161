"""Code for processors that are not here, and what happens where native code cannot be had."""

import logging
import re

import jax
import jax.numpy as jnp
import llvmlite.binding as llvm
import numpy as np
import pytest
from conftest import case, python

import avgjax as aj
from avgjax.compile import kernel, machine, rules
from avgjax.compile.emit import Emitter
from avgjax.compile.kernel import Kernel
from avgjax.compile.translate import translate
from avgjax.flight.integrate import NO_SAMPLES, fly
from avgjax.flight.stepping import Control


@pytest.fixture(scope="module")
def flight_text():
    y0, model = case("paper-48").initial_state(), case("paper-48").model()
    args = jax.tree.map(lambda x: np.asarray(x, float), (y0, model, Control(), NO_SAMPLES))
    traced = jax.make_jaxpr(lambda *args: [fly.function(*args).final])(*args)
    return Emitter(translate(traced)).text("flight")


@pytest.mark.parametrize("triple", ["arm64-apple-darwin23.0.0", "aarch64-unknown-linux-gnu"])
def test_no_call_on_arm_depends_on_a_near_address(triple, flight_text):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    assembly = machine.target_machine(triple).emit_assembly(machine.module_for(flight_text, triple))
    assert "pow" in assembly and re.search(r"^\s+blr\s", assembly, re.MULTILINE)
    # Only a label of the function's own may be reached by a relative branch.
    assert not re.findall(r"^\s+bl?\s+(?!\.?L)\S+", assembly, re.MULTILINE)


def test_without_llvmlite_plain_jax_runs_with_one_notice():
    script = """
import sys
sys.modules["llvmlite"] = None
import avgjax
from avgjax.compile.kernel import Kernel
print(Kernel(lambda x: 2 * x)(3.0), Kernel(lambda x: x * x)(3.0))
"""
    run = python("-c", script)
    assert run.stdout.split() == ["6.0", "9.0"] and run.stderr.count("plain JAX runs it") == 1


@pytest.fixture
def notices(caplog):
    kernel._say_once.cache_clear()
    with caplog.at_level(logging.WARNING, "avgjax"):
        yield caplog


def test_an_error_in_llvm_or_a_missing_function_only_costs_speed(monkeypatch, notices):
    monkeypatch.setattr(llvm, "address_of_symbol", lambda name: None)
    assert Kernel(lambda x: jnp.cbrt(x))(np.full(7, 8.0)) == pytest.approx(2)
    monkeypatch.setattr(llvm, "parse_assembly", lambda text: 1 / 0)
    assert Kernel(lambda x: x + 1)(np.ones(13)).tolist() == [2] * 13
    assert "cbrt, which the C library lacks" in notices.text and "ZeroDivision" in notices.text


def rates_with(acceleration, unaveraged=True):
    transfer = case("paper-48").replace(acceleration=acceleration)
    y0, model = transfer.initial_state(), transfer.model(unaveraged=unaveraged)
    return Kernel(lambda *args: aj.rates(*args))(y0, model), aj.rates(y0, model)


def test_a_loop_that_differs_by_node_is_native_and_right(notices):
    bases = jnp.array([0.0, 7000, 9000, 20_000, 1e9])

    def layered(r, v, seconds, mass):
        layer = jax.lax.while_loop(lambda n: bases[n + 1] < jnp.linalg.norm(r), lambda n: n + 1, 0)
        return -1e-8 * (1 + 0.01 * layer) * v

    np.testing.assert_allclose(*rates_with(layered, False), rtol=1e-9, atol=1e-12)
    assert not notices.text


def test_a_random_key_and_a_miscompiled_function_fall_back(monkeypatch, notices):
    key = jax.random.key(1)
    np.testing.assert_allclose(*rates_with(lambda r, v, t, m: 1e-8 * jax.random.normal(key, (3,))))
    assert "key" in notices.text
    monkeypatch.setitem(rules.RULES, "logistic", rules.RULES["square"])
    np.testing.assert_allclose(*rates_with(lambda r, v, t, m: 1e-7 * jax.nn.sigmoid(v)))
    assert "disagrees with XLA" in notices.text
