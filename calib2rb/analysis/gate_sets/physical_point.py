from calib2rb.analysis.gate_sets.physical_parameters import point_of  # noqa  # moved
