"""A few blind trials, and the second simulator against closed forms."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from experiments.blind import faults, machine, transmon
from experiments.blind.trials import correction_trial, diagnosed, qubit_trial, scored


@pytest.mark.parametrize("module", [faults, machine, transmon])
def test_the_second_simulator_shares_no_code(module):
    text = Path(module.__file__).read_text(encoding="utf-8")
    assert not re.search(r"^\s*(from|import) (calib2rb|device_models|qutip|cirq)", text, re.M)


def test_a_pulse_without_drag_has_the_known_infidelity():
    bare = transmon.Transmon(1e15, 1e15, pulse_ns=11.7, anharmonicity=-2 * np.pi * 0.3289, drag=0)
    amplitude, phase = bare.errors()
    assert ((amplitude * np.pi / 2) ** 2 + 2 * phase**2) / 6 == pytest.approx(8.77e-4, rel=0.02)
    assert abs(replace(bare, drag=0.5).errors()[1]) < abs(phase) / 50


@pytest.mark.parametrize(
    ("shares", "found"),
    [
        ({}, "no cause found"),
        ({"drag": 0.3, "heating": 1.0}, "leakage, pulse phase"),
        ({"telegraph": 1.0}, "not explained; frequency noise"),
        ({"amplitude drift": 0.3}, "not explained; drift"),
        ({"tail": 0.3}, "not explained"),
    ],
)
def test_blind_trials(shares, found):
    trial = qubit_trial(0, shares)
    assert trial["right"] and trial["found"].startswith(found)


def test_a_wrong_diagnosis_is_scored_as_wrong():
    rng = np.random.default_rng(0)
    planted = faults.plant_qubit(rng, {"detuning": 0.5}, (96, 1000))
    found = diagnosed(planted.machine, rng, 1, 1000)
    mirrored = replace(planted, truth={key: -value for key, value in planted.truth.items()})
    assert scored(planted, found)["right"]
    assert scored(mirrored, found)["confidently_wrong"]
    assert scored(replace(planted, shares={"drag": 0.5}), found)["confidently_wrong"]


def test_one_small_run_corrects_a_qubit():
    trial = correction_trial(0)
    assert max(trial["after 0"], trial["after delay"]) < 0.01 < trial["before 0"]
