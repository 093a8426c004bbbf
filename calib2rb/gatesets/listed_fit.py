"""The diagnosis of listed circuits: the general model's fit, and how far it can be trusted."""

from dataclasses import dataclass, field, replace

import numpy as np

from calib2rb.core.qubits import Group
from calib2rb.core.result import Estimate, Finding, Result, doubt
from calib2rb.fitting.diagnostics import check_drift
from calib2rb.fitting.likelihood_fit import LikelihoodFit
from calib2rb.gatesets.estimate import UNEXPLAINED
from calib2rb.gatesets.fit import GateModel, fit_gates, likelihood_of
from calib2rb.gatesets.gate_errors import Figures, GateErrors, gate_errors, turned_sites
from calib2rb.gatesets.general import general_model
from calib2rb.gatesets.listed import ListedCounts
from calib2rb.gatesets.listed_checks import causes_of, checked, named_estimates
from device_models._io.errors import InputError

MOST_PARAMETERS = 2600  # ten free channels of a pair, which take minutes and a gigabyte


@dataclass(frozen=True, kw_only=True)
class ListedFit:
    """What a data set says of one group of qubits."""

    qubits: Group
    result: Result
    explained: bool | None  # None if the fit leaves nothing to test
    causes: tuple[str, ...]
    gates: dict[str, Figures]
    axes: dict[tuple[str, str], Estimate | None] = field(default_factory=dict)


def fit_listed(data: ListedCounts) -> ListedFit:
    model, fit = _simplest_fit(data)
    drift = check_drift(_drift_p_value(data, model, fit))
    errors, findings = checked(data, _errors(data, model, fit))
    return ListedFit(
        qubits=data.qubits,
        result=Result(
            estimates=named_estimates(data, errors),
            findings=(*data.findings, *check_steady(fit), *drift, *findings),
            details=details_of(fit, data),
        ),
        explained=(fit.explained and not drift) if fit.dof else None,
        causes=(*causes_of(data, errors), *(["drift"] if drift else [])),
        gates=errors.gates,
        axes=errors.axes,
    )


def check_steady(fit: LikelihoodFit) -> list[Finding]:
    if not fit.dof:
        return [doubt("untested", "There are too few circuits to test the model against them.")]
    if fit.explained:
        return []
    return [
        doubt(
            UNEXPLAINED,
            f"No steady set of gates explains the counts (χ² = {fit.chi2:.0f} for {fit.dof} "
            "degrees of freedom), so the errors are widened to the scatter between circuits. "
            "Drift, slow noise and leakage do this, and the values are then averages.",
        )
    ]


def details_of(fit: LikelihoodFit, data: ListedCounts) -> dict[str, float | int | str | None]:
    sizes = {"circuits": len(data.circuits), "shots": round(data.counts.sum())}
    return {"chi2": fit.chi2, "dof": fit.dof, "p_value": fit.p_value, **sizes}


def _errors(data: ListedCounts, model: GateModel, fit: LikelihoodFit) -> GateErrors:
    return gate_errors(data, model, fit if fit.explained else fit.with_errors_from_scatter())


def _simplest_fit(data: ListedCounts) -> tuple[GateModel, LikelihoodFit]:
    """A pair's pulses are first taken to have no correlated noise, which is six times smaller."""
    longest, counts = int(data.tape.lengths.max()), data.counts[:, None, None]
    local = [data.dim > 2 and turned_sites(turn) is not None for turn in data.turns_rad]
    model = general_model(list(data.unitaries), longest, local)
    if len(model.early_widths) > MOST_PARAMETERS:
        raise InputError(
            f"the {len(data.labels)} gates on {data.qubits} have {len(model.early_widths)} "
            f"parameters, and at most {MOST_PARAMETERS} can be fitted"
        )
    fit = fit_gates(model, data.tape, counts, [_beside_ideal(model)])
    if any(local) and not fit.explained:
        free = general_model(list(data.unitaries), longest)
        if len(free.early_widths) <= MOST_PARAMETERS:
            return free, fit_gates(free, data.tape, counts, [_beside_ideal(free)])
    return model, fit


def _beside_ideal(model: GateModel) -> np.ndarray:
    """Perfect gates are a saddle of the likelihood of circuits that return to |0⟩."""
    return 0.03 * model.early_widths * np.random.default_rng(0).normal(size=len(model.early_widths))


def _drift_p_value(data: ListedCounts, model: GateModel, fit: LikelihoodFit) -> float | None:
    if data.passes is None:
        return None
    circuits, order, counts = data.passes
    by_pass = likelihood_of(model, data.tape[circuits], counts[:, None, None])
    slope = by_pass.slope(fit.point, by_pass.played)
    p_values = replace(fit, likelihood=by_pass, slope=slope).drift_p_values(order)
    return float(p_values.min() * len(p_values))
