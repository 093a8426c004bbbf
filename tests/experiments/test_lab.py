"""The simulator with every imperfection, against closed forms."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from experiments.blind.transmon import Transmon
from experiments.lab import chip, devices, machine, trajectories, trials, truth
from experiments.lab.chip import KHZ, Chip
from experiments.lab.machine import Environment, Machine, from_qasm

SHOTS, PERFECT = 20_000, Transmon(1e12, 1e12).tuned()
QUBIT = Chip(transmons=(PERFECT,), pulse_noise=(0,), tails=(0,))
PAIR = Chip(transmons=(PERFECT,) * 2, pulse_noise=(0, 0), tails=(0, 0), gate="cz", gate_ns=60.0)
X90 = "sx q[0];\nbarrier q;\n"


def wait(ns):
    return f"delay[{ns}ns] q[0];\nbarrier q;\n"


def ones(chip, program, **noise):
    """The share of shots in which the first qubit reads 1."""
    none = (0.0,) * len(chip.transmons)
    quiet = Environment(flicker=none, parity=none, failed_reset=none, t1_scatter=0, both_misread=0)
    playing = Machine(chip, replace(quiet, **noise), np.random.default_rng(0))
    return playing.sample(from_qasm(program, len(none)), SHOTS)[:, 0].mean()


def about(chance):
    return pytest.approx(chance, abs=4 * np.sqrt(chance * (1 - chance) / SHOTS) + 1e-3)


@pytest.mark.parametrize("module", [chip, devices, machine, trajectories, truth])
def test_it_shares_no_code_with_the_product(module):
    text = Path(module.__file__).read_text(encoding="utf-8")
    assert not re.search(r"^\s*(from|import) (calib2rb|device_models|qutip|cirq)", text, re.M)


def test_relaxation_and_a_ramsey_fringe():
    lossy = replace(QUBIT, transmons=(replace(PERFECT, t1=2e4, t2=1e4, detuning=100 * KHZ),))
    assert ones(lossy, X90 * 2 + wait(1e4)) == about(np.exp(-10_060 / 2e4))
    fringe = np.exp(-0.104) * np.cos(100 * KHZ * 1036 + 1)
    assert ones(lossy, X90 + wait(1000) + "rz(-1.0) q[0];\n" + X90) == about((1 + fringe) / 2)


def test_charge_parity_beats_and_a_defect_takes_the_excitation():
    beat = np.cos(4 * KHZ * 50_036)
    assert ones(QUBIT, X90 + wait(5e4) + X90, parity=(4 * KHZ,)) == about((1 + beat) / 2)
    coupled = replace(QUBIT, defect_coupling=50 * KHZ, defect_t1=1e12)
    assert ones(coupled, X90 * 2 + wait(2500)) == about(np.cos(50 * KHZ * 2560) ** 2)


def test_a_failed_reset_follows_a_one():
    assert ones(QUBIT, X90 * 2, failed_reset=(0.2,)) == about(1 / 1.2)


def test_a_tail_keeps_the_axis_of_its_pulse():
    tailed = replace(QUBIT, tails=(0.1,))
    assert ones(tailed, X90 + "rz(2.0) q[0];\n" + wait(100)) == about(np.sin(1.1 * np.pi / 4) ** 2)


@pytest.mark.parametrize(("beat_rad", "left"), [(0, np.cos(0.8) ** 2), (np.pi, 1)])
def test_swaps_add_up_only_in_phase_whatever_the_virtual_z(beat_rad, left):
    swapping = replace(PAIR, faults_rad={"swap": 0.1}, beat=beat_rad / 60)
    program = X90 * 2 + "cz q[0], q[1];\nbarrier q;\nrz(1.0) q[0];\n" * 8
    assert ones(swapping, program) == about(left)


def test_the_infidelity_of_known_faults():
    lossy = replace(QUBIT, transmons=(replace(PERFECT, t1=2e4, t2=1e4),), pulse_noise=(1e-3,))
    assert truth.infidelity(lossy) == pytest.approx(10 * (1 / 2e4 + 2 / 1e4) + 1e-3, rel=0.01)
    off = PAIR.turned({("phase", None): 0.1})
    assert truth.infidelity(off) == pytest.approx(0.15 * 0.1**2, rel=0.15)


def test_the_best_settings_undo_what_a_perfect_qubit_is_off_by():
    off = {("oscillator_khz", 0): 80.0, ("amplitude", 0): 0.02, ("pulse_z_rad", 0): -0.01}
    best = truth.best_settings(QUBIT.turned(off))
    assert list(best.values()) == pytest.approx([-80, 1 / 1.02 - 1, 0.01], rel=0.01)


@pytest.mark.slow
def test_a_pairs_best_settings_do_not_cancel_the_zz_of_one_delay():
    """Half of the cycles wait for 400 ns, and all have 60 ns of pulses that partly undo a ZZ."""
    coupled, phase = replace(PAIR, zz=30 * KHZ), ("phase", None)
    assert truth.best_with_delay(coupled)[phase] > 30 * KHZ * 200
    assert 0 < truth.best_settings(coupled)[phase] < 30 * KHZ * 60


@pytest.mark.slow
def test_a_plain_update_takes_an_imperfect_qubit_near_its_best():
    found = trials.trial(0, "qubit", "tuneup")
    assert found["helps"] and found["after"] < found["before"]


@pytest.mark.slow
def test_an_amplitude_that_is_rated_good_is_near_the_best_one():
    found = trials.trial(5011, "qubit", "tuneup")
    assert found["verdict"] != "good" or abs(found["pull amplitude"]) < 4


@pytest.mark.slow
def test_a_detuning_is_not_corrected_without_the_pulse_phase_that_it_offsets():
    assert not trials.trial(5039, "qubit", "tuneup")["harms"]


@pytest.mark.slow
def test_an_imperfect_sqrt_iswap_is_tuned_up():
    assert trials.trial(5000, "sqrt_iswap", "tuneup")["helps"]


@pytest.mark.slow
def test_a_defect_that_spoils_the_delays_does_not_withhold_the_corrections():
    assert trials.trial(10022, "qubit", "2rb")["helps"]


@pytest.mark.slow
@pytest.mark.xfail(strict=True, raises=AssertionError, reason="the CZ's Z phases stay suspects")
def test_an_update_from_random_circuits_does_not_harm_a_cz():
    assert not trials.trial(20003, "cz", "2rb")["harms"]
