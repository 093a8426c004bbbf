"""Predictions for a long sweep and for a whole device."""

from pathlib import Path

import numpy as np

from calib2rb.prediction.predict import predict
from device_models import Coupling, Device, Qubit

PAPER_DEVICE = Path(__file__).parents[1] / "paper_device.toml"


def sweep_100_delays_in_both_models() -> None:
    for model in ("idle", "gates"):
        predict(PAPER_DEVICE, "Q1", np.linspace(0, 500, 100), frame="bare", model=model)


def rank_156_qubits() -> None:
    lifetimes_ns = np.random.default_rng(0).uniform(1e5, 2e5, size=(156, 2))
    qubits = {
        f"Q{k}": Qubit(t1_ns=t1, t2_ns=t2, x90_ns=32) for k, (t1, t2) in enumerate(lifetimes_ns)
    }
    chain = tuple(Coupling(qubits=(f"Q{k}", f"Q{k + 1}"), zz_mhz=0.005) for k in range(155))
    predict(Device(qubits=qubits, couplings=chain), None, [0, 100])


TARGETS_S = {"sweep_100_delays_in_both_models": 2.0, "rank_156_qubits": 10.0}
