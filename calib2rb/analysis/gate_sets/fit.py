from calib2rb.analysis.gate_sets.likelihood import likelihood_of  # noqa  # moved
