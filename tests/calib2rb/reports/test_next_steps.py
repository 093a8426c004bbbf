"""The command that an analysis suggests can be typed as it stands."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from device_models import load_device

NAMED = ["--protocol", "t1", "--column", "delay_us=set point", "--column", "ones=hits"]


def write_table(days):
    delay_us, day = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 100, 41), days))
    ones = np.random.default_rng(1).binomial(10_000, 0.05 + 0.9 * np.exp(-delay_us / 20))
    columns = {"qubit": "Q1", "day": day, "set point": delay_us, "shots": 10_000, "hits": ones}
    pd.DataFrame(columns).to_csv("t1.csv", index=False)


def test_the_suggested_update_keeps_the_names_of_the_columns(command):
    write_table(["mon"])
    Path("DEVICE.toml").write_text('[qubits.Q1]\nt1 = "50 us"\n')
    advice = command("analyze", "t1.csv", *NAMED, "--column", "day=").out.splitlines()[-1]
    assert command(*shlex.split(advice.partition(": calib2rb ")[2])).status == 0
    assert load_device("updated.toml").qubit("Q1").t1_ns == pytest.approx(20e3, rel=0.02)


@pytest.mark.parametrize(("more", "remedy"), [([], "--column repeat="), (["--pool"], "--pool")])
def test_no_update_is_suggested_that_would_be_refused(command, more, remedy):
    write_table(["mon", "tue"])
    advice = command("analyze", "t1.csv", *NAMED, *more).out.splitlines()[-1]
    assert remedy in advice and "calib2rb update" not in advice
