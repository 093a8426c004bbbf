from calib2rb.circuits.programs import Size  # noqa  # moved
from calib2rb.circuits.programs import angle_table  # noqa  # moved
from calib2rb.circuits.programs import played_angles  # noqa  # moved
from calib2rb.circuits.programs import size_of  # noqa  # moved
from calib2rb.circuits.programs import sizes_of_parts  # noqa  # moved
from calib2rb.circuits.programs import steps_of  # noqa  # moved
