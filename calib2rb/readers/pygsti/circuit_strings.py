from calib2rb.readers.pygsti.circuits import CircuitParser as CircuitReader  # noqa  # moved
from calib2rb.readers.pygsti.circuits import MOST_GATES_IN_CIRCUIT  # noqa  # moved
