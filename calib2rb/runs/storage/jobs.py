from calib2rb.runs.backends.player import unfetched as unfetched  # moved
