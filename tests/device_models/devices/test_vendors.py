import json
import math
import tomllib
from statistics import median

import pytest

from device_models import Channel, InputError, InputWarning, load_device, rotation, zz_from_exchange
from device_models.devices.toml import device_from_toml, device_to_toml
from device_models.dynamics.system import build_system

IBM_CSV = """Qubit,T1 (us),T2 (us),Prob meas0 prep1,Prob meas1 prep0,CZ error,Gate length (ns)
0,100,80,0.03,0.01,1:0.002,1:68
1,120,0,0.03,0.01,0:0.002;2:1,0:68;2:68
2,,,0.5,0.5,1:1,1:68
"""


def load(tmp_path, name, content):
    (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content))
    return load_device(tmp_path / name)


def test_ibm_csv_keeps_missing_values_missing_and_says_what_it_assumes(tmp_path):
    device = load(tmp_path, "ibm.csv", IBM_CSV)
    lifetimes = [(q.t1_ns, q.t2_ns) for q in device.qubits.values()]
    assert lifetimes == [(100_000, 80_000), (120_000, None), (None, None)]
    assert device.qubits["Q0"].readout_error == (0.01, 0.03)
    assert [(c.cz_ns, c.cz_error) for c in device.couplings] == [(68, 0.002), (None, 0)]
    assert "35.6 ns is assumed" in device.qubits["Q0"].assumptions[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n2,", "\n1,", "row 4: qubit 1 is already in row 3"),
        ("0,100", "0,-100", "row 2: .* negative"),
        ("0.5,0.5", "0.5,50", "qubit 2: .* not a probability"),
        ("1:68\n1", "0.0888\n1", "row 2: .* neighbour:value"),
    ],
)
def test_impossible_ibm_values_are_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, "ibm.csv", IBM_CSV.replace(old, new))


def test_ibm_json_matches_zz_names_against_the_gates(tmp_path):
    properties = {
        "qubits": [[{"name": "T1", "unit": "µs", "value": 90}]] * 113,
        "gates": [{"gate": "new_gate", "qubits": pair} for pair in ([12, 11], [0, 1])],
        "general": [{"name": "zz_1112", "unit": "GHz", "value": -5e-5}],
    }
    device = load(tmp_path, "properties.json", properties)
    assert {c.qubits: c.zz_mhz for c in device.couplings} == pytest.approx(
        {("Q0", "Q1"): 0, ("Q11", "Q12"): 0.05}
    )
    assert device.qubits["Q112"].t1_ns == 90_000


def test_google_t2_gives_back_the_incoherent_error(tmp_path):
    given = {"idle_t1_micros": 20, "rb_incoherent_error_per_gate": 25 / 3 * (1 / 2e4 + 1 / 4e4)}
    metrics = [
        {"name": f"single_qubit_{name}", "targets": ["4_5"], "values": [{"doubleVal": value}]}
        for name, value in given.items()
    ]
    qubit = load(tmp_path, "google.json", {"metrics": {"metrics": metrics}}).qubits["4_5"]
    assert (qubit.t1_ns, qubit.t2_ns) == pytest.approx((20_000, 20_000))
    assert any("no RB error" in each for each in qubit.assumptions)


@pytest.mark.parametrize(
    ("content", "message"),
    [("{", "not valid JSON"), ({"zeta": 1}, "neither IBM"), ({"qubits": [1]}, r"qubits\[1\]")],
)
def test_other_json_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, "other.json", content)


@pytest.mark.parametrize(
    ("pattern", "n_qubits", "median_t1_us", "with_gate"),
    [
        ("ibm_csv/2019-09-12*", 14, 55.2, 18),
        ("ibm_csv/2019-10-01*", 14, 51.2, 18),
        ("ibm_csv/2021-01-01_bogota*", 5, 129.0, 4),
        ("ibm_csv/2021-01-01_melbourne*", 15, 57.6, 20),
        ("ibm_csv/2021-03-10_melbourne*", 15, 58.5, 20),
        ("ibm_csv/*armonk*", 1, 178.6, 0),
        ("ibm_csv/*marrakesh*", 156, 189.2, 168),
        ("ibm_csv/*kingston*", 156, 256.2, 172),
        ("ibm_props/*burlington*", 5, 82.6, 4),
        ("ibm_props/*lagos*", 7, 105.4, 6),
        ("ibm_props/*hanoi*", 27, 137.5, 28),
        ("ibm_props/*sherbrooke*", 127, 278.4, 135),
        ("ibm_props/*kingston*", 156, 282.8, 169),
        ("google/rainbow*calibration*", 23, 15.88, 32),
        ("google/weber*calibration*", 53, 15.25, 86),
        ("google/willow*", 105, 70.18, 182),
    ],
)
def test_real_files_load_and_convert_to_toml(real_data, pattern, n_qubits, median_t1_us, with_gate):
    device = load_device(next(real_data.glob(pattern)))
    t1_ns = median(qubit.t1_ns for qubit in device.qubits.values() if qubit.t1_ns)
    assert (len(device.qubits), t1_ns / 1000) == (n_qubits, pytest.approx(median_t1_us, abs=0.05))
    assert sum(c.cz_ns is not None for c in device.couplings) == with_gate
    assert device_from_toml(tomllib.loads(device_to_toml(device)), "") == device


