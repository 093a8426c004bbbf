from calib2rb.analysis.rb.second_order import estimate_pair_2rb  # noqa  # moved
