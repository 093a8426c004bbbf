"""The general model's fit to circuits of named gates."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from calib2rb.analysis.gate_sets.dataset import Dataset
from calib2rb.analysis.gate_sets.fit import GateModel, fit_gates
from calib2rb.analysis.gate_sets.gate_errors import rotated_sites
from calib2rb.analysis.gate_sets.general import WIDTH, general_model, off_saddle
from calib2rb.analysis.gate_sets.ideal import unitary_of
from calib2rb.analysis.gate_sets.invariants import incoherent_errors
from calib2rb.stats.likelihood_fit import LikelihoodFit
from device_models._io.errors import InputError

MOST_PARAMETERS = 2600  # ten free channels of a pair, which take minutes
# Of a pair's Bloch vector per gate, as a first prior. Apart from its rotation, no entry of a
# channel's error can be much larger than that loss, and few designs measure all of those entries.
_FIRST_LOSS = 0.01
_EARLY_RAD = 0.03  # about how far a gate that has been calibrated at all may be off


class GeneralFit(NamedTuple):
    model: GateModel
    fit: LikelihoodFit


def fit_general(data: Dataset) -> GeneralFit:
    """A pair's pulses get correlated noise only if they need it: it is six times the parameters."""
    if data.dim == 2:
        return _from_cold(data, [], WIDTH)
    local = [rotated_sites(rotation) is not None for rotation in data.rotations_rad]
    loss = _FIRST_LOSS
    model, fit = _from_cold(data, local, loss)
    losses = incoherent_errors(model.gate_sets(fit.point)[0].gates[:, 1:, 1:]) * 4 / 3
    # The model allows a pulse a quarter of the loss.
    if (seen := np.max(losses * np.where(local, 4, 1))) > loss:
        loss = min(2 * float(seen), WIDTH)
        model, fit = _from_cold(data, local, loss)
    if any(local) and not fit.explained:
        with suppress(_TooLargeError):
            return _from_cold(data, [], loss)
    return GeneralFit(model, fit)


class _TooLargeError(InputError):
    """The model has too many parameters."""


def _from_cold(data: Dataset, local: list[bool], loss: float) -> GeneralFit:
    [part], unitaries = data.parts, list(map(unitary_of, data.rotations_rad))
    model = general_model(unitaries, _EARLY_RAD, local, loss)
    widths = model.parameters.widths
    if len(widths) > MOST_PARAMETERS:
        raise _TooLargeError(
            f"the {len(data.labels)} gates on {data.qubits} have {len(widths)} parameters, and at "
            f"most {MOST_PARAMETERS} can be fitted"
        )
    start = off_saddle(model)
    leading = widths >= loss / 4 if data.dim > 2 else None  # all but a pulse's least entries
    return GeneralFit(model, fit_gates(model, part.tape, part.counts, [start], leading))
