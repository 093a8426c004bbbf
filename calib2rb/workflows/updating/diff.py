from calib2rb.workflows.history.diff import diff as diff  # moved
