from calib2rb.circuits.compiler import Compiler  # noqa  # moved
from calib2rb.circuits.compiler import element_ns  # noqa  # moved
from calib2rb.circuits.compiler import layer_ns  # noqa  # moved
