from calib2rb.analysis.findings.results import figures_result  # noqa  # moved
