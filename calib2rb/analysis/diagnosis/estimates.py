from calib2rb.analysis.diagnosis.significance import reported  # noqa  # moved
