from calib2rb.circuits.designs.groups import ONE_PULSE  # noqa  # moved
from calib2rb.circuits.designs.groups import one_pulse_angles_rad  # noqa  # moved
from calib2rb.circuits.designs.groups import one_pulse_design  # noqa  # moved
