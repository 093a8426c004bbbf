from calib2rb.workflows.analyze import crosstalk as crosstalk  # moved
