import copy
import re

import numpy as np
import pytest

from calib2rb import diagnose
from calib2rb.analysis.diagnosis.diagnose import diagnose_group
from calib2rb.readers.quantinuum import read_memory_rb
from device_models import InputError
from experiments.studies.planted_data_sets import memory_document

SMALL = memory_document([0, 0], 1e-3, [1, 3], 1, 100, np.random.default_rng(0))


def fitted(turns_rad, shots):
    document = memory_document(turns_rad, 5e-4, [2, 16, 64], 6, shots, np.random.default_rng(0))
    return diagnose_group(read_memory_rb(document, "memory.json"))


@pytest.mark.parametrize("turn_rad", [0.08, -0.08])
def test_many_shots_give_a_large_turn_with_its_sign(turn_rad):
    fit = fitted([turn_rad] * 8, 5000)
    step = fit.gates["step"]
    truths = {"rotation_z_rad": turn_rad, "incoherent_error": 5e-4, "error": 5e-4 + turn_rad**2 / 6}
    for name, truth in truths.items():
        assert abs(step[name].value - truth) < 3.5 * step[name].err < abs(truth) / 4
    assert (fit.causes, fit.verdict) == (("detuning",), "good")


def test_turns_of_both_signs_give_a_size_and_no_cause():
    fit = fitted([0.04, -0.04] * 8, 300)
    size = fit.gates["step"]["angle_error_rad"]
    assert abs(size.value - 0.04) < 3.5 * size.err < 0.015
    assert (fit.gates["step"]["rotation_z_rad"], fit.causes) == (None, ())
    assert "turn_of_unknown_sign" in fit.codes


def test_no_turn_gives_a_limit():
    fit = fitted([0] * 8, 300)
    assert fit.codes == ("no_turn",)
    assert fit.gates["step"]["angle_error_rad"].high < 0.04


def test_one_bad_qubit_is_not_averaged_away_in_silence():
    assert "qubits_differ" in fitted([0.12] + [0] * 7, 1000).codes


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("RZZ(0)", "RZZ(0.5*pi)", "is no part of memory RB"),
        ("RZZ(0)", "barrier", "moves this qubit 0 times"),
        ("(pi/2)", "(two)", "'two' is not an angle"),
        ("measure q", "rx(0.3) q[1]; measure q", "does not leave qubit 1"),
        ("-> c;", "-> c; rx(pi) q[0];", "is no part of memory RB"),
        ("q -> c", "q[0] -> c[1]", "is no part of memory RB"),
    ],
)
def test_other_circuits_are_refused(old, new, message):
    document = copy.deepcopy(SMALL)
    document["qasm"] = {name: text.replace(old, new) for name, text in SMALL["qasm"].items()}
    with pytest.raises(InputError, match=re.escape(message)):
        read_memory_rb(document, "memory.json")


def test_quantinuums_published_error_per_step(real_data):
    [fit] = diagnose(real_data / "quantinuum" / "H2-1_2024_05_20_Memory_RB.json").groups
    assert fit.gates["step"]["error"].value == pytest.approx(5.0e-4, abs=0.3e-4)
    assert (len(fit.qubits), fit.explained, fit.causes) == (56, False, ())
