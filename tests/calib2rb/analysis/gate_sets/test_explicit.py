"""A lab's own circuits, simulated here with plain density matrices, and exported runs."""

import json
from functools import cache, reduce

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit
from scipy.linalg import expm

import calib2rb
from calib2rb.cli.main import main
from calib2rb.runs.storage.batches import acquired
from device_models import Device, InputError, Qubit, load_device

PI = np.pi
X, Z, LOWER, ONE = np.eye(2)[::-1], np.diag([1, -1]), np.eye(2, k=1), np.diag([0, 1])
X90_NS, CZ_NS, T1_NS, T2_NS, READOUT = 30, 40, 80e3, 60e3, 0.02
DEVICE = f"""
[qubits.Q1]
t1 = "80 us"
t2 = "60 us"
x90_duration = "30 ns"
readout_error = 0.02
[qubits.Q2]
t1 = "80 us"
t2 = "60 us"
x90_duration = "30 ns"
readout_error = 0.02
[[couplings]]
qubits = ["Q1", "Q2"]
cz_duration = "{CZ_NS} ns"
"""
# The angle and the axis of each gate.
TURNS = {
    "x": (PI, 0),
    "y": (PI, PI / 2),
    "sx": (PI / 2, 0),
    "ry(pi/2)": (PI / 2, PI / 2),
    "id": (0, 0),
}
ALLXY = [
    [dict(zip("XYxyI", TURNS, strict=True))[letter] for letter in pair]
    for pair in "II XX YY XY YX xI yI xy yx xY yX Xy Yx xX Xx yY Yy XI YI xx yy".split()  # noqa: SIM905
]
FLIPPING = [["sx", *["x"] * flips] for flips in range(0, 41, 2)]


@cache
def channel(angle, axis, duration_ns, detuning_khz=0.0, amplitude=0.0):
    """On a density matrix that is flattened by rows."""
    drive = np.exp(-1j * axis) * LOWER * angle * (1 + amplitude) / 2
    h, eye = drive + drive.conj().T + 2 * PI * detuning_khz * 1e-6 * duration_ns * ONE, np.eye(2)
    generator = -1j * (np.kron(h, eye) - np.kron(eye, h.T))
    for rate, jump in (1 / T1_NS, LOWER), ((1 / T2_NS - 0.5 / T1_NS) / 2, Z):
        loss = jump.T @ jump
        generator += (
            rate
            * duration_ns
            * (np.kron(jump, jump) - (np.kron(loss, eye) + np.kron(eye, loss)) / 2)
        )
    return expm(generator)


def sampled(rng, rho, shots):
    size = len(rho) // 2
    confusion = reduce(np.kron, [(1 - READOUT) * np.eye(2) + READOUT * X] * size)
    counts = rng.multinomial(shots, confusion @ np.diag(rho).real)
    return {format(k, f"0{size}b"): int(n) for k, n in enumerate(counts)}


def counts_of(circuits, shots, **errors):
    rng, found = np.random.default_rng(0), []
    for gates in circuits:
        rho = np.eye(4)[0]
        for angle, axis in map(TURNS.get, gates):
            rho = channel(angle, axis, X90_NS * (1 + (angle == PI)), **errors) @ rho
        found.append(sampled(rng, rho.reshape(2, 2), shots))
    return found


def write_lines(path, circuits, counts):
    head = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[1] q;\nbit[1] c;\n'
    programs = (head + "".join(f"{g} q[0];\n" for g in c) + "c = measure q;\n" for c in circuits)
    lines = (
        {"program": p, "qubits": ["Q1"], "counts": c} for p, c in zip(programs, counts, strict=True)
    )
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    return path


@pytest.fixture
def device(tmp_path):
    (tmp_path / "device.toml").write_text(DEVICE)
    return tmp_path / "device.toml"


def assert_near(record, name, truth, most_err):
    assert record[f"{name}_err"] < most_err
    assert abs(record[name] - truth) < 4 * record[f"{name}_err"]


def test_allxy_gives_the_amplitude_and_says_what_it_leaves_open(tmp_path, device, capsys):
    path = write_lines(tmp_path / "allxy.jsonl", ALLXY, counts_of(ALLXY, 20000, amplitude=0.03))
    assert not main(["diagnose", str(path), "--device", str(device), "--json"])
    [record] = json.loads(capsys.readouterr().out)
    assert record["causes"] == ["amplitude"]
    assert_near(record, "amplitude_error", 0.03, 0.002)
    said = json.dumps(record["findings"])
    assert "two X90 in a row" in said and "does not determine: detuning of Q1" in said
    assert record["T1_us"] is None


