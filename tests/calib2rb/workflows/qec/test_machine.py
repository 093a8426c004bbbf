import pytest

from calib2rb.workflows.qec.machine import t2_beside
from device_models import Qubit


def test_a_fallen_t1_keeps_the_files_pure_dephasing():
    stated = Qubit(t1_ns=60e3, t2_ns=40e3)  # Tφ = 60 µs
    assert t2_beside(15e3, stated) == pytest.approx(20e3)
    assert t2_beside(15e3, Qubit()) is None
