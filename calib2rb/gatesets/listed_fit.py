"""The general model's fit to listed circuits."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from calib2rb.fitting.likelihood_fit import LikelihoodFit
from calib2rb.gatesets.fit import GateModel, fit_gates, likelihood_of
from calib2rb.gatesets.gate_errors import turned_sites
from calib2rb.gatesets.general import WIDTH, general_model, off_saddle
from calib2rb.gatesets.invariants import incoherent_errors
from calib2rb.gatesets.listed import ListedCounts
from device_models._io.errors import InputError

MOST_PARAMETERS = 2600  # ten free channels of a pair, which take minutes
# Of a pair's Bloch vector per gate, as a first prior. Apart from its turn, no entry of a channel's
# error can be much larger than that loss, and few designs measure all of those entries.
_FIRST_LOSS = 0.01

_Fitted = tuple[GateModel, LikelihoodFit]


def fit_listed(data: ListedCounts) -> _Fitted:
    """A pair's pulses get correlated noise only if they need it: it is six times the parameters."""
    if data.dim == 2:
        return _from_cold(data, [], WIDTH)
    local, loss = [turned_sites(turn) is not None for turn in data.turns_rad], _FIRST_LOSS
    model, fit = _from_cold(data, local, loss)
    losses = incoherent_errors(model.gate_sets(fit.point)[0].gates[:, 1:, 1:]) * 4 / 3
    # The model allows a pulse a quarter of the loss.
    if (seen := np.max(losses * np.where(local, 4, 1))) > loss:
        loss = min(2 * float(seen), WIDTH)
        model, fit = _from_cold(data, local, loss)
    if any(local) and not fit.explained:
        with suppress(_TooLargeError):
            return _from_cold(data, [], loss)
    return model, fit


def drift_p_value(data: ListedCounts, model: GateModel, fit: LikelihoodFit) -> float | None:
    """The chance that early and late passes pull any parameter so far apart."""
    if data.passes is None:
        return None
    circuits, order, counts = data.passes
    by_pass = likelihood_of(model, data.tape[circuits], counts[:, None, None])
    slope = by_pass.slope(fit.point, by_pass.played)
    p_values = replace(fit, likelihood=by_pass, slope=slope).drift_p_values(order)
    return float(p_values.min() * len(p_values))


class _TooLargeError(InputError):
    """The model has too many parameters."""


def _from_cold(data: ListedCounts, local: list[bool], loss: float) -> _Fitted:
    model = general_model(list(data.unitaries), int(data.tape.lengths.max()), local, loss)
    widths = model.parameters.widths
    if len(widths) > MOST_PARAMETERS:
        raise _TooLargeError(
            f"the {len(data.labels)} gates on {data.qubits} have {len(widths)} parameters, and at "
            f"most {MOST_PARAMETERS} can be fitted"
        )
    start = off_saddle(model)
    leading = widths >= loss / 4 if data.dim > 2 else None  # all but a pulse's least entries
    return model, fit_gates(model, data.tape, data.counts[:, None, None], [start], leading)
