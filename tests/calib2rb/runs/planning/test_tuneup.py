"""The tune-up's planner, held against its budgets, its limits and closed forms."""

import json
import math
import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import cirq
import networkx as nx
import numpy as np
import pytest

import calib2rb
from calib2rb.circuits.explicit import ExplicitCircuits
from calib2rb.circuits.plans.plan import programs_of
from calib2rb.circuits.programs import size_of
from calib2rb.models.simulation.plans import probabilities
from calib2rb.runs.backends.acquire import acquire
from calib2rb.runs.planning import germs
from calib2rb.runs.planning.forecast import costs
from calib2rb.runs.planning.germs import Goal, LadderModel
from calib2rb.runs.planning.sizing import plan_of
from calib2rb.runs.protocols.plans import conditions
from calib2rb.runs.storage.batches import acquired
from device_models import Coupling, Device, InputError, InputWarning, Qubit
from device_models.devices.device import ERRORS

QUBIT = Qubit(t1_ns=150e3, t2_ns=120e3, x90_ns=32, readout_error=(0.01, 0.02))
ION = Device(qubits={"A": Qubit(t1_ns=1e12, t2_ns=1e9, x90_ns=1e4)})


def device_on(graph):
    couplings = (Coupling(qubits=(str(a), str(b)), cz_ns=48, cz_error=4e-3) for a, b in graph.edges)
    return Device(qubits=dict.fromkeys(map(str, graph), QUBIT), couplings=tuple(couplings))


PAIR = device_on(nx.path_graph("AB"))


def settings(**keys):
    return calib2rb.experiment(**{"protocol": "tuneup", "device": PAIR, "qubits": ["A"]} | keys)


def shots_in(plan):
    return plan.shots_of(np.arange(plan.circuit_count)).sum()


def ladders_of(plan):
    found = defaultdict(list)
    for block in plan.blocks:
        if isinstance(block.source, ExplicitCircuits):
            found[block.source.name].append(block)
    return found


def under(plan, truth, block):
    simulation = plan.experiment.simulation.model_copy(update={"device": truth})
    return probabilities(plan.experiment.model_copy(update={"simulation": simulation}), block)[0]


@pytest.fixture(scope="module")
def pair_plan():
    return plan_of(settings(qubits=["A", "B"]))


def test_the_information_of_a_wait_is_that_of_a_ramsey_fringe():
    """With the contrast c, a quadrature at the phase φ tells c²sin²φ/(1 − c²cos²φ) of it."""
    device = Device(qubits={"first": Qubit(t1_ns=math.inf, t2_ns=4096, x90_ns=1e-6)})
    goal = Goal(ERRORS["detuning_mhz"], ("first",), reach=1e-6, precision=1e-3)
    *_, top = LadderModel(device, [goal]).ladders(germs.wait_germ(1, 128), 32)
    per_quadrature = math.exp(-2) / 2 * (2 * math.pi * 4096e-6) ** 2
    assert top.information.mean() == pytest.approx(per_quadrature, rel=0.03)


@pytest.mark.parametrize(
    ("germ", "rad_per_repeat"),
    [
        ("X90", 0.05 * math.pi / 2),
        ("X90·Z180·wait 32 ns", 0.05 * 2**0.5),
        ("wait 128 ns", 0.128 * math.pi),
    ],
)
def test_a_ladder_starts_inside_the_range_and_climbs_in_safe_steps(germ, rad_per_repeat):
    depths = [block.length for block in ladders_of(plan_of(settings()))[germ]]
    assert depths[0] * rad_per_repeat <= math.pi / 2
    assert all(1 < deeper / lower <= 4 for lower, deeper in pairwise(depths))
    assert depths[-1] >= 128


@pytest.mark.parametrize(
    ("keys", "shots", "circuits"),
    [
        ({}, 15_000, 64),
        ({"device": None}, 15_000, 64),
        ({"budget_shots": 5000}, 5000, 64),
        ({"budget_shots": 3000, "capture": 0.02}, 3000, 30),
        ({"budget_circuits": 30}, 15_000, 30),
        ({"shots": 200}, 12_800, 64),
    ],
)
def test_a_budget_is_kept_and_spent(keys, shots, circuits):
    plan = plan_of(settings(**keys))
    assert 0.97 * shots < shots_in(plan) <= shots
    assert plan.circuit_count <= circuits
    assert any(programs_of(block).random for block in plan.blocks)


