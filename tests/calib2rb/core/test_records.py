import pandas as pd

from calib2rb.core.records import records


def test_only_the_limits_of_an_estimate_are_its_interval():
    bounds = {"F_bound_low": 0.5, "F_bound_high": 1.0}
    frame = pd.DataFrame([{"F": 0.9, "F_low": 0.8, "F_high": 0.95, **bounds}])
    assert records(frame) == [{"F": 0.9, "F_ci95": [0.8, 0.95], **bounds}]
