from device_models._io.cells import ColumnNames  # noqa  # moved
from device_models._io.cells import checked_names  # noqa  # moved
from device_models._io.cells import given_names  # noqa  # moved
