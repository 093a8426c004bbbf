from device_models._io.units import TIME_EXAMPLE  # noqa  # moved
from device_models._io.units import parsed_time  # noqa  # moved
from device_models._io.units import time_in_name  # noqa  # moved
