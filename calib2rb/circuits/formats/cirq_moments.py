from calib2rb.circuits.formats.from_cirq import ParsedOperation as ParsedMoment  # noqa  # moved
from calib2rb.circuits.formats.from_cirq import parse_operation as read  # noqa  # moved
from calib2rb.circuits.formats.from_cirq import records_of  # noqa  # moved
from calib2rb.circuits.formats.from_cirq import wait_ns_of  # noqa  # moved
from calib2rb.circuits.formats.from_cirq import with_marks  # noqa  # moved
