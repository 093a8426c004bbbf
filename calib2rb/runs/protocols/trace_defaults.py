from calib2rb.runs.protocols.from_device import fringe_delays_ns as fringe_delays_ns  # moved
