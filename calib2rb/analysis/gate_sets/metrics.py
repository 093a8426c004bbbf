from calib2rb.analysis.gate_sets.figures import fitted_figures  # noqa  # moved
from calib2rb.analysis.gate_sets.figures import visibility_of  # noqa  # moved
from calib2rb.analysis.gate_sets.figures import with_doubts  # noqa  # moved
