import numpy as np
import pandas as pd
import pytest

from calib2rb import compare, predict
from calib2rb.models.prediction import elements
from device_models import Coupling, Device, InputError, Qubit, depolarizing, rotation

DEVICE = Device(
    qubits={"Q1": Qubit(t1_ns=10_000, t2_ns=14_000, x90_ns=12), "Q2": Qubit()},
    couplings=(Coupling(qubits=("Q1", "Q2"), zz_mhz=-0.4),),
)
WARM = DEVICE.with_qubit("Q2", t1_ns=12_000, thermal_population=0.05)
BOTH_FRAMES = {"dressed": [0, 300], "bare": [100]}


def measured(truth, settings=BOTH_FRAMES, *, seed=None, **options):
    """A simulated table with uncertainties of 2% of each loss; without a seed it has no noise."""
    parts = [
        predict(truth, "Q1", delays, frame=frame, **options).assign(frame=frame)
        for frame, delays in settings.items()
    ]
    table = pd.concat(parts, ignore_index=True)[["qubits", "frame", "delay_ns", "F", "u", "H"]]
    rng = np.random.default_rng(seed)
    for name in "FuH":
        table[f"{name}_err"] = 0.02 * (1 - table[name]) + 2e-5
        if seed is not None:
            table[name] += rng.normal(size=len(table)) * table[f"{name}_err"]
    return table


@pytest.mark.parametrize(
    ("cause", "size", "truth"),
    [
        ("Q1.detuning", -0.06, DEVICE.with_qubit("Q1", detuning_mhz=-0.06)),
        ("Q1.amplitude_error", -0.02, DEVICE.with_qubit("Q1", amplitude_error=-0.02)),
        ("Q1.t2", 10_000, DEVICE.with_qubit("Q1", t2_ns=10_000)),
        ("Q1-Q2.zz", -0.5, DEVICE.with_coupling("Q1", "Q2", zz_mhz=-0.5)),
    ],
)
def test_one_injected_cause_is_named_and_measured(cause, size, truth):
    found = compare(measured(truth, seed=1), DEVICE)
    assert (found.cause, found.explained, found.rivals) == ((cause,), True, ())
    best = found.parameters.iloc[0]
    assert abs(best.value - size) < 3 * best.value_err < 0.3 * abs(size)
    assert compare(measured(truth), found.device, suspects=False).ranking.chi2[0] < 9


@pytest.mark.parametrize("seed", range(2))
def test_no_cause_is_invented(seed):
    found = compare(measured(DEVICE, seed=seed), DEVICE)
    assert (found.cause, found.explained) == ((), True)
    assert found.ranking.model[0] == "with pulses"


def test_thermal_population_is_recovered():
    table = measured(WARM, {"dressed": [200]}, lengths=[1, 4, 16, 64]).assign(
        lengths=[(1, 4, 16, 64)]
    )
    cold = WARM.with_qubit("Q2", thermal_population=0)
    found = compare(table, cold, fit="thermal_population", suspects=False)
    assert found.parameters.value[0] == pytest.approx(0.05, rel=0.02)
    assert compare(table, WARM, suspects=False).ranking.model[0] == "with thermal neighbours"


def test_one_frame_of_a_table_leaves_the_sign_of_a_detuning_open():
    table = measured(DEVICE.with_qubit("Q1", detuning_mhz=-0.1), {"dressed": [0, 200]})
    found = compare(table, DEVICE, fit="detuning", suspects=False)
    best = found.parameters.iloc[0]
    assert abs(abs(best.value) - 0.1) < 3 * best.value_err
    assert best.mirror_value == pytest.approx(-best.value, rel=0.02)
    assert "cannot give the sign" in " ".join(found.finding)


@pytest.mark.parametrize(
    ("fault", "cause", "words"),
    [
        ({"pulse_phase_rad": 0.03}, "Q1.pulse_phase_rad", "wrong DRAG"),
        ({"x90_error": 9e-4}, "Q1.x90_error", "leakage"),
    ],
)
def test_a_table_names_the_causes_that_it_cannot_tell_apart(fault, cause, words):
    table = measured(DEVICE.with_qubit("Q1", **fault), {"dressed": [0, 300]}, seed=1)
    found = compare(table, DEVICE)
    assert found.rivals and f"fit {cause}" in (found.ranking.model[0], *found.rivals)
    assert words in found.finding[-1] and "change nothing" in found.finding[-1]


@pytest.mark.parametrize("stated_us", [(150, 300), (70, 140), (150, 120)])
def test_both_lifetimes_are_found_from_any_device_file(stated_us):
    def device(t1_us, t2_us):
        return Device(qubits={"Q1": Qubit(t1_ns=1e3 * t1_us, t2_ns=1e3 * t2_us, x90_ns=30)})

    table = predict(device(148, 104), "Q1", [0, 400])[["qubits", "delay_ns", "F", "u", "H"]]
    table = table.assign(F_err=0.003 * (1 - table.F), u_err=0.003 * (1 - table.u), H_err=1e-7)
    found = compare(table, device(*stated_us), fit=["t1", "t2"], suspects=False).parameters
    assert list(found.value) == pytest.approx([148e3, 104e3], rel=2e-3)
    # T1 shows only in H, as the shift of (t/T1)², and with H that loose it is not determined.
    vague = compare(table.assign(H_err=1e-4), device(*stated_us), fit=["t1", "t2"], suspects=False)
    assert np.isnan(vague.parameters.value[0])


