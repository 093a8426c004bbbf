"""The names of `device_models` that users look for in `calib2rb` too."""

from device_models._io.errors import InputError
from device_models.devices.device import Coupling, Device, Qubit
from device_models.devices.load import load_device

__all__ = ["Coupling", "Device", "InputError", "Qubit", "load_device"]
