from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from calib2rb.stats.fit import Fit, Goodness


@dataclass
class Given(Fit):
    names: tuple
    point: np.ndarray
    covariance: np.ndarray
    goodness: Goodness


def test_a_function_of_the_parameters_gets_their_correlation():
    covariance = np.array([[0.04, -0.01], [-0.01, 0.09]])
    fit = Given(("a", "b"), np.array([2.0, 3.0]), covariance, Goodness(10, 10))
    product = fit.estimate(lambda p: p["a"] * p["b"])
    assert product.value == 6
    assert product.err**2 == pytest.approx(9 * 0.04 + 4 * 0.09 - 2 * 6 * 0.01)
    assert fit.estimate("b") == fit.estimate(1)
    assert fit.estimate("b").err == pytest.approx(0.3)


def test_the_goodness_of_fit_is_the_tail_of_chi2():
    assert Goodness(30, 10).p_value == pytest.approx(stats.chi2.sf(30, 10))
    assert not Goodness(30, 10).explained
    assert Goodness(30, 10, spread=2).p_value == pytest.approx(stats.gamma.sf(30, 2.5, scale=4))
    assert Goodness(5, 0).p_value is None
    assert Goodness(5, 0).explained
    assert not Goodness(1, 10, refuted=True).explained
