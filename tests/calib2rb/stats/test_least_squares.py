import numpy as np
import pytest
from scipy.optimize import brentq

from calib2rb.core.result import Z95
from calib2rb.stats.least_squares import interval_end, least_squares, own_slope


@pytest.mark.parametrize("guess", [1e-3, 1.0, 1e3])
@pytest.mark.parametrize(("limit", "bracket"), [(0.0, (1e-9, 3)), (np.inf, (3, 100))])
def test_the_ends_of_a_poisson_mean_from_any_guess(guess, limit, bracket):
    def rise(mean):
        return 2 * (mean - 3 - 3 * np.log(mean / 3)) if mean > 0 else np.inf

    exact = brentq(lambda mean: rise(mean) - Z95**2, *bracket)
    assert interval_end(rise, 3.0, limit, guess) - 3 == pytest.approx(exact - 3, rel=0.03)


def test_an_end_that_the_data_allows_is_the_bound_itself():
    assert interval_end(lambda x: (x - 0.7) ** 2, 0.7, 0.1, 0.05) == 0.1


def test_the_solver_with_and_without_a_bound():
    def residuals(p):
        return np.array([p[0] - 2, p[1] - p[0] ** 2, 0])

    assert least_squares(residuals, np.ones(2)) == pytest.approx([2, 4])
    bounds = np.zeros(2), np.array([1.5, 9])
    assert least_squares(residuals, np.ones(2), bounds=bounds) == pytest.approx([1.5, 2.25], 1e-3)


def test_the_own_slope_is_one_over_the_marginal_error():
    jacobian = np.random.default_rng(0).normal(1, 1, (9, 3))
    assert own_slope(jacobian, 1) ** -2 == pytest.approx(np.linalg.inv(jacobian.T @ jacobian)[1, 1])
