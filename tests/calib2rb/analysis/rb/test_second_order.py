from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom, chi2

import calib2rb
from calib2rb import SequenceCounts
from calib2rb.analysis.rb.second_order import estimate_2rb
from device_models import InputError, depolarizing, e1, rotation
from experiments.studies.diagnostics import FAULTS, fires
from experiments.studies.one_qubit_trials import NOISES, Planted, Pulsed, idling, scores
from experiments.studies.precision import at_the_budget

LENGTHS = (1, 2, 4, 7, 12, 20, 35, 60)
SMALL = Planted(e1(0.02, 0.8), 30, 200, LENGTHS)
ISOLATED = NOISES["isolated, 200 ns"]


def assert_recovers(result, truth, names=("F", "u", "H", "H_unital")):
    for name in names:
        found = result.estimates[name]
        assert abs(found.value - truth[name]) < 4 * found.err, name


def assert_honest(result):
    for name, found in result.estimates.items():
        if found is not None:
            assert 0 < found.err < np.inf and found.low <= found.value <= found.high, name
    assert result.verdict == "good" or result.warnings


@pytest.mark.parametrize("bases", ["XYZ", "Z"])
@pytest.mark.parametrize("spam", [0.0, 0.3])
@pytest.mark.parametrize("noise", ["E₁(0.02, 0.98)", "isolated, 200 ns"])
def test_planted_channels_are_recovered_whatever_the_spam(noise, spam, bases):
    data = calib2rb.simulate_counts(
        NOISES[noise],
        lengths=LENGTHS,
        sequences=50,
        shots=5000,
        bases=tuple(bases),
        readout_error=spam,
        thermal_population=spam,
        seed=0,
    )
    result = estimate_2rb(data)
    assert_recovers(result, Planted(NOISES[noise]).truth())
    errors = [result.estimates[name].err for name in "FuH"]
    assert np.sqrt(result.covariance.diagonal()) == pytest.approx(errors)


@pytest.mark.parametrize("bases", ["XYZ", "Z"])
@pytest.mark.parametrize(
    ("delay_ns", "errors"),
    [(60, {"detuning_mhz": -0.76}), (180, {"detuning_mhz": 0.76}), (0, {"amplitude_error": 0.1})],
)
@pytest.mark.slow
def test_noise_that_depends_on_the_gate_is_recovered_and_called_good(delay_ns, errors, bases):
    case = Pulsed(delay_ns, bases=bases, **errors)
    result = estimate_2rb(case.counts(0))
    assert_recovers(result, case.truth())
    assert result.verdict == "good", result.warnings


def test_a_negative_c_is_found():
    result = estimate_2rb(
        Planted(idling(9.724, 13.67, 760, 300), 1000, 100, (1, 2, 3, 8)).counts(0)
    )
    assert_recovers(result, {"c": -0.127}, ["c"])
    assert result.estimates["c"].high < 0


@pytest.mark.parametrize(("noise", "target"), list(zip(NOISES, (5e-3, 2.5e-2, 4e-5), strict=False)))
def test_the_stated_error_meets_the_target_at_the_budget(noise, target):
    assert scores(at_the_budget(NOISES[noise]), 4, seed=0).loc["H_unital", "stated"] < target


@pytest.mark.slow
def test_intervals_cover_and_errors_match_the_scatter():
    """The limits are those that an honest estimator breaks once in a thousand."""
    trials = 80
    table = scores(SMALL, trials, seed=0).loc[["F", "u", "H"]]
    assert (table["coverage"] >= binom.ppf(0.001, trials, 0.95) / trials).all()
    low, high = np.sqrt(chi2.ppf([0.001, 0.999], trials) / trials)
    assert (table["rms"] / table["stated"]).between(low, high).all()
    assert (table["bias"].abs() < 3.3 / np.sqrt(trials)).all()
    assert table["good"].min() > 0.9


def test_a_noisy_tail_after_a_fast_decay_does_not_mislead_the_fit():
    case = Planted(idling(9.724, 13.67, 760, 300))
    assert_recovers(estimate_2rb(case.counts((10, 35))), case.truth())  # a tail that once did


def test_errors_shrink_as_the_root_of_the_sequences():
    few, many = (estimate_2rb(replace(SMALL, sequences=n).counts(0)) for n in (100, 1600))
    for name in "FuH":
        assert few.estimates[name].err / many.estimates[name].err == pytest.approx(4, rel=0.25)


@pytest.mark.parametrize("bases", ["XYZ", "Z"])
def test_the_nonunital_term_is_measured(bases):
    found = estimate_2rb(at_the_budget(ISOLATED, bases).counts(0)).estimates["nonunital"]
    assert found.value == pytest.approx(ISOLATED.nonunital, rel=0.2)


def test_poor_preparation_shows_in_the_interval_of_h():
    data = calib2rb.simulate_counts(
        ISOLATED, lengths=LENGTHS, sequences=200, shots=10_000, thermal_population=0.15, seed=0
    )
    found = estimate_2rb(data).estimates
    assert found["nonunital"].value == pytest.approx(ISOLATED.nonunital / 0.7**2, rel=0.2)
    assert found["H"].low < ISOLATED.H < found["H"].high
    assert found["H"].err > 10 * found["H_unital"].err


