from calib2rb.models.simulator.propagate import Powers as Powers  # noqa: I001, RUF100  # moved
from calib2rb.models.simulator.propagate import differentiated as differentiated  # noqa: I001, RUF100  # moved
from calib2rb.models.simulator.propagate import played as played  # noqa: I001, RUF100  # moved
from calib2rb.models.simulator.propagate import powers_of as powers_of  # noqa: I001, RUF100  # moved
