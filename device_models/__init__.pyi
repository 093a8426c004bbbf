from .device import Coupling as Coupling
from .device import Device as Device
from .device import Qubit as Qubit
from .errors import InputError as InputError
from .errors import InputWarning as InputWarning
