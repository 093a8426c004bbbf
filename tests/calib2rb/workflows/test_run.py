import numpy as np
import pandas as pd
import pytest

import calib2rb
from calib2rb import spin_rates
from calib2rb.runs.storage.batches import acquired
from device_models import Device, InputError, Qubit, amplitude_damping, e1, e2, rotation


def analysed(tmp_path, **settings):
    """Plan, simulate and analyse through a run folder, without the time that a report takes."""
    from calib2rb.runs.backends.acquire import acquire

    run = calib2rb.plan(calib2rb.experiment(**settings), tmp_path / "run")
    acquire(run, None)
    return calib2rb.analyze(run.path)


@pytest.mark.parametrize("spam", [0, 0.01, 0.1, 0.3])
@pytest.mark.parametrize(
    "channel",
    [e1(0.02, 0.98), amplitude_damping(0.03).then(rotation("Z", 0.15))],
    ids=["e1", "damped"],
)
def test_planted_channels_are_recovered_whatever_the_spam_error(tmp_path, channel, spam):
    simulation = {"planted": channel, "readout_error": spam, "thermal_population": spam}
    (row,) = analysed(tmp_path, qubits=["Q"], shots=5000, simulation=simulation).records()
    for name in ("F", "u", "H"):
        assert abs(row[name] - getattr(channel, name)) < 4 * row[f"{name}_err"], name
    assert row["H_err"] < 0.3 * (1 - channel.H)


@pytest.mark.slow
def test_a_pair_is_recovered_through_its_frames(tmp_path):
    simulation = {"planted": e2(0.02, 0.95), "readout_error": [0.02, 0.1]}
    size = {"lengths": [1, 3, 8, 20, 45, 100], "sequences": 30, "shots": 3400}
    analysis = analysed(tmp_path, qubits=["a", "b"], simulation=simulation, **size)
    assert analysis.comparison["quantity"].tolist() == ["F", "u", "H"]
    assert (analysis.comparison["sigma"].abs() < 4).all()
    assert analysis.table["H_err"][0] < 0.1 * (1 - e2(0.02, 0.95).H)
    assert "too large to check unasked" in analysis.remarks[-1]


@pytest.mark.parametrize("protocol", ["2rb", "rb", "unitarity"])
@pytest.mark.slow
def test_a_pair_on_the_lindblad_model_meets_its_prediction(tmp_path, chain_device, protocol):
    settings = {"protocol": protocol, "qubits": ["B", "A"], "delays": ["100 ns"]}
    # The circuit fit's time goes by circuits and its power by shots; plain RB needs sequences.
    size = {"sequences": 40} if protocol == "rb" else {"sequences": 10, "shots": 7000}
    comparison = analysed(tmp_path, device=chain_device, **settings, **size).comparison
    assert len(comparison) == (3 if protocol == "2rb" else 1)
    assert (comparison["sigma"].abs() < 4).all(), comparison


def test_third_order_rb_recovers_the_exact_rates(tmp_path):
    channel = e1(0.03, 0.8)
    analysis = analysed(tmp_path, protocol="trb", qubits=["Q"], simulation={"planted": channel})
    assert analysis.run.plan.blocks[0].source.draws[0].recipe.design.order == 6
    (row,) = analysis.records()
    for spin, rate in spin_rates(channel, 3).items():
        assert abs(row[f"rate_spin{spin}"] - rate) < 4 * row[f"rate_spin{spin}_err"] < 1 - rate


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.slow
def test_an_interleaved_delay_has_the_fidelity_of_the_idle_model(tmp_path, paper_device, order):
    settings = {"protocol": "interleaved", "order": order, "qubits": ["Q1"], "delays": ["500 ns"]}
    (row,) = analysed(tmp_path, device=paper_device, **settings).records()
    closed_form = (3 + 2 * np.exp(-500 / 13670) + np.exp(-500 / 9724)) / 6
    assert abs(row["F"] - closed_form) < 4 * row["F_err"] < 0.002


@pytest.mark.slow
def test_the_paper_sweep_meets_its_prediction(tmp_path, paper_file):
    analysis = calib2rb.run(paper_file.with_name("paper_sweep.toml"), tmp_path / "run")
    saved = pd.read_csv(tmp_path / "run" / "comparison.csv")
    assert len(saved) == 27
    assert saved["simulated"].all()
    assert np.allclose(
        saved["sigma"], (saved["measured"] - saved["predicted"]) / saved["measured_err"]
    )
    assert (saved["sigma"].abs() < 4).all()
    assert analysis.table.query("case == 'ZZ-coupled' and delay_ns == 140")["H"].item() < 0.65
    assert analysis.table.query("case == 'isolated'")["H"].min() > 0.998


@pytest.mark.slow
def test_a_partial_run_is_analysed_and_says_so(tmp_path):
    planted = e1(0.02, 0.5)
    run = analysed(
        tmp_path, qubits=["Q"], delays=["0 ns", "1 ns"], simulation={"planted": planted}
    ).run
    for path in sorted((run.path / "counts").iterdir())[len(run.plan.points[0].lengths) - 1 :]:
        path.unlink()
    analysis = calib2rb.analyze(run)
    begun, missing = analysis.records()
    assert abs(begun["F"] - planted.F) < 4 * begun["F_err"]
    assert (missing["F"], missing["F_ci95"], missing["verdict"]) == (None, None, "failed")
    assert f"Partial run: {acquired(run).done.sum():,} of" in calib2rb.report(analysis).read_text()


@pytest.mark.slow
def test_the_planner_meets_a_target_from_a_pilot_and_keeps_a_budget(tmp_path):
    simulation = {"planted": e1(0.02, 0.9)}
    pilot = analysed(tmp_path / "pilot", qubits=["Q"], sequences=30, simulation=simulation).run
    aimed = analysed(
        tmp_path, qubits=["Q"], pilot=pilot.path, target_h_error=0.002, simulation=simulation
    )
    assert aimed.table["H_err"][0] == pytest.approx(0.002, rel=0.3)
    assert calib2rb.forecast(aimed.run)["H_error"][0] == pytest.approx(0.002, rel=0.3)

    timed = calib2rb.experiment(
        qubits=["Q"], pilot=pilot.path, delays=["0 ns", "1 us"], budget_time="600 s"
    )
    assert (
        400 < calib2rb.forecast(calib2rb.plan(timed, tmp_path / "timed"))["hardware_s"].sum() <= 600
    )


@pytest.mark.slow
def test_the_forecast_allows_for_real_pulses_under_a_strong_turn(tmp_path, paper_device):
    settings = {"device": paper_device, "qubits": ["Q1"], "frame": "bare", "delays": ["140 ns"]}
    runs = [analysed(tmp_path / str(seed), seed=seed, **settings) for seed in (0, 10, 20, 30)]
    stated = np.mean([analysis.table["H_err"][0] for analysis in runs])
    assert calib2rb.forecast(runs[0].run)["H_error"][0] == pytest.approx(stated, rel=0.3)


def test_without_a_model_the_lengths_must_be_given(tmp_path):
    with pytest.raises(InputError, match="lengths: give them"):
        calib2rb.plan(calib2rb.experiment(qubits=["Q"]), tmp_path / "run")


def test_cases_name_qubits_as_loosely_as_the_experiment_does():
    device = Device(qubits={"Q0": Qubit(), "Q1": Qubit()})
    cases = [{"name": "swapped", "qubits": [1], "excited": ["q0"]}]
    (case,) = calib2rb.experiment(device=device, qubits=[0], cases=cases).cases
    assert (case.groups, case.excited) == ((("Q1",),), ("Q0",))
