"""Building, sampling and verifying the two-qubit 4-design."""

from calib2rb.circuits.designs.inductive import qubit_design
from calib2rb.circuits.designs.verification import verify


def build_two_qubit_4_design() -> None:
    qubit_design(2, 4)


def sample_10000_of_two_qubit_4_design() -> None:
    qubit_design(2, 4).sample(10_000, seed=0)


def verify_two_qubit_4_design() -> None:
    verify(qubit_design(2, 4), 4)


TARGETS_S = {
    "build_two_qubit_4_design": 1.0,
    "sample_10000_of_two_qubit_4_design": 5.0,
    "verify_two_qubit_4_design": 10.0,
}
