from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.linalg import expm

from calib2rb import irrep_rates, simulate_counts
from calib2rb.analysis.rb.second_order import estimate_pair_2rb
from calib2rb.circuits.designs.decays import coherent_shares
from calib2rb.models.moments.pairs import SECOND_ORDER_RANGES, pair_rates
from device_models import Channel, InputError, amplitude_damping, depolarizing, e2, rotation

LENGTHS = [1, 2, 4, 7, 12, 20, 32]
SPAM = {"readout_error": [(0.01, 0.05), (0.04, 0.12)], "thermal_population": (0.02, 0.05)}
MIXED = e2(0.04, 0.7)
DAMPING = Channel(np.kron(amplitude_damping(0.1).ptm, amplitude_damping(0.04).ptm))


def simulate(channel=MIXED, **options):
    defaults = {"lengths": LENGTHS, "sequences": 40, "shots": 500, "seed": 0}
    return simulate_counts(channel, **defaults | options)


@cache
def clean_data():
    return simulate(**SPAM)


def truth(channel):
    incoherent = 0.75 * (1 - np.sqrt(channel.u))
    return {
        **{name: getattr(channel, name) for name in ("F", "H", "H_unital", "nonunital")},
        **irrep_rates(channel),
        "decay": channel.f,
        "incoherent_error": incoherent,
        "coherent_error": 1 - channel.F - incoherent,
    }


def assert_recovers(result, channel, names=None):
    for name in names or result.estimates:
        found = result.estimates[name]
        assert found.value == pytest.approx(truth(channel)[name], abs=4 * found.err), name


@pytest.mark.parametrize(
    "channel", [e2(0.04, 0), MIXED, e2(0.04, 1), DAMPING.then(rotation("ZZ", 0.3))], ids=repr
)
def test_planted_channels_are_recovered_under_uneven_spam(channel):
    result = estimate_pair_2rb(simulate(channel, sequences=300, shots=2000, **SPAM))
    assert_recovers(result, channel)
    assert result.verdict == "good"
    assert result.estimates["H"].err < 0.03 * (2 - channel.H - channel.F)  # or any value would do
    errors = [result.estimates[name].err for name in "FuH"]
    np.testing.assert_allclose(np.sqrt(result.covariance.diagonal()), errors, rtol=1e-6)
    assert result.curves.dropna().groupby("curve").size().tolist() == [len(LENGTHS)] * 6


def test_the_nonunital_term_is_measured_and_its_interval_allows_for_preparation():
    settings = {"sequences": 200, "shots": 5000, "readout_error": SPAM["readout_error"]}
    cold = estimate_pair_2rb(simulate(DAMPING, **settings)).estimates["nonunital"]
    assert cold.value == pytest.approx(DAMPING.nonunital, rel=0.1)
    warm = estimate_pair_2rb(simulate(DAMPING, thermal_population=0.1, **settings))
    warm = warm.estimates["nonunital"]
    assert warm.low < DAMPING.nonunital < 0.8 * warm.value


@pytest.mark.slow
def test_intervals_cover_and_errors_match_the_scatter():
    results = [estimate_pair_2rb(simulate(shots=30, seed=seed, **SPAM)) for seed in range(40)]
    for name in "FuH":
        found, true = [result.estimates[name] for result in results], truth(MIXED)[name]
        # 95% intervals miss seven times or more in one of 300 such sets.
        assert sum(each.low <= true <= each.high for each in found) >= 34
        assert (
            0.6 < np.sqrt(np.mean([((each.value - true) / each.err) ** 2 for each in found])) < 1.4
        )


def test_the_model_holds_the_rates_of_any_channel_within_its_ranges():
    jump = Channel.from_kraus([np.diag([1, np.sqrt(1 - 1e-4), 1, 1]), np.diag([0.01, 0, 0], 1)])
    channels = [jump, depolarizing(0.1, qubits=2), MIXED, DAMPING]
    for seed, strength in enumerate(np.geomspace(0.01, 1, 30)):
        generator = np.random.default_rng(seed).normal(size=(8, 8, 2)) @ [1, 1j]
        isometry = expm(strength * (generator - generator.conj().T))[:, :4]
        channels.append(Channel.from_kraus(isometry.reshape(2, 4, 4)))
    stretches = []
    for channel in channels:
        rates, turn = irrep_rates(channel), (channel.u - channel.h) / 2
        rest = {
            name: rates[name] - channel.f**2 - k * turn for name, k in coherent_shares(4).items()
        }
        p = {"stretch": rest["u"], "rest_II": rest["C_II"], "rest_III": rest["C_III"]}
        assert pair_rates({"f": channel.f, "turn": turn, **p}) == pytest.approx([*rates.values()])
        for name, (low, high) in SECOND_ORDER_RANGES.items():
            assert low - 1e-6 <= p[name] / (1 - channel.f) ** 2 <= high + 1e-6
        stretches.append(p["stretch"] / (1 - channel.f) ** 2)
    assert stretches[:2] == pytest.approx(SECOND_ORDER_RANGES["stretch"][::-1], abs=1e-3)


