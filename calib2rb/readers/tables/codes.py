from calib2rb.readers.tables.groups import combined  # noqa  # moved
from calib2rb.readers.tables.groups import label_codes  # noqa  # moved
