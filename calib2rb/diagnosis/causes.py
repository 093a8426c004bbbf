"""What can be wrong with a group, and how each unknown of the physical model is reported."""

from typing import NamedTuple

from calib2rb.core.qubits import Group
from calib2rb.gatesets.physical_parameters import VARIANCE
from device_models.devices.device import FIELDS, Field

DRIFT, FREQUENCY_NOISE, LEAKAGE = "drift", "frequency_noise", "leakage"
UNDETERMINED = "undetermined"  # the code of the remark on what a run did not measure
CAUSE_OF = {
    "detuning_mhz": "detuning",
    "amplitude_error": "amplitude",
    "pulse_phase_rad": "pulse_phase",
    "leakage": LEAKAGE,
    VARIANCE: FREQUENCY_NOISE,
    "zz_mhz": "zz",
    "cz_phase_rad": "cz_phase",
    "cz_z1_rad": "cz_z",
    "cz_z2_rad": "cz_z",
}

QUBIT_KEYS = (
    *("detuning_khz", "amplitude_error", "pulse_phase_rad", "T1_us", "T2_us"),
    *("leakage", "frequency_spread_khz", "x90_noise"),
)
PAIR_KEYS = ("cz_z1_rad", "cz_z2_rad", "cz_phase_rad", "zz_khz", "cz_noise")


class Key(NamedTuple):
    """A reported quantity, such as detuning_khz, of one qubit or of two."""

    quantity: str
    qubits: Group


def field_of(quantity: str) -> Field:
    """The field of a device in whose terms an unknown is reported."""
    return FIELDS["frequency_spread_mhz" if quantity == VARIANCE else quantity]
