"""Columns as labs write them, each made here from an injected truth."""

import numpy as np
import pandas as pd
import pytest

import calib2rb
from calib2rb.readers.tables.qubit_labels import read_label

US = np.linspace(0, 100, 51)
EXCITED = 0.05 + 0.9 * np.exp(-US / 20)
_RNG = np.random.default_rng(0)
# The line passes near the origin, so that its magnitude is far from linear.
IQ = 1e-3 * (0.3 + 0.6j - EXCITED * (0.9 - 0.4j) + _RNG.normal(0, 0.005, (51, 2)) @ [1, 1j])
ONES = _RNG.binomial(1000, EXCITED)


def fitted(table, protocol="t1", **options):
    [row] = calib2rb.analyze(table, protocol=protocol, **options).rows
    return row.result


def assert_right(result, name="T1_us", truth=20):
    found = result.estimates[name]
    assert result.verdict == "good" and abs(found.value - truth) < 3.5 * found.err < 0.15 * truth


@pytest.mark.parametrize(
    "columns",
    [
        {"magnitude": abs(IQ), "phase": np.angle(IQ)},
        {"Amplitude (V)": abs(IQ), "Phase": np.degrees(np.angle(IQ))},
        {"mag": abs(IQ), "phase": np.unwrap(np.angle(IQ)) + 40},
        {"mag_dB": 20 * np.log10(abs(IQ)), "phase_deg": np.degrees(np.angle(IQ)) % 360},
        {"abs": abs(IQ), "angle (turns)": np.angle(IQ) / (2 * np.pi)},
        {"magnitude": abs(IQ), "I_data": IQ.real, "Q_data": IQ.imag},
        {"avg_voltage_I (mV)": IQ.real, "avg_voltage_Q (mV)": IQ.imag},
        {"I1": IQ.real, "Q1": IQ.imag},
        {"false_count": 1000 - ONES, "true_count": ONES},
        {0: 1000 - ONES, 1: ONES},
        {"0.0": 1000 - ONES, "1.0": ONES},
        {"zeros": 1000 - ONES, "ones": ONES},
        {"signal": ONES / 1e3, "row": np.arange(51), "mK": _RNG.normal(10, 1, 51), "fit": EXCITED},
    ],
    ids=lambda columns: " ".join(map(str, columns)),
)
def test_each_form_of_the_signal_gives_t1(columns):
    assert_right(fitted(pd.DataFrame({"delay_us": US, **columns})))


@pytest.mark.parametrize(
    "columns",
    [{"signal": abs(IQ), "y1": np.angle(IQ)}, {"signal": abs(IQ), "i": IQ.real, "q": IQ.imag}],
)
def test_a_column_that_holds_part_of_the_signal_is_a_doubt(columns):
    result = fitted({"delay_us": US, **columns})
    assert "unused_column" in result.codes and result.verdict == "doubtful"


def test_a_phase_with_a_gap_is_refused_and_not_dropped():
    table = {"delay_us": US, "magnitude": abs(IQ), "phase": np.where(US == 4, np.nan, np.angle(IQ))}
    with pytest.raises(calib2rb.InputError, match="phase is empty"):
        fitted(pd.DataFrame(table))


@pytest.mark.parametrize("scaled", ["4*cycles", "cycles * 4", "cycles/0.25", "4*1"])
def test_a_column_takes_a_scale(scaled):
    table = pd.DataFrame({"cycles": 250 * US, "i": IQ.real, "q": IQ.imag})
    assert_right(fitted(table, columns={"delay_ns": scaled}))


@pytest.mark.parametrize(
    ("heading", "columns", "t2_us", "verdict"),
    [
        ("delay_us", None, 20, "good"),
        ("half_delay_us", None, 40, "good"),
        ("Arm length (us)", None, 40, "good"),
        ("tau_us", None, 20, "doubtful"),
        ("tau_us", {"half_delay": "tau_us"}, 40, "good"),
        ("tau_us", {"delay": "tau_us"}, 20, "good"),
        ("half_delay_us", {"delay": "half_delay_us"}, 20, "doubtful"),
    ],
)
def test_an_echo_says_what_its_delay_is(heading, columns, t2_us, verdict):
    result = fitted({heading: US, "i": IQ.real, "q": IQ.imag}, "echo", columns=columns)
    assert result.verdict == verdict
    assert result.estimates["T2_us"].value == pytest.approx(t2_us, rel=0.03)
    assert f"taken as {'one arm' if t2_us == 40 else 'both arms'}" in str(result.warnings)


@pytest.mark.parametrize("label", ["0-1-2", "q0_q1_q2", "(3, 4, 5)", "A-B-C", "7_8_9", "1 2 3"])
def test_a_label_of_three_qubits(label):
    lengths = np.repeat([1, 10, 30, 60, 100], 12)
    survived = np.random.default_rng(1).binomial(500, 1 / 8 + 0.8 * (1 - 0.02 * 8 / 7) ** lengths)
    table = {"qubits": label, "length": lengths, "survived": survived, "failed": 500 - survived}
    result = fitted(pd.DataFrame(table), "rb")
    assert result.details["dim"] == 8
    assert_right(result, "F", 0.98)


@pytest.mark.parametrize("date", ["2026-03-02", "2/3/26", "02-03-26"])
def test_a_date_is_no_three_qubits(date):
    assert not read_label(date).is_valid