@pytest.mark.parametrize("keys", [{"limits": {"job_overhead": "2 s"}}, {"device": ION}])
def test_a_budget_in_time_counts_jobs_and_slow_gates(keys):
    plan = plan_of(settings(budget_time="40 s", **keys))
    assert 30 < sum(cost.hardware_s for cost in costs(plan).values()) <= 40


def test_a_wanted_precision_is_what_the_fit_will_state(tmp_path):
    wanted = settings(precision={"detuning": "0.1 kHz"}, limits={"max_duration": "16.6 us"})
    stated = calib2rb.forecast(calib2rb.plan(wanted, tmp_path))["detuning_khz_err"][0]
    assert 0.07 < stated <= 0.1
    with pytest.warns(InputWarning, match="precision: within the budget"):
        plan_of(settings(precision=0.1, budget_shots=15_000))


def test_a_machine_without_waits_still_learns_its_amplitude(tmp_path):
    truth = {"device": PAIR.with_qubit("A", amplitude_error=0.04, pulse_phase_rad=0.02)}
    acquire(
        run := calib2rb.plan(settings(limits={"no_waits": True}, simulation=truth), tmp_path), None
    )
    found = calib2rb.diagnose(run)["A"]
    assert found.causes == ("amplitude",) and found.estimate("detuning_khz") is None
    assert found.estimate("amplitude_error").value == pytest.approx(0.04, abs=0.002)


def test_too_few_shots_for_a_ladder_warn():
    with pytest.warns(InputWarning, match="shots: with fewer than 111"):
        plan_of(settings(shots=30))


def test_a_wide_spread_shortens_the_waits_but_not_the_echo():
    ladders = ladders_of(plan_of(settings(device=PAIR.with_qubit("A", frequency_spread_mhz=0.05))))
    best_ns = 1 / (2 * math.pi * 50e-6)  # where t·exp(−σ²t²/2) peaks
    assert best_ns / 2 < 128 * ladders["wait 128 ns"][-1].length < 2 * best_ns
    assert size_of(programs_of(ladders["echo"][0]), PAIR).duration_ns > 5 * best_ns


def test_the_limits_and_the_clock_are_kept():
    plan = plan_of(settings(limits={"max_duration": "5 us", "max_moments": 250, "clock": "24 ns"}))
    sizes = [size_of(programs_of(block), PAIR) for block in plan.blocks]
    assert 4000 < max(size.duration_ns for size in sizes) <= 5000
    assert max(size.moments for size in sizes) <= 250
    assert not any(ns % 24 for block in plan.blocks for ns in block.source.waits_ns)
    unwaiting = plan_of(settings(limits={"no_waits": True}))
    assert not any(ns for block in unwaiting.blocks for ns in block.source.waits_ns)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"budget_shots": 300}, "too few to capture the range"),
        ({"budget_circuits": 5}, "budget_circuits: .* too few"),
        ({"budget_time": "1 s", "limits": {"job_overhead": "2 s"}}, "too few"),
        ({"capture": {"detuning": 20}}, 'positive frequency such as "20 kHz"'),
        ({"capture": {"amplitude": 0.1}}, "unknown key 'amplitude'; choose from .*amplitude_error"),
        ({"precision": -1}, "precision: should be a multiple"),
        ({"delays": ["10 ns"]}, "delays: does not apply"),
        ({"limits": {"max_duration": "100 ns"}}, "limits: .* no germ"),
    ],
)
def test_what_cannot_be_planned_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        plan_of(settings(**keys))


def test_a_pair_keeps_its_budget_and_tells_every_phase_from_all_others(pair_plan):
    assert shots_in(pair_plan) <= 60_000 and pair_plan.circuit_count <= 300
    lowest = [own[0] for name, own in ladders_of(pair_plan).items() if " about " in name]
    names, values = ("cz_z1_rad", "cz_z2_rad", "cz_phase_rad"), (-0.5, 0.0, 0.5)
    odds = []
    for picks in np.ndindex(3, 3, 3):
        truth = PAIR.with_coupling(
            "A", "B", **{n: values[k] for n, k in zip(names, picks, strict=True)}
        )
        odds.append(np.concatenate([under(pair_plan, truth, block).ravel() for block in lowest]))
    distances = np.abs(np.array(odds)[:, None] - odds).max(axis=-1) + np.eye(27)
    assert distances.min() > 0.1


