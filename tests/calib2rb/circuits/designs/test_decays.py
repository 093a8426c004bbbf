from itertools import product

import numpy as np
import pytest

from calib2rb import design, irrep_decays, rb_moments, spin_rates
from calib2rb.circuits.designs.base import ListedDesign
from device_models import Channel, InputError

Z = np.diag([1, -1])


def generic(dim):
    """Kraus operators without any symmetry, and a Hermitian input and observable."""
    isometry = design("haar", dim=2 * dim).sample(1, seed=dim)[0][:, :dim]
    kraus = [0.8 * np.eye(dim), *(0.6 * isometry.reshape(2, dim, dim))]
    k = np.arange(dim**2).reshape(dim, dim)
    a, b = np.cos(k) + 1j * np.sin(2 * k), np.cos(k**2 + 1) + 1j * np.sin(k)
    return kraus, {"initial": a + a.conj().T, "observable": b + b.conj().T}


def every_sequence(kraus, elements, order, length, *, initial, observable):
    values = []
    for sequence in product(elements, repeat=length):
        state, total = initial, np.eye(len(initial))
        for gate in [*sequence, None]:
            gate = total.conj().T if gate is None else gate
            total = gate @ total
            state = sum(k @ gate @ state @ (k @ gate).conj().T for k in kraus)
        values.append(np.trace(observable @ state).real ** order)
    return np.mean(values)


def test_the_formula_is_the_mean_over_every_sequence():
    kraus, ends = generic(2)
    expected = [
        every_sequence(kraus, design("icosahedral").elements, 2, m, **ends) for m in range(3)
    ]
    assert rb_moments(Channel.from_kraus(kraus), 2, range(3), **ends) == pytest.approx(expected)


def test_a_set_that_is_no_design_is_averaged_exactly():
    kraus, ends = generic(2)
    chosen = ListedDesign(design("haar").sample(3, seed=5))
    expected = [every_sequence(kraus, chosen.elements, 3, m, **ends) for m in (4, 1)]
    moments = rb_moments(Channel.from_kraus(kraus), 3, [4, 1], design=chosen, **ends)
    assert moments == pytest.approx(expected)


@pytest.mark.parametrize(("qubits", "order"), [(1, 1), (1, 2), (1, 3), (1, 4), (2, 1), (2, 2)])
def test_irreps_give_what_an_exact_design_gives(qubits, order):
    kraus, ends = generic(2**qubits)
    channel, chosen = Channel.from_kraus(kraus), design("inductive", qubits=qubits, order=2 * order)
    on_design = rb_moments(channel, order, [1, 2], design=chosen, **ends)
    assert rb_moments(channel, order, [1, 2], **ends) == pytest.approx(on_design, abs=1e-11)


@pytest.mark.parametrize(("kind", "order"), [("clifford", 2), ("icosahedral", 3)])
def test_a_design_of_too_low_an_order_is_biased(kind, order):
    kraus, ends = generic(2)
    channel = Channel.from_kraus(kraus)
    biased = rb_moments(channel, order, 1, design=design(kind), **ends)
    assert abs(biased - rb_moments(channel, order, 1, **ends)) > 1e-7


@pytest.mark.parametrize(
    ("dim", "order", "expected"),
    [
        (2, 2, [(1, 2), (3, 3), (5, 1)]),
        (2, 4, [(1, 14), (3, 28), (5, 20), (7, 7), (9, 1)]),
        (4, 2, [(1, 2), (15, 4), (20, 1), (45, 1), (45, 1), (84, 1)]),
    ],
)
def test_dimensions_and_multiplicities(dim, order, expected):
    kraus, ends = generic(dim)
    decays = irrep_decays(Channel.from_kraus(kraus), order, **ends)
    assert sorted((term.dim, term.multiplicity) for term in decays) == expected
    assert decays[0].rates[0] == pytest.approx(1)


def test_the_first_spin_rates_are_the_known_ones():
    noise = Channel.from_kraus(generic(2)[0])
    c = 0.9 * noise.f**2 - 0.2 * noise.u + 0.3 * noise.h
    assert spin_rates(noise, 1) == pytest.approx({1: noise.f})
    assert spin_rates(noise, 2) == pytest.approx({2: c, 0: noise.u})


@pytest.mark.parametrize("order", [3, 4])
def test_a_traceless_input_sees_one_exponential_per_spin(order):
    kraus, ends = generic(2)
    channel = Channel.from_kraus(kraus)
    rates = spin_rates(channel, order)
    assert list(rates) == list(range(order, -1, -2))
    for term in irrep_decays(channel, order, initial=Z, observable=ends["observable"]):
        rate = rates.get(term.label[0])
        expected = 0 if rate is None else term.at(0) * rate**5
        assert term.at(5) == pytest.approx(expected, abs=1e-12)
        assert (abs(term.at(0)) > 1e-6) == (rate is not None)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"order": 6}, r"4\^6 dimensions"),
        ({"lengths": [1.5]}, "a length must be an integer"),
        ({"initial": np.eye(4)}, "initial must be a matrix of shape"),
        ({"observable": [[0, 1], [0, 0]]}, "Hermitian"),
        ({"design": design("clifford-uc")}, "dimension 4"),
    ],
)
def test_bad_requests_are_refused(changes, message):
    request = {"order": 2, "lengths": [1], "initial": Z, "observable": Z, **changes}
    with pytest.raises(InputError, match=message):
        rb_moments(Channel(np.eye(4)), **request)
