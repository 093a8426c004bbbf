from calib2rb.readers.sources import Source  # noqa  # moved
from calib2rb.readers.sources import read_source  # noqa  # moved
