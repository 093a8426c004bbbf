from device_models.devices.load import calibrations as calibrations  # noqa: I001, RUF100  # moved
from device_models.devices.load import is_device_file as is_device_file  # noqa: I001, RUF100  # moved
