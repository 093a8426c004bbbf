from calib2rb.analysis.gate_sets.explicit import native_circuits  # noqa  # moved
