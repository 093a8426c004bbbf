import os
import warnings
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import calib2rb
from calib2rb import executor_for, sweep
from calib2rb.runs.backends.acquire import acquire
from device_models import e1

EXPERIMENT = calib2rb.experiment(
    qubits=[["a"], ["b"]],
    delays=["0 ns", "10 ns"],
    lengths=[1, 3, 10, 30],
    sequences=20,
    simulation={"planted": e1(0.02, 0.9)},
)


def table_with(executor, folder):
    run = calib2rb.plan(EXPERIMENT, folder)
    acquire(run, None, executor=executor)
    return calib2rb.analyze(run, executor=executor).table


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return table_with(None, tmp_path_factory.mktemp("serial"))


def test_threads_give_the_same_results(serial, tmp_path, chain_device):
    with ThreadPoolExecutor(3) as executor:
        pd.testing.assert_frame_equal(table_with(executor, tmp_path), serial, check_exact=True)
        everything = chain_device, None, range(0, 300, 10)
        found = calib2rb.predict(*everything, executor=executor)
        pd.testing.assert_frame_equal(found, calib2rb.predict(*everything), check_exact=True)
        assert list(sweep(abs, range(0, -200, -1), executor)) == list(range(200))


@pytest.mark.slow
def test_processes_give_the_same_results_and_pass_warnings_on(serial, tmp_path):
    with executor_for(jobs=2) as executor:
        pd.testing.assert_frame_equal(table_with(executor, tmp_path), serial, check_exact=True)
        with pytest.warns(UserWarning, match="from afar"):
            list(sweep(warnings.warn, ["from afar"], executor))


@pytest.mark.slow
def test_processes_diagnose_coupled_groups_as_one_process_does(chain_device, tmp_path):
    experiment = calib2rb.experiment(
        device=chain_device, qubits="all", lengths=[1, 4, 16], sequences=3, protocol="rb"
    )
    acquire(calib2rb.plan(experiment, tmp_path), None)
    alone = calib2rb.diagnose(tmp_path).table
    (tmp_path / "diagnosis.npz").unlink()
    with executor_for(jobs=2) as executor:
        pd.testing.assert_frame_equal(calib2rb.diagnose(tmp_path, executor=executor).table, alone)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results(serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        executor_for(scheduler=cluster.scheduler_address) as executor,
    ):
        found = table_with(executor, tmp_path / "run")
    pd.testing.assert_frame_equal(found, serial, check_exact=True)


def test_a_dead_worker_is_reported():
    with executor_for(2) as executor, pytest.raises(ChildProcessError, match="worker"):
        list(sweep(os._exit, [1], executor))
