import pytest

from calib2rb.readers.tables.qubit_labels import read_label


@pytest.mark.parametrize(
    ("cell", "names"),
    [
        *((cell, ("0", "1")) for cell in ("0-1", "(0, 1)", "[0 1]", "0 1", "0;1", "0->1", "0/1")),
        *((cell, ("q0", "q1")) for cell in ("q0_q1", "q0q1", "q0 q1", "cz_q0_q1", "['q0' 'q1']")),
        ("(np.int64(0), np.int64(1))", ("0", "1")),
        ("QB1__QB2", ("QB1", "QB2")),
        ("qA1-qB2", ("qA1", "qB2")),
        ("D1_D2", ("D1", "D2")),
        ("qubit-1-qubit-2", ("qubit-1", "qubit-2")),
        ("4_5-4_6", ("4_5", "4_6")),
        ("q4_5-q4_6", ("q4_5", "q4_6")),
        ("q[0],q[1]", ("q[0]", "q[1]")),
        ("q(4, 5)_q(4, 6)", ("q(4, 5)", "q(4, 6)")),
        ("(q(4, 5), q(4, 6))", ("q(4, 5)", "q(4, 6)")),
        ("((4, 5), (4, 6))", ("(4, 5)", "(4, 6)")),
        ("(4, 5)-(4, 6)", ("(4, 5)", "(4, 6)")),
        ("q0_q1_q2", ("q0", "q1", "q2")),
        *((cell, (cell,)) for cell in ("Q1", "q06", "7", "qubit-1", "Qubit 3", "qubit_3", "Alice")),
        *((cell, (cell,)) for cell in ("q(4, 5)", "cirq.GridQubit(4, 5)", "q[3]", "q(3)")),
        ("(3,)", ("3",)),
        ("[3]", ("3",)),
        ("3.0", ("3",)),
    ],
)
def test_a_clear_label_gives_its_qubits(cell, names):
    label = read_label(cell)
    assert (label.names, label.is_sure, label.is_valid) == (names, True, True)


@pytest.mark.parametrize(
    "cell",
    ["4_5", "q4_5", "CX0_1", "cz01", "cz(0, 1)", "pair A", "chip3-q1", "chip3_q1", "qubit-A"],
)
def test_a_label_that_may_be_one_qubit_or_two_is_not_sure(cell):
    assert not read_label(cell).is_sure


@pytest.mark.parametrize("cell", ["", "1-1", "03-Feb", "Feb-03", "2026-01-02 00:00:00", "1/2/2026"])
def test_a_date_is_no_label(cell):
    assert not read_label(cell).is_valid
