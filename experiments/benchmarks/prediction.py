"""Predictions for a long sweep, and of a logical error."""

from pathlib import Path

import numpy as np

from calib2rb.analysis.codes.logical import logical_error
from calib2rb.models.prediction.predict import predict
from device_models import amplitude_damping, rotation

PAPER_DEVICE = Path(__file__).parents[1] / "paper_device.toml"


def sweep_100_delays_in_both_models() -> None:
    for model in ("idle", "gates"):
        predict(PAPER_DEVICE, "Q1", np.linspace(0, 500, 100), frame="bare", model=model)


def logical_error_with_intervals() -> None:
    logical_error(amplitude_damping(0.002).then(rotation("X", 0.05)), 1e-10 * np.eye(16))


TARGETS_S = {"sweep_100_delays_in_both_models": 2.0, "logical_error_with_intervals": 1.0}
