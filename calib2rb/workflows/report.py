from calib2rb.workflows.run import report as report  # moved
