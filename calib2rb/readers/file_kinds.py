from calib2rb.readers.sources import kind_of  # noqa  # moved
from calib2rb.readers.sources import misdirected  # noqa  # moved
