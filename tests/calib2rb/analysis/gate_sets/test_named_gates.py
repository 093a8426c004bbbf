import os

import numpy as np
import pytest

from calib2rb import diagnose
from calib2rb.analysis.diagnosis.diagnose import diagnose_group
from calib2rb.analysis.gate_sets.named_gates import aligner, error_rotations, incoherent_errors
from calib2rb.readers.pygsti.files import read_pygsti
from device_models.channels.pauli import transfer_matrices
from experiments.studies import planted_data_sets as planted
from experiments.studies.planted_data_sets import GERMS, channel, pygsti_text, tomography, turn

QUARTER = np.pi / 2
PULSES = {"Gx": channel(turn(X=QUARTER), 3e-4), "Gy": channel(turn(Y=QUARTER), 3e-4)}


def fitted(text):
    [data] = read_pygsti(text, {}, {})
    return diagnose_group(data)


def simulated(channels, circuits, lines=""):
    return pygsti_text(channels, circuits, 500, np.random.default_rng(0), lines)


def holds(estimate, truth, precision):
    return abs(estimate.value - truth) < 3.5 * estimate.err < 3.5 * precision


def test_the_angle_is_the_eigenvalues_phase_in_any_gauge():
    rng = np.random.default_rng(0)
    ideal = transfer_matrices(turn(X=QUARTER)[None])[:, 1:, 1:]
    gate, gauge = ideal + 0.03 * rng.normal(size=(3, 3)), np.eye(3) + 0.1 * rng.normal(size=(3, 3))
    eigenvalues = np.linalg.eigvals(gate)
    moved = gauge @ gate @ np.linalg.inv(gauge)
    angle = error_rotations(aligner(ideal)(moved), ideal)[0, 0]
    assert angle == pytest.approx(np.angle(eigenvalues).max() - QUARTER, abs=1e-7)
    assert incoherent_errors(moved) == pytest.approx((1 - abs(eigenvalues.prod()) ** (1 / 3)) / 2)


def test_planted_errors_of_one_qubit_come_back_with_their_signs():
    skewed = (QUARTER - 0.002) * np.array([np.sin(0.006), np.cos(0.006)])
    channels = {
        "Gx": channel(turn(X=QUARTER + 0.004), 2e-4),
        "Gy": channel(turn(X=skewed[0], Y=skewed[1]), 5e-4),
        "Gxpi": channel(turn(X=np.pi - 0.005), 1e-4),
        "Gi": channel(turn(X=0.004, Z=-0.003), 1e-4),
    }
    fit = fitted(simulated(channels, tomography([*GERMS, ("Gi",), ("Gxpi",)], 128)))
    for label, angle in {"Gx": 0.004, "Gy": -0.002, "Gxpi": -0.005, "Gi": 0.005}.items():
        assert holds(fit.gates[label]["angle_error_rad"], angle, 3e-4)
    assert holds(fit.gates["Gi"]["rotation_z_rad"], -0.003, 3e-4)
    assert holds(fit.gates["Gy"]["incoherent_error"], 5e-4, 5e-5)
    assert holds(fit.gates["Gy"]["axis_to_Gx_error_rad"], -0.006, 3e-4)
    assert holds(fit.estimate("amplitude_error"), 0.004 / QUARTER, 2e-4)
    assert (fit.verdict, fit.explained) == ("good", True)
    assert set(fit.causes) == {"amplitude", "axis", "detuning", "gate_angle"}


def test_gates_without_coherent_errors_have_no_cause():
    fit = fitted(simulated(PULSES, tomography(GERMS, 32)))
    assert (fit.causes, fit.findings) == ((), ())


@pytest.mark.slow
def test_the_phases_of_a_cz():
    a, b, phase = 0.03, -0.05, 0.06
    cz = np.diag(np.exp(1j * np.array([0, b, a, np.pi + a + b + phase])))
    channels = {
        "Gxpi2:0": channel(turn(XI=QUARTER + 0.02)),
        "Gypi2:0": channel(turn(YI=QUARTER)),
        "Gxpi2:1": channel(turn(IX=QUARTER)),
        "Gypi2:1": channel(turn(IY=QUARTER)),
        "Gcphase:0:1": channel(cz, 4e-3),
    }
    circuits = planted.random_circuits(list(channels), [1, 3, 8, 20], 120, np.random.default_rng(0))
    fit = fitted(simulated(channels, circuits, "@(0,1)"))
    for key, truth in {"cz_z1_rad": a, "cz_z2_rad": b, "cz_phase_rad": phase}.items():
        assert holds(fit.estimate(key), truth, 0.01)
    assert holds(fit.gates["Gcphase:0:1"]["angle_error_rad"], phase, 0.01)
    assert holds(fit.gates["Gxpi2:0"]["angle_error_rad"], 0.02, 0.003)
    assert set(fit.causes) == {"amplitude", "cz_phase", "cz_z"}


