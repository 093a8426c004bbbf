from device_models._io.documents import FrequencyMhz  # noqa  # moved
from device_models._io.documents import TimeNs  # noqa  # moved
from device_models._io.documents import read_toml  # noqa  # moved
from device_models._io.documents import validated  # noqa  # moved
from device_models._io.errors import did_you_mean  # noqa  # moved
