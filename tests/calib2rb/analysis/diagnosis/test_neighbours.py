"""ZZ and stray drive from one simultaneous run. Up to four qubits are simulated exactly."""

from dataclasses import replace

import pytest

import calib2rb
from calib2rb import Estimate
from calib2rb.analysis.diagnosis.neighbours import with_both_ends
from calib2rb.analysis.findings.wording import Commands
from calib2rb.runs.backends.acquire import acquire
from device_models import Coupling, Device, Qubit

QUBIT = Qubit(t1_ns=150e3, t2_ns=120e3, x90_ns=30, readout_error=(0.01, 0.02))
CHAIN = Device(
    qubits=dict.fromkeys("ABC", QUBIT),
    couplings=(Coupling(qubits=("A", "B"), cz_ns=60), Coupling(qubits=("B", "C"))),
)


def simulated(folder, ab_khz, bc_khz, stray=0.0, **settings):
    truth = CHAIN.with_qubit("B", detuning_mhz=0.03).with_coupling("B", "C", zz_mhz=bc_khz / 1e3)
    truth = truth.with_coupling("A", "B", zz_mhz=ab_khz / 1e3, stray_drive_1=stray)
    usual = {"device": CHAIN, "qubits": "all", "delays": ["0 ns", "400 ns"], "sequences": 5}
    usual |= {"lengths": [1, 4, 16, 64, 200], "shots": 1000, "simulation": {"device": truth}}
    run = calib2rb.plan(calib2rb.experiment(**usual | settings), folder)
    acquire(run, None)
    return run


def holds(found, truth):
    return abs(found.value - truth) < 3.5 * found.err


@pytest.fixture(scope="module")
def weak(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("weak"), 20, -12)


def test_300_circuits_give_every_zz_with_its_sign(weak):
    found = calib2rb.diagnose(weak)
    assert weak.plan.circuit_count == 300
    assert [group.verdict for group in found.groups] == ["good"] * 3
    assert [set(group.causes) for group in found.groups] == [{"zz"}, {"zz", "detuning"}, {"zz"}]
    rates = {each.qubit: each.zz_khz for each in found["B"].neighbours}
    assert holds(rates["A"], 20)
    assert holds(rates["C"], -12)
    assert max(rate.err for rate in rates.values()) < 2
    assert found["A"].neighbours[0].zz_khz == rates["A"]
    assert holds(found["A"].estimate("detuning_khz"), 0)


@pytest.mark.slow
def test_strong_zz_is_unbiased_and_leaves_the_detuning_alone(tmp_path):
    found = calib2rb.diagnose(simulated(tmp_path, 300, -180, shots=10_000))["B"]
    assert (found.verdict, "too_long" in found.codes) == ("good", True)
    for each, truth in zip(found.neighbours, (300, -180), strict=True):
        assert holds(each.zz_khz, truth)
        assert each.zz_khz.err < 4  # 2 kHz from the shots, and 1% for the thermal population
    assert holds(found.estimate("detuning_khz"), 30)


@pytest.mark.slow
def test_sequences_that_are_all_too_long_are_not_rated_good(tmp_path):
    run = simulated(tmp_path, 300, -180, lengths=[16, 32], delays=["400 ns"])
    assert all(group.verdict != "good" for group in calib2rb.diagnose(run).groups)


def test_ends_that_differ_are_in_doubt(weak):
    a, b, _ = calib2rb.diagnose(weak).groups
    other = replace(a.neighbours[0], zz_khz=Estimate.symmetric(40, 1))
    for group in with_both_ends([replace(a, neighbours=(other,)), b], Commands()):
        assert group.codes[0] == "ends_differ"
        assert group.neighbours[0].zz_khz.err > 5


def test_stray_drive_is_found_on_its_target_alone(tmp_path):
    found = calib2rb.diagnose(simulated(tmp_path, 20, 0, stray=0.005))
    assert ["drive_crosstalk" in group.codes for group in found.groups] == [True, False, False]
    assert holds(found["A"].neighbours[0].stray_drive, 0.005)
    assert found["C"].causes == ()


def test_a_pair_has_neighbours_too(tmp_path):
    settings = {"qubits": [["A", "B"], ["C"]], "lengths": [1, 4, 12], "sequences": 3}
    found = calib2rb.diagnose(simulated(tmp_path, 0, -60, protocol="2rb", **settings))
    [neighbour] = found["A", "B"].neighbours
    assert (neighbour.of, neighbour.qubit, found["A", "B"].verdict) == ("B", "C", "good")
    assert holds(neighbour.zz_khz, -60)
    assert neighbour.zz_khz.err < 5


def test_analysis_and_prediction_allow_for_driven_neighbours(tmp_path):
    known = CHAIN.with_coupling("A", "B", zz_mhz=0.05).with_coupling("B", "C", zz_mhz=-0.03)
    known = known.with_qubit("B", detuning_mhz=0.03)
    run = simulated(tmp_path, 50, -30, device=known, delays=["400 ns"], sequences=8)
    analysis = calib2rb.analyze(run)
    assert [row.result.verdict for row in analysis.rows] == ["good"] * 3
    assert "driven_neighbours" in analysis.rows[1].result.codes
    assert analysis.comparison["agrees"].all()
    alone, found = calib2rb.predict(known, "A", 400)["F"][0], analysis.rows[0].estimate("F")
    assert alone - found.value > 5 * found.err
