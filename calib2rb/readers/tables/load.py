from calib2rb.core.data import Decay  # noqa  # moved
from calib2rb.readers.sources import open_table  # noqa  # moved
from calib2rb.readers.tables.decays import decays  # noqa  # moved
from calib2rb.readers.tables.decays import paired_arms  # noqa  # moved
from calib2rb.readers.tables.decays import purities  # noqa  # moved
