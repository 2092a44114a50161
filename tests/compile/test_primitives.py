"""A new JAX may trace to a primitive that has no rule, and the flights would then crawl."""

import jax
import pytest
from conftest import case, with_craft

import avgjax as aj
from avgjax.compile.translate import translate


@pytest.mark.parametrize("unaveraged", [False, True])
def test_every_term_of_the_hamiltonian_has_native_rules(unaveraged):
    forces = dict.fromkeys(("sun_gravity", "moon_gravity", "solar_pressure", "drag"), True)
    craft = with_craft(case("paper-48"), area_m2=1, max_burn_fraction=None if unaveraged else 0.6)
    transfer = craft.replace(**forces, radiation=True, atmosphere="nrlmsise-00")
    y0, model = transfer.initial_state(), transfer.model(unaveraged=unaveraged)
    traced = jax.make_jaxpr(lambda y: jax.jvp(lambda y: aj.rates(y, model), (y,), (y,)))(y0)
    assert translate(traced).nodes
