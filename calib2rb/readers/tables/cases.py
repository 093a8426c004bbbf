from calib2rb.readers.tables.groups import SweptColumns  # noqa  # moved
from calib2rb.readers.tables.groups import find_conditions  # noqa  # moved
