from calib2rb.circuits.plans.experiment import Limits  # noqa  # moved
