from calib2rb.circuits.plans.experiment import Choice  # noqa  # moved
from calib2rb.circuits.plans.experiment import candidates  # noqa  # moved
