"""A long wait says what it is for, also in a pipe, and a short one says nothing."""

import threading
import time

import numba
import pytest

from calib2rb.core import progress
from calib2rb.core.progress import counted, doing


@pytest.fixture
def wait_for(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE_S", 0.0)

    def wait(words):
        told = ""
        for _ in range(200):
            if words in (told := told + capsys.readouterr().err):
                return
            time.sleep(0.05)
        pytest.fail(f"{words!r} is not in {told!r}")

    return wait


def test_the_innermost_step_is_told_with_its_share(wait_for):
    threads = threading.active_count()
    with doing("Outer", shown=True):
        for _ in zip([0], counted([1, 2], [1, 3], "Inner"), strict=False):
            wait_for("Inner: 25%")
        wait_for("Outer")
    assert threading.active_count() == threads


def test_a_compilation_is_told(wait_for):
    import calib2rb.models.simulator.jit  # noqa: F401

    with doing("Outer", shown=True), numba.core.event.trigger_event("numba:compile"):
        wait_for("Compiling")


def test_nothing_is_told_unasked_or_of_a_short_wait(monkeypatch, capsys):
    with doing("Short", shown=True):
        time.sleep(0.3)
    monkeypatch.setattr(progress, "PATIENCE_S", 0.0)
    with doing("Unasked"):
        time.sleep(0.3)
    assert not capsys.readouterr().err
