"""Layer fidelity: its circuits, its product, and its agreement with qiskit-experiments."""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import calib2rb
from calib2rb.models.simulation.plans import probabilities
from calib2rb.runs.backends.acquire import acquire
from device_models import Coupling, Device, InputError, Qubit, depolarizing

PERFECT = Qubit(t1_ns=1e15, t2_ns=1e15, x90_ns=30)


def line(names, qubit=PERFECT, **coupling):
    pairs = pairwise(names)
    couplings = tuple(Coupling(qubits=pair, cz_ns=60, **coupling) for pair in pairs)
    return Device(qubits=dict.fromkeys(names, qubit), couplings=couplings)


@pytest.mark.parametrize("gate", ["cz", "ecr", "sqrt_iswap"])
def test_perfect_layers_return_to_their_start(drawn, gate):
    device = line("ABCD", gate=gate)
    if gate == "ecr":
        device = device.with_coupling("A", "B", control="B")
    plan = drawn(protocol="layer", device=device, qubits=list("ABCD"))
    assert [point.groups for point in plan.points] == [
        (("A", "B"), ("C", "D")),
        (("B", "C"), ("A",), ("D",)),
    ]
    for block in plan.blocks:
        for draws, odds in zip(
            block.source.draws, probabilities(plan.experiment, block), strict=True
        ):
            along_z = draws.recipe.bases.index("Z" * (odds.shape[-1] // 2))
            assert np.allclose(odds[:, :, along_z].max(axis=-1), 1, atol=1e-6)


@pytest.mark.filterwarnings("ignore:the circuits name no physical qubit")
def test_a_layer_is_one_pulse_and_one_gate(tmp_path):
    size = {"lengths": [7], "sequences": 1, "bases": "Z"}
    run = calib2rb.plan(calib2rb.experiment(protocol="layer", qubits=list("ABC"), **size), tmp_path)
    calib2rb.export(calib2rb.open_run(tmp_path), tmp_path / "out.jsonl")
    programs = [json.loads(x)["program"] for x in (tmp_path / "out.jsonl").read_text().splitlines()]
    assert len(programs) == run.plan.circuit_count == 8
    # The inverse has three gates, with 8 pulses on each qubit of the pair and 2 on the idle one.
    assert {(text.count("cz "), text.count("sx ")) for text in programs} == {(7 + 3, 3 * 7 + 18)}


def test_the_product_counts_idle_qubits_and_matches_the_model(tmp_path):
    """Pure dephasing has the process fidelity (1 + e^(−t/T2))/2 on each qubit, in any layer."""
    device = line("ABC", Qubit(t1_ns=1e15, t2_ns=20e3, x90_ns=1e-3, readout_error=(0.01, 0.04)))
    size = {"lengths": [1, 5, 12, 25, 50], "sequences": 30, "bases": "Z", "delays": ["440 ns"]}
    settings = calib2rb.experiment(protocol="layer", device=device, qubits=list("ABC"), **size)
    acquire(calib2rb.plan(settings, tmp_path), None)
    analysis = calib2rb.analyze(tmp_path, method="moments")
    whole, expected = analysis.rows[-1], ((1 + np.exp(-500 / 20e3)) / 2) ** 6
    assert (whole.qubits, whole.case) == (("A", "B", "C"), "all layers")
    for name, truth in {"layer_fidelity": expected, "EPLG": 1 - expected**0.5}.items():
        found = whole.estimate(name)
        assert abs(found.value - truth) < 4 * found.err < 0.1 * (1 - expected)
        assert found.low < found.value < found.high
    assert whole.estimate("coherent_share") is None  # Z alone does not show it
    assert [each.agrees for each in analysis.expectations] == [True] * 4


def test_the_model_includes_zz_with_the_other_groups(tmp_path):
    device = line("ABC", zz_mhz=0.15, cz_error=0.002)
    size = {"lengths": [1, 8, 25, 60], "sequences": 60, "bases": "Z", "delays": ["100 ns"]}
    settings = calib2rb.experiment(protocol="layer", device=device, qubits=list("ABC"), **size)
    acquire(calib2rb.plan(settings, tmp_path), None)
    found = calib2rb.analyze(tmp_path, method="moments").comparison
    assert found["agrees"].all() and (found["measured_err"] < 0.15 * (1 - found["predicted"])).all()


def test_a_planted_coherent_share_is_found():
    from experiments.studies import layer_fidelity as study

    result, error, share = study.planted_pair(0.25, seed=0)
    found, fidelity = result.estimates["coherent_share"], result.estimates["F"]
    assert abs(found.value - share) < 4 * found.err < 0.1
    assert abs(1 - fidelity.value - error) < 4 * fidelity.err < 0.1 * error


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_it_agrees_with_qiskit_experiments_on_aer():
    from experiments.studies import layer_fidelity as study

    backend, exact = study.noisy_chain("depolarising", 3, seed=0)
    ours = study.our_eplg(backend, 0, "moments", bases="Z", sequences=4)
    theirs = study.their_eplg(backend, 0, samples=20)
    assert abs(ours.value - exact) < 4 * ours.err < 0.15 * exact
    assert abs(ours.value - theirs.value) < 4 * np.hypot(ours.err, theirs.err) < 0.25 * exact


def test_pairs_takes_every_gate_and_lets_the_other_qubits_idle(drawn):
    star = replace(line("ABC"), qubits=dict.fromkeys("ABCD", PERFECT))
    plan = drawn(protocol="layer", device=star.with_coupling("B", "D", cz_ns=60), qubits="pairs")
    assert [sorted(map(len, point.groups)) for point in plan.points] == [[1, 1, 2]] * 3


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"qubits": ["A"]}, "needs a chain"),
        ({"qubits": ["A", "C"]}, "does not couple them"),
        ({"simulation": {"planted": depolarizing(0.01)}}, "planted: does not apply"),
        ({"design": "clifford"}, "design: does not apply"),
    ],
)
def test_what_is_no_chain_is_refused(settings, cause):
    given = {"protocol": "layer", "device": line("ABC"), "qubits": ["A", "B"]}
    with pytest.raises(InputError, match=cause):
        calib2rb.experiment(**given | settings)
