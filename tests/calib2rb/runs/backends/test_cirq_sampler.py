"""One template and many angles, on Cirq samplers."""

import cirq
import numpy as np
import pytest

import calib2rb
from calib2rb import Backend
from calib2rb.runs.backends.acquire import acquire
from calib2rb.runs.storage.batches import acquired
from calib2rb.runs.storage.datasets import datasets
from calib2rb.runs.storage.folder import create_run
from device_models import InputWarning, SamplerError

CASES = [{"name": "near", "excited": ["C"]}, {"name": "alone"}]


class Lab(cirq.Sampler):
    """Notes each call and each circuit that it plays. `fault` may raise before a call."""

    def __init__(self, fault=lambda lab, program: None, most_shots=10**9):
        self.fault, self.most_shots, self.calls, self.played = fault, most_shots, [], []

    def run_sweep(self, program, params, repetitions=1):
        self.calls.append(program)
        self.fault(self, program)
        self.played += [cirq.resolve_parameters(program, p) for p in cirq.to_resolvers(params)]
        return cirq.ZerosSampler().run_sweep(program, params, min(repetitions, self.most_shots))


class OnlyBatches:
    """No `cirq.Sampler`: it has the one method that the first release called."""

    def __init__(self, longest=10**9, error=ValueError):
        self.longest, self.error, self.sizes = longest, error, []

    def run_batch(self, circuits, repetitions):
        self.sizes.append(len(circuits))
        if max(map(len, circuits)) > self.longest:
            raise self.error("too many moments")
        return cirq.ZerosSampler().run_batch(circuits, repetitions=repetitions)


@pytest.fixture
def planned(drawn, tmp_path):
    return lambda **settings: create_run(drawn(**settings), tmp_path / "run")


def numbers_of(run, circuits):
    """Equal circuits take their numbers in the plan's order."""
    known = {}
    for name, _, circuit in calib2rb.cirq_circuits(run):
        known.setdefault(circuit.freeze(), []).append(int(name.split("-")[1]))
    return [known[circuit.freeze()].pop(0) for circuit in circuits]


@pytest.mark.parametrize(
    "settings",
    [
        {"delays": ["0 ns", "40 ns"], "lengths": [1, 3]},
        {"protocol": "rb", "qubits": [["A", "B"], ["C"]], "lengths": [1, 2]},
        {"protocol": "interleaved", "gate": "h", "lengths": [2]},
    ],
)
def test_sweeps_resolve_to_the_very_circuits(planned, settings):
    run, lab = planned(**settings), Lab()
    acquire(run, Backend(lab))
    assert sorted(numbers_of(run, lab.played)) == list(range(run.plan.circuit_count))
    assert len({id(template) for template in lab.calls}) == len(run.plan.blocks)


def test_lengths_take_turns_and_analysis_gets_the_true_order(planned):
    run, lab = planned(protocol="rb", lengths=[6, 7, 9], sequences=16), Lab()
    acquire(run, Backend(lab))
    rounds = np.reshape([len(template) for template in lab.calls], (4, 3))
    assert all(len(set(lengths)) == 3 for lengths in rounds)
    assert len({tuple(lengths) for lengths in rounds}) > 1

    sequences = np.array(numbers_of(run, lab.played))[::2] // 2
    so_far = acquired(calib2rb.open_run(run.path))
    ((*_, data),) = datasets(so_far.plan, so_far.counts)
    assert np.array_equal(np.argsort(data.order), sequences)
    assert not np.array_equal(sequences, run.plan.order)


