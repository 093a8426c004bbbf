import re
from functools import reduce
from importlib import import_module

import numpy as np
import pytest
from scipy.linalg import expm

import calib2rb
from calib2rb.models.dataset import unitary_of
from calib2rb.readers.pygsti.circuits import KNOWN_GATES, GateLabel, layer_rotation
from calib2rb.readers.pygsti.files import read_pygsti
from device_models import InputError
from experiments.studies.planted_data_sets import turn

HEADER = "## Columns = 0 count, 1 count\n"


def read(text, gates=None, outcomes=None):
    [data] = read_pygsti(text, gates or {}, outcomes or {})
    return data


def contents(data):
    circuits = (tuple(data.labels[k] for k in circuit) for circuit in data.circuits)
    return dict(zip(circuits, data.counts.tolist(), strict=True))


def same_up_to_phase(first, second):
    return abs(np.vdot(first, second)) == pytest.approx(len(first))


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "{} 98 2\nGx 40 60\n(Gx)^2 -- 100",
        "# a comment\n## Columns = 1 count, 0 count\n{} 2 98\n\nGx 60 40 # {'a': 1}\nGxGx 100 0\n",
        "## Columns = plus count, count total\n{} 2.0 100 0 0\nGx 60 100\nGx^2 100 100",
        "## Columns = minus count, plus count\n{} 98 2\nGx 40 60\nGx*Gx 0 100",
        "## Columns = plus count, count total\n{} 98 100\nGx 40 100\nGxGx 0 100",
        "## Columns = 1 frequency, count total\n{} 0.02 100\nGx 0.6 100\nGxGx 1 100",
        "## Outcomes = 0, 1\n{}@(0) 0:98 1:2\n"
        "rho0GxMdefault@(0) 1:60 0:40\nGx|Gx@(0) 1:100\nGy BAD",
        "{} 0:98 1:2\nGx 0:15 1:35\nGxGx 1:100\n(Gx)(Gy)^0 0:25 1:25\nGy 0:0",
        "{}\ntimes: 0 1\noutcomes: 0 1\nrepetitions: 98 2\n\nGy\n\n"
        "Gx\ntimes: 0 0 5\noutcomes: 1 0 1\nrepetitions: 30 40 30\naux: {}\n\nGxGx 1:100",
        f"## a = 0\n## b = 1\n{{}} {'a' * 98}bb\nGx {'aabbb' * 20}\nGxGx {'b' * 100}",
    ],
)
def test_every_layout_gives_the_same_counts(text):
    assert contents(read(text)) == {(): [98, 2], ("Gx",): [40, 60], ("Gx", "Gx"): [0, 100]}


def test_powers_nest_and_an_empty_layer_is_an_idle():
    data = read(HEADER + "Gy((Gx)^2[])^2{}^5[Gy]^2 1 1")
    assert list(contents(data)) == [("Gy", "Gx", "Gx", "[]", "Gx", "Gx", "[]", "Gy", "Gy")]


def test_line_labels_order_the_qubits_and_part_the_groups():
    text = "Gxpi:1Gcnot:1:0@(0,1) 11:5\nGxpi:1@(1,0) 10:5\n[Gxpi:1Gi:0]@(0,1) 01:5\nGxpi:2@(2) 1:5"
    groups = read_pygsti(text, {}, {})
    assert [data.qubits for data in groups] == [("0", "1"), ("1", "0"), ("2",)]
    for data in groups:
        np.testing.assert_allclose(data.ideal_probabilities, data.counts / 5, atol=1e-12)


def test_old_names_of_a_pair():
    data = read("GxiGxi 10:5\nGxiGxiGcnot 11:5\nGiyGiyGii 01:5")
    np.testing.assert_allclose(data.ideal_probabilities, data.counts / 5, atol=1e-12)


def test_an_inferred_outcome_is_told_and_can_be_stated():
    text = "## Columns = plus count, count total\n{} 2 100\nGx 60 100"
    [finding] = read(text).findings
    assert "'plus' was read as 1" in finding.message
    stated = read(text, outcomes={"plus": "0"})
    assert not stated.findings
    assert contents(stated)[()] == [2, 98]


def test_lines_that_are_copies_count_once():
    lines = "".join(f"Gx^{2 * k + 1} {40 + k} 50\n" for k in range(6))
    data = read(HEADER + 2 * lines)
    assert data.counts[0].tolist() == [40, 50]
    assert [finding.code for finding in data.findings] == ["copied_lines"]


@pytest.mark.parametrize(
    ("lines", "code"), [("Gx 40 50 7", "spare_columns"), ("Gx 0.4 0.6", "fractional_counts")]
)
def test_odd_numbers_are_doubted(lines, code):
    assert [(f.code, f.verdict) for f in read(HEADER + lines).findings] == [(code, "doubtful")]


