import json

import pytest

from device_models import InputError, zz_from_exchange


def test_weak_exchange_gives_the_second_order_formula_for_either_order():
    expected = 2 * 0.5**2 * (1 / (120 + 250) - 1 / (120 - 330))
    assert zz_from_exchange((5120, 5000), (-330, -250), 0.5) == pytest.approx(expected, rel=1e-4)
    assert zz_from_exchange((5000, 5120), (-250, -330), 0.5) == pytest.approx(expected, rel=1e-4)


def test_agrees_with_the_zz_that_ibm_lists(real_data):
    file = json.loads((real_data / "ibm_props" / "props_manila.json").read_text())
    qubits = [{e["name"]: 1e3 * e["value"] for e in entries} for entries in file["qubits"]]
    general = {e["name"]: 1e3 * e["value"] for e in file["general"]}
    for k in range(4):
        frequencies, anharmonicities = (
            (qubits[k][key], qubits[k + 1][key]) for key in ("frequency", "anharmonicity")
        )
        zz_mhz = zz_from_exchange(frequencies, anharmonicities, general[f"jq_{k}{k + 1}"])
        assert zz_mhz == pytest.approx(-general[f"zz_{k}{k + 1}"], rel=0.015)


@pytest.mark.parametrize("detuning_mhz", [0, 330, -250])
def test_resonances_are_refused(detuning_mhz):
    with pytest.raises(InputError, match="too strongly"):
        zz_from_exchange((5000 + detuning_mhz, 5000), (-330, -250), 3)
