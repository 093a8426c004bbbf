from device_models.devices.device import with_cold as with_cold  # noqa: I001, RUF100  # moved
from device_models.dynamics.rates import zz_rate as zz_rate  # noqa: I001, RUF100  # moved
