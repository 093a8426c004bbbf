from calib2rb.circuits.formats.checks import FORMS  # noqa  # moved
from calib2rb.circuits.formats.checks import VIRTUAL_Z  # noqa  # moved
from calib2rb.circuits.formats.checks import check_form  # noqa  # moved
from calib2rb.circuits.formats.checks import check_plan  # noqa  # moved
from calib2rb.circuits.formats.to_qasm import braket_renderer  # noqa  # moved
