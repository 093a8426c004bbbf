from calib2rb.circuits.decompositions import three_cz_layers  # noqa  # moved