@pytest.mark.slow
def test_layers_of_a_pair_with_correlated_noise():
    flips = 0.98 * np.eye(16) + 0.02 * channel(turn(ZZ=np.pi))
    channels = {
        "[Gx:0Gy:1]": flips @ channel(turn(XI=QUARTER + 0.03, IY=QUARTER - 0.02)),
        "Gx:1": channel(turn(IX=QUARTER)),
    }
    circuits = planted.random_circuits(list(channels), [1, 4, 12], 100, np.random.default_rng(0))
    fit = fitted(simulated(channels, circuits, "@(0,1)"))
    layer = fit.gates["[Gx:0Gy:1]"]
    assert (fit.explained, layer["angle_error_rad"]) == (True, None)
    assert holds(layer["angle_error_1_rad"], 0.03, 0.01)
    assert holds(layer["angle_error_2_rad"], -0.02, 0.01)


def test_an_angle_that_wanders_is_not_explained_and_widens_the_errors():
    rng, circuits = np.random.default_rng(0), tomography(GERMS, 64)
    lines = []
    for circuit in circuits:
        channels = PULSES | {"Gx": channel(turn(X=QUARTER + 0.006 * rng.normal()), 3e-4)}
        zeros, ones = planted.sampled(channels, circuit, 500, rng)
        lines.append(f"{planted.circuit_text(circuit)} 0:{zeros} 1:{ones}")
    fit, steady = fitted("\n".join(lines)), fitted(simulated(PULSES, circuits))
    assert (fit.explained, fit.verdict, fit.causes) == (False, "doubtful", ())
    assert fit.gates["Gx"]["angle_error_rad"].err > 2 * steady.gates["Gx"]["angle_error_rad"].err


@pytest.mark.parametrize("change", [0.0, 0.004])
@pytest.mark.parametrize("stamped", [True, False])
def test_drift_shows_in_time_stamps_and_in_repeats(change, stamped):
    rng, lines = np.random.default_rng(0), []
    for time, sign in enumerate((-1, 1)):
        channels = PULSES | {"Gx": channel(turn(X=QUARTER + sign * change), 3e-4)}
        for circuit in tomography(GERMS, 32):
            zeros, ones = planted.sampled(channels, circuit, 200, rng)
            block = f"\ntimes: {time} {time}\noutcomes: 0 1\nrepetitions: {zeros} {ones}\n"
            lines.append(
                planted.circuit_text(circuit) + (block if stamped else f" 0:{zeros} 1:{ones}")
            )
    fit = fitted("\n".join(lines))
    assert (fit.causes, fit.explained) == ((("drift",), False) if change else ((), True))


def test_circuits_with_certain_outcomes_give_no_angle():
    circuits = [((), (g,), 4 * k, ()) for g in PULSES for k in range(40)]
    fit = fitted(simulated(PULSES | {"Gx": channel(turn(X=QUARTER - 0.01))}, circuits))
    assert fit.gates["Gx"]["angle_error_rad"] is None
    assert "angle_open" in fit.codes


def test_a_leap_in_length_that_loses_whole_turns_gives_no_angle():
    circuits = [((), ("Gx",), power, ()) for power in (0, 1, 2, 3, 2000, 2001, 2002, 2003)]
    fit = fitted(simulated({"Gx": channel(turn(X=QUARTER + 0.01))}, circuits))
    assert fit.gates["Gx"]["angle_error_rad"] is None


def test_a_gate_that_is_not_the_one_named_is_doubted():
    channels = PULSES | {"Gx": channel(turn(X=np.pi / 4))}
    assert fitted(simulated(channels, tomography(GERMS, 8))).verdict != "good"


def test_swapped_outcomes_fail():
    text = simulated(PULSES, tomography(GERMS, 4)).replace("0 count, 1", "1 count, 0")
    fit = fitted(text)
    assert (fit.verdict, fit.gates["Gx"]["angle_error_rad"]) == ("failed", None)


@pytest.mark.skipif("GST_DATASET" not in os.environ, reason="GST_DATASET does not name the file")
def test_the_published_over_rotations_of_an_ion():
    """GST_dataset.txt of the repository pyGSTio/supplemental-info-rpe-1."""
    [fit] = diagnose(os.environ["GST_DATASET"]).groups
    for label, value, reach in (("Gx", 6.4e-5, 4.9e-5), ("Gy", 2.7e-5, 3.5e-5)):
        angle = fit.gates[label]["angle_error_rad"]
        assert (angle.value, angle.high - angle.value) == pytest.approx((value, reach), abs=1e-6)
    assert (fit.verdict, fit.explained) == ("good", True)
