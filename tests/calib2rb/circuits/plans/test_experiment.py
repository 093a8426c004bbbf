import numpy as np
import pytest

import calib2rb
from calib2rb.runs.storage.folder import settings_of
from device_models import InputError, e1

SOUND = 'protocol = "2rb"\ndevice = "device.toml"\nqubits = ["Q1"]\nlengths = [1, 2]\n'


@pytest.fixture
def load(tmp_path, paper_file):
    (tmp_path / "device.toml").write_text(paper_file.read_text())

    def load(text):
        (tmp_path / "e.toml").write_text(text)
        return calib2rb.load_experiment(tmp_path / "e.toml")

    return load


def test_units_and_defaults(load):
    experiment = load(SOUND + 'delays = ["60 ns", "0.14 µs"]')
    assert experiment.delays_ns == (60, 140)
    assert experiment.groups == (("Q1",),)
    assert experiment.frame == "dressed"
    assert experiment.device.qubit("Q1").t1_ns == 9724


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SOUND + "shot = 10", ["shot", "unknown key", "'shots'"]),
        (SOUND + "delays = [60]", ["delays[1]", "no unit"]),
        (SOUND + 'delays = ["1 ns", "-60 ns"]', ["delays[2]", "negative"]),
        (SOUND + 'delays = ["1 us", "1000 ns"]', ["delays", "2 times"]),
        (SOUND.replace("Q1", "Q7"), ["qubits", "unknown qubit 'Q7'"]),
        (SOUND.replace('"Q1"', '"Q1", "Q1"'), ["qubits", "2 times"]),
        (SOUND.replace('["Q1"]', "[]"), ["qubits", "at least 1"]),
        (SOUND.replace("device.toml", "gone.toml"), ["device", "no file"]),
        (SOUND.replace("[1, 2]", "[0, 2]"), ["lengths[1]", "1"]),
        (SOUND.replace("2rb", "3rb"), ["protocol", "'3rb'"]),
        (SOUND.replace("2rb", "zz"), ["qubits", "2 qubit"]),
        (SOUND.replace("2rb", "interleaved"), ["gate", "needs one"]),
        (SOUND.replace("2rb", "interleaved") + 'gate = "cz"', ["gate", "2 qubit"]),
        (SOUND.replace("2rb", "interleaved") + "gate = [[1, 1], [0, 1]]", ["gate", "unitary"]),
        (SOUND + 'gate = "x"', ["gate", "interleaved"]),
        (SOUND + "shots = true", ["shots", "integer"]),
        (SOUND + "target_h_error = 0.1\nbudget_shots = 1000", ["only one"]),
        (SOUND + '[simulation]\nplanted = {model = "e1", p = 0.1}', ["planted", "takes p, q"]),
        (SOUND + '[[cases]]\nname = "x"\nexcited = ["Q1"]', ["cases[1]", "2 times"]),
    ],
)
def test_a_bad_file_is_told_its_place_and_cause(load, text, words):
    with pytest.raises(InputError) as caught:
        load(text)
    assert all(word in str(caught.value) for word in ["e.toml", *words]), caught.value


def test_settings_survive_being_stored():
    gate = np.diag([1, np.exp(0.3j)])
    original = calib2rb.experiment(
        protocol="interleaved",
        qubits=[["a"], ["b"]],
        delays=["0.1 ns", "3 us"],
        lengths=np.array([1, 4]),
        gate=gate,
        simulation={"planted": e1(0.02, 0.5), "readout_error": (0.1, 0.2)},
    )
    again = calib2rb.experiment(**settings_of(original))
    assert settings_of(again) == settings_of(original)
    assert np.array_equal(again.gate.unitary, gate)
    assert np.array_equal(again.simulation.planted.ptm, e1(0.02, 0.5).ptm)
