from device_models._io.errors import grouped_warnings  # noqa  # moved
from device_models._io.errors import some_of  # noqa  # moved
