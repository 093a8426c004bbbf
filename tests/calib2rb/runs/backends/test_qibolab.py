"""Qibolab's platforms, on its emulator of three-level transmons."""

from importlib import import_module

import numpy as np
import pytest

import calib2rb
from calib2rb import Backend
from calib2rb.runs.backends.acquire import acquire
from calib2rb.runs.storage.batches import acquired
from device_models import InputError, InputWarning, load_device

qibolab = pytest.importorskip("qibolab")
emulated = import_module("experiments.benchmarks.emulated")
pytestmark = pytest.mark.filterwarnings("ignore:.*no T1 and T2")
PAIR = {"protocol": "rb", "qubits": ["Q1", "Q0"], "lengths": [1], "sequences": 1, "shots": 400}


@pytest.fixture(autouse=True)
def own_signals(monkeypatch):
    """A platform takes over Ctrl-C for the whole process."""
    monkeypatch.setattr("signal.signal", lambda *_: None)


def turned(platform, **corrections):
    backend = Backend(platform)
    on_pair = any(name.startswith("cz") for name in corrections)
    change = backend.device.with_coupling if on_pair else backend.device.with_qubit
    backend.apply(change(*["Q0", "Q1"][: 1 + on_pair], **corrections))
    return platform


@pytest.mark.slow
def test_the_loop_closes_and_writes_a_new_parameter_file(command, tmp_path):
    (tmp_path / "old").mkdir()
    emulated.platform(detuning_khz=200, amplitude_error=0.03, beta=0).dump(tmp_path / "old")
    old = (tmp_path / "old/parameters.json").read_text()
    (tmp_path / "lab.py").write_text(
        "from pathlib import Path\nfrom qibolab import Platform\n"
        "from experiments.benchmarks import emulated\nnew = emulated.platform()\n"
        "platform = Platform.load(Path('old'), new.instruments, new.qubits)\n"
    )
    (tmp_path / "e.toml").write_text('qubits = ["A"]\nlimits = {max_duration = "0.8 us"}\n')
    sampler = "--sampler", "lab.py:platform", "--map", "A=0"
    done = command("calibrate", "e.toml", "--out", "new", *sampler)
    assert (done.status, "Simulated" in done.out) == (0, True), done.err
    assert (tmp_path / "old/parameters.json").read_text() == old

    machine = emulated.platform()
    before, after = (
        emulated.rotation_infidelity(
            qibolab.Platform.load(tmp_path / folder, machine.instruments, machine.qubits)
        )
        for folder in ("old", "new")
    )
    assert after < before / 20


def test_the_machine_is_not_mirrored(tmp_path):
    """With Qibolab's own rule for RZ, the sign comes out wrong."""
    sizes = {"budget_shots": 20_000, "limits": {"max_duration": "0.6 us"}}
    experiment = calib2rb.experiment(protocol="tuneup", qubits=["Q0"], **sizes)
    run = calib2rb.run(experiment, tmp_path / "run", sampler=emulated.platform(detuning_khz=200))
    (record,) = calib2rb.diagnose(run).records()
    assert abs(record["detuning_khz"] - 200) < 4 * record["detuning_khz_err"] < 100


def test_a_pairs_circuits_return_to_their_start(tmp_path):
    platform = emulated.platform(flux_error=0)
    experiment = calib2rb.experiment(**PAIR | {"delays": ["8 ns"]})
    acquire(run := calib2rb.plan(experiment, tmp_path / "run", sampler=platform), Backend(platform))
    (block,) = run.plan.blocks
    (ideal,) = block.source.ideal_outcomes(block.point)
    survival = (acquired(run).counts[:, 0] * ideal.reshape(-1, 4)).sum(axis=-1) / 400
    assert survival.min() > 0.85  # its ZZ costs some; a slip in order or timing leaves a quarter
    assert (acquired(run).simulated, platform.is_connected) == (True, False)


