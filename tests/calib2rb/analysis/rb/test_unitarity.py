from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from calib2rb import estimate, simulate_counts
from device_models import amplitude_damping, e1, e2, rotation

DAMPED = amplitude_damping(0.04).then(rotation("X", 0.2))
LENGTHS = [1, 2, 4, 7, 12, 20, 35, 60]


def simulated(noise, protocol="unitarity", **settings):
    settings = {"sequences": 60, "shots": 200, "readout_error": (0.02, 0.1), **settings}
    return simulate_counts(noise, protocol=protocol, lengths=LENGTHS, seed=0, **settings)


@pytest.mark.parametrize(
    ("noise", "settings"),
    [
        (DAMPED, {}),
        (DAMPED, {"shots": 3, "sequences": 1500}),  # plain squares would never fall below 0.4
        (DAMPED, {"bases": ["Z"], "sequences": 1000}),
        (e2(0.03, 0.4), {}),
        (e2(0.03, 0.4), {"bases": [a + b for a, b in product("XYZ", repeat=2)]}),
    ],
)
def test_recovers_u(noise, settings):
    result = estimate(simulated(noise, **settings), protocol="unitarity")
    u = result.estimates["u"]
    assert result.verdict == "good"
    assert u.err < 0.06 * (1 - noise.u)
    assert u.value == pytest.approx(noise.u, abs=3 * u.err)


def test_a_pure_state_has_purity_one():
    for noise in (e1(0.02, 1), e2(0.02, 1)):
        curves = estimate(simulated(noise, readout_error=0), protocol="unitarity").curves
        assert np.nanmean(curves["mean"]) == pytest.approx(1, abs=0.05)


def test_one_preparation_leaves_an_offset_which_is_fitted():
    data = simulated(DAMPED, readout_error=(0.0, 0.2))
    result = estimate(replace(data, counts=data.counts[:, :1]), protocol="unitarity")
    u = result.estimates["u"]
    assert result.details["asymptote_value"] > 0.1
    assert u.value == pytest.approx(DAMPED.u, abs=3 * u.err)


@pytest.mark.parametrize("q", [0, 0.9])
def test_splits_the_error_of_standard_rb(q):
    noise = e1(0.03, q)
    found = estimate(simulated(noise, "rb"), protocol="rb", unitarity=simulated(noise)).estimates
    incoherent = (1 - np.sqrt(noise.u)) / 2
    for name, truth in (("incoherent", incoherent), ("coherent", 1 - noise.F - incoherent)):
        part = found[f"{name}_error"]
        assert part.err < 0.1 * (1 - noise.F)
        assert part.value == pytest.approx(truth, abs=3 * part.err)
