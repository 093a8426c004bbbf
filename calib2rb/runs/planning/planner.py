from calib2rb.runs.planning.moments import propose as propose  # moved
