import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import calib2rb
from calib2rb.runs.storage.folder import create_run
from device_models import InputError


def test_of_runs_that_start_together_one_wins_and_the_others_are_told(drawn, tmp_path):
    plans, start = [drawn(seed=seed) for seed in range(4)], threading.Barrier(4)

    def attempt(plan, path):
        start.wait()
        try:
            return create_run(plan, path).plan_id
        except InputError as error:
            assert "never overwritten" in str(error)
            return None

    for path in (tmp_path / str(trial) for trial in range(10)):
        with ThreadPoolExecutor(4) as pool:
            (winner,) = filter(None, pool.map(attempt, plans, [path] * 4))
        assert calib2rb.open_run(path).plan_id == winner
        assert sorted(entry.name for entry in path.iterdir()) == ["counts", "plan.npz", "run.json"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_kill_leaves_nothing_hidden_and_the_same_command_takes_over(drawn, tmp_path):
    def rename_or_die(draft, target):
        if target.name == "run.json":
            os.kill(os.getpid(), signal.SIGKILL)
        draft.rename(target)

    plan, path = drawn(), tmp_path / "run"
    if not (child := os.fork()):
        try:
            os.replace = rename_or_die
            create_run(plan, path)
        finally:
            os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(InputError, match="planning did not finish"):
        calib2rb.open_run(path)

    (path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="never overwritten"):
        create_run(plan, path)
    (path / "notes.txt").unlink()
    assert create_run(plan, path).plan_id == calib2rb.open_run(path).plan_id
    assert not list(tmp_path.rglob(".*"))


def test_a_users_device_file_is_not_taken_for_a_leftover(drawn, tmp_path):
    (tmp_path / "device.toml").write_text("mine")
    with pytest.raises(InputError, match="never overwritten"):
        create_run(drawn(), tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
