from calib2rb.circuits.explicit import ExplicitCircuits  # noqa  # moved
from calib2rb.circuits.sequences import RandomSequences  # noqa  # moved
from calib2rb.circuits.sequences import stored_draws  # noqa  # moved
from calib2rb.circuits.plans.plan import SOURCES  # noqa  # moved
