"""Measured traces, against the values that their owners found."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import curve_fit

from calib2rb.analysis.traces.coherence import estimate_echo, estimate_ramsey, estimate_t1
from calib2rb.analysis.traces.zz import estimate_zz
from calib2rb.runs.protocols.estimate import load_table

ESTIMATORS = {
    "t1": estimate_t1,
    "echo": estimate_echo,
    "ramsey": estimate_ramsey,
    "zz": estimate_zz,
}


def analyse(path, protocol):
    return [ESTIMATORS[protocol](trace) for _, trace in load_table(path, protocol=protocol)]


def values(results, name):
    return [result.estimates[name].value for result in results]


def says(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("file", "protocol", "expected"),
    [
        # The owners fix T1's offset at 0; these two are independent fits with a free one.
        ("152324_T1_QL", "t1", {"T1_us": 36.17}),
        ("210448_T1_QR", "t1", {"T1_us": 19.13}),
        ("145645_Ramsey_10pulse_sep_QR", "ramsey", {"T2_us": 19.58, "frequency_khz": 250.35}),
        ("211144_Ramsey_QR", "ramsey", {"T2_us": 8.98, "frequency_khz": 61.1}),
        # It beats. With one tone the owners get 6.64 µs and 288.3 kHz; see the test below.
        ("122018_Ramsey_AncT", "ramsey", {}),
        ("211611_echo_QR", "echo", {"T2_us": 12.20}),
        ("152943_echo_QL", "echo", {"T2_us": 20.4}),
    ],
)
def test_pycqed_with_and_without_calibration_points(real_data, file, protocol, expected):
    [clean] = analyse(real_data / "pycqed" / f"{file}.csv", protocol)
    [(_, trace)] = load_table(real_data / f"pycqed/with_cal_points/{file}.csv", protocol=protocol)
    marked, unmarked = (ESTIMATORS[protocol](t) for t in (trace, replace(trace, calibration=None)))
    for name, value in expected.items():
        assert values([clean, marked, unmarked], name) == pytest.approx([value] * 3, rel=0.01)
    assert says(marked, "calibration points") and says(unmarked, "calibration points")
    beats = "AncT" in file
    short = beats or "10pulse" in file  # their delays end before T2*
    assert ("beat" in clean.codes, "short_window" in clean.codes) == (beats, short)
    assert clean.verdict == ("doubtful" if beats or short else "good")


def test_pycqeds_beat_agrees_with_a_plain_fit_of_two_tones(real_data):
    path = real_data / "pycqed" / "122018_Ramsey_AncT.csv"
    [(_, trace)], [found] = load_table(path, protocol="ramsey"), analyse(path, "ramsey")

    def two_tones(us, t2_us, level, *tones):
        waves = (a * np.cos(2e-3 * np.pi * f * us + p) for a, f, p in np.reshape(tones, (2, 3)))
        return level + np.exp(-us / t2_us) * sum(waves)

    start = 10, 0.5, 0.2, 260, 0, 0.2, 320, 0
    best, _ = curve_fit(two_tones, trace.delays_ns / 1e3, trace.signal, start)
    for name, value in {"T2_us": best[0], "beat_khz": abs(best[6] - best[3])}.items():
        assert abs(found.estimates[name].value - value) < found.estimates[name].err


def test_quantify_echo_has_two_calibration_points(real_data):
    [result] = analyse(real_data / "quantify" / "echo.csv", "echo")
    assert result.estimates["T2_us"].value == pytest.approx(14.9, rel=0.005)
    assert says(result, "the last 2 points")


def test_tergite_t1(real_data):
    results = analyse(real_data / "tergite" / "t1.csv", "t1")
    owners = [78.2, 69.1, 62.1, 73.0, 61.8, 59.8, 75.0, 24.9, 55.5, 68.7]
    assert values(results, "T1_us") == pytest.approx(owners, rel=0.01)
    assert {result.verdict for result in results} == {"good"}


def test_tergite_echo_and_its_two_overshooting_qubits(real_data):
    results = analyse(real_data / "tergite" / "echo.csv", "echo")
    owners = [89.7, 66.6, 23.4, 22.0, 34.3, 67.1, 65.0, 50.7, 76.2, 105.6]
    assert values(results, "T2_us") == pytest.approx(owners, rel=0.01)
    assert [q for q, r in enumerate(results, 16) if r.verdict != "good"] == [18, 19]
    assert all(says(result, "not exponential") for result in results[2:4])


def test_tergite_ramsey_trusts_only_the_qubits_that_oscillate(real_data):
    results = dict(enumerate(analyse(real_data / "tergite" / "ramsey.csv", "ramsey"), 16))
    good = {q: result for q, result in results.items() if result.verdict == "good"}
    assert list(good) == [16, 21, 23]
    assert values(good.values(), "T2_us") == pytest.approx([48.3, 19.1, 14.2], rel=0.01)
    assert all(says(r, "under one period") for q, r in results.items() if q not in good)


def test_tergite_zz_with_its_sign(real_data):
    results = analyse(real_data / "tergite" / "zz_ramsey_q12_q13.csv", "zz")
    assert values(results, "zz_khz") == pytest.approx([-15.7759], rel=0.01)


@pytest.mark.parametrize(
    ("number", "khz", "t2_us"),
    [
        (0, 5058.7, 10.26),
        (1, 1258.6, 2.63),
        (2, 1218.9, 3.26),
        (5, 1247.8, 10.34),
        (7, 1234.0, 15.01),
        (8, 1250.2, 14.11),
        (16, 1234.3, 3.79),
        (17, 1246.4, 9.46),
        (18, 1214.4, 3.44),
        (19, 295.2, 6.89),
        (20, 1235.8, 3.24),
    ],
)
def test_qibocal_ramsey(real_data, number, khz, t2_us):
    [result] = analyse(real_data / "qibocal" / f"ramsey_signal-{number}.csv", "ramsey")
    assert result.estimates["frequency_khz"].value == pytest.approx(khz, rel=0.001)
    assert result.estimates["T2_us"].value == pytest.approx(t2_us, rel=0.01)
    assert says(result, "under one period") == (number == 19)


@pytest.mark.parametrize(
    ("file", "owners", "tolerance"),
    [
        ("jazz-0", 304.8, 0.015),
        ("jazz-1", 306.7, 0.015),
        ("ramsey_zz-0", 299.5, 0.15),
        ("ramsey_zz-1", 267.3, 0.15),
    ],
)
def test_qibocal_zz_in_both_directions(real_data, file, owners, tolerance):
    [result] = analyse(real_data / "qibocal" / f"{file}.csv", "zz")
    zz = result.estimates["zz_khz"]
    assert zz.value == pytest.approx(owners, rel=tolerance)
    assert zz.low < 304.5 < zz.high  # one pair has one rate, which the echoes measure best
    assert says(result, "sign of ZZ")
    assert says(result, "first point") == says(result, "under one period") == ("ramsey" in file)
