from calib2rb.circuits.gates import NATIVE_GATES  # noqa  # moved
from calib2rb.circuits.gates import NativeGate  # noqa  # moved
