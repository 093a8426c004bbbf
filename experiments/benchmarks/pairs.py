"""Two-qubit 2-RB at the scale of the paper, and compiling to three CZ."""

import numpy as np

import calib2rb
from calib2rb.circuits.decompositions import euler_angles, three_cz_layers
from device_models.channels.noise import e2


def simulate_and_analyse_10000_pair_sequences_at_12_lengths() -> None:
    """The lengths go up to 200. It should also stay under 1 GB."""
    lengths = np.rint(np.geomspace(2, 200, 12)).astype(int)
    data = calib2rb.simulate_counts(
        e2(0.01, 0.95), lengths=lengths, sequences=10_000, shots=10_000, seed=0
    )
    calib2rb.estimate(data, protocol="2rb")


def draw_and_compile_100000_two_qubit_unitaries() -> None:
    unitaries = calib2rb.design("clifford-uc", qubits=2).sample(100_000, seed=0)
    euler_angles(three_cz_layers(unitaries))


TARGETS_S = {
    "simulate_and_analyse_10000_pair_sequences_at_12_lengths": 120.0,
    "draw_and_compile_100000_two_qubit_unitaries": 5.0,
}
