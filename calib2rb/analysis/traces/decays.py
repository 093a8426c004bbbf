from calib2rb.analysis.traces.coherence import estimate_t1  # noqa  # moved
from calib2rb.analysis.traces.coherence import estimate_echo  # noqa  # moved
