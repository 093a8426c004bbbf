from device_models.devices.ibm import device_from_target as device_from_target  # noqa: I001, RUF100  # moved
from device_models.devices.ibm import has_target as has_target  # noqa: I001, RUF100  # moved
from device_models.devices.ibm import is_qiskit_backend as is_qiskit_backend  # noqa: I001, RUF100  # moved
