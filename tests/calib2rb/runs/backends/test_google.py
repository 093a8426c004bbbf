import json

import cirq
import numpy as np
import pytest

import calib2rb
from calib2rb.circuits.formats.to_cirq import cirq_template
from calib2rb.runs.backends.rounds import sweeps
from calib2rb.runs.storage.folder import create_run
from device_models import Channel, Device, Qubit

cirq_google = pytest.importorskip("cirq_google")
engine_validator = pytest.importorskip("cirq_google.engine.engine_validator")


@pytest.mark.parametrize(("processor", "name"), [("willow_pink", "4_5"), ("rainbow", "5_3")])
@pytest.mark.slow
def test_f_agrees_with_the_virtual_machines_own_noise(command, tmp_path, processor, name):
    (tmp_path / "e.toml").write_text(
        f'protocol = "rb"\nqubits = ["{name}"]\ndelays = ["2 us"]\nlengths = [1, 4, 12]\n'
        "sequences = 6\nshots = 4000\n"
    )
    done = command("run", "e.toml", "--out", "run", "--sampler", f"qvm:{processor}", "--json")
    (record,) = json.loads(done.out)

    qubit = cirq.GridQubit(*map(int, name.split("_")))
    properties = cirq_google.engine.load_device_noise_properties(processor)
    model = cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
    pulse = cirq.PhasedXZGate(x_exponent=0.5, z_exponent=0, axis_phase_exponent=0)

    def decay(op):
        noisy = cirq.Circuit(op).with_noise(model).all_operations()
        total = np.linalg.multi_dot([Channel.from_cirq(o).ptm for o in noisy][::-1])
        return Channel(total @ Channel.from_cirq(op).ptm.T).f

    expected = (1 + decay(pulse(qubit)) ** 2 * decay(cirq.wait(qubit, micros=2))) / 2
    assert abs(record["F"] - expected) < 4 * record["F_err"] < 0.3 * (1 - expected)
    assert record["simulated"]


def test_circuits_can_be_sent_to_googles_hardware(drawn, tmp_path):
    run = create_run(drawn(qubits=["A", "B"], delays=["8 ns"], lengths=[1]), tmp_path / "run")
    qubit_map = {"A": cirq.GridQubit(4, 5), "B": cirq.GridQubit(4, 6)}
    *_, circuit = next(calib2rb.cirq_circuits(run, qubit_map=qubit_map))
    cirq_google.engine.create_device_from_processor_id("willow_pink").validate_circuit(circuit)
    serializer = cirq_google.CircuitSerializer()
    sent = serializer.deserialize(serializer.serialize(circuit))
    assert len(sent) == len(circuit)
    cirq.testing.assert_allclose_up_to_global_phase(sent.unitary(), circuit.unitary(), atol=1e-5)


def test_a_qubit_that_the_machine_lacks_is_refused_before_planning(command, tmp_path):
    (tmp_path / "e.toml").write_text('qubits = ["Q1"]\nlengths = [1]')
    done = command("run", "e.toml", "--out", "run", "--sampler", "qvm:rainbow")
    assert (done.status, "--map Q1=" in done.err, (tmp_path / "run").exists()) == (2, True, False)


@pytest.mark.slow
def test_the_default_rb_passes_the_engines_validator(tmp_path):
    names = ["4_5"]
    # So fast and clean that the moments bind, and not the duration.
    device = Device(qubits=dict.fromkeys(names, Qubit(t1_ns=70e3, t2_ns=70e3, x90_ns=5)))
    backend = calib2rb.virtual_machine("willow_pink", names, seed=1)
    experiment = calib2rb.experiment(protocol="rb", device=device, qubits=names)
    plan = calib2rb.plan(experiment, tmp_path / "run", sampler=backend).plan
    lacking = plan.shots_of(np.arange(plan.circuit_count))
    longest = max(sweeps(plan, lacking, backend.limits), key=lambda sweep: sweep.block)
    template = cirq_template(longest.programs(plan)[0], names, backend.qubit_map, backend.x90)
    job = [template.circuit], [template.sweep(longest.angles_rad(plan))], longest.shots
    assert len(template.circuit) > engine_validator.MAX_MOMENTS - 10
    engine_validator.validate_for_engine(*job)
    engine_validator.validate_program(*job, cirq_google.CircuitSerializer())
    assert backend.limits.job_shots == engine_validator.MAX_TOTAL_REPETITIONS