def test_the_order_of_sequences_and_bases_does_not_matter():
    data = clean_data()
    rows = np.random.default_rng(0).permutation(len(data.lengths))
    shuffled = replace(
        data,
        lengths=data.lengths[rows],
        counts=data.counts[rows, :, ::-1],
        bases=data.bases[::-1],
        order=data.order[rows],
    )
    before, after = (estimate_pair_2rb(each).estimates["H"] for each in (data, shuffled))
    assert after.value == pytest.approx(before.value, abs=0.01 * before.err)


def test_a_partial_run_is_analysed():
    data = clean_data()
    done = np.random.default_rng(0).random(data.counts.shape[:3]) > 0.05
    done[data.lengths == 7] = False
    assert_recovers(estimate_pair_2rb(replace(data, counts=data.counts * done[..., None])), MIXED)


@pytest.mark.parametrize(
    ("options", "remedy"), [({"bases": ["ZZ"]}, "in ZX and XX"), ({"shots": 1}, "two shots")]
)
def test_what_the_data_cannot_give_is_none(options, remedy):
    result = estimate_pair_2rb(simulate(**options))
    assert_recovers(result, MIXED, ["F"])
    assert [result.estimates[name] for name in ("u", "H", "C_I")] == [None] * 3
    assert result.verdict == "failed"
    assert remedy in result.warnings[0]


def test_perfect_and_dead_pairs():
    perfect = estimate_pair_2rb(simulate(depolarizing(0, qubits=2)))
    assert_recovers(perfect, depolarizing(0, qubits=2))
    assert all(0 < perfect.estimates[name].err < 1e-4 for name in "FuH")
    assert "too short" in perfect.warnings[0]
    dead = estimate_pair_2rb(simulate(depolarizing(0.75, qubits=2)))
    assert dead.verdict == "failed"
    assert set(dead.estimates.values()) == {None}


def test_rates_that_no_channel_has_are_flagged():
    mislabelled = replace(simulate(e2(0.02, 0.5), sequences=100), bases=("ZZ", "XX", "ZX"))
    result = estimate_pair_2rb(mislabelled)
    assert result.verdict == "doubtful"
    assert any("No channel" in warning for warning in result.warnings)


def test_the_method_of_the_paper_agrees_but_is_less_precise():
    data = simulate(sequences=200, bases=["ZZ"])
    unitarity = simulate(sequences=100, bases=["ZZ"], protocol="unitarity", seed=1)
    paper = estimate_pair_2rb(data, method="paper", unitarity=unitarity)
    assert_recovers(paper, MIXED, ["F", "u", "C_I", "C_II", "C_III", "H_unital"])
    assert paper.estimates["H"] is None
    joint = estimate_pair_2rb(simulate(sequences=100))
    assert joint.estimates["H"].err < paper.estimates["H_unital"].err / 2
    unrun = replace(unitarity, counts=0 * unitarity.counts)
    assert estimate_pair_2rb(data, method="paper", unitarity=unrun).verdict == "failed"


def test_bad_input_is_refused():
    data = clean_data()
    with pytest.raises(InputError, match="method must be"):
        estimate_pair_2rb(data, method="fast")
    for options in ({"method": "paper"}, {"unitarity": data}):
        with pytest.raises(InputError, match="separate unitarity run"):
            estimate_pair_2rb(data, **options)
    with pytest.raises(InputError, match="'YY'"):
        estimate_pair_2rb(replace(data, bases=("ZZ", "ZX", "YY")))
    with pytest.raises(InputError, match="4 preparations"):
        estimate_pair_2rb(replace(data, counts=data.counts[:, :1]))


def test_an_h_that_is_barely_determined_is_doubtful():
    data = simulate_counts(e2(0.4, 1), lengths=range(1, 7), sequences=200, shots=1000, seed=0)
    result = estimate_pair_2rb(data)
    assert result.verdict == "doubtful"
    assert any("barely determines H" in warning for warning in result.warnings)