def test_the_bare_frame_alone_cannot_tell_detuning_from_zz():
    table = measured(DEVICE.with_qubit("Q1", detuning_mhz=0.1), {"bare": [50, 300]})
    found = compare(table, DEVICE, fit=["detuning", "Q2-Q1.zz"])
    assert {found.ranking.model[0], *found.rivals} == {"fit Q1.detuning", "fit Q1-Q2.zz"}
    assert any("cannot separate Q1.detuning from Q1-Q2.zz" in note for note in found.notes)
    assert found.parameters.query("model == 'fit Q1.detuning, Q1-Q2.zz'").value.isna().all()


def test_two_faults_defeat_the_suspects_until_they_are_fitted_together():
    table = measured(DEVICE.with_qubit("Q1", detuning_mhz=0.1, t2_ns=8000))
    assert not compare(table, DEVICE).explained
    found = compare(table, DEVICE, fit=["Q1.detuning", "t2"], suspects=False)
    assert list(found.parameters.value) == pytest.approx([0.1, 8000], rel=1e-3)


def test_the_cz_error_of_a_pair_is_recovered(monkeypatch):
    elements._sample(2)  # is kept, so it must be drawn whole
    monkeypatch.setattr(elements, "PAIR_SAMPLE", 64)  # for speed
    pair = Device(qubits=dict.fromkeys("ab", DEVICE.qubit("Q1"))).with_coupling("a", "b", cz_ns=30)
    table = predict(pair.with_coupling("a", "b", cz_error=0.012), ["a", "b"], 0)
    table = table[["qubits", "delay_ns", "F"]].assign(F_err=3e-4)
    stated = pair.with_coupling("a", "b", cz_error=0.01)
    found = compare(table, stated, fit="cz_error", suspects=False).parameters.iloc[0]
    slope = 3 * (1 - 4 / 3 * 0.012) ** 2  # of F, from three CZ
    error = np.hypot(3e-4, elements.PAIR_PRECISION[0] * (1 - table.F[0])) / slope
    assert (found.value, found.value_err) == pytest.approx((0.012, error), rel=0.03)


def test_a_users_model_is_ranked_and_fitted_with_the_error_of_generalised_least_squares():
    table = pd.DataFrame({"delay_ns": [1, 2], "F": [0.99, 0.98], "u": [0.97, 0.94]})
    table = table.assign(F_err=1e-3, u_err=2e-3, corr_F_u=0.6)
    models = {
        "line": (
            lambda t, frame, slope: {"F": 1 - slope * t, "u": 1 - 3 * slope * t},
            {"slope": 0.02},
        ),
        "channel": lambda t, frame: depolarizing(0.01 * t).then(rotation("Z", 0.1)),
    }
    found = compare(table, DEVICE, qubits="Q1", models=models, suspects=False)
    gradient = np.array([1 / 1e-3, 3 / 2e-3])
    information = 5 * gradient @ np.linalg.solve([[1, 0.6], [0.6, 1]], gradient)
    assert list(found.ranking.model[:2]) == ["line", "channel"]
    assert found.parameters.value[0] == pytest.approx(0.01)
    assert found.parameters.value_err[0] == pytest.approx(information**-0.5, rel=0.03)


def test_the_budget_gives_each_source_its_share_and_adds_up():
    found = compare(measured(DEVICE), DEVICE, suspects=False)
    budget = found.budget.query("frame == 'bare' and quantity == 'F'").iloc[0]
    assert budget["T1 and Tφ"] == pytest.approx(100 / 6 * (1 / 1e4 + 2 / 1.4e4), rel=0.01)
    assert budget["ZZ and detuning"] == pytest.approx((2 * np.pi * 0.02) ** 2 / 6, rel=0.02)
    assert budget["T1 and Tφ":"unexplained"].sum() == pytest.approx(budget.total)
    assert budget.unexplained == 0


def test_failed_rows_and_missing_values_are_left_out():
    table = measured(DEVICE).assign(verdict=["failed", "good", "good"])
    table.loc[0, "F"], table.loc[1, "H"] = 0.5, np.nan
    found = compare(table, DEVICE, suspects=False)
    assert (found.ranking.dof[0], found.ranking.chi2[0]) == (5, pytest.approx(0, abs=1e-9))
    assert "their fit failed" in found.notes[0]


def test_the_report_states_the_finding_and_keeps_names_as_text(tmp_path):
    name = "<script>$\\x$</script>"
    exact = {name: lambda t, frame: {"F": 0.9}}
    table = pd.DataFrame({"qubits": "Q1", "delay_ns": [1, 2], "F": 0.9, "F_err": 0.01})
    found = compare(table, DEVICE, models=exact, suspects=False)
    page = found.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "“&lt;script&gt;$\\x$&lt;/script&gt;” explains the data" in page
    assert "<script>" not in page


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ({"F_err": 0}, {}, "positive uncertainty"),
        ({"u": "high"}, {}, "must be numbers"),
        ({"qubits": ["Q1", "Q1", "Q2"]}, {}, "choose one group"),
        ({"qubits": None}, {}, "which qubits"),
        ({}, {"qubits": "Q2"}, "no rows of Q2"),
        ({"verdict": "failed"}, {}, "no F, u or H"),
        ({"corr_F_u": 0.9, "corr_F_H": 0.9, "corr_u_H": -0.9}, {}, "impossible"),
        ({}, {"fit": ["Q1.detunning"]}, "did you mean"),
        ({}, {"models": {"bad": lambda t, frame: 0.9}}, "must return a Channel"),
    ],
)
def test_bad_input_is_refused(change, options, cause):
    with pytest.raises(InputError, match=cause):
        compare(measured(DEVICE).assign(**change), DEVICE, suspects=False, **options)
