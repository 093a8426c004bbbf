from calib2rb.runs.planning.forecast import costs as costs  # moved
