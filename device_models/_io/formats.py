from device_models._io.text import format_of  # noqa  # moved
