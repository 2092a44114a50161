import json

import numpy as np
import pytest
from conftest import EXAMPLES, REFERENCE, case

import avgjax as aj
from avgjax.checks import hand_derived

Y, MODEL = np.array(REFERENCE[0]["y"]), case("paper-48").model()
THEIRS = ["m", "k", "h", "g", "f", "p", "lambda_p", "λf", "lam_g"]
PLACES = [8, 4, 3, 2, 1, 0, 9, 10, 11]


def test_rates_in_another_order_and_in_part():
    rates = np.array(REFERENCE[0]["rates"])
    assert aj.verify(rates=rates[PLACES], y=Y, model=MODEL, variables=THEIRS).ok
    rates[10] *= -1
    report = aj.verify(rates=lambda y: rates[PLACES] + 0 * y, y=Y, model=MODEL, variables=THEIRS)
    assert [m.name for m in report.mismatches] == ["λf'"] and "wrong sign" in str(report)


@pytest.mark.slow
def test_an_stm_and_its_transpose():
    stm = np.asarray(aj.propagate(Y, MODEL, stm=True).stm)[np.ix_(PLACES, PLACES)]
    assert aj.verify(stm=stm, y=Y, model=MODEL, variables=THEIRS).ok
    assert "transposed" in aj.verify(stm=stm.T, y=Y, model=MODEL, variables=THEIRS).explanation


def test_a_missing_leibniz_term_is_named():
    rates, jacobian = hand_derived.rates_and_jacobian(Y, MODEL, omit=("leibniz",))
    assert "Leibniz" in aj.verify(jacobian, Y, MODEL).explanation
    assert "Leibniz" in aj.verify(rates=rates, y=Y, model=MODEL).explanation
    assert not aj.verify(1.01 * np.array(REFERENCE[0]["jacobian"]), Y, MODEL).explanation


def test_files_for_another_language(command, tmp_path):
    paper, ours, theirs = EXAMPLES / "paper-48.toml", tmp_path / "states.json", tmp_path / "mine"
    assert command("verify", paper, "--write-states", ours)[0] == 0
    document = json.loads(ours.read_text())
    assert document["states"][0]["sun_du"] == pytest.approx(REFERENCE[0]["sun_du"], abs=1e-5)
    for state in document["states"]:
        state["rates"] = hand_derived.rates(state["y"], MODEL).tolist()
    theirs.write_text(json.dumps(document))
    assert command("verify", paper, "--against", theirs)[1]["entries"] == 90
    rows = [
        " ".join(f"{state['rates'][n]:.15E}".replace("E", "D") for n in PLACES)
        for state in document["states"]
    ]
    theirs.write_text("\n".join([" ".join(THEIRS), *rows]))
    assert command("verify", paper, "--against", theirs)[0] == 0
    theirs.write_text("\n".join([" ".join(THEIRS), rows[0].replace("-", "", 1), *rows[1:]]))
    code, result, _ = command("verify", paper, "--against", theirs)
    assert (code, result["mismatches"][0]["name"]) == (1, "m' at state 1") and "sign" in result[
        "message"
    ]
    theirs.write_text("1 2 3")
    assert command("verify", paper, "--against", theirs)[0] == 2
