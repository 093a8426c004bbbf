"""Explicit circuits, alone and in one plan with random sequences."""

import json
from dataclasses import replace

import cirq
import numpy as np
import pytest

import calib2rb
from calib2rb.circuits.explicit import ExplicitCircuits, Pulse, wait, x90, z
from calib2rb.circuits.formats.to_cirq import cirq_renderer
from calib2rb.circuits.plans.experiment import Limits
from calib2rb.circuits.plans.plan import Block, Plan, programs_of
from calib2rb.models.simulation.plans import probabilities
from calib2rb.runs.backends.acquire import acquire
from calib2rb.runs.backends.limits import refuse_unplayable
from calib2rb.runs.storage.batches import acquired
from calib2rb.runs.storage.folder import create_run
from calib2rb.workflows.run import on_clock
from device_models import Device, InputError, Qubit

PAIR = ("A", "B")
GERM = ExplicitCircuits(
    x90(PAIR) + z(PAIR[:1], [0.0, 0.4]) + x90(PAIR[:1]),
    (Pulse("cz", PAIR), *z(PAIR[1:], [0.1, 0.2, 0.3]), *wait(10)),
    7,
    z(PAIR, np.arange(6).reshape(3, 2)) + x90(PAIR),
    sequences=3,
    preparations=2,
    bases=2,
    name="CZ",
)


@pytest.fixture
def mixed(drawn, chain_device):
    plan = drawn(qubits=list(PAIR), device=chain_device, lengths=[2], sequences=1, protocol="rb")
    blocks = Block(plan.points[0], GERM, 37), *plan.blocks
    return Plan(plan.experiment, plan.points, blocks, np.array([2, 0, 3, 1]))


def test_a_germs_variants_are_the_gates_that_were_written(mixed):
    a, b = map(cirq.NamedQubit, PAIR)
    circuits = list(cirq_renderer(PAIR)(programs_of(mixed.blocks[0])))
    for circuit, (s, p, m) in zip(circuits, np.ndindex(GERM.shape), strict=True):
        written = cirq.Circuit(
            (cirq.X**0.5).on_each(a, b),
            cirq.rz(0.4 * p)(a),
            cirq.X(a) ** 0.5,
            [cirq.CZ(a, b), cirq.rz(0.1 * (s + 1))(b)] * 7,
            cirq.rz(2 * s + m).on_each(a, b),
            (cirq.X**0.5).on_each(a, b),
        )
        assert cirq.allclose_up_to_global_phase(circuit[:-1].unitary(), written.unitary())
    chosen = cirq_renderer(PAIR)(programs_of(mixed.blocks[0][np.array([2, 0])]))
    assert list(chosen) == circuits[8:] + circuits[:4]


def test_a_mixed_plan_is_stored_exported_and_played_with_each_blocks_shots(mixed, tmp_path):
    """The protocol knows nothing of the germ, so it can only have come from the folder."""
    made = create_run(mixed, tmp_path / "run")
    run = calib2rb.open_run(made.path)
    assert list(calib2rb.cirq_circuits(run)) == list(calib2rb.cirq_circuits(made))

    calib2rb.export(run, tmp_path / "angles.jsonl", format="angles")
    lines = list(map(json.loads, (tmp_path / "angles.jsonl").read_text().splitlines()))
    assert lines[0]["repeats"] == 7
    assert {(line["table"], line["shots"]) for line in lines[2:]} == {(0, 37), (1, 100)}

    acquire(run, None)
    assert acquired(run).shots.tolist() == [37] * 12 + [100] * 4


def test_a_germ_meets_a_clock_and_limits(mixed, tmp_path):
    backend = calib2rb.Backend(cirq.Simulator(), limits={"clock": "4 ns"})
    run = on_clock(create_run(mixed, tmp_path / "run"), backend)
    assert max(run.plan.blocks[0].source.waits_ns) == 8

    moments = len(next(cirq_renderer(PAIR)(programs_of(mixed.blocks[0]))))
    with pytest.raises(InputError, match=r"7 × CZ takes .* the longest that fits is 6"):
        refuse_unplayable(mixed, Limits(max_moments=moments - 1), None)


@pytest.mark.parametrize("repeats", [16, 64, 256])
def test_repeated_waits_dephase_as_one_long_wait(drawn, repeats):
    qubit = Qubit(t1_ns=np.inf, t2_ns=np.inf, x90_ns=32, frequency_spread_mhz=0.02)
    plan = drawn(device=Device(qubits={"A": qubit}), simulation={"pulses": "instant"})
    ramsey = ExplicitCircuits(x90(("A",)), wait(128), repeats, x90(("A",)))
    (odds,) = probabilities(plan.experiment, replace(plan.blocks[0], source=ramsey))
    phase_rad = 2 * np.pi * 20e-6 * 128 * repeats
    assert odds.ravel()[1] == pytest.approx((1 + np.exp(-(phase_rad**2) / 2)) / 2, abs=1e-5)
