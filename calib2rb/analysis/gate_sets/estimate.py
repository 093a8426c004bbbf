from calib2rb.analysis.findings.results import METHOD  # noqa  # moved
from calib2rb.analysis.findings.results import ON_SADDLE  # noqa  # moved
from calib2rb.analysis.findings.results import UNEXPLAINED  # noqa  # moved
from calib2rb.analysis.findings.results import estimate_circuits  # noqa  # moved
from calib2rb.analysis.findings.results import misfit_finding  # noqa  # moved
from calib2rb.analysis.gate_sets.run_counts import gates_of  # noqa  # moved
