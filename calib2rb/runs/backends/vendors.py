from calib2rb.runs.backends.backend import physical_qubit as physical_qubit  # moved
