"""The general model's fit to listed circuits."""

from dataclasses import replace

import numpy as np

from calib2rb.fitting.likelihood_fit import LikelihoodFit
from calib2rb.gatesets.fit import GateModel, fit_gates, likelihood_of
from calib2rb.gatesets.gate_errors import turned_sites
from calib2rb.gatesets.general import general_model
from calib2rb.gatesets.listed import ListedCounts
from device_models._io.errors import InputError

MOST_PARAMETERS = 2600  # ten free channels of a pair, which take minutes
_WORST_LOSS = 0.1  # of a pair's Bloch vector per gate, as a prior: beyond it no gate is of use
_OFF_SADDLE = 0.03  # of the early widths; perfect gates are a saddle for circuits that end in |0⟩


def fit_listed(data: ListedCounts) -> tuple[GateModel, LikelihoodFit]:
    """A pair's pulses get correlated noise only if they need it: it is six times the parameters."""
    longest, unitaries = int(data.tape.lengths.max()), list(data.unitaries)
    local = [data.dim > 2 and turned_sites(turn) is not None for turn in data.turns_rad]
    model = general_model(unitaries, longest, local, _WORST_LOSS)
    if len(model.early_widths) > MOST_PARAMETERS:
        raise InputError(
            f"the {len(data.labels)} gates on {data.qubits} have {len(model.early_widths)} "
            f"parameters, and at most {MOST_PARAMETERS} can be fitted"
        )
    fit = _from_cold(model, data)
    if any(local) and not fit.explained:
        free = general_model(unitaries, longest, incoherent=_WORST_LOSS)
        if len(free.early_widths) <= MOST_PARAMETERS:
            return free, _from_cold(free, data)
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


def _from_cold(model: GateModel, data: ListedCounts) -> LikelihoodFit:
    widths = model.parameters.widths
    start = _OFF_SADDLE * model.early_widths * np.random.default_rng(0).normal(size=len(widths))
    leading = widths >= _WORST_LOSS / 4 if data.dim > 2 else None  # all but a pulse's least entries
    return fit_gates(model, data.tape, data.counts[:, None, None], [start], leading)
