"""Sets a measured sweep against a ladder of models and against suspects for what is left."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from scipy.stats import chi2
from tqdm import tqdm

from calib2rb.core.terminal import printable, render
from calib2rb.core.thresholds import MISFIT_P_VALUE
from calib2rb.studies.comparison import tables
from calib2rb.studies.comparison.finding import cautions, finding
from calib2rb.studies.comparison.fitting import AS_GOOD, ModelFit, examined, fit_model
from calib2rb.studies.comparison.models import (
    RUNGS,
    UserModel,
    changed,
    ladder,
    refitted,
    user_model,
)
from calib2rb.studies.comparison.models import suspects as suspect_models
from calib2rb.studies.comparison.parameters import device_parameters, find_parameter
from calib2rb.studies.comparison.sources import read_sweep
from calib2rb.studies.comparison.sweep import METRICS, Sweep, sweep_of
from calib2rb.workflow.advice import diagnosing
from calib2rb.workflow.analyze import Source
from device_models._io.errors import InputError, InputWarning, naming
from device_models._io.renaming import ColumnNames
from device_models._io.write import write_atomically
from device_models.devices.device import Device
from device_models.devices.load import load_device

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FALSE_ALARM = 0.005  # the chance that noise alone makes any suspect win
_BRIEF_MODELS = 5  # the best of the ranking, which a notebook prints


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison:
    """Which model explains a sweep.

    `ranking` is ordered by `score`: χ², plus `price` for each fitted parameter. AIC's price of 2
    is too low for a search through many suspects, of which one would usually win by chance.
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

        shown: dict[str, Any] = {"rungs": RUNGS, "ranking": tables.rounded(self.ranking)}
        write_atomically(Path(path), comparison_page(**vars(self) | shown).encode())
        return Path(path)

    def plot(self, ax: "Axes | None" = None, *, quantity: str | None = None) -> "Axes":
        """Draw F, u or H against delay with the best model; by default the last that is known."""
        from calib2rb.reports.comparison import draw_best  # imports Matplotlib

        own = self.residuals[self.residuals["model"] == self.ranking["model"].iloc[0]]
        known = [name for name in METRICS if name in set(own["quantity"])]
        if quantity not in (None, *known):
            raise InputError(f"quantity must be one of {', '.join(known)}, got {quantity!r}")
        return draw_best(
            own[own["quantity"] == (quantity or known[-1])], ax, simulated=self.simulated
        )

    def __repr__(self) -> str:
        return self.text(_BRIEF_MODELS)

    def text(self, most_rows: int | None = None) -> str:
        """What the command prints."""
        words = "\n".join(map(printable, [*self.remarks, *self.finding]))
        fitted = [render(self.parameters)] if len(self.parameters) else []
        notes = [printable(f"! {note}") for note in self.notes]
        ranking = render(tables.rounded(self.ranking), most_rows)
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
    """Finds the model that explains F, u and H against delay.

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
    table, planned, remarks = read_sweep(measured, columns)
    simulated = "simulated" in table and bool(table["simulated"].any())
    remarks = remarks or ("Simulated data.",) * simulated
    if (device := device or planned) is None:
        raise InputError("comparing models needs a device file; give the option device")
    device = device if isinstance(device, Device) else load_device(device)
    with naming(os.fspath(measured) if isinstance(measured, str | Path) else "measured"):
        sweep = sweep_of(table, device, qubits, frame)
    rungs = [fit_model(rung, sweep) for rung in ladder(device, sweep, pulses)]

    known = device_parameters(device, sweep)
    others = [user_model(name, model, sweep) for name, model in (models or {}).items()]
    if names := [fit] if isinstance(fit, str) else fit:
        chosen = {p.name: p for p in (find_parameter(name, known) for name in names)}
        others.append(refitted(device, sweep, list(chosen.values()), pulses, kind="chosen"))
    if taken := set(RUNGS) & {model.name for model in others}:
        raise InputError(f"the model name {taken.pop()!r} is taken by the ladder")
    if suspects:
        taken = {model.name for model in others}
        others += [m for m in suspect_models(device, sweep, known, pulses) if m.name not in taken]
    price = float(chi2.isf(FALSE_ALARM / max(sum(bool(m.parameters) for m in others), 1), 1))
    with warnings.catch_warnings():
        # The ladder has voiced the doubts about the device, and trial values are not input.
        warnings.simplefilter("ignore", InputWarning)
        progress = tqdm(others, "Fitting", unit="model", delay=2, leave=False, disable=None)
        fits = [fit_model(model, sweep) for model in progress]
        found = _conclude(rungs, fits, sweep, device, price, remarks, simulated)
    return replace(found, next_step=diagnosing(measured))


def _conclude(
    rungs: list[ModelFit],
    fits: list[ModelFit],
    sweep: Sweep,
    device: Device,
    price: float,
    remarks: tuple[str, ...],
    simulated: bool,
) -> Comparison:
    def score(fit: ModelFit) -> float:
        return round(fit.chi2 + price * len(fit.values), 6)

    ranked = sorted(rungs + fits, key=score)  # stable, so the simpler of two equal rungs leads
    in_the_running = score(ranked[0]) + AS_GOOD
    # Intervals cost time, and those of a suspect that has lost would only mislead.
    ranked = [
        examined(fit, sweep) if fit.model.kind != "suspect" or score(fit) < in_the_running else fit
        for fit in ranked
    ]
    best = ranked[0]
    rivals = [f for f in ranked[1:] if best.values and f.values and score(f) < in_the_running]
    asked = (fit for fit in ranked[1:] if fit.model.kind in ("chosen", "user"))
    return Comparison(
        qubits=sweep.qubits,
        finding=finding(best, rivals, rungs[-1], sweep),
        explained=not tables.p_value(best, sweep) < MISFIT_P_VALUE,
        cause=tuple(parameter.name for parameter in best.model.parameters),
        rivals=tuple(rival.model.name for rival in rivals),
        device=changed(device, best.model.parameters, best.values),
        price=price,
        ranking=tables.ranking_table(ranked, sweep, price),
        parameters=tables.parameter_table(ranked),
        residuals=tables.residual_table(ranked, sweep),
        budget=tables.budget_table(rungs, best, sweep),
        remarks=remarks,
        simulated=simulated,
        notes=(*sweep.notes, *(f"{f.model.name}: {note}" for f in asked for note in cautions(f))),
    )
