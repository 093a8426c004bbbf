import numpy as np
import pytest
from scipy.stats import binom

from calib2rb import estimate, simulate_counts, spin_rates
from calib2rb.analysis.rb.higher_order import difference_powers
from device_models import InputError, amplitude_damping, e1, rotation

LENGTHS = [1, 2, 3, 5, 8, 13, 21, 34, 55]


def test_powers_have_no_shot_noise_bias():
    """The exact mean over every possible outcome of 4 and of 6 shots."""
    first, second = np.indices((5, 7)).reshape(2, -1)
    chances = binom.pmf(first, 4, 0.85) * binom.pmf(second, 6, 0.3)
    counts = np.array([[first, 4 - first], [second, 6 - second]]).transpose(2, 0, 1)[:, :, None]
    assert difference_powers(counts, 4)[..., 0] @ chances == pytest.approx(0.55 ** np.arange(5))


@pytest.mark.parametrize(
    ("noise", "order", "shots"),
    [
        (e1(0.03, 0.8), 3, 500),
        (amplitude_damping(0.02).then(rotation("Y", 0.25)), 3, 10),
        (e1(0.03, 0.8), 4, 500),
    ],
)
def test_recovers_the_exact_rates_on_the_inductive_design(noise, order, shots):
    settings = {"protocol": "trb", "order": order}
    data = simulate_counts(
        noise,
        design="inductive",
        lengths=LENGTHS,
        sequences=300,
        shots=shots,
        seed=0,
        readout_error=(0.03, 0.08),
        **settings,
    )
    result = estimate(data, **settings)
    assert result.verdict == "good"
    truths = {f"rate_spin{spin}": rate for spin, rate in spin_rates(noise, order).items()}
    for name, truth in (truths | {"F": noise.F}).items():
        found = result.estimates[name]
        assert found.err < 0.15 * (1 - truth)
        assert found.value == pytest.approx(truth, abs=3 * found.err)


def test_needs_three_bases_and_as_many_shots_as_the_order():
    settings = {"lengths": LENGTHS, "sequences": 5, "shots": 2, "seed": 0, "protocol": "trb"}
    result = estimate(simulate_counts(e1(0.03, 0), **settings), protocol="trb")
    assert result.verdict == "failed"
    assert "3 shots or more" in result.warnings[0]
    with pytest.raises(InputError, match="X, Y and Z"):
        estimate(simulate_counts(e1(0.03, 0), bases=["Z"], **settings), protocol="trb")