@pytest.mark.parametrize(
    ("knob", "expected"),
    [("z1", [0.1, 0, 0]), ("z2", [0, 0.1, 0]), ("phase", [0, 0, 0.1])],
)
def test_each_knob_of_a_cz_moves_its_own_phase(knob, expected):
    def phases(platform):
        _, b, a, both = np.diag(u := emulated.gate(platform, platform.natives.two_qubit[0, 1].CZ))
        return np.angle([a / u[0, 0], b / u[0, 0], -both * u[0, 0] / (a * b)])

    before = phases(platform := emulated.platform(flux_error=0))
    after = phases(turned(platform, **{f"cz_{knob}_correction_rad": 0.1}))
    np.testing.assert_allclose(after - before, expected, atol=0.01)


def test_drag_turns_the_pulses_phase_by_the_angle_asked():
    platform = turned(emulated.platform(), pulse_z_rad=0.02)
    u = emulated.gate(platform, platform.natives.single_qubit[0].R(theta=np.pi / 2))
    assert np.angle(u[1, 1] / u[0, 0]) / 2 == pytest.approx(0.02, rel=0.02)


def test_corrections_are_totals_and_zeros_restore():
    backend = Backend(platform := emulated.platform(flux_error=0))
    apply, first = backend.apply, platform.parameters.model_dump_json()
    wanted = backend.device.with_qubit("Q0", oscillator_shift_mhz=0.2, amplitude_correction=0.1)
    for _ in range(2):
        apply(wanted.with_coupling("Q0", "Q1", cz_z1_correction_rad=0.1))
    (_, pulse), drive = platform.natives.single_qubit[0].RX[0], platform.config("0/drive")
    assert (pulse.amplitude, drive.frequency) == (
        pytest.approx(2.2 * emulated.X90_AMPLITUDE),
        5.0002e9,
    )
    with pytest.raises(InputError, match="beyond 1"):
        apply(wanted.with_qubit("Q0", amplitude_correction=3))
    apply(backend.device)
    assert platform.parameters.model_dump_json() == first


def test_a_pulse_without_drag_keeps_its_shape():
    platform = emulated.platform()
    platform.update({"native_gates.single_qubit.0.RX.0.1.envelope": {"kind": "rectangular"}})
    with pytest.warns(InputWarning, match="neither Gaussian nor Drag"):
        turned(platform, pulse_z_rad=0.02)
    assert platform.natives.single_qubit[0].RX[0][1].envelope.kind == "rectangular"


def test_a_platform_is_a_device_and_what_it_lacks_is_refused(tmp_path):
    device = load_device(platform := emulated.platform(flux_error=0))
    assert (device.qubit("Q1").frequency_mhz, device.coupling("Q0", "Q1").cz_ns) == (4300, 36)
    platform.natives.two_qubit.clear()
    with pytest.raises(InputError, match="no native CZ on"):
        calib2rb.plan(calib2rb.experiment(device=device, **PAIR), tmp_path / "a", sampler=platform)
    with pytest.raises(InputError, match="unknown qubit 'Q7'"):
        calib2rb.plan(calib2rb.experiment(qubits=["Q7"]), tmp_path / "b", sampler=platform)


def test_ctrl_c_is_not_retried(tmp_path):
    platform = emulated.platform()
    platform.execute = lambda *_, **__: platform.termination_handler(2, None)
    with pytest.raises(KeyboardInterrupt):
        calib2rb.run(
            calib2rb.experiment(qubits=["Q0"], lengths=[1]), tmp_path / "r", sampler=platform
        )


def test_the_quick_solver_agrees_with_qibolabs():
    def excited(engine):
        platform = emulated.platform(detuning_khz=300, amplitude_error=0.03, engine=engine)
        gates = platform.natives.single_qubit[0]
        wait = [("0/drive", qibolab.Delay(duration=300))]
        sequence = gates.R(np.pi / 2) + wait + gates.R(np.pi / 2, 2.0) | gates.MZ()
        return platform.execute([sequence], averaging_mode=qibolab.AveragingMode.CYCLIC).popitem()[
            1
        ]

    assert 0.1 < excited(None) == pytest.approx(excited(emulated.QutipEngine()), abs=0.005)