def test_flipping_corrects_the_amplitude_in_a_device_file(tmp_path, device):
    path = write_lines(tmp_path / "f.jsonl", FLIPPING, counts_of(FLIPPING, 1000, amplitude=-0.008))
    assert not main(["update", str(device), str(path), "--out", str(tmp_path / "new.toml")])
    correction = load_device(tmp_path / "new.toml").qubit("Q1").amplitude_correction
    assert correction == pytest.approx(0.008, abs=0.003)  # three times its uncertainty


def test_flipping_allows_for_the_detuning_that_it_cannot_see(tmp_path, device):
    circuits = [["sx", *["x"] * flips] for flips in range(0, 200, 10)]
    counts = counts_of(circuits, 1000, amplitude=0.005, detuning_khz=300.0)
    found = calib2rb.diagnose(write_lines(tmp_path / "f.jsonl", circuits, counts), device=device)
    assert_near(found.records()[0], "amplitude_error", 0.005, 0.001)


def test_qiskits_circuits_give_what_their_openqasm_gives(tmp_path, device):
    counts, circuits = counts_of(FLIPPING, 1000, amplitude=0.01), []
    for gates in FLIPPING:
        circuits.append(circuit := QuantumCircuit(2, 1))
        for gate in gates:
            getattr(circuit, gate)(1)
        circuit.measure(1, 0)
    found = calib2rb.diagnose(circuits, counts=counts, device=device)
    written = calib2rb.diagnose(write_lines(tmp_path / "f.jsonl", FLIPPING, counts), device=device)
    assert found["Q1"].estimates == written["Q1"].estimates
    assert found.records()[0]["detuning_khz"] is None  # to first order, flipping does not see it
    [change] = calib2rb.update(device, found).changes.to_dict("records")
    assert abs(change["after"] + 0.01) < 3 * change["after_err"] < 0.004


def test_a_pygsti_set_gets_the_physical_model(tmp_path, device):
    names = {"sx": "Gxpi2:1", "ry(pi/2)": "Gypi2:1", "id": "Gi:1"}
    ends = [[], ["sx"], ["ry(pi/2)"]]
    germs = [["sx"], ["ry(pi/2)"], ["id"], ["sx", "ry(pi/2)"]]
    circuits = [a + germ * n + b for germ in germs for n in (1, 8, 32) for a in ends for b in ends]
    circuits = list(dict.fromkeys(map(tuple, circuits)))
    counts = counts_of(circuits, 1000, amplitude=0.01, detuning_khz=50.0)
    lines = [
        f"{''.join(map(names.get, gates))}@(1) {each['0']} {each['1']}\n"
        for gates, each in zip(circuits, counts, strict=True)
    ]
    (path := tmp_path / "gst.txt").write_text("## Columns = 0 count, 1 count\n" + "".join(lines))
    changes = calib2rb.update(device, path).changes.set_index("quantity")["after"]
    assert changes["amplitude_correction"] == pytest.approx(-0.01, abs=1e-3)
    assert changes["oscillator_shift_mhz"] == pytest.approx(0.05, abs=0.01)


