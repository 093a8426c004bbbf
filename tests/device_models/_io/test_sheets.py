import numpy as np
import pandas as pd
import pytest

from device_models import InputError
from device_models._io.table import read_table

EXPECTED = ["qubits", "delay", "signal", "shots"]


def test_a_frame_gives_the_values_that_it_holds():
    frame = pd.DataFrame(
        {
            "qubits": [(np.int64(0), np.int64(1)), [2, 3]],
            "delay": pd.to_timedelta([140, 1300], unit="ns"),
            "signal": np.array([0.1, 1.024], dtype=np.float32),
            "shots": pd.array([1000, 20], dtype="Int64"),
        }
    ).set_index("delay")
    table = read_table(frame, expected=EXPECTED)
    assert list(table.text("qubits")) == ["(0, 1)", "(2, 3)"]
    assert list(table.times_ns("delay")) == [140, 1300]
    assert list(table.numbers("signal")) == [0.1, 1.024]
    assert list(table.integers("shots")) == [1000, 20]


def test_a_second_level_of_headings_gives_the_units():
    frame = pd.DataFrame({("delay", "us"): [0.14], ("signal", ""): [0.5]})
    assert list(read_table(frame, expected=EXPECTED).times_ns("delay")) == [140]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (pd.DataFrame({"shots": [5, -1]}), "the DataFrame: row 1: shots '-1' is negative"),
        (pd.DataFrame({"shots": [5, None], "signal": 1}), "the DataFrame: row 1: shots is empty"),
        (pd.DataFrame({"shots": []}), "the DataFrame: there is no data below the header$"),
        (pd.DataFrame(), "the DataFrame: no header was found"),
    ],
)
def test_a_frame_meets_the_checks_of_a_file(source, message):
    with pytest.raises(InputError, match=message):
        read_table(source, expected=EXPECTED).integers("shots")
