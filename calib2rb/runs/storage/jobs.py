from calib2rb.runs.backends.queues import unfetched as unfetched  # moved
