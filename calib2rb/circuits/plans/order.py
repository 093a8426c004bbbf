from calib2rb.circuits.plans.plan import in_planned_order  # noqa  # moved
from calib2rb.circuits.plans.plan import programs_of  # noqa  # moved
