import tomllib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from device_models import Coupling, Device, InputError, Qubit, load_device
from device_models.devices.device import resolve_qubit
from device_models.devices.toml import device_from_toml, device_to_toml

FILE = """
[qubits.Q1]
t1 = "10 us"
t_phi = "20 µs"
readout_error = [0.01, 0.05]
frequency = "5 GHz"
anharmonicity = "-300 MHz"

[qubits.Q2]
t2 = "15 us"
readout_error = 0.02
frequency = "5.1 GHz"
anharmonicity = "-300 MHz"

[[couplings]]
qubits = ["Q1", "Q2"]
chi = "-760 kHz"
"""


@pytest.fixture
def load(tmp_path):
    def load(text, name="device.toml", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return load_device(tmp_path / name)

    return load


@pytest.mark.parametrize(("name", "encoding"), [("a.toml", "cp1252"), ("a.toml.txt", "utf-16")])
def test_values_arrive_in_the_projects_units(load, name, encoding):
    device = load(FILE, name, encoding)
    assert device.qubits["Q1"].t2_ns == pytest.approx(10_000)
    assert [q.readout_error for q in device.qubits.values()] == [(0.01, 0.05), (0.02, 0.02)]
    assert device.qubits["Q2"].t1_ns is None
    assert device.couplings == (Coupling(qubits=("Q1", "Q2"), zz_mhz=-1.52),)


def test_an_exchange_gives_the_zz_of_perturbation_theory(load):
    [coupling] = load(FILE.replace('chi = "-760 kHz"', 'exchange = "2 MHz"')).couplings
    assert coupling.zz_mhz == pytest.approx(2 * 2**2 * (1 / 200 + 1 / 400), rel=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("t_phi", "tphi", "qubits.Q1.tphi: unknown key; did you mean 't_phi'"),
        ("[[couplings]]", "[[coupling]]", "did you mean 'couplings'"),
        ("[[couplings]]", "[couplings]", "couplings: should be a list"),
        ('"10 us"', "10", "qubits.Q1.t1: '10' has no unit"),
        ('"10 us"', "10 us", "line 3.*goes in quotes"),
        ('"10 us"', '"-10 us"', "t1: .* negative"),
        ('"10 us"', '"0 us"', "t1: must be longer than zero"),
        ('t1 = "10 us"', 't2 = "10 us"', "qubits.Q1: give t2 or t_phi, not both"),
        ('t1 = "10 us"', "", "t_phi needs t1"),
        ("0.02", "2", "Q2.readout_error: should be a probability"),
        ("readout_error = 0.02", "thermal_population = nan", "thermal_population"),
        ('"Q2"]', '"q2"]', r"couplings\[1\]: unknown qubit 'q2'; did you mean 'Q2'"),
        ('"Q2"]', '"Q1"]', "two different qubits"),
        ("chi =", 'zz = "1 kHz"\nchi =', "only one of"),
        ("chi =", '[[couplings]]\nqubits = ["Q2", "Q1"]\nchi =', "already coupled"),
        (FILE, "", "qubits: this key is required"),
    ],
)
def test_refusals_name_the_file_the_key_and_the_cause(load, old, new, message):
    with pytest.raises(InputError, match=rf"device\.toml: .*{message}"):
        load(FILE.replace(old, new))


times, rates = st.none() | st.floats(1e-3, 1e12), st.floats(-1e4, 1e4)
qubits = st.builds(
    Qubit,
    t1_ns=times,
    t2_ns=times,
    x90_ns=times,
    readout_error=st.tuples(st.floats(0, 1), st.floats(0, 1)),
    thermal_population=st.floats(0, 0.5),
    frequency_mhz=times,
    anharmonicity_mhz=st.none() | rates,
    detuning_mhz=rates,
    amplitude_error=st.floats(-0.5, 0.5),
    drag=rates,
    assumptions=st.tuples(st.text()),
)


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
@given(st.dictionaries(st.text(), qubits, min_size=2, max_size=2), rates, times, st.floats(0, 0.7))
@pytest.mark.slow
def test_a_written_device_reads_back_equal(qubits, zz_mhz, cz_ns, cz_error):
    coupling = Coupling(qubits=tuple(qubits), zz_mhz=zz_mhz, cz_ns=cz_ns, cz_error=cz_error)
    device = Device(qubits=qubits, couplings=(coupling,), name='a "name"')
    assert device_from_toml(tomllib.loads(device_to_toml(device)), "elsewhere") == device


def test_names_are_found_as_people_type_them_unless_two_fit():
    device = Device(qubits=dict.fromkeys(["Q0", "4_5", "Q7", "q7"], Qubit()))
    typed = ["0", "q0", "q(4, 5)", "q4_5", "q7"]
    assert [resolve_qubit(device, name) for name in typed] == ["Q0", "Q0", "4_5", "4_5", "q7"]
    for name in ("7", "45"):
        with pytest.raises(InputError, match="unknown qubit"):
            resolve_qubit(device, name)
