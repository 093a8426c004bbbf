from collections import Counter
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).parents[1]


def pytest_collection_modifyitems(items):
    """Workers take whole files, and finish together if the long ones come first."""
    slow = Counter(item.path for item in items if item.get_closest_marker("slow"))
    items.sort(key=lambda item: -slow[item.path])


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