@pytest.mark.parametrize(
    ("definition", "unitary"),
    [
        ("Gypi", turn(Y=np.pi)),
        ("X: -45 deg", turn(X=-np.pi / 4)),
        ("3X-4Z:0.5rad", turn(X=0.3, Z=-0.4)),
        (1j * turn(X=0.3, Y=2), turn(X=0.3, Y=2)),
    ],
)
def test_a_gate_can_be_defined(definition, unitary):
    assert same_up_to_phase(
        unitary_of(read(HEADER + "Gq 1 1", {"Gq": definition}).rotations_rad[0]), unitary
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (HEADER + "Gfoo 1 1", {}, "Gfoo is not known; say what it should do, as in --gate Gfoo="),
        ("Gxx 00:1", {}, "entangling gate in some"),
        (HEADER + "Gq 1 1", {"gates": {"Gq": "X:90"}}, "an angle with its unit"),
        (HEADER + "Gq 1 1", {"gates": {"Gq": [[1, 1], [0, 1]]}}, "unitary matrix"),
        (HEADER + "Gx 1 1", {"gates": {"GX": "Gy"}}, "'GX' is defined, but never occurs"),
        (HEADER + "Gcnot 1 1", {}, "a gate on 2 qubit(s), but acts on 1"),
        ("[Gx:0Gy:0] 0:1", {}, "does not fit"),
        ("Gx:3@(0) 0:1", {}, "does not fit"),
        ("Gx:0@(0,1,2) 000:1", {}, "one qubit or a pair"),
        ("Gx 0:1 1:1 2:1", {}, "--outcome 2=1"),
        ("Gx 0:1 2:1", {}, "--outcome 2=1"),
        ("## Columns = plus count, count total\nGx 50 100", {}, "--outcome plus=1"),
        ("## Columns = plus count, count total\nGx 101 100", {}, "line 2: the counts add up"),
        ("## Columns = a 0 count, a 1 count\nGx 1 1", {}, "several data sets"),
        ("Gx 50 50", {}, "line 1: expected a pyGSTi data set"),
        (HEADER + "Gx 5", {}, "line 2: the header names 2 columns"),
        (HEADER + "Gx -1 5", {}, "between 0 and"),
        (HEADER + "Gx nan 5", {}, "'nan' is not a number"),
        (HEADER + "(Gx 1 1", {}, "does not close"),
        (HEADER + "rho1Gx 1 1", {}, "another preparation"),
        (HEADER + "(((Gx)^999)^999)^999 1 1", {}, "more than 262,144 gates"),
        (HEADER + "((Gx)^200000)^0" * 200 + " 1 1", {}, "the circuits so far"),
        (HEADER + "{} 1 1", {}, "0 different gates"),
        (HEADER, {}, "no circuit with counts"),
        ("Gx\ntimes: 0 1\noutcomes: 0", {}, "equally many"),
    ],
)
def test_refusals_name_their_cause(text, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text, **options)


def test_known_gates_are_pygstis():
    gates = import_module("pygsti.tools.internalgates").standard_gatename_unitaries()
    shared = gates.keys() & KNOWN_GATES.keys()
    assert len(shared) > 50
    for name in shared:
        qubits = ("0", "1")[: len(gates[name]) // 2]
        for given in ({}, {name: gates[name]}):
            ours = unitary_of(layer_rotation((GateLabel(name, qubits),), qubits, given))
            assert same_up_to_phase(ours, gates[name]), name


@pytest.mark.parametrize("pack", ["smq1Q_XYI", "smq2Q_XYICNOT", "legacy.std2Q_XYCPHASE"])
@pytest.mark.parametrize(
    ("layout", "times"),
    [({}, None), ({"fixed_column_mode": False}, None), ({}, [0.0, 0.5])],
    ids=["columns", "pairs", "stamps"],
)
def test_files_that_pygsti_writes(tmp_path, pack, layout, times):
    pygsti = import_module("pygsti")
    pack = import_module(f"pygsti.modelpacks.{pack}")
    model = pack.target_model()
    model.sim = "map"
    germs = pack.germs() if callable(pack.germs) else pack.germs
    circuits = [germs[1] + germ * 3 + germs[2] for germ in germs[:20]]
    theirs = pygsti.data.simulate_data(model, circuits, 50, seed=1, times=times)
    pygsti.io.write_dataset(tmp_path / "data.txt", theirs, **layout)

    data = read((tmp_path / "data.txt").read_text())
    bits = ["0", "1"] if data.dim == 2 else ["00", "01", "10", "11"]
    assert (data.parts[0].passes is None) == (times is None)
    for circuit, counts, ideal in zip(theirs, data.counts, data.ideal_probabilities, strict=True):
        assert counts.tolist() == [theirs[circuit].counts.get((b,), 0) for b in bits]
        np.testing.assert_allclose(
            ideal, [model.probabilities(circuit)[b] for b in bits], atol=1e-9
        )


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
