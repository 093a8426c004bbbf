import math
from dataclasses import replace

import numpy as np
import pytest

from calib2rb import predict
from device_models import Coupling, Device, InputError, InputWarning, Qubit

PAPER = Device(
    qubits={
        "Q1": Qubit(t1_ns=9724, t2_ns=13670, x90_ns=11.7, anharmonicity_mhz=-328.9),
        "Q2": Qubit(t1_ns=12634, t2_ns=15763, thermal_population=0.072),
    },
    couplings=(Coupling(qubits=("Q1", "Q2"), zz_mhz=-1.52),),
)
PERFECT = Qubit(t1_ns=math.inf, t2_ns=math.inf, x90_ns=20)


def row(*args, **options):
    return predict(*args, **options).iloc[0]


@pytest.mark.parametrize(
    ("frame", "delay_ns", "idle", "gates"),
    [
        ("dressed", 100, (0.995865, 0.983531, 0.999948), ("0.99490", "0.97972", "1.0000")),
        ("dressed", 500, (0.979675, 0.920397, 0.998744), ("0.97874", "0.91683", "1.0000")),
        ("bare", 60, (0.983986, 0.990085, 0.920811), ("0.974", "0.98624", "0.867")),
        ("bare", 140, (0.923197, 0.977022, 0.623493), ("0.901", "0.97323", "0.511")),
        ("bare", 180, (0.878359, 0.970558, 0.440877), ("0.850", "0.96679", "0.268")),
    ],
)
def test_both_models_match_independent_values(frame, delay_ns, idle, gates):
    found = row(PAPER, "Q1", delay_ns, frame=frame, model="idle")
    assert (found.F, found.u, found.H) == pytest.approx(idle, abs=5e-7)
    found = row(PAPER, "Q1", delay_ns, frame=frame)
    for value, digits in zip((found.F, found.u, found.H_unital), gates, strict=True):
        assert f"{value:.{len(digits) - 2}f}" == digits


@pytest.mark.parametrize("delay_ns", [0, 140, 300, 440])
def test_gates_that_take_no_time_leave_the_delay_alone(delay_ns):
    columns = ["F", "u", "H", "H_unital", "nonunital", "decay"]
    idle = row(PAPER, "Q1", delay_ns, frame="bare", model="idle")
    gates = row(PAPER, "Q1", delay_ns, frame="bare", pulses="instant")
    assert list(gates[columns]) == pytest.approx(list(idle[columns]), abs=1e-9)


def test_where_no_eigenvalue_leads_h_still_follows_the_rotation():
    found = row(PAPER, "Q1", 260, frame="bare")
    assert (
        pytest.approx(found.H, abs=0.05)
        == row(PAPER, "Q1", 260 + 2 * 11.7, frame="bare", model="idle").H
    )


def test_a_pair_suffers_from_three_cz():
    couplings = (Coupling(qubits=("a", "b"), cz_ns=40, cz_error=0.015),)
    found = row(Device(qubits={"a": PERFECT, "b": PERFECT}, couplings=couplings), ["a", "b"], 50)
    assert found.qubits == ("a", "b")
    assert (found.decay, found.u, found.H) == pytest.approx((0.98**3, 0.98**6, 1))


def test_an_idle_pair_under_zz_turns_as_a_conditional_phase():
    device = Device(qubits={"a": PERFECT, "b": PERFECT}).with_coupling("a", "b", zz_mhz=1)
    dressed, bare = (
        row(device, ["a", "b"], 100, model="idle", frame=f) for f in ("dressed", "bare")
    )
    assert (4 + abs(3 + np.exp(0.2j * np.pi)) ** 2) / 20 == pytest.approx(dressed.F)
    assert (4 + 16 * np.cos(0.05 * np.pi) ** 2) / 20 == pytest.approx(bare.F)


def test_drag_pulses_add_leakage_and_little_else():
    square, drag = row(PAPER, "Q1", 100), row(PAPER, "Q1", 100, pulses="drag")
    assert pytest.approx(1 - square.F, rel=0.01) == 1 - drag.F
    assert 1e-6 < drag.leakage < 1e-5


def test_relaxing_neighbours_make_the_decay_not_exponential():
    cold, warm = row(PAPER, "Q1", 100), row(PAPER, "Q1", 100, neighbours="thermal")
    assert (cold.warnings, cold.nonexponential) == ((), 0)
    assert warm.nonexponential > 0.02
    assert "not exponential" in warm.warnings[0] and "Q2" in warm.warnings[0]


@pytest.mark.parametrize("group", [["a"], ["a", "b"]])
def test_an_excited_neighbour_that_hardly_relaxes_acts_as_a_frozen_one(group):
    qubit = Qubit(t1_ns=3e4, t2_ns=2e4, x90_ns=20)
    device = Device(qubits={"a": qubit, "b": qubit, "n": Qubit(t1_ns=1e12)})
    device = device.with_coupling("a", "b", cz_ns=30).with_coupling("a", "n", zz_mhz=0.2)
    frozen = row(device, group, 100, excited="n")
    fitted = row(device, group, 100, excited="n", lengths={100: [1, 3, 10, 30, 100]})
    assert frozen.H < 0.995
    for name in "FuH":
        assert 1 - fitted[name] == pytest.approx(1 - frozen[name], rel=0.02)


@pytest.mark.parametrize("delay_ns", [100, 1e7])
def test_lengths_that_are_far_too_long_do_not_spoil_the_prediction(delay_ns):
    useless = row(PAPER, "Q1", delay_ns, lengths=[5000, 9000])
    assert useless.equals(row(PAPER, "Q1", delay_ns, neighbours="thermal"))
    assert 0.5 <= useless.F < 1


def test_a_whole_device_is_ranked_and_its_gaps_are_skipped():
    base = Qubit(t1_ns=1e5, t2_ns=1e5, x90_ns=20, assumptions=("T2 was guessed",))
    qubits = {"a": base, "b": replace(base, t2_ns=2e4), "c": Qubit(), "d": replace(base, t2_ns=5e4)}
    with pytest.warns(InputWarning) as caught:
        table = predict(Device(qubits=qubits), None, [0, 100])
    assert list(table.qubits) == [(name,) for name in "bbddaa"]
    assert [str(warning.message) for warning in caught] == [
        "device: qubit 'a', 'b', 'd': T2 was guessed",
        "device: qubit 'c': the model needs its t1; skipped",
    ]


def test_several_groups_keep_their_order():
    table = predict(PAPER, [["Q2"], ["q1"], ["Q1", "Q2"]], 10, model="idle")
    assert list(table.qubits) == [("Q2",), ("Q1",), ("Q1", "Q2")]


@pytest.mark.parametrize(
    ("qubits", "delays", "options", "cause"),
    [
        ("Q9", 1, {}, "unknown qubit 'Q9'"),
        ("Q2", 1, {}, "x90_duration"),
        (["Q1", "Q2", "Q3"], 1, {}, "one qubit or a pair"),
        ("Q1", -5, {}, "not negative"),
        ("Q1", "5 ns", {}, "numbers of nanoseconds"),
        ("Q1", [], {}, "delays"),
        ("Q1", 1, {"model": "best"}, "model must be"),
        ("Q1", 1, {"lengths": [1.5, 2]}, "whole numbers"),
        ("Q1", 1, {"lengths": {2: [1, 2]}}, "no entry"),
    ],
)
def test_bad_requests_are_refused(qubits, delays, options, cause):
    with pytest.raises(InputError, match=cause):
        predict(PAPER, qubits, delays, **options)
