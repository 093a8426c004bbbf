from calib2rb.core.formatting import BRIEF_ROWS  # noqa  # moved
from calib2rb.core.formatting import aligned  # noqa  # moved
from calib2rb.core.formatting import left_out  # noqa  # moved
from calib2rb.core.formatting import note_lines  # noqa  # moved
from calib2rb.core.formatting import printable  # noqa  # moved
from calib2rb.core.formatting import render  # noqa  # moved
from calib2rb.core.formatting import warning_lines  # noqa  # moved
