from calib2rb.circuits.decompositions import euler_angles  # noqa  # moved
