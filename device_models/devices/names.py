from device_models.devices.device import resolve_qubit as resolve_qubit  # noqa: I001, RUF100  # moved
