from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    """Test workers already fill the cores."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """What a command prints must not depend on how busy the machine is."""
    monkeypatch.setattr("calib2rb.core.progress.PATIENCE_S", float("inf"))


@pytest.fixture(scope="session")
def real_data():
    """Labs' and vendors' files, which are not distributed with the project."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data sets are not here")
    return folder
