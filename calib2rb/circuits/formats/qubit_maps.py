from calib2rb.circuits.formats.checks import require_distinct  # noqa  # moved
from calib2rb.circuits.formats.checks import require_entries  # noqa  # moved
