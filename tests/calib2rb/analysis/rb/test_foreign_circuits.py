"""One-qubit 2-RB as other software might run it, simulated on the Bloch sphere alone."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from calib2rb import SequenceCounts
from calib2rb.analysis.rb.second_order import estimate_2rb
from device_models import depolarizing, e1

ICOSAHEDRAL = Rotation.create_group("I").as_matrix()
HADAMARD = np.array([[0, 0, 1], [0, -1, 0], [1, 0, 0]])
S_DAGGER = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
TO_Z = {"X": HADAMARD, "Y": HADAMARD @ S_DAGGER, "Z": np.eye(3)}
LENGTHS = (1, 2, 3, 5, 8, 14, 25, 50, 100, 200)


def measured(noise, *, sequences, lengths=LENGTHS, bases="XYZ", flip=False, readout=(0.03, 0.08)):
    """Unital noise follows each gate. Hadamards change the basis, and `flip` costs a gate."""
    rng, block = np.random.default_rng(0), noise.ptm[1:, 1:]
    start = np.array([[0, 0, 1], -block[:, 2] if flip else [0, 0, -1]])
    heights = []
    for length in lengths:
        states, ideal = start, np.eye(3)
        for gates in ICOSAHEDRAL[rng.integers(60, size=(length, sequences))]:
            states, ideal = states @ gates.mT @ block.T, gates @ ideal
        heights.append(states @ ideal @ np.array([block[2] @ TO_Z[basis] for basis in bases]).T)
    chance = (1 + np.concatenate(heights)) / 2
    zeros = rng.binomial(1000, chance * (1 - readout[0]) + (1 - chance) * readout[1])
    counts = np.stack([zeros, 1000 - zeros], axis=-1)
    return SequenceCounts(lengths=np.repeat(lengths, sequences), counts=counts, bases=tuple(bases))


def assert_good(result, noise):
    assert result.verdict == "good", result.warnings
    for name in "FuH":
        found = result.estimates[name]
        assert found.value == pytest.approx(getattr(noise, name), abs=3 * found.err), name


@pytest.mark.parametrize("flip", [False, True])
def test_hadamards_and_a_separate_flip_do_not_bias_the_fit(flip):
    noise = e1(0.02, 0.98)
    assert_good(estimate_2rb(measured(noise, sequences=300, flip=flip)), noise)


@pytest.mark.parametrize("bases", ["XYZ", "Z"])
def test_a_last_gate_that_turns_far_from_z_is_allowed_for(bases):
    noise = e1(0.4, 0.6)
    data = measured(noise, sequences=3000, lengths=range(1, 9), bases=bases)
    assert_good(estimate_2rb(data), noise)


def test_such_a_turn_is_named_when_it_leaves_too_little_signal():
    result = estimate_2rb(measured(e1(0.4, 1), sequences=200, lengths=range(1, 9)))
    assert result.verdict != "good"
    assert any("far from Z" in warning for warning in result.warnings)


def test_a_perfect_readout_does_not_widen_the_errors():
    perfect, poor = (
        estimate_2rb(measured(depolarizing(2e-4), sequences=30, readout=(error, error)))
        for error in (0, 0.02)
    )
    assert all(perfect.estimates[name].err < poor.estimates[name].err for name in "Fu")
