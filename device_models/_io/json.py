from device_models._io.documents import read_json  # noqa  # moved
