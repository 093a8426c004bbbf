import numpy as np
import pandas as pd
import pytest

from calib2rb import Result
from calib2rb.protocols.registry import protocol_named
from calib2rb.reports.figures import decay_figure


@pytest.mark.parametrize(("err", "expected"), [(0.05, [2, -2]), (np.nan, [0.1, -0.1])])
def test_residuals_are_drawn_with_and_without_error_bars(err, expected):
    points = {"x": [1, 8], "mean": [0.9, 0.4], "fit": [0.8, 0.5]}
    curves = pd.DataFrame({"curve": "signal", "err": err, **points})
    _, residuals = decay_figure(protocol_named("rb"), Result(estimates={}, curves=curves)).axes
    assert residuals.lines[0].get_ydata() == pytest.approx(expected)
    assert {1, 2, 5} <= set(residuals.get_xticks())
