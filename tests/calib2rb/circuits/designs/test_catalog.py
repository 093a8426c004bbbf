import subprocess
import sys
import warnings

import numpy as np
import pytest

from calib2rb import design
from calib2rb.circuits.designs.base import ListedDesign
from calib2rb.circuits.designs.catalog import warn_if_too_low
from device_models import InputError, InputWarning

# Stored plans hold rows. If one of these numbers changes, old runs mean other gates.
PINNED = [
    ("icosahedral", {}, 0.067853742729 - 0.349025593444j),
    ("clifford", {"qubits": 1}, 0.043481806380 + 0.481029088048j),
    ("clifford", {"qubits": 2}, 0.430676269527 + 0.246142545366j),
    ("clifford-uc", {}, 0.379339569276 + 0.138168281533j),
    ("haar", {"qubits": 1}, -0.141849674314 + 0.421906318633j),
    ("haar", {"qubits": 2}, 0.227853998701 + 0.322147373857j),
    ("inductive", {"qubits": 1, "order": 4}, -0.348845251982 - 0.537693800167j),
    ("inductive", {"qubits": 1, "order": 6}, 0.306921071906 - 0.219870490126j),
    ("inductive", {"qubits": 1, "order": 8}, 0.545232027851 + 0.317910338653j),
    ("inductive", {"qubits": 2, "order": 4}, -0.297766380113 + 0.309741479085j),
    ("inductive", {"qubits": 3, "order": 3}, -0.100876738438 - 0.045187925088j),
    ("inductive", {"dim": 3, "order": 3}, -0.674652491262 + 0.302528186295j),
]
EVERY_KIND = [
    pytest.param(design(kind, **options), id=f"{kind}{options}") for kind, options, _ in PINNED
]


def fingerprint(chosen):
    count = min(chosen.radix, 12_000) if chosen.width <= 2 else 50
    steps = np.arange(count * chosen.width).reshape(count, -1)
    rows = steps if chosen.width == 1 else (steps**2 * 2_654_435_761 // 97 + steps) % chosen.radix
    entries = chosen.unitaries(rows).ravel()
    return np.mean(entries * np.sin(np.arange(entries.size) ** 2 % 1009)) * entries.size**0.5


@pytest.mark.parametrize(("kind", "options", "pinned"), PINNED)
def test_rows_keep_their_meaning(kind, options, pinned):
    assert fingerprint(design(kind, **options)) == pytest.approx(pinned, abs=1e-11)


@pytest.mark.parametrize("chosen", EVERY_KIND)
def test_rows_of_any_shape_give_unitaries(chosen):
    rows = chosen.draw(np.random.default_rng(0), (3, 5))
    matrices = chosen.unitaries(rows)
    assert rows.shape == (3, 5, chosen.width)
    assert rows.dtype == np.min_scalar_type(chosen.radix - 1)
    assert np.abs(matrices @ matrices.conj().swapaxes(-1, -2) - np.eye(chosen.dim)).max() < 1e-13
    assert np.allclose(chosen.unitaries(rows[1, 2]), matrices[1, 2], rtol=0, atol=1e-14)
    assert chosen.unitaries(rows[:, :0]).shape == (3, 0, chosen.dim, chosen.dim)


@pytest.mark.parametrize("chosen", EVERY_KIND)
def test_a_seed_fixes_the_sample(chosen):
    sample = chosen.sample(20, seed=3)
    assert np.array_equal(sample, chosen.unitaries(chosen.rows(20, seed=3)))
    assert np.allclose(sample[:7], chosen.sample(7, seed=3))
    assert not np.allclose(sample, chosen.sample(20, seed=4))


def test_batches_come_lazily_and_start_with_the_sample():
    chosen = design("inductive", qubits=3, order=4)
    batches = chosen.batches(10**15, seed=1)
    first, second = next(batches), next(batches)
    assert np.allclose(first[:10], chosen.sample(10, seed=1))
    assert not np.allclose(first[:10], second[:10])


def test_haar_has_the_moments_and_the_phases_of_the_haar_measure():
    matrices = design("haar", dim=3).sample(40_000, seed=0)
    traces = np.trace(matrices, axis1=1, axis2=2)
    for values, expected in [
        (traces, 0),
        (np.linalg.det(matrices), 0),
        (np.abs(traces) ** 4, 2),
        (np.abs(matrices[:, 2, 1]) ** 4, 1 / 6),
    ]:
        assert abs(values.mean() - expected) < 4 * values.std() / 200


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("cliford", {}, "one of inductive"),
        ("clifford", {"qubits": 3}, "one qubit or two qubits"),
        ("icosahedral", {"dim": 3}, "one qubit"),
        ("clifford-uc", {"qubits": 1}, "two qubits"),
        ("inductive", {"qubits": 1}, "needs an order"),
        ("inductive", {"qubits": 1, "dim": 2, "order": 2}, "either"),
        ("inductive", {"qubits": 0, "order": 2}, "qubits must be an integer"),
        ("inductive", {"order": 2.5}, "order must be an integer"),
        ("inductive", {"qubits": 7, "order": 4}, r"size is 5\^\(8.0e6\)"),
        ("inductive", {"qubits": 10**9, "order": 4}, "too large to build"),
        ("inductive", {"dim": 10**9, "order": 1}, "too large to build"),
        ("inductive", {"order": 10**9}, "too large to build"),
        ("haar", {"qubits": 20}, "too large to build"),
        ("haar", {"qubits": 10**9}, "too large to build"),
    ],
)
def test_bad_requests_are_refused(kind, options, message):
    with pytest.raises(InputError, match=message):
        design(kind, **options)


@pytest.mark.parametrize(
    ("elements", "message"),
    [
        ([np.eye(2), np.eye(3)], "of one size"),
        (np.eye(2), "shape"),
        (np.zeros((0, 2, 2)), "shape"),
        ([np.eye(2), 1.01 * np.eye(2)], "matrix 1 is not unitary"),
        ([np.full((2, 2), np.nan)], "not finite"),
    ],
)
def test_a_list_must_hold_unitaries(elements, message):
    with pytest.raises(InputError, match=message):
        ListedDesign(elements)


def test_only_an_order_too_low_warns():
    with pytest.warns(InputWarning, match="2rb needs a 4-design.*clifford.*order 3"):
        warn_if_too_low(design("clifford"), 4, "2rb")
    with warnings.catch_warnings(action="error"):
        warn_if_too_low(design("clifford-uc"), 4, "2rb")
        warn_if_too_low(design("haar"), 100, "trb")


def test_matrices_need_neither_cirq_nor_qutip():
    code = (
        "import sys, calib2rb.circuits.designs.catalog, calib2rb.circuits.designs.verification, "
        "calib2rb.circuits.designs.decays; "
        "sys.exit('cirq' in sys.modules or 'qutip' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
