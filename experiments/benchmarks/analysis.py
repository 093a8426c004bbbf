"""One analysis of one-qubit 2-RB, intervals included, and the planner."""

import calib2rb
from calib2rb.runs.planning.moments import propose
from device_models import e1

CHANNEL = e1(0.02, 0.98)
SIZE = {"lengths": propose(CHANNEL).lengths, "sequences": 100, "shots": 1000, "seed": 0}
THREE_BASES = calib2rb.simulate_counts(CHANNEL, readout_error=(0.03, 0.08), **SIZE)
Z_ONLY = calib2rb.simulate_counts(CHANNEL, readout_error=(0.03, 0.08), bases=("Z",), **SIZE)


def analyse_14_lengths_of_100_sequences() -> None:
    calib2rb.estimate(THREE_BASES, protocol="2rb")


def analyse_14_lengths_of_100_sequences_in_z_only() -> None:
    calib2rb.estimate(Z_ONLY, protocol="2rb")


def plan_for_a_target_error() -> None:
    propose(CHANNEL, target_h_err=2e-3)


TARGETS_S = {
    "analyse_14_lengths_of_100_sequences": 1.0,
    "analyse_14_lengths_of_100_sequences_in_z_only": 1.0,
    "plan_for_a_target_error": 3.0,
}