def test_xeb_in_cirq_gives_the_phases_of_a_cz(device):
    rng, qubits = np.random.default_rng(0), cirq.LineQubit.range(1, 3)
    a, b, phi = 0.05, -0.03, 0.08
    cz = np.diag(np.exp(1j * np.array([0, b, a, PI + a + b + phi])))

    def each_qubit(channels, rho):
        first, second = (each.reshape(2, 2, 2, 2) for each in channels)
        return np.einsum("acAC,bdBD,ABCD->abcd", first, second, rho.reshape(2, 2, 2, 2)).reshape(
            4, 4
        )

    played = []
    for depth in np.repeat([2, 5, 10, 20], 10):
        rho, moments = np.diag([1, 0, 0, 0j]), []
        for _ in range(depth):
            phases = rng.choice([0, 0.25, 0.5], 2)
            gates = [cirq.PhasedXPowGate(phase_exponent=p, exponent=0.5) for p in phases]
            moments += [
                cirq.Moment(map(cirq.Gate.on, gates, qubits)),
                cirq.Moment(cirq.CZ(*qubits)),
            ]
            rho = each_qubit([channel(PI / 2, PI * p, X90_NS) for p in phases], rho)
            rho = each_qubit([channel(0, 0, CZ_NS)] * 2, cz @ rho @ cz.conj())
        played.append((cirq.Circuit(*moments, cirq.measure(*qubits)), sampled(rng, rho, 2000)))
    [record] = calib2rb.diagnose(played, device=device).records()
    assert record["causes"] == ["cz_phase"]
    assert_near(record, "cz_phase_rad", phi, 0.02)
    # With one pulse before each CZ, a qubit's phase may come from either, or from its frequency.
    assert record["cz_z1_rad"] is None and record["verdict"] == "doubtful"
    assert "cannot tell whether it is a detuning of Q1 or a pulse phase" in record["warnings"][0]


@pytest.fixture(
    scope="module",
    params=[("Q1",), pytest.param(("Q1", "Q2"), marks=pytest.mark.slow)],
    ids=["qubit", "pair"],
)
def finished(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    (folder / "device.toml").write_text(DEVICE)
    device, alone = load_device(folder / "device.toml"), len(request.param) == 1
    settings = calib2rb.experiment(
        device=device,
        simulation={"device": device.with_qubit("Q1", amplitude_error=0.02, detuning_mhz=0.05)},
        qubits=request.param,
        delays=["0 ns", "200 ns"] if alone else ["0 ns"],
        lengths=[1, 6, 40] if alone else [1, 3, 6],
        sequences=3 if alone else 2,
        seed=1,
    )
    run = calib2rb.run(settings, folder / "run").run
    return run, calib2rb.diagnose(run).records()


@pytest.mark.filterwarnings("ignore:the circuits name no physical qubit")
@pytest.mark.parametrize(
    "options",
    [{}, {"qubit_map": {"Q1": 7, "Q2": 3}}, {"format": "cirq"}],
    ids=["qasm", "map", "cirq"],
)
def test_an_export_with_its_counts_gives_the_runs_own_diagnosis(finished, tmp_path, options):
    (run, [own]), path = finished, tmp_path / "circuits.jsonl"
    calib2rb.export(run, path, **options)
    counts, qubits = acquired(run).counts[:, 0], run.plan.register
    lines = list(map(json.loads, path.read_text().splitlines()))
    for line in lines:
        shots = counts[int(line["circuit"].split("-")[1])].tolist()
        line["counts"] = {format(k, f"0{len(qubits)}b"): n for k, n in enumerate(shots) if n}
    path.write_text("\n".join(json.dumps(line | {"qubits": qubits}) for line in lines))
    [found] = calib2rb.diagnose(path, device=run.device).records()
    for key in ("qubits", "verdict", "explained", "causes"):
        assert found[key] == own[key]
    errors = {key: err for key, err in own.items() if key.endswith("_err") and err}
    assert len(errors) >= 3
    for key, err in errors.items():
        assert found[key[:-4]] == pytest.approx(own[key[:-4]], abs=0.05 * err)
        assert found[key] == pytest.approx(err, rel=0.05)


def test_options_that_do_not_apply_are_refused(tmp_path):
    path = write_lines(tmp_path / "f.jsonl", FLIPPING, counts_of(FLIPPING, 10))
    with pytest.raises(InputError, match="gates applies only to"):
        calib2rb.diagnose(path, gates={"Gq": "Gx"})
    with pytest.raises(InputError, match="counts applies only to"):
        calib2rb.diagnose(path, counts=[])
    with pytest.raises(InputError, match=r"line 1: .*Q1"):
        calib2rb.diagnose(path, device=Device(qubits={"A": Qubit()}))


def test_counts_in_qiskits_order_are_noticed(device):
    program = "qubit[2] q; bit[2] c; {} cz q[0], q[1]; c = measure q;"
    played = [
        (program.format(f"x q[{k % 2}];" * (2 * k + 1)), {bits: 480, "00": 20})
        for k, bits in enumerate(["01", "10"] * 2)
    ]
    [group] = calib2rb.diagnose(played, device=device, qubits="Q1,Q2").groups
    assert "reversed_bits" in group.codes and not group.causes
