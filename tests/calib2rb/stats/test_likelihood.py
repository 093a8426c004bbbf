"""The engine on a model whose answers are known in closed form."""

import numpy as np
import pytest
from scipy.stats import ncx2

from calib2rb.stats.likelihood import Likelihood, Parameters
from calib2rb.stats.likelihood_fit import likelihood_fit
from calib2rb.stats.propagation import propagated

SHOTS = 400


def coin(ones, low=-np.inf):
    """Every circuit gives 1 with the same chance, which is the only parameter."""

    def probabilities(point, rows):
        return np.tile([1 - point[0], point[0]], (len(rows), 1))

    def derivatives(point):
        return lambda rows: (probabilities(point, rows), np.tile([[-1.0], [1]], (len(rows), 1, 1)))

    parameters = Parameters(names=("p",), centres=np.ones(1) / 2, widths=np.ones(1), lows=low)
    likelihood = Likelihood(
        counts=np.column_stack([SHOTS - ones, ones]),
        lengths=np.ones(len(ones), dtype=int),
        parameters=parameters,
        probabilities=probabilities,
        derivatives=derivatives,
    )
    return likelihood_fit(likelihood, parameters.centres)


def test_a_coin_has_its_binomial_error():
    ones = np.random.default_rng(0).binomial(SHOTS, 0.2, 300)
    fit, share = coin(ones), ones.mean() / SHOTS
    assert fit.point[0] == pytest.approx(share, abs=1e-4)
    assert fit.covariance[0, 0] == pytest.approx(share * (1 - share) / SHOTS / 300, rel=1e-3)
    assert fit.dof == 299
    assert fit.explained


def test_counts_without_a_single_one_are_fitted_and_a_bound_holds():
    assert coin(np.zeros(50, dtype=int)).point[0] == pytest.approx(0, abs=1e-5)
    assert coin(np.full(50, 40), low=0.3).point[0] == 0.3


def test_more_scatter_than_shots_allow_is_unexplained_and_sets_the_error():
    rng = np.random.default_rng(0)
    ones = rng.binomial(SHOTS, rng.normal(0.3, 0.06, 300))
    fit = coin(ones)
    assert not fit.explained
    error = np.sqrt(fit.with_errors_from_scatter().covariance[0, 0])
    assert error == pytest.approx(ones.std() / SHOTS / np.sqrt(300), rel=0.03)
    assert fit.drift_p_values(np.arange(300))[0] > 0.01
    assert fit.drift_p_values(ones + rng.normal(0, 30, 300))[0] < 1e-6


@pytest.mark.parametrize("length", [2.5, 6.0, 30.0])
def test_a_squared_vector_follows_the_noncentral_chi_squared(length):
    point = length * np.array([0.6, 0.8, 0])
    found = propagated(lambda x: np.array([x @ x]), point, np.eye(3), np.zeros((3, 0))).square(0)
    assert found.value == pytest.approx(length**2 - 3)
    assert found.err == pytest.approx(np.sqrt(4 * found.value + 6))
    assert ncx2.cdf(length**2, 3, found.high) == pytest.approx(0.025, abs=0.004)
    if found.low > 0:
        assert ncx2.sf(length**2, 3, found.low) == pytest.approx(0.025, abs=0.004)


def test_what_the_data_leaves_open_widens_only_what_depends_on_it():
    axes, blind = np.array([[0.1], [0.1]]), np.array([[5.0], [-5.0]])
    found = propagated(lambda x: np.array([x.sum(), x[0]]), np.zeros(2), axes, blind)
    assert found.linear(0).err == pytest.approx(0.2)
    assert found.linear(1).err == pytest.approx(5, rel=1e-3)
