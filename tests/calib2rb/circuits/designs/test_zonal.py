import numpy as np
import pytest
from scipy.special import eval_jacobi, eval_legendre

from calib2rb.circuits.designs import inductive
from calib2rb.circuits.designs.base import DesignLayer
from calib2rb.circuits.designs.catalog import Haar
from calib2rb.circuits.designs.inductive import qubit_design
from calib2rb.circuits.designs.representations import Irrep, factorise, irrep_dim

SPACES = [(1, 2), (1, 5), (2, 4), (2, 5), (3, 6), (3, 8), (4, 8), (8, 16)]


def spherical_labels(d1, order):
    return [label for size in range(1, order + 1) for label in inductive.partitions(size, d1)]


def recurrence(count, alpha):
    """a and b in p_(n+1) = (x − a_n) p_n − b_n p_(n−1), for Jacobi polynomials in x = 2cos 2θ."""
    for n in range(count):
        s = 2 * n + alpha
        a = -2 * alpha**2 / max(s * (s + 2), 1)
        yield a, 16 * (n * (n + alpha)) ** 2 / max(s**2 * (s**2 - 1), 1)


def zonal_function(label, dim, angles_rad):
    """Z_λ at principal angles of shape (..., d₁), which may coincide. It is 1 at zero angles."""
    angles = np.asarray(angles_rad, dtype=float)
    d1 = angles.shape[-1]
    return determinant(label, dim, angles) / determinant(label, dim, np.zeros(d1))


def determinant(label, dim, angles_rad):
    """The ratio of determinants as one determinant of divided differences p_n[x_1, …, x_j].

    The rows of the label's empty parts are triangular with a unit diagonal, and drop out.
    """
    x = 2 * np.cos(2 * angles_rad)
    d1 = x.shape[-1]
    differences = [np.zeros_like(x), np.zeros_like(x) + np.eye(d1)[0]]
    for a, b in recurrence(label[0] + d1 - 1, dim - 2 * d1):
        following = (x - a) * differences[-1] - b * differences[-2]
        following[..., 1:] += differences[-1][..., :-1]
        differences.append(following)
    rows = [differences[part + d1 - i][..., -len(label) :] for i, part in enumerate(label)]
    return np.linalg.det(np.stack(rows, axis=-2))


def highest_weight(label, dim):
    return (*label, *[0] * (dim - 2 * len(label)), *(-part for part in reversed(label)))


def test_labels_are_the_partitions_that_fit():
    assert spherical_labels(2, 4) == [(1,), (2,), (1, 1), (3,), (2, 1), (4,), (3, 1), (2, 2)]
    assert inductive.label_count(10, 10) == 1 + 2 + 3 + 5 + 7 + 11 + 15 + 22 + 30 + 42
    assert inductive.label_count(3, 9) == len(spherical_labels(3, 9))


def test_one_qubit_has_legendre_polynomials():
    angles = np.linspace(0, np.pi / 2, 9)
    for degree in (1, 2, 7, 40):
        values = zonal_function((degree,), 2, angles[:, None])
        assert np.allclose(values, eval_legendre(degree, np.cos(2 * angles)))


@pytest.mark.parametrize(("d1", "dim"), SPACES[:-1])
def test_functions_are_ratios_of_jacobi_determinants(d1, dim):
    angles = np.random.default_rng(0).uniform(0, np.pi / 2, (4, d1))
    y = np.cos(angles) ** 2
    for label in spherical_labels(d1, 4):
        degrees = np.pad(label, (0, d1 - len(label))) + np.arange(d1)[::-1]
        top = np.linalg.det(eval_jacobi(degrees[:, None], dim - 2 * d1, 0, 2 * y[:, None] - 1))
        ratios = top / [np.linalg.det(np.vander(point)) for point in y]
        values = zonal_function(label, dim, angles)
        assert np.allclose(values * ratios[0], values[0] * ratios, rtol=1e-6, atol=0)


@pytest.mark.parametrize("angles", [(0.3, 1.1), (0.4, 0.4)])
@pytest.mark.parametrize("label", [(1,), (2,), (1, 1), (2, 1)])
def test_functions_are_matrix_elements_of_the_invariant_vector(label, angles):
    block = qubit_design(1, 3).layers()
    average = [
        factorise(DesignLayer(each.unitaries, each.start + k)) for each in block for k in (0, 2)
    ]
    turn = factorise(DesignLayer(inductive.block_rotation(angles, 4)[None]))
    element, _ = Irrep(highest_weight(label, 4)).moment_norms([*average, turn, *average])
    assert element == pytest.approx(abs(zonal_function(label, 4, angles)), abs=1e-12)


def test_functions_have_the_norm_of_a_matrix_element():
    corners = Haar(5).sample(20_000, seed=0)[:, :2, :2]
    angles = np.arccos(np.linalg.svd(corners, compute_uv=False))
    for label in spherical_labels(2, 3):
        squares = irrep_dim(highest_weight(label, 5)) * zonal_function(label, 5, angles) ** 2
        assert abs(squares.mean() - 1) < 4 * squares.std() / np.sqrt(len(squares))


@pytest.mark.parametrize(("d1", "dim"), SPACES)
@pytest.mark.parametrize("order", [5, 6])
def test_every_label_vanishes_at_its_own_zero_and_at_a_shared_one(d1, dim, order):
    first_parts = inductive.shared_first_parts(d1, dim, order)
    shared = [inductive.zonal_zero(first, d1, dim) for first in first_parts]
    assert len(shared) <= order
    for label in spherical_labels(d1, order):
        typical = irrep_dim(highest_weight(label, dim)) ** -0.5
        own = zonal_function(label, dim, inductive.zonal_zero(label[0], d1, dim))
        assert abs(own) < 1e-13 * typical
        assert np.abs(zonal_function(label, dim, shared)).min() < 1e-13 * typical
