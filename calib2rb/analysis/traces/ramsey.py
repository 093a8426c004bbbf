from calib2rb.analysis.traces.coherence import estimate_ramsey  # noqa  # moved
