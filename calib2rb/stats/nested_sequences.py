from calib2rb.stats.samples import chains_of as chains_of  # noqa  # moved
