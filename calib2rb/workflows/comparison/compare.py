"""Sets a measured sweep against a ladder of models, and seeks the device's wrong values."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.stats import chi2

from calib2rb.core.formatting import note_lines, printable, render
from calib2rb.core.result import METRICS, estimate_columns
from calib2rb.reports.next_steps import diagnosing
from calib2rb.workflows.analyze import Source
from calib2rb.workflows.comparison.fitting import AS_GOOD, ModelFit
from calib2rb.workflows.comparison.measured import Sweep, diagnoses_of, read_sweep, sweep_of
from calib2rb.workflows.comparison.models import (
    RUNGS,
    DeviceModels,
    UserModel,
    changed,
    device_parameters,
    find_parameter,
    user_model,
)
from calib2rb.workflows.comparison.wording import cautions, finding, rounded_ranking
from device_models._io.cells import ColumnNames
from device_models._io.errors import InputError, InputWarning, naming
from device_models._io.write import write_atomically
from device_models.devices.device import Device
from device_models.devices.load import load_device

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FALSE_ALARM = 0.005  # the chance that noise alone makes any suspect win
_BRIEF_MODELS = 5  # the best of the ranking, which a notebook prints
_SOURCES = ("T1 and Tφ", "ZZ and detuning", "pulses", "thermal neighbours", "pulse errors")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison:
    """Which model explains a sweep.

    `ranking` is ordered by `score`: χ², plus `price` for each fitted parameter. AIC's price of 2
    is too low for a search through many suspects, of which one would usually win by chance. On a
    run, the models that explain the data come first, and among them those tested on the circuits.
    """

    qubits: tuple[str, ...]
    finding: tuple[str, ...]
    explained: bool  # the best model passes the χ² test
    cause: tuple[str, ...]  # the parameters that the best model changes; empty if it needs none
    rivals: tuple[str, ...]  # other fitted models that the data cannot tell from the best
    device: Device  # with the best model's values
    price: float
    ranking: pd.DataFrame
    parameters: pd.DataFrame
    residuals: pd.DataFrame
    budget: pd.DataFrame
    remarks: tuple[str, ...]  # on the data as a whole: simulated, or incomplete
    simulated: bool
    notes: tuple[str, ...]
    next_step: str = ""

    def report(self, path: str | Path) -> Path:
        """Writes one offline HTML file."""
        from calib2rb.reports.comparison import comparison_page

        write_atomically(path, comparison_page(self, RUNGS, rounded_ranking(self.ranking)).encode())
        return Path(path)

    def plot(self, ax: "Axes | None" = None, *, quantity: str | None = None) -> "Axes":
        """Draw F, u or H against delay with the best model; by default the last that is known."""
        from calib2rb.reports.comparison import draw_best  # imports Matplotlib

        own = self.residuals[self.residuals["model"] == self.ranking["model"].iloc[0]]
        known = [name for name in METRICS if name in set(own["quantity"])]
        if quantity not in (None, *known):
            raise InputError(f"quantity must be one of {', '.join(known)}, got {quantity!r}")
        return draw_best(own[own["quantity"] == (quantity or known[-1])], ax, self.simulated)

    def __repr__(self) -> str:
        return self.text(_BRIEF_MODELS)

    def text(self, most_rows: int | None = None) -> str:
        """What the command prints."""
        words = "\n".join(map(printable, [*self.remarks, *self.finding]))
        fitted = [render(self.parameters)] if len(self.parameters) else []
        ranking, notes = render(rounded_ranking(self.ranking), most_rows), note_lines(self.notes)
        return "\n\n".join([words, ranking, *fitted, *notes, printable(self.next_step)])


def compare(
    measured: Source,
    device: Device | str | Path | None = None,
    *,
    qubits: str | Sequence[str] | None = None,
    columns: ColumnNames | None = None,
    frame: str = "dressed",
    pulses: str = "square",
    fit: Sequence[str] = (),
    models: Mapping[str, UserModel] | None = None,
    suspects: bool = True,
) -> Comparison:
    """Finds the model that explains a run's circuits, or a table of F, u and H against delay.

    Args:
        measured: A run or an analysis; or a table, as a file or a DataFrame, with `delay_ns` and
            any of F, u and H with their `_err`.
        device: A device or its file; a run brings its own.
        qubits: The group to compare, if the table names none or several.
        columns: Names a table's columns, as in {"delay_us": "x0"}; see `analyze`.
        frame: For rows that state none.
        pulses: "square" or "drag".
        fit: Parameters to fit together, such as "Q1.detuning", "Q1.t2" or "Q1-Q2.zz".
        models: By name, functions of (delay_ns, frame) that return a Channel or a mapping with F,
            u and H. A pair (function, {argument: start}) has those further arguments fitted.
        suspects: Whether to try each of the device's parameters as the one that is wrong.

    Returns:
        The `finding` in words, the best model's `device`, the tables `ranking`, `parameters`,
        `residuals` and `budget`, and `plot()` and `report(path)`.
    """
    table, run, remarks = read_sweep(measured, columns)
    simulated = "simulated" in table and bool(table["simulated"].any())
    if (device := device or (run.device if run else None)) is None:
        raise InputError("comparing models needs a device file; give the option device")
    device = device if isinstance(device, Device) else load_device(device)
    with naming(str(measured) if isinstance(measured, str | Path) else "measured"):
        sweep = sweep_of(table, device, qubits, frame)
    diagnosed, notes = diagnoses_of(run, device, sweep.qubits, pulses) if run else ([], [])
    variants = DeviceModels(device, sweep, diagnosed, pulses)
    rungs, known = variants.ladder(), {p.name: p for p in device_parameters(device, sweep)}
    names = [fit] if isinstance(fit, str) else fit or ()
    chosen = list(dict.fromkeys(find_parameter(name, known) for name in names))
    tried = list(filter(variants.is_suspect, known.values())) if suspects else []

    def standing(each: ModelFit) -> tuple[bool, bool, float]:
        """The χ² of circuits and that of F, u and H cannot be set against each other."""
        behind = bool(variants.fits) and not each.goodness.explained
        return behind, not each.on_circuits, each.score(price)

    with warnings.catch_warnings():
        # The ladder has voiced the doubts about the device, and trial values are not input.
        warnings.simplefilter("ignore", InputWarning)
        asked = [user_model(name, model, sweep) for name, model in (models or {}).items()]
        asked += [variants.fitted(chosen, "chosen")] if chosen else []
        trials = len(tried) + sum(bool(each.parameters) for each in asked)
        price, taken = float(chi2.isf(_FALSE_ALARM / max(trials, 1), 1)), {a.name for a in asked}
        found = [each for each in variants.search(tried, price) if each.name not in taken]
        ranked = sorted(rungs + asked + found, key=standing)  # of equal rungs the simpler leads
        *tier, lowest = standing(best := ranked[0])
        close = [each for each in ranked if standing(each) < (*tier, lowest + AS_GOOD)]
        rivals = [each for each in close[1:] if best.values and each.values]
        notes += [f"{a.name}: {note}" for a in ranked[1:] if a in asked for note in cautions(a)]
        return Comparison(
            qubits=sweep.qubits,
            finding=tuple(finding(best, rivals, rungs[-1])),
            explained=best.goodness.explained,
            cause=tuple(parameter.name for parameter in best.parameters),
            rivals=tuple(rival.name for rival in rivals),
            device=changed(device, best.parameters, best.values),
            price=price,
            ranking=pd.DataFrame(_ranking_row(each, sweep, price) for each in ranked),
            # Intervals cost time, and those of a suspect that has lost would only mislead.
            parameters=_parameters([each for each in ranked if each in close + asked]),
            residuals=pd.concat([_residuals(each, sweep) for each in ranked], ignore_index=True),
            budget=_budget(rungs, best, sweep),
            remarks=remarks or ("Simulated data.",) * simulated,
            simulated=simulated,
            notes=(*sweep.notes, *notes),
            next_step=diagnosing(measured),
        )


def _ranking_row(fit: ModelFit, sweep: Sweep, price: float) -> dict[str, Any]:
    return {
        "model": fit.name,
        "kind": fit.kind,
        "score": fit.score(price),
        "chi2": fit.chi2,
        "dof": fit.goodness.dof,
        "p_value": np.nan if fit.goodness.p_value is None else fit.goodness.p_value,
        "aic": fit.chi2 + 2 * len(fit.values),
        "worst_sigma": np.nanmax(np.abs(sweep.values - fit.predicted) / sweep.errs),
        "tested_on": "circuits" if fit.on_circuits else "F, u, H",
    }


def _parameters(fits: Sequence[ModelFit]) -> pd.DataFrame:
    rows = [
        {"model": fit.name, "parameter": p.name, "unit": p.unit, "nominal": p.nominal}
        | estimate_columns("value", found)
        | {"mirror_value": fit.mirrored.get(p, np.nan)}
        for fit in fits
        for p, found in fit.estimates.items()
    ]
    labels = ["model", "parameter", "unit", "nominal"]
    return pd.DataFrame(rows, columns=[*labels, *estimate_columns("value", None), "mirror_value"])


def _residuals(fit: ModelFit, sweep: Sweep) -> pd.DataFrame:
    table = sweep.table(measured=sweep.values, measured_err=sweep.errs, predicted=fit.predicted)
    table.insert(0, "model", fit.name)
    return table.assign(sigma=(table["measured"] - table["predicted"]) / table["measured_err"])


def _budget(rungs: Sequence[ModelFit], best: ModelFit, sweep: Sweep) -> pd.DataFrame:
    """What each source takes from F, u and H, in the ladder's order. The sum is 1 − measured."""
    levels = dict(zip(_SOURCES, (rung.predicted for rung in rungs), strict=True))
    if best.kind != "ladder":
        levels[f"cause: {best.name.removeprefix('fit ')}"] = best.predicted
    levels["unexplained"] = sweep.values
    stack = np.array([np.ones_like(sweep.values), *levels.values()])
    shares = dict(zip(levels, (stack[:-1] - stack[1:]).round(12) + 0.0, strict=True))
    return sweep.table(total=1 - sweep.values, **shares, unexplained_err=sweep.errs)