@pytest.mark.parametrize("beat_mhz", [0.0, 250.0, 537.3])
def test_the_sweep_meets_the_resonance_of_a_swap_at_any_beat(pair_plan, beat_mhz):
    """At 250 MHz a wait in steps of 4 ns would not move the phase at all."""
    (sweep,) = (own[0] for name, own in ladders_of(pair_plan).items() if "swept" in name)
    faults = {"cz_z1_rad": 0.4, "cz_beat_mhz": beat_mhz}
    without, swapping = (
        under(pair_plan, PAIR.with_coupling("A", "B", cz_swap_rad=angle, **faults), sweep)
        for angle in (0.0, 0.015)
    )
    assert (swapping - without)[:, 0, 0, 1].max() > 0.5 * math.sin(0.015 * sweep.length) ** 2


@pytest.mark.parametrize("graph", [nx.grid_2d_graph(3, 4), nx.wheel_graph(6)])
def test_a_whole_device_lets_neighbours_rest_and_measures_each_zz_alone(graph):
    device = device_on(nx.convert_node_labels_to_integers(graph))
    plan, measured = plan_of(settings(device=device, qubits="all")), []
    assert shots_in(plan) <= 45_000
    for point in plan.points:
        for (name,) in point.groups:
            near = set(device.neighbours([name]))
            assert near.isdisjoint(point.driven)
            excited = near & set(point.excited)
            assert len(excited) == bool(point.excited)
            measured += [sorted((name, other)) for other in excited]
    assert sorted(measured) == sorted(sorted(coupling.qubits) for coupling in device.couplings)

    turns = conditions(settings(device=device, qubits="pairs"))
    assert sorted(g for turn in turns for g in turn.groups) == sorted(
        c.qubits for c in device.couplings
    )
    assert all(set(device.neighbours(g)).isdisjoint(t.driven) for t in turns for g in t.groups)


def test_an_export_has_plain_statements_and_each_lines_own_shots(tmp_path):
    run = calib2rb.plan(settings(), tmp_path / "run")
    calib2rb.export(run, tmp_path / "out.jsonl", qubit_map={"A": 0})
    lines = list(map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines()))
    assert sum(line["shots"] for line in lines) == shots_in(run.plan)
    assert len({line["shots"] for line in lines}) == 2
    for line in lines:
        body = line["program"].split(";\n")[3:-2]
        assert {re.match(r"\w+", each)[0] for each in body} <= {"sx", "rz", "delay", "barrier"}
        assert all(b.startswith("barrier") for a, b in pairwise(body) if a.startswith("sx"))


def test_an_interrupted_tune_up_resumes_on_a_sampler(tmp_path):
    class Interrupted(cirq.ZerosSampler):
        shots = 0

        def run_sweep(self, program, params, repetitions=1):
            if 1000 < self.shots < self.stop:
                raise KeyboardInterrupt
            results = super().run_sweep(program, params, repetitions)
            self.shots += repetitions * len(results)
            return results

    run, sampler = calib2rb.plan(settings(limits={"max_length": 16}), tmp_path), Interrupted()
    backend, sampler.stop = calib2rb.Backend(sampler, sweeps=True), math.inf
    with pytest.raises(KeyboardInterrupt):
        acquire(run, backend)
    sampler.stop = 0
    acquire(calib2rb.open_run(tmp_path), replace(backend))
    assert sampler.shots == acquired(run).shots.sum() == shots_in(run.plan)


def test_a_long_run_of_random_sequences_warns_and_names_the_key():
    keys = {"device": ION, "qubits": ["A"], "budget_circuits": 300}
    with pytest.warns(InputWarning, match=r"about 1\d\.\d hours.*budget_time"):
        plan_of(calib2rb.experiment(**keys))
    short = plan_of(calib2rb.experiment(**keys, budget_time="600 s"))
    assert sum(cost.hardware_s for cost in costs(short).values()) <= 600
