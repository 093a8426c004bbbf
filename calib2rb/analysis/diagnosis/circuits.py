from calib2rb.analysis.diagnosis.group import FittedCircuits  # noqa  # moved
