"""An error that is declared in one place is simulated, predicted, named and corrected."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from device_models._io.units import parse_frequency_mhz


@pytest.mark.slow
def test_a_new_error_needs_only_its_declaration(tmp_path):
    script = Path(__file__).with_name("toy_error.py")
    done = subprocess.run([sys.executable, script, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    before, after = found["before"], found["after"]

    assert found["predicted_loss"] == pytest.approx((2e-6 * np.pi * 20 * 400) ** 2 / 6, rel=0.01)
    assert (before["causes"], before["verdict"]) == (["carrier_leak"], "good")
    assert abs(before["carrier_khz"] - 20) < 3.5 * before["carrier_khz_err"] < 2
    assert [each["knob"] for each in before["corrections"]] == ["mixer_khz"]
    assert found["compared"] == ["A.carrier"]
    assert "Lower the mixer offset of A by" in (tmp_path / "first/report.html").read_text("utf-8")

    written = tomllib.loads((tmp_path / "corrected.toml").read_text("utf-8"))["qubits"]["A"]
    offset_khz = 1e3 * parse_frequency_mhz(written["mixer_offset"])
    assert offset_khz == pytest.approx(-before["carrier_khz"], abs=1e-3)
    assert after["causes"] == [] and abs(after["carrier_khz"]) < 2
