"""Predictions for a long sweep."""

from pathlib import Path

import numpy as np

from calib2rb.prediction.predict import predict

PAPER_DEVICE = Path(__file__).parents[1] / "paper_device.toml"


def sweep_100_delays_in_both_models() -> None:
    for model in ("idle", "gates"):
        predict(PAPER_DEVICE, "Q1", np.linspace(0, 500, 100), frame="bare", model=model)


TARGETS_S = {"sweep_100_delays_in_both_models": 2.0}
