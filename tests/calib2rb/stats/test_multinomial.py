from itertools import product

import numpy as np
import pytest
from scipy.stats import multinomial

from calib2rb.stats.multinomial import deviance, pearson


@pytest.mark.parametrize(("p", "shots"), [([0.02, 0.98], 120), ([0.015, 0.085, 0.9], 100)])
def test_chi_squared_has_the_mean_and_variance_of_all_possible_counts(p, shots):
    firsts = [c for c in product(range(shots + 1), repeat=len(p) - 1) if sum(c) <= shots]
    counts = np.array([(*first, shots - sum(first)) for first in firsts])
    chances = multinomial.pmf(counts, shots, p)
    chi2, mean, variance = pearson(counts, np.broadcast_to(p, counts.shape))
    assert mean[0] == pytest.approx(chances @ chi2)
    assert variance[0] == pytest.approx(chances @ chi2**2 - (chances @ chi2) ** 2)


def test_the_deviance_is_twice_the_logarithm_of_the_likelihood_ratio():
    counts, p = np.array([30, 50, 120]), np.array([0.1, 0.3, 0.6])
    best, given = (multinomial.logpmf(counts, 200, each) for each in (counts / 200, p))
    assert deviance(counts, p) == pytest.approx(2 * (best - given))
