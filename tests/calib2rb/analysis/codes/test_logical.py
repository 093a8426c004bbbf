from functools import reduce
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

from calib2rb import logical_error
from device_models import Channel, InputError, amplitude_damping, depolarizing, rotation

ONE, X, Z = np.eye(2), np.array([[0, 1], [1, 0]]), np.diag([1, -1])
Y = 1j * X @ Z


def rotated(axis, infidelity):
    generator = np.tensordot(axis / np.linalg.norm(axis), [X, Y, Z], 1)
    return Channel.from_unitary(expm(-1j * np.arcsin(np.sqrt(infidelity)) * generator))


def by_density_matrices(kraus, rng):
    """Encodes, applies the Kraus operators and decodes, in another layout and with random ties."""
    x_checks = (0, 1), (1, 2, 4, 5), (3, 4, 6, 7), (7, 8)
    z_checks = (3, 6), (0, 1, 3, 4), (4, 5, 7, 8), (2, 5)

    def applied(pauli, qubits, states):
        states = states.reshape(*[2] * 9, -1)
        for q in qubits:
            states = np.moveaxis(np.tensordot(pauli, states, (1, q)), 0, q)
        return states.reshape(512, -1)

    def corrections(checks):
        errors, found = [np.flatnonzero(bits) for bits in product((0, 1), repeat=9)], {}
        for error in sorted(errors, key=lambda error: len(error) + rng.random()):
            found.setdefault(tuple(len(set(error) & set(c)) % 2 for c in checks), error)
        return found.values()

    zero = reduce(lambda state, c: state + applied(X, c, state), x_checks, np.eye(512)[:, :1]) / 4
    code = np.hstack([zero, applied(X, (0, 3, 6), zero)])
    pairs = product(corrections(z_checks), corrections(x_checks))
    spaces = np.array([applied(X, xs, applied(Z, zs, code)) for xs, zs in pairs])
    superoperator, fidelity = np.einsum("kac,kbd->abcd", kraus, np.conj(kraus)), 0
    for i, j in product((0, 1), repeat=2):
        rho = np.outer(code[:, i], code[:, j]).reshape([2] * 18)
        for q in range(9):
            rho = np.moveaxis(
                np.tensordot(superoperator, rho, ([2, 3], [q, q + 9])), [0, 1], [q, q + 9]
            )
        fidelity += np.sum(spaces[:, :, i] @ rho.reshape(512, 512) * spaces[:, :, j]) / 4
    return 1 - fidelity.real


@pytest.mark.parametrize(
    ("axis", "exact", "twirled"),
    [
        ((0, 0, 1), 4.9730e-5, 1.7930e-5),
        ((1, 0, 0), 4.9730e-5, 1.7930e-5),
        ((0, 1, 0), 3.5820e-5, 3.5820e-5),
        ((1, 0, 1), 2.4920e-5, 8.9825e-6),
        ((1, 1, 1), 2.5672e-5, 1.5946e-5),
    ],
)
def test_rotations_of_one_size_cost_by_their_axis(axis, exact, twirled):
    found = logical_error(rotated(np.array(axis), 1e-3))
    assert (found.exact, found.twirled) == pytest.approx((exact, twirled), rel=3e-5)
    assert found.exact_ci95 is None


def any_channel(rng):
    isometry = np.linalg.qr(np.eye(8, 2) + 0.1 * rng.normal(size=(8, 2, 2)) @ [1, 1j])[0]
    return Channel.from_kraus(isometry.reshape(4, 2, 2))


@pytest.mark.parametrize("make", [any_channel, lambda _: amplitude_damping(0.02)])
def test_density_matrices_agree_whichever_way_ties_are_broken(make):
    rng = np.random.default_rng(0)
    kraus = np.array(make(rng).to_kraus())
    twirled = np.array([p @ k @ p / 2 for k in kraus for p in (ONE, X, Y, Z)])
    found = logical_error(Channel.from_kraus(kraus))
    assert found.exact == pytest.approx(by_density_matrices(kraus, rng), rel=1e-9)
    assert found.twirled == pytest.approx(by_density_matrices(twirled, rng), rel=1e-9)


def test_a_tiny_error_keeps_its_digits_and_none_has_no_ratio():
    """Of the 36 pairs of Z errors, 18 are decoded wrongly."""
    assert logical_error(rotated(np.array([0, 0, 1]), 1e-6)).twirled == pytest.approx(
        18e-12, rel=1e-3
    )
    found = logical_error(depolarizing(0))
    assert (found.exact, found.twirled, found.ratio) == (0, 0, None)


def test_the_intervals_are_those_of_the_angle():
    slope = (rotation("Z", 0.0601).ptm - rotation("Z", 0.0599).ptm).ravel() / 0.0002
    found = logical_error(rotation("Z", 0.06), 0.001**2 * np.outer(slope, slope))
    ends = [logical_error(rotation("Z", 0.06 + way * 0.00196)) for way in (-1, 1)]
    for name in "exact", "twirled":
        best, wanted = getattr(found, name), [getattr(end, name) for end in ends]
        reaches = np.subtract(getattr(found, f"{name}_ci95"), best)
        assert reaches == pytest.approx(np.subtract(wanted, best), rel=0.3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((depolarizing(0.01, 2),), "one-qubit"),
        ((np.eye(4),), "ndarray"),
        ((depolarizing(0.01), np.eye(3)), "shape"),
        ((depolarizing(0.01), -1e-12 * np.eye(16)), "semidefinite"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        logical_error(*arguments)
