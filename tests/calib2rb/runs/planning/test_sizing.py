import pytest

import calib2rb
from calib2rb.runs.planning.forecast import costs
from device_models import Coupling, Device, InputError, InputWarning
from experiments.studies.planner import MODERN, RUNS, stated_and_forecast

QUBIT = MODERN.qubit("Q1")
CHAIN = Device(
    qubits=dict.fromkeys("ABCD", QUBIT),
    couplings=tuple(
        Coupling(qubits=(a, b), cz_ns=60, cz_error=0.01) for a, b in ("AB", "BC", "CD")
    ),
)


@pytest.fixture
def planned(tmp_path_factory):
    def plan(**settings):
        experiment = calib2rb.experiment(**{"device": MODERN, "qubits": ["Q1"]} | settings)
        return calib2rb.plan(experiment, tmp_path_factory.mktemp("run"))

    return plan


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"protocol": "rb"},
        {"protocol": "interleaved", "gate": "x90"},
        {"lengths": [1, 10, 100], "delays": ["0 ns", "50 ns", "1 us"]},
        {"device": CHAIN, "qubits": "all"},
        {"device": CHAIN, "qubits": "pairs"},
    ],
)
def test_a_budget_of_circuits_is_used_but_not_exceeded(planned, settings):
    assert 260 < planned(budget_circuits=300, **settings).plan.circuit_count <= 300


def test_a_budget_gets_the_two_delays_of_a_diagnosis_on_the_clock(planned):
    run = planned(budget_shots=300_000, limits={"clock": "16 ns", "max_length": 200})
    none, wait = (point.delay_ns for point in run.plan.points)
    assert (none, wait % 16) == (0, 0) and 200 < wait < 800
    assert max(block.length for block in run.plan.blocks) == 200
    assert [point.delay_ns for point in planned().plan.points] == [0]
    with pytest.warns(InputWarning, match="no second delay"):
        assert planned(budget_circuits=30).plan.circuit_count == 30


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"budget_circuits": 10, "delays": ["0 ns"]}, "takes 18"),
        ({"budget_circuits": 300, "sequences": 3}, "takes the place of sequences"),
        ({"budget_time": "5 s", "limits": {"job_overhead": "2 s"}}, "budget is too small"),
        ({"budget_time": "0 s"}, "budget is too small"),
        ({"protocol": "rb", "target_h_error": 0.1}, "needs the protocol 2rb"),
    ],
)
def test_what_cannot_be_had_is_refused(planned, settings, message):
    with pytest.raises(InputError, match=message):
        planned(**settings)


@pytest.mark.parametrize(("limits", "jobs"), [({}, 3), ({"job_templates": 1}, 6)])
def test_the_time_counts_shots_circuits_and_jobs(planned, limits, jobs):
    limits = limits | {"job_overhead": "2 s", "circuit_overhead": "10 ms"}
    size = {"lengths": [1, 9], "sequences": 3, "shots": 100, "delays": ["40 ns"]}
    [row] = calib2rb.forecast(planned(**size, limits=limits)).itertuples()
    shots_s = 3 * 6 * 100 * ((2 + 10) * 100e-9 + 2 * 250e-6)
    assert (row.circuits, row.jobs) == (36, jobs)
    assert row.hardware_s == pytest.approx(shots_s + 36 * 0.01 + 2 * jobs)


def test_slow_loading_gets_fewer_circuits_in_the_same_time(planned):
    quick, slow = (
        planned(budget_time="600 s", limits={"circuit_overhead": load, "job_overhead": "2 s"}).plan
        for load in ("0 s", "0.5 s")
    )
    assert slow.circuit_count < quick.circuit_count / 2
    for plan in quick, slow:
        assert 550 < sum(cost.hardware_s for cost in costs(plan).values()) <= 600


@pytest.mark.parametrize("name", ["aimed", "modern"])
@pytest.mark.slow
def test_analysis_and_diagnosis_state_the_errors_that_were_forecast(name):
    table = stated_and_forecast(RUNS[name], trials=3)
    assert list(table.stated) == pytest.approx(list(table.forecast), rel=0.3)
    assert table.stated["H"] < RUNS[name].get("target_h_error", 1)


def test_a_target_takes_few_circuits(planned):
    assert planned(**RUNS["aimed"]).plan.circuit_count < 300


def test_the_errors_of_many_qubits_are_interpolated(planned):
    lifetimes = {f"Q{k}": {"t1_ns": 30e3 * 1.3**k, "t2_ns": 25e3 * 1.3**k} for k in range(7)}
    device = Device(qubits=dict.fromkeys(lifetimes, QUBIT))
    for name, own in lifetimes.items():
        device = device.with_qubit(name, **own)
    size = {"device": device, "delays": ["400 ns"], "lengths": [1, 10, 100], "sequences": 20}
    between = calib2rb.forecast(planned(qubits="all", **size)).iloc[1]
    alone = calib2rb.forecast(planned(qubits=["Q1"], **size)).iloc[0]
    for name in "F_error", "H_error", "T2_us_err":
        assert between[name] == pytest.approx(alone[name], rel=0.2)
