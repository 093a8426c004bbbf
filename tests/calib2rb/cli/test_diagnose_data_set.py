import json

import numpy as np
import pytest

from calib2rb.cli.main import main
from experiments.studies.planted_data_sets import GERMS, channel, pygsti_text, tomography, turn


@pytest.fixture
def data_set(tmp_path):
    """Its Gy is called Gq, and Gx turns too far by 2%."""
    channels = {"Gx": channel(turn(X=1.02 * np.pi / 2), 1e-3), "Gy": channel(turn(Y=np.pi / 2))}
    text = pygsti_text(channels, tomography(GERMS, 16), 1000, np.random.default_rng(0))
    path = tmp_path / "data.txt"
    path.write_text(text.replace("Gy", "Gq").replace("0 count, 1", "dark count, <bright>"))
    return path


def test_records_and_report(data_set, capsys):
    report = data_set.with_suffix(".html")
    options = ["--gate", "Gq=Y:90deg", "--json", "--report", str(report)]
    assert main(["diagnose", str(data_set), *options]) == 0
    [record] = json.loads(capsys.readouterr().out)
    angle = record["gates"]["Gx"]
    assert abs(angle["angle_error_rad"] - 0.01 * np.pi) < 3.5 * angle["angle_error_rad_err"] < 0.003
    assert angle["angle_error_rad_ci95"][0] > 0
    assert (record["causes"], record["explained"], record["T1_us"]) == (["amplitude"], True, None)
    page = report.read_text()
    assert "Change its amplitude by -2%" in page
    assert "<bright>" not in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "data.txt: the gate Gq is not known"),
        (["--gate", "Gq"], "write each name once"),
        (["--gate", "Gq=Gy", "--outcome", "dark=2"], "the outcome dark must be one of"),
    ],
)
def test_refusals(data_set, capsys, options, message):
    assert main(["diagnose", str(data_set), *options]) == 2
    assert message in capsys.readouterr().err
