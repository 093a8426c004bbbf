import pytest

from calib2rb import channel_like, propose
from device_models import InputError, InputWarning, depolarizing, e1, e2, rotation
from experiments.studies.one_qubit_trials import NOISES, READOUT_ERROR, Planted, scores

MIXED = e1(0.02, 0.8)


@pytest.mark.parametrize("channel", [*NOISES.values(), e2(0.01, 0.95), depolarizing(0.5)])
def test_a_stand_in_has_the_figures_asked_for(channel):
    like = channel_like(channel.F, channel.u, channel.nonunital, channel.dim)
    assert pytest.approx(1 - channel.F, rel=1e-3) == 1 - like.F
    assert like.u == pytest.approx(channel.u, abs=1e-12)
    assert like.nonunital == pytest.approx(channel.nonunital, rel=0.01, abs=1e-20)


def test_figures_that_no_channel_has_are_moved_inside():
    assert pytest.approx(1) == channel_like(1.001, 1.002, -1e-5).F
    assert channel_like(0.99, 0.9).u == pytest.approx(0.98**2)


@pytest.mark.parametrize("protocol", ["2rb", "rb", "unitarity", "trb", "interleaved"])
@pytest.mark.parametrize(
    "channel", [depolarizing(0), depolarizing(0.3), rotation("Z", 0.1), MIXED, e2(0.01, 0.9)]
)
def test_lengths_span_the_decay_with_both_parities(channel, protocol):
    plan = propose(channel, protocol=protocol)
    assert (plan.sequences, plan.shots, len(set(plan.lengths))) == (100, 1000, 14)
    assert plan.lengths[:2] == (1, 2) and max(plan.lengths) <= 10_000
    assert channel.f == 1 or channel.f ** max(plan.lengths) < 0.3


def test_what_is_given_is_kept_and_its_time_added_up():
    plan = propose(
        MIXED, lengths=[1, 9], sequences=7, shots=11, element_ns=50, shot_overhead_ns=1e3
    )
    assert (plan.lengths, plan.sequences, plan.shots) == ((1, 9), 7, 11)
    assert plan.hardware_s == pytest.approx(7 * 11 * 6 * (2 * 50 + 10 * 50 + 2 * 1e3) * 1e-9)


@pytest.mark.parametrize(
    "given", [pytest.param({}, marks=pytest.mark.slow), {"sequences": 40}, {"shots": 500}]
)
def test_a_budget_is_used_but_not_exceeded(given):
    plan = propose(e1(0.05, 0.8), element_ns=100, shot_overhead_ns=1e5, budget_s=200, **given)
    assert 190 < plan.hardware_s <= 200
    assert all(getattr(plan, name) == value for name, value in given.items())


@pytest.mark.slow
def test_coherent_noise_gets_sequences_and_stochastic_noise_gets_shots():
    coherent, stochastic = (
        propose(channel, readout_error=0.05, budget_shots=10**7)
        for channel in (e1(0.05, 0.9), depolarizing(0.03))
    )
    assert coherent.sequences > 5 * stochastic.sequences


@pytest.mark.parametrize(
    ("channel", "target"), [(MIXED, 3e-3), (NOISES["good qubit, 60 ns"], 2e-5)]
)
def test_the_forecast_and_the_target_come_true(channel, target):
    plan = propose(channel, readout_error=READOUT_ERROR, shots=300, target_h_err=target)
    stated = scores(Planted(channel, plan.sequences, plan.shots, plan.lengths), 4, seed=1)["stated"]
    assert stated["H"] == pytest.approx(target, rel=0.3)
    for name in "FuH":
        assert plan.expected_errors[name] == pytest.approx(stated[name], rel=0.3)


def test_a_target_out_of_reach_is_warned_of():
    with pytest.warns(InputWarning, match="times the budget"):
        plan = propose(MIXED, shots=100, target_h_err=1e-5, budget_shots=84 * 5000)
    assert plan.sequences == 50
    with pytest.warns(InputWarning, match="cannot fall below"):
        propose(NOISES["isolated, 200 ns"], readout_error=0.1, shots=1000, target_h_err=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget_shots": 10}, "budget is too small"),
        ({"budget_s": 10}, "needs the duration"),
        ({"target_h_err": -1}, "positive number"),
        ({"protocol": "rb", "target_h_err": 0.1}, "needs the protocol 2rb"),
        ({"lengths": [5], "shots": 10, "target_h_err": 0.1}, "would not determine"),
    ],
)
def test_impossible_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        propose(MIXED, **options)
