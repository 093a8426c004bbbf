from calib2rb.readers.pygsti.circuits import GateDefinitions  # noqa  # moved
