from calib2rb.stats.least_squares import scan_decay  # noqa  # moved
