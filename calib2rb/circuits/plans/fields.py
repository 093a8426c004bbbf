from calib2rb.circuits.plans.experiment import Time  # noqa  # moved
from calib2rb.circuits.plans.experiment import Settings  # noqa  # moved
from calib2rb.circuits.plans.experiment import Name  # noqa  # moved
