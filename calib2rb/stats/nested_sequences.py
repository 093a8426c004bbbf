from calib2rb.stats.samples import chains_of  # noqa  # moved
