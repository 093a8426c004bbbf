from functools import reduce

import numpy as np
import pytest

from calib2rb.circuits.designs.groups import clifford_group, icosahedral_group
from device_models.channels.pauli import pauli_basis, transfer_matrices

GROUPS = {60: icosahedral_group(), 24: clifford_group(1), 11_520: clifford_group(2)}


@pytest.mark.parametrize(("size", "group"), GROUPS.items())
def test_elements_are_found_up_to_phase_and_rounding(size, group):
    rng = np.random.default_rng(0)
    phases = np.exp(2j * np.pi * rng.random((size, 1, 1)))
    blurred = phases * group.elements + 1e-8 * rng.normal(size=group.elements.shape)
    assert np.array_equal(group.elements[0], np.eye(group.dim))
    assert np.array_equal(group.index_of(blurred), np.arange(size))
    nearly = np.diag(np.exp(1e-3j * np.arange(group.dim)))
    assert (group.index_of(group.elements @ nearly) == -1).all()


@pytest.mark.parametrize("group", GROUPS.values())
def test_layers_reach_every_element_once(group):
    def then(done, layer):
        return (layer.unitaries[:, None] @ done).reshape(-1, group.dim, group.dim)

    products = reduce(then, group.layers(), np.eye(group.dim)[None])
    assert sorted(group.index_of(products)) == list(range(group.size))


@pytest.mark.parametrize("group", [GROUPS[60], GROUPS[24]])
def test_tables_agree_with_the_rotations(group):
    rotations = transfer_matrices(group.elements)
    assert np.allclose(rotations[group.products], rotations[:, None] @ rotations)
    assert np.allclose(rotations[group.inverses], rotations.swapaxes(1, 2))


def test_cliffords_permute_the_paulis():
    rotations = transfer_matrices(clifford_group(2).elements[::7])
    assert np.allclose(rotations, np.rint(rotations))


def test_the_icosahedron_holds_the_paulis_and_their_cycle():
    group = icosahedral_group()
    cycle = np.eye(4)[:, [0, 2, 3, 1]]
    assert (group.index_of(pauli_basis(1)) >= 0).all()
    assert any(np.allclose(rotation, cycle) for rotation in transfer_matrices(group.elements))
