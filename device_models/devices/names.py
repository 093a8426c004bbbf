"""Finding a qubit by the name that a user typed."""

import re

from device_models._io.units import fold
from device_models.devices.device import Device


def resolve_qubit(device: Device, name: str) -> str:
    """The device's own name for a qubit: `0` and `q0` find `Q0`, and `q(4, 5)` finds `4_5`.

    The exact name always wins, and a loose one must fit only one qubit.
    """
    if name not in device.qubits:
        fitting = [known for known in device.qubits if _loosely(known) == _loosely(name)]
        if len(fitting) == 1:
            return fitting[0]
    device.qubit(name)  # refuses an unknown name
    return name


def _loosely(name: str) -> str:
    numbered = re.fullmatch(r"q?[_ (\[]?(\d{1,9})(?:(?:_|, ?)(\d{1,9}))?[)\]]?", fold(name))
    return "_".join(str(int(n)) for n in numbered.groups() if n) if numbered else fold(name)
