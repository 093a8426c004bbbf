import errno
import os
import subprocess
import sys

import cirq
import numpy as np
import pytest

import calib2rb
from calib2rb import Backend, SimulatedDevice
from calib2rb.runs.backends.acquire import acquire
from calib2rb.runs.storage.batches import acquired, read_batches
from calib2rb.runs.storage.folder import create_run
from device_models import InputError, SamplerError, depolarizing, e1

NOISE = e1(0.02, 0.5)
KILLED_WHILE_WRITING = """
import os, sys
from calib2rb.runs.backends.acquire import acquire
from calib2rb.runs.storage.folder import open_run

calls = iter(range(100))
os.fsync = lambda file: os._exit(9) if next(calls) == 2 else None
acquire(open_run(sys.argv[1]), None)
"""


class Flaky(cirq.Sampler):
    """Fails on the calls whose numbers are given, and records what it ran."""

    def __init__(self, failing, fault=ConnectionError):
        self.failing, self.fault, self.calls, self.ran = failing, fault, 0, []

    def run_batch(self, programs, params_list=None, repetitions=1):
        self.calls += 1
        if self.calls in self.failing:
            raise self.fault("the fridge is warm")
        self.ran += programs
        return cirq.ZerosSampler().run_batch(programs, params_list, repetitions)

    def run_sweep(self, program, params, repetitions=1):
        raise NotImplementedError


@pytest.fixture
def fresh(drawn, tmp_path):
    plan = drawn(simulation={"planted": NOISE})
    return lambda name="run": create_run(plan, tmp_path / name)


@pytest.fixture
def unbroken(fresh):
    acquire(run := fresh("unbroken"), None)
    return acquired(run).counts


def test_a_killed_run_resumes_to_the_same_counts(fresh, unbroken):
    run = fresh()
    assert subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, run.path]).returncode == 9
    assert 0 < acquired(run).done.sum() < run.plan.circuit_count
    acquire(run, None)
    assert np.array_equal(acquired(run).counts, unbroken)
    assert not list(run.path.rglob("*.tmp"))


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
@pytest.mark.parametrize("moment", range(5))
def test_a_stopped_run_resumes_to_the_same_counts(fresh, unbroken, monkeypatch, fault, moment):
    run, calls = fresh(), iter(range(100))

    def fsync(_):
        if next(calls) == moment:
            raise fault

    with monkeypatch.context() as patch, pytest.raises(type(fault)):
        patch.setattr(os, "fsync", fsync)
        acquire(run, None)
    acquire(run, None)
    assert np.array_equal(acquired(run).counts, unbroken)


def test_a_full_disk_leaves_no_half_made_run(fresh, tmp_path, monkeypatch):
    def fsync(_):
        raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="No space"):
        fresh()
    assert not list(tmp_path.iterdir())


def test_retries_are_bounded_and_no_circuit_is_run_twice(fresh):
    run, sampler = fresh(), Flaky(failing={2, 4, 5, 6})
    backend = Backend(sampler, batch_size=10, retries=2, retry_wait_s=0)
    with pytest.warns(UserWarning, match="retry"), pytest.raises(SamplerError, match="fridge"):
        acquire(run, backend)
    assert (sampler.calls, acquired(run).done.sum()) == (6, 20)
    acquire(run, backend)
    assert sampler.ran == [circuit for *_, circuit in calib2rb.cirq_circuits(run)]
    assert (acquired(run).counts[:, 0] == [100, 0]).all()


def test_simulated_and_measured_counts_are_never_mixed(fresh):
    run = fresh()
    with pytest.raises(KeyboardInterrupt):
        acquire(run, Backend(Flaky({2}, KeyboardInterrupt), batch_size=10))
    assert not acquired(run).simulated
    with pytest.raises(InputError, match="holds measured counts from Flaky"):
        acquire(run, None)


def test_any_sampler_serves_through_a_qubit_map(tmp_path):
    qubit_map = {"left": cirq.GridQubit(3, 3), "right": cirq.GridQubit(0, 1)}
    sampler = SimulatedDevice(planted=depolarizing(0.02), seed=1)
    experiment = calib2rb.experiment(
        protocol="rb", qubits=[["left"], ["right"]], lengths=[1, 8, 20, 50], sequences=10, shots=500
    )
    analysis = calib2rb.run(
        experiment, tmp_path / "run", sampler=Backend(sampler, qubit_map=qubit_map)
    )
    table = analysis.table
    assert (abs(table["F"] - 0.98) < 4 * table["F_err"]).all()
    assert table["simulated"].all()
    assert sum(batch.outcomes.counts.sum() for batch in read_batches(analysis.run)) == 80 * 500
