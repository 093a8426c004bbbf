"""The circuit fit against planted channels, and the choice between it and the moments."""

from dataclasses import replace

import numpy as np
import pytest

import calib2rb
from calib2rb.models.simulation.plans import chunks_of, simulate_chunk
from calib2rb.runs.storage.datasets import datasets
from device_models import InputError, amplitude_damping, depolarizing, e1, e2, rotation

LENGTHS = [1, 2, 4, 8, 16, 32, 64]
MIXED = e1(0.02, 0.9)


@pytest.fixture(scope="module")
def played(drawn):
    def play(channel, readout_error=(0.03, 0.08), thermal_population=0.0, **settings):
        spam = {"readout_error": readout_error, "thermal_population": thermal_population}
        usual = {"qubits": ["A", "B"][: channel.dim // 2], "lengths": LENGTHS, "shots": 500}
        plan = drawn(**usual | settings, simulation={"planted": channel, **spam})
        counts = np.concatenate([simulate_chunk(chunk)[1] for chunk in chunks_of(plan)])
        return next(datasets(plan, counts))[2]

    return play


def sigmas(result, channel, names):
    found = result.estimates
    return np.array([(found[n].value - getattr(channel, n)) / found[n].err for n in names])


def mixed_with(first, second, later):
    """The counts of one run, with some sequences taken from another of the same plan."""
    counts = np.where(later[:, None, None, None], second.counts, first.counts)
    return replace(first, counts=counts, as_played=counts)


@pytest.mark.parametrize("channel", [MIXED, amplitude_damping(0.04), rotation("Z", 0.9)])
def test_three_sequences_a_length_give_the_planted_figures(played, channel):
    result = calib2rb.estimate(played(channel), protocol="2rb")
    assert (result.details["method"], result.verdict) == ("circuits", "good")
    assert np.abs(sigmas(result, channel, ["F", "u", "H", "H_unital", "nonunital"])).max() < 3.5


def test_the_circuits_say_far_more_than_their_moments(played):
    found = calib2rb.estimate(played(MIXED, sequences=30), protocol="2rb").estimates
    assert found["H"] == found["H_circuits"]
    assert found["H_moments"].err > 10 * found["H"].err


@pytest.mark.parametrize(
    "channel",
    [
        pytest.param(MIXED, id="qubit"),
        pytest.param(e2(0.01, 0.95), id="pair", marks=pytest.mark.slow),
    ],
)
def test_without_shot_noise_the_figures_are_exact_whatever_the_spam(played, channel):
    data = played(channel, thermal_population=0.04, shots=10**9, sequences=4)
    found = calib2rb.estimate(data, protocol="2rb").estimates
    for name in "F", "u", "H_unital":
        assert found[name].value == pytest.approx(getattr(channel, name), abs=1e-5)


def test_preparation_error_is_inside_the_interval_of_the_shift(played):
    channel = amplitude_damping(0.05)
    data = played(channel, readout_error=0.0, thermal_population=0.04, shots=10**7)
    shift = calib2rb.estimate(data, protocol="2rb").estimates["nonunital"]
    assert shift.value == pytest.approx(channel.nonunital / 0.92**2, rel=0.01)
    assert shift.low == pytest.approx(channel.nonunital, rel=0.01)


@pytest.mark.slow
def test_intervals_cover_a_turn_of_zero(played):
    channel = amplitude_damping(0.04)
    results = [calib2rb.estimate(played(channel, seed=s), protocol="2rb") for s in range(12)]
    found = [result.estimates["H_unital"] for result in results]
    assert sum(each.low <= 1 <= each.high for each in found) >= 9
    assert abs(np.mean([each.value - 1 for each in found])) < np.mean([e.err for e in found])


@pytest.mark.parametrize(("protocol", "name"), [("rb", "F"), ("unitarity", "u"), ("trb", "F")])
def test_every_protocol_of_sequences_is_fitted(played, protocol, name):
    result = calib2rb.estimate(played(MIXED, protocol=protocol, sequences=10), protocol=protocol)
    assert result.details["method"] == "circuits"
    assert abs(sigmas(result, MIXED, [name])) < 3.5


def test_an_interleaved_gate_is_fitted_in_both_arms(played):
    channel = depolarizing(0.01)
    data = played(channel, protocol="interleaved", gate="x90", order=2)
    result = calib2rb.estimate(data, protocol="interleaved")
    assert result.details["method"] == "circuits"
    assert abs(sigmas(result, channel, "F")) < 3.5


@pytest.mark.parametrize(("sequences", "method"), [(4, "circuits"), (30, "joint")])
def test_a_turn_that_flips_between_sequences_is_not_explained(played, sequences, method):
    left, right = (
        played(rotation("Z", angle).then(depolarizing(0.01)), sequences=sequences)
        for angle in (0.1, -0.1)
    )
    flipped = np.random.default_rng(0).random(len(left.lengths)) < 0.5
    result = calib2rb.estimate(mixed_with(left, right, flipped), protocol="2rb")
    assert (result.details["method"], result.verdict) == (method, "doubtful")
    assert "unexplained" in result.codes


def test_a_change_during_the_run_is_called_drift(played):
    early, late = (played(depolarizing(error), sequences=8) for error in (0.01, 0.013))
    data = mixed_with(early, late, early.order > np.median(early.order))
    assert "drift" in calib2rb.estimate(data, protocol="2rb", method="circuits").codes


def test_methods_that_disagree_leave_the_result_in_doubt(played):
    data, other = (played(depolarizing(error), sequences=30) for error in (0.01, 0.012))
    result = calib2rb.estimate(replace(data, counts=other.counts), protocol="2rb")
    assert (result.verdict, result.codes) == ("doubtful", ("methods_differ",))


def test_z_alone_keeps_the_moments_unless_the_turn_is_clear(played):
    methods = [
        calib2rb.estimate(played(noise, bases="Z", sequences=20), protocol="2rb").details["method"]
        for noise in (depolarizing(0.02), MIXED)
    ]
    assert methods == ["joint", "circuits"]


def test_the_method_can_be_chosen_but_a_table_has_no_circuits(played):
    data = played(MIXED, sequences=10)
    assert calib2rb.estimate(data, protocol="2rb", method="moments").details["method"] == "joint"
    table = calib2rb.SequenceCounts(lengths=data.lengths, counts=data.counts, bases=data.bases)
    with pytest.raises(InputError, match="needs a run"):
        calib2rb.estimate(table, protocol="2rb", method="circuits")


@pytest.mark.slow
def test_h_holds_the_truth_where_its_rate_has_a_rival(drawn, paper_device):
    """At this turn noise can carry the fit across the switch between two definitions of c."""
    truth = calib2rb.predict(paper_device, "Q1", 180, frame="bare")["H"].item()
    settings = {"device": paper_device, "qubits": ["Q1"], "frame": "bare", "delays": ["180 ns"]}
    for seed in range(8):
        plan = drawn(**settings, lengths=[1, 2, 3, 5, 8, 13, 21, 34], shots=333, seed=seed)
        counts = np.concatenate([simulate_chunk(chunk)[1] for chunk in chunks_of(plan)])
        found = calib2rb.estimate(next(datasets(plan, counts))[2], protocol="2rb").estimates["H"]
        assert abs(found.value - truth) < 3.5 * found.err


@pytest.mark.parametrize(
    ("error", "lengths", "shots"),
    [(0.5, [1, 5, 30], 200), (0.03, [1, 100, 200], 200), (0.001, [1, 5, 30], 1)],
    ids=["no signal", "signal at one length", "one shot"],
)
def test_noise_is_not_taken_for_the_signal_of_good_gates(played, error, lengths, shots):
    for seed in range(3):
        data = played(depolarizing(error), lengths=lengths, shots=shots, sequences=3, seed=seed)
        assert calib2rb.estimate(data, protocol="2rb", method="circuits").verdict == "failed"


@pytest.mark.parametrize("angle", [0.06, -0.06])
def test_standard_rb_under_a_steady_turn_is_explained_whichever_its_sign(played, angle):
    channel = rotation("Z", angle).then(depolarizing(0.002))
    for seed in range(3):
        data = played(channel, protocol="rb", lengths=[1, 8, 40, 200], sequences=20, seed=seed)
        result = calib2rb.estimate(data, protocol="rb")
        assert (result.details["method"], result.codes) == ("circuits", ())
        assert abs(sigmas(result, channel, "F")) < 3.5
