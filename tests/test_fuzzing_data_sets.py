"""Any data set gives a result or one clear message. See test_fuzzing.py for a longer hunt."""

import re

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from calib2rb.analysis.diagnosis.diagnose import diagnose_group
from calib2rb.models.dataset import unitary_of
from calib2rb.readers.pygsti.circuits import MOST_GATES_IN_CIRCUIT, CircuitParser
from calib2rb.readers.pygsti.files import read_pygsti
from calib2rb.readers.quantinuum import read_memory_rb
from experiments.studies.planted_data_sets import memory_document
from tests.test_fuzzing import WORDS, mangled_document, result_or_message, seeded

PIECES = WORDS | st.sampled_from(
    [
        *("Gx", "Gy:0", "Gi", "Gcnot:0:1", "Gzr;0.01", "Gzr;1e99", "Gq", "[]", "{}", "[", "]", ")"),
        *("^0", "^300", "^999999999999", "@(0)", "@(0,1)", "@(", ":", "--", "BAD", "times:", "##"),
        *("1e12", "0.001", "plus", "count", "frequency", "=", "rho0", "pi", "0*pi", ";", "q[7]"),
    ]
)
FILES = [
    "## Columns = plus count, count total\n{} 1 50\nGx 26 50\nGxGx 49 50\nGy(GxGy)^4 20 50",
    "## Columns = 0 count, 1 count\n{}@(0) 50 --\n([])^2Gx:0@(0) 24 26\nGx:0@(0) 20 30",
    "Gx\ntimes: 0 1\noutcomes: 0 1\nrepetitions: 9 8\n\nGxGx\ntimes: 2\noutcomes: 1\n",
    "[Gx:0Gy:1]@(0,1) 00:5 11:6 01:4\n{}@(0,1) 00:9",
]
MEMORY = memory_document([0, 0], 1e-3, [1, 3], 2, 100, np.random.default_rng(0))


def mangled(data, text):
    pieces = re.split(r"([\s():,^])", text)
    for _ in range(data.draw(st.integers(0, 3))):
        pieces[data.draw(st.integers(0, len(pieces) - 1))] = data.draw(PIECES)
    return "".join(pieces)


def assert_finite(fit):
    for figures in fit.gates.values():
        for estimate in filter(None, figures.values()):
            assert np.isfinite([estimate.value, estimate.err, estimate.low, estimate.high]).all()


NESTED = st.recursive(
    st.sampled_from(["Gx", "Gy", "[]", "{}"]).map(lambda text: (text, int(text != "{}"))),
    lambda inner: st.tuples(
        st.lists(inner, max_size=3), st.sampled_from([0, 1, 3, 700, 10**11])
    ).map(lambda x: (f"({''.join(t for t, _ in x[0])})^{x[1]}", x[1] * sum(n for _, n in x[0]))),
)


@seeded
@given(NESTED)
def test_nested_powers_are_written_out_or_refused(circuit):
    text, length = circuit
    with result_or_message():
        assert len(CircuitParser().read(text)[0]) == length <= MOST_GATES_IN_CIRCUIT


@seeded
@given(st.data(), st.sampled_from(FILES))
def test_pygsti_files(data, text):
    with result_or_message():
        for group in read_pygsti(mangled(data, text), {}, {}):
            assert np.allclose(group.ideal_probabilities.sum(axis=1), 1)
            if group.dim == 2:  # a pair's fit takes seconds
                assert_finite(diagnose_group(group))


@seeded
@given(st.data(), st.sampled_from(["X : 90 deg", "0.5 X + Z : 1 rad", "Gy"]))
def test_definitions_of_gates(data, definition):
    with result_or_message():
        [group] = read_pygsti("Gq 0:1", {"Gq": mangled(data, definition)}, {})
        unitary = unitary_of(group.rotations_rad[0])
        assert np.allclose(unitary @ unitary.conj().T, np.eye(2))


@seeded
@given(st.data(), st.sampled_from([None, *MEMORY["qasm"]]))
def test_memory_rb(data, name):
    if name:
        document = MEMORY | {"qasm": MEMORY["qasm"] | {name: mangled(data, MEMORY["qasm"][name])}}
    else:
        document = mangled_document(data, MEMORY)
    with result_or_message():
        assert_finite(diagnose_group(read_memory_rb(document, "memory.json")))
