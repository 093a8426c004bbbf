"""What can be wrong with a group, and how each unknown of the physical model is reported."""

from typing import NamedTuple

from calib2rb.core.data import Group
from device_models.devices.device import ESTIMATED
from device_models.devices.fields import ErrorTerm

DRIFT, FREQUENCY_NOISE, LEAKAGE = "drift", "frequency_noise", "leakage"
UNDETERMINED = "undetermined"  # the code of the remark on what a run did not measure


class Key(NamedTuple):
    """A reported quantity, such as detuning_khz, of one qubit or of two."""

    quantity: str
    qubits: Group

    @property
    def term(self) -> ErrorTerm:
        return ESTIMATED[self.quantity]


def quantities(*qubit_counts: int) -> list[str]:
    """What a diagnosis estimates of a qubit (1) or of a pair (2). Those with a knob lead."""
    terms = sorted(ESTIMATED.values(), key=lambda term: (term.qubit_count, not term.knob))
    return [term.quantity for term in terms if term.qubit_count in qubit_counts]


def rotation_causes() -> set[str]:
    return {term.cause for term in ESTIMATED.values() if term.signed}