def test_a_device_that_drifts_during_the_sweeps_is_caught(tmp_path):
    class Warming(cirq.Sampler):
        rng, calls = np.random.default_rng(1), 0

        def run_sweep(self, program, params, repetitions=1):
            self.calls += 1
            survival = (1 + (1 - 0.02 - 0.0005 * self.calls) ** (len(program) // 6)) / 2
            return [
                cirq.ResultDict(params=p, measurements={"m": flips[:, None]})
                for p in cirq.to_resolvers(params)
                for flips in [self.rng.random(repetitions) > survival]
            ]

    experiment = calib2rb.experiment(
        protocol="rb", qubits=["A"], lengths=[1, 8, 20, 50], sequences=40, preparations="zero"
    )
    acquire(run := calib2rb.plan(experiment, tmp_path / "run"), Backend(Warming()))
    assert "drift" in calib2rb.analyze(run, method="moments").records()[0]["codes"]


@pytest.mark.parametrize(
    "settings",
    [
        {"protocol": "rb", "cases": CASES, "lengths": [1], "sequences": 1},
        {"protocol": "zz", "qubits": ["A", "B"], "delays": ["50 ns"], "lengths": None},
    ],
)
def test_a_sampler_built_on_simulate_sees_whole_moments(planned, settings):
    simulator, gaps = cirq.DensityMatrixSimulator(noise=cirq.amplitude_damp(0.05)), []

    class Simulating(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            gates, resolver = program[:-1], list(cirq.to_resolvers(params))[-1]
            late = simulator.simulate(gates, resolver).final_density_matrix
            early = simulator.simulate(cirq.resolve_parameters(gates, resolver))
            gaps.append(np.abs(late - early.final_density_matrix).max())
            return cirq.ZerosSampler().run_sweep(program, params, repetitions)

    acquire(planned(**{"sequences": None} | settings), Backend(Simulating(), sweeps=True))
    assert max(gaps) < 1e-5


def test_an_object_with_only_run_batch_gets_finished_circuits(planned):
    sampler = OnlyBatches()
    acquire(run := planned(), Backend(sampler, batch_size=20))
    assert (sampler.sizes, acquired(run).lacking.any()) == ([20, 20, 14], False)


@pytest.mark.parametrize("error", [TypeError, RuntimeError])
def test_a_sampler_that_takes_no_symbols_gets_finished_circuits(planned, error):
    def no_symbols(_, program):
        if cirq.is_parameterized(program):
            raise error("what is this?")

    run, lab = planned(), Lab(no_symbols)
    acquire(run, Backend(lab, retries=0))
    assert sorted(numbers_of(run, lab.played)) == list(range(run.plan.circuit_count))


@pytest.mark.parametrize("sweeps", [None, False])
def test_a_refusal_is_named_and_not_retried_and_nothing_is_lost(planned, sweeps):
    def short_only(lab, program):
        if len(program) > 30 and lab.played:
            raise RuntimeError("Provided circuit exceeds the limit of 30 moments.")

    run, lab = planned(), Lab(short_only)
    with pytest.raises(SamplerError, match=rf"refused circuit {run.plan_id}-\d+ \(length 5\)"):
        acquire(run, Backend(lab, sweeps=sweeps))
    assert lab.calls[-1] != lab.calls[-2]
    assert acquired(run).done.sum() == len(lab.played) > 0
    lab.fault = lambda *_: None
    acquire(run, Backend(lab, sweeps=sweeps))
    assert len(lab.played) == run.plan.circuit_count
    assert (acquired(run).shots == 100).all()


def test_a_sampler_that_ignores_its_sweep_gets_finished_circuits(planned):
    class Heedless(Lab):
        def run_sweep(self, program, params, repetitions=1):
            self.calls.append(program)
            return cirq.ZerosSampler().run_sweep(program, None, repetitions)

    acquire(run := planned(), Backend(lab := Heedless()))
    assert (len(lab.calls), acquired(run).lacking.any()) == (1 + run.plan.circuit_count, False)


@pytest.mark.parametrize(("error", "tries"), [(ValueError, 1), (RuntimeError, 4)])
@pytest.mark.filterwarnings("ignore:the sampler failed")
def test_the_circuit_that_spoils_a_batch_is_found(planned, error, tries):
    run, sampler = planned(lengths=[1, 2, 3, 5]), OnlyBatches(30, error)
    circuits = list(calib2rb.cirq_circuits(run))
    place = next(k for k, (*_, circuit) in enumerate(circuits) if len(circuit) > 30)
    with pytest.raises(SamplerError, match=rf"circuit {circuits[place][0]} \(length 5\):"):
        acquire(run, Backend(sampler, retry_wait_s=0))
    assert acquired(run).done.sum() == place > 0
    assert sampler.sizes == [72] + [1] * (place + tries)


def test_ctrl_c_keeps_the_part_of_a_batch_that_was_played(planned):
    def interrupt(lab, _):
        if len(lab.played) == 7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        acquire(run := planned(), Backend(Lab(interrupt), sweeps=False))
    assert acquired(run).done.sum() == 7


@pytest.mark.parametrize("sweeps", [None, False])
def test_fewer_shots_than_asked_are_reported_and_topped_up(planned, sweeps):
    run, backend = planned(protocol="rb"), Backend(Lab(most_shots=70), sweeps=sweeps)
    with pytest.warns(InputWarning, match=r"18 circuit\(s\) lack 540 in all"):
        acquire(run, backend)
    assert any("fewer shots" in remark for remark in calib2rb.analyze(run).remarks)
    assert (acquire(run, backend), acquire(run, backend)) == (18, 0)
    assert (acquired(run).shots == 100).all()


@pytest.mark.parametrize("sweeps", [None, False])
def test_more_shots_than_a_job_holds_take_several(planned, sweeps):
    run, lab = planned(protocol="rb", lengths=[1], sequences=1), Lab(most_shots=40)
    acquire(run, Backend(lab, sweeps=sweeps, limits={"job_shots": 40}))
    assert (len(lab.played), acquired(run).shots.tolist()) == (6, [100, 100])