def test_merged_calibrations_give_the_last(real_data):
    with pytest.warns(InputWarning, match="10 calibrations; the last, of 2021-04-07"):
        device = load_device(real_data / "ibm_csv" / "2021_belem_merged_by_user.csv")
    assert device.qubits["Q0"].t1_ns == 92_460
    assert device.coupling("Q1", "Q2").cz_error == 6.762e-3


def test_the_sign_of_ibms_zz_agrees_with_its_own_exchange(real_data):
    path = real_data / "ibm_props" / "props_manila.json"
    general = {value["name"]: value["value"] for value in json.loads(path.read_text())["general"]}
    device = load_device(path)
    a, b = device.qubits["Q0"], device.qubits["Q1"]
    expected = zz_from_exchange(
        (a.frequency_mhz, b.frequency_mhz),
        (a.anharmonicity_mhz, b.anharmonicity_mhz),
        1000 * general["jq_01"],
    )
    assert device.coupling("Q0", "Q1").zz_mhz == pytest.approx(expected, rel=0.01)


def test_eagle_plays_ecr_in_the_direction_of_its_file(real_data):
    path = real_data / "ibm_props" / "props_sherbrooke.json"
    gates = [gate for gate in json.loads(path.read_text())["gates"] if gate["gate"] == "ecr"]
    device = load_device(path)
    for control, target in (gate["qubits"] for gate in gates):
        coupling = device.coupling(f"Q{target}", f"Q{control}")
        assert (coupling.gate, coupling.control) == ("ecr", f"Q{control}")
    assert len(gates) == len(device.couplings)


def test_the_csv_gives_the_ecr_its_control_and_the_x90_its_error(tmp_path):
    text = "Qubit,T1 (us),√x (sx) error,ECR error\n0,100,3e-4,\n1,90,1,1_0:0.007\n"
    device = load(tmp_path, "ibm.csv", text)
    assert [(c.gate, c.control, c.cz_error) for c in device.couplings] == [("ecr", "Q1", 0.007)]
    assert [qubit.x90_error for qubit in device.qubits.values()] == [3e-4, 0]  # 1 means stale
    with pytest.raises(InputError, match="qubit 0: an sx error of 3 is not a probability"):
        load(tmp_path, "ibm.csv", text.replace("3e-4", "3"))


def test_a_missing_sx_error_is_a_stated_assumption(tmp_path):
    text = "Qubit,T1 (us),√x (sx) error\n0,100,3e-4\n1,90,\n2,90,0\n"
    qubits = load(tmp_path, "ibm.csv", text).qubits.values()
    stated = [any("no sx error" in each for each in qubit.assumptions) for qubit in qubits]
    assert stated == [False, True, True]


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
def test_the_sx_error_is_found_under_a_heading_in_another_code_page(tmp_path):
    (tmp_path / "ibm.csv").write_text("Qubit,T1 (us),√x (sx) error\n0,100,3e-4\n", encoding="gbk")
    assert load_device(tmp_path / "ibm.csv").qubit("Q0").x90_error == 3e-4


def test_the_modelled_x90_has_the_error_that_the_vendor_measured(real_data):
    ibm, google = "ibm_props/props_kingston.json", "google/rainbow_2021_11_16_calibration.json"
    gates = json.loads((real_data / ibm).read_text())["gates"]
    [sx] = (gate["parameters"] for gate in gates if gate["name"] == "sx0")
    metrics = json.loads((real_data / google).read_text())["metrics"]["metrics"]
    average = next(m for m in metrics if m["name"] == "single_qubit_rb_average_error_per_gate")
    for file, name, stated in (
        (ibm, "Q0", next(value["value"] for value in sx if value["name"] == "gate_error")),
        (google, average["targets"][0], average["values"][0]["doubleVal"]),
    ):
        device = load_device(real_data / file).with_qubit(name, assumptions=())
        system = build_system(device, [name])
        paulis = system.register.paulis
        played = Channel(paulis @ system.layer(x90=[name]) @ paulis.conj().T)
        assert pytest.approx(stated, rel=1e-6) == 1 - played.then(rotation("X", -math.pi / 2)).F