@pytest.mark.parametrize(
    ("channel", "coherent", "incoherent"),
    [(rotation("Z", 0.2), (1 - np.cos(0.2)) / 3, 0), (depolarizing(0.01), 0, 0.01)],
)
def test_the_error_is_split(channel, coherent, incoherent):
    result = estimate_2rb(Planted(channel, 50, 1000, LENGTHS).counts(0))
    truth = {"coherent_error": coherent, "incoherent_error": incoherent}
    assert_recovers(result, truth, truth)
    assert all(result.estimates[name].err < 1e-3 for name in truth)


@pytest.mark.parametrize("fault", FAULTS)
def test_each_diagnostic_fires_on_its_fault(fault):
    assert fires((fault, 0))


def test_partial_unequal_and_shuffled_data():
    rng = np.random.default_rng(0)
    few, many = (replace(SMALL, sequences=80, shots=n).counts(n) for n in (20, 2000))
    counts = np.where(rng.random((len(few.lengths), 1, 1, 1)) < 0.5, few.counts, many.counts)
    counts *= rng.random((*counts.shape[:3], 1)) < 0.7
    data = replace(few, counts=counts, order=None)
    result = estimate_2rb(data)
    assert_recovers(result, SMALL.truth())
    rows = rng.permutation(len(counts))
    shuffled = SequenceCounts(
        lengths=data.lengths[rows], counts=counts[rows, :, ::-1], bases=data.bases[::-1]
    )
    assert estimate_2rb(shuffled).estimates["H"].value == pytest.approx(result.estimates["H"].value)


def test_swapped_outcomes_leave_the_estimates_alone():
    data = SMALL.counts(0)
    swapped = estimate_2rb(replace(data, counts=data.counts[..., ::-1]))
    assert swapped.estimates["H"].value == pytest.approx(estimate_2rb(data).estimates["H"].value)


def test_length_zero_is_used_only_when_needed():
    data = SMALL.counts(0)
    data = replace(data, lengths=data.lengths - 1)
    assert estimate_2rb(data).curves["x"].min() == 1
    two = replace(data, counts=data.counts * np.isin(data.lengths, (0, 19))[:, None, None, None])
    assert_recovers(estimate_2rb(two), SMALL.truth(), ["F"])


def exact(data):
    counts = np.full_like(data.counts, 100)
    counts[:, :, -1] = [[200, 0], [0, 200]]
    return replace(data, counts=counts)


PERFECT = replace(SMALL, channel=depolarizing(0), readout_error=(0, 0))
DEGENERATE = {
    "perfect": (PERFECT, lambda data: data, "doubtful"),
    "no spread": (PERFECT, exact, "doubtful"),
    "one shot": (replace(SMALL, shots=1), lambda data: data, "failed"),
    "two shots": (replace(SMALL, shots=2), lambda data: data, None),
    "one sequence": (replace(SMALL, sequences=1), lambda data: data, None),
    "one length": (replace(SMALL, lengths=(5,)), lambda data: data, "failed"),
    "two lengths": (replace(SMALL, lengths=(1, 30)), lambda data: data, "doubtful"),
    "decayed": (replace(SMALL, lengths=(500, 600, 700)), lambda data: data, "failed"),
    "nothing run": (SMALL, lambda data: replace(data, counts=0 * data.counts), "failed"),
    "one preparation": (SMALL, lambda data: replace(data, counts=data.counts[:, :1]), "failed"),
    "stuck": (SMALL, lambda data: replace(data, counts=0 * data.counts + [9, 0]), "failed"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("bases", "method"), [("XYZ", "joint"), ("Z", "joint"), ("Z", "paper")])
@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_data_gets_a_verdict_and_no_false_certainty(name, bases, method):
    case, spoil, verdict = DEGENERATE[name]
    result = estimate_2rb(spoil(replace(case, bases=bases).counts(0)), method=method)
    assert_honest(result)
    if method == "joint" and verdict:
        assert result.verdict == verdict, result.warnings
    if method == "joint" and verdict == "failed":
        assert result.estimates["u"] is None and result.estimates["H"] is None
    if method == "joint" and case is PERFECT:
        assert_recovers(result, case.truth())


def test_one_shot_still_gives_the_fidelity():
    result = estimate_2rb(replace(SMALL, sequences=300, shots=1).counts(0))
    assert_recovers(result, SMALL.truth(), ["F"])


def test_the_curves_follow_the_points_and_trace_the_fit_between_them():
    curves = estimate_2rb(SMALL.counts(0)).curves
    points = curves.dropna()
    assert len(points) == 4 * len(LENGTHS) < len(curves) / 4
    assert np.sqrt(np.mean(((points["mean"] - points["fit"]) / points["err"]) ** 2)) < 1.6


def test_the_papers_method_resolves_two_rates_that_lie_apart():
    case = replace(at_the_budget(NOISES["E₁(0.02, 0.98)"], "Z"), shots=10_000)
    data = case.counts(0)
    paper, joint = estimate_2rb(data, method="paper"), estimate_2rb(data)
    assert_recovers(paper, case.truth(), ["F", "u", "H_unital"])
    assert paper.estimates["H_unital"].err > 2 * joint.estimates["H_unital"].err


def test_the_papers_method_says_when_it_assumes_its_answer():
    result = estimate_2rb(at_the_budget(ISOLATED, "Z").counts(0), method="paper")
    assert result.estimates["u"] == result.estimates["c"]
    assert result.verdict == "doubtful" and any("set equal" in text for text in result.warnings)


def test_an_unknown_method_is_refused():
    with pytest.raises(InputError, match="joint, paper, got 'best'"):
        estimate_2rb(SMALL.counts(0), method="best")
