"""Columns and data sets as labs write them, each made here from an injected truth."""

from functools import reduce

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import calib2rb
from calib2rb.analysis.gate_sets.ideal import unitary_of
from calib2rb.readers.pygsti.files import read_pygsti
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


POWERS = [0, 1, 2, 3, 4, 5, 6, 9, 17]
DARK = np.rint(400 * np.sin(np.array(POWERS) * 1.59 / 2) ** 2)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("## Columns = 1 count, count total, ti, tf\n", "{n} 400 {t} {t}.5"),
        ("## Columns = date, 0 count, 1 count\n", "2026-03-01 {m} {n}"),
        ("## Columns = plus count, count total\n", "{n} 400 {t} {t}"),
        ("", "{n} 400 {t} {t}"),
        ("", "{share} 400"),
        ("", "{m} {n} 17720000{t}"),
    ],
)
def test_pygsti_files_with_further_columns_or_no_header(header, row):
    cells = (row.format(n=n, m=400 - n, share=n / 400, t=t) for t, n in enumerate(DARK))
    text = header + "".join(f"(Gx)^{k} {own}\n" for k, own in zip(POWERS, cells, strict=True))
    [data] = read_pygsti(text, {}, {})
    assert data.counts == pytest.approx(np.c_[400 - DARK, DARK])
    assert all(finding.verdict == "good" for finding in data.findings)
    assert ("implied_header" in [finding.code for finding in data.findings]) == (not header)
    assert (data.parts[0].passes is not None) == ("ti" in header)


@pytest.mark.parametrize("order", ["00 01 10 11", "00 10 01 11"])
def test_a_pairs_reversed_bits_are_told_and_mended(order):
    rows = {"{}": 0, "Gxpi:0": 2, "Gxpi:1": 1, "Gypi:0": 2, "Gxpi:0Gypi:1": 3}
    counts = 5 + 480 * np.eye(4, dtype=int)[list(rows.values())]
    text = f"## Columns = {', '.join(f'{bits} count' for bits in order.split())}\n"
    text += "".join(
        f"{c}@(0,1) {' '.join(map(str, n))}\n" for c, n in zip(rows, counts, strict=True)
    )
    [data] = read_pygsti(text, {}, {})
    assert np.array_equal(data.counts, counts)
    assert [f.code for f in data.findings] == ["reversed_bits"] * (order != "00 01 10 11")


@pytest.mark.parametrize("name", ["Gecr", "Gecres"])
def test_pygstis_ecr(name):
    """Its matrix is that of Qiskit, read with the first qubit on the left."""
    library = pytest.importorskip("qiskit.circuit.library")
    [data] = read_pygsti(f"{name}:0:1@(0,1) 00:5 01:5\n", {}, {})
    overlap = np.vdot(library.ECRGate().to_matrix(), unitary_of(data.rotations_rad[0]))
    assert abs(overlap) == pytest.approx(4)


@pytest.mark.parametrize("shots", [1, 30])
def test_perfect_gates_get_no_cause_where_the_lengths_jump(tmp_path, shots):
    rng, paulis = np.random.default_rng(0), {"x": [[0, 1], [1, 0]], "y": [[0, -1j], [1j, 0]]}
    gates = {
        f"G{axis}{name}": expm(-0.5j * angle * np.array(pauli))
        for axis, pauli in paulis.items()
        for name, angle in (("pi2", np.pi / 2), ("pi", np.pi))
    } | {"Gi": np.eye(2)}
    lines = []
    for length in np.repeat([2, 150], 200):
        names = rng.choice(list(gates), length, p=[0.35, 0.1, 0.35, 0.1, 0.1])
        one = abs(reduce(np.matmul, map(gates.get, names[::-1]))[1, 0]) ** 2
        ones = rng.binomial(shots, 0.2 + 0.6 * one)
        lines.append(f"{''.join(names)} 0:{shots - ones} 1:{ones}\n")
    (tmp_path / "jump.txt").write_text("".join(lines))
    assert calib2rb.diagnose(tmp_path / "jump.txt").groups[0].causes == ()
