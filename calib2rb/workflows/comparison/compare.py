"""Sets a measured sweep against a ladder of models, and seeks the device's wrong values."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from scipy.stats import chi2

from calib2rb.core.progress import counted
from calib2rb.core.result import METRICS
from calib2rb.core.terminal import printable, render
from calib2rb.workflows.analyze import Source
from calib2rb.workflows.comparison import tables
from calib2rb.workflows.comparison.circuits import circuits_of
from calib2rb.workflows.comparison.finding import cautions, finding
from calib2rb.workflows.comparison.fitting import AS_GOOD, ModelFit, examined, fit_model
from calib2rb.workflows.comparison.models import RUNGS, Bench, UserModel, changed, user_model
from calib2rb.workflows.comparison.parameters import Parameter, device_parameters, find_parameter
from calib2rb.workflows.comparison.sweep import read_sweep, sweep_of
from calib2rb.workflows.next_steps import diagnosing
from device_models._io.errors import InputError, InputWarning, naming
from device_models._io.renaming import ColumnNames
from device_models._io.write import write_atomically
from device_models.devices.device import Device
from device_models.devices.load import load_device

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FALSE_ALARM = 0.005  # the chance that noise alone makes any suspect win


def _price_among(models: int) -> float:
    """What a fitted parameter must gain in χ² when so many are tried."""
    return float(chi2.isf(FALSE_ALARM / max(models, 1), 1))


def _suspected(bench: Bench, known: Mapping[str, Parameter]) -> list[Parameter]:
    """The parameters to try. Circuits that a model explains leave no room for any that it lacks."""

    def is_suspect(parameter: Parameter) -> bool:
        if (circuits := bench.circuits).fits:
            is_thermal = parameter.key == "thermal_population"
            return parameter.name in circuits.measured or (is_thermal and not circuits.explained)
        # F, u and H do not follow a spread as a prediction has it, and cannot tell the rotations
        # of a two-qubit gate from a detuning.
        term = parameter.term
        assert term
        if term.key == "frequency_spread" or (term.qubit_count == 2 and term.gates and term.signed):
            return False
        return bench.pulses == "drag" or term.key != "drag"

    return list(filter(is_suspect, known.values()))


def _searched(bench: Bench, suspects: list[Parameter], price: float) -> Iterator[ModelFit]:
    """Each suspect alone, both lifetimes of each qubit, and on circuits the best set of several."""

    @cache
    def fitted(names: frozenset[str]) -> ModelFit:
        freed = [parameter for parameter in suspects if parameter.name in names]
        if len(freed) > 1 and bench.circuits.fits:  # the one that explains most comes first
            freed.sort(key=lambda parameter: fitted(frozenset([parameter.name])).chi2)
        return fit_model(bench.refitted(freed, kind="suspect"))

    def score(names: frozenset[str]) -> float:
        return fitted(names).score(price)

    sets = [frozenset([parameter.name]) for parameter in suspects]
    lifetimes = (frozenset([f"{name}.t1", f"{name}.t2"]) for name in bench.sweep.qubits)
    sets += [both for both in lifetimes if both <= frozenset().union(*sets)]
    for names in counted(sets, [1] * len(sets), "Fitting models"):
        yield fitted(names)

    # Add or drop one suspect at a time, for as long as that gains.
    steps = [parameter.name for parameter in suspects if parameter.name in bench.circuits.measured]
    seen, best = {frozenset([name]) for name in steps}, frozenset[str]()
    while seen and best != (best := min(sorted(seen, key=sorted), key=score)):
        seen |= {best ^ {name} for name in steps} - {frozenset()}
    for names in sorted(seen - set(sets), key=sorted):
        if score(names) < score(best) + AS_GOOD:
            yield fitted(names)


_BRIEF_MODELS = 5  # the best of the ranking, which a notebook prints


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

        shown: dict[str, Any] = {"rungs": RUNGS, "ranking": tables.rounded_ranking(self.ranking)}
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
        ranking = render(tables.rounded_ranking(self.ranking), most_rows)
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
    remarks = remarks or ("Simulated data.",) * simulated
    if (device := device or (run.device if run else None)) is None:
        raise InputError("comparing models needs a device file; give the option device")
    device = device if isinstance(device, Device) else load_device(device)
    with naming(os.fspath(measured) if isinstance(measured, str | Path) else "measured"):
        sweep = sweep_of(table, device, qubits, frame)
    bench = Bench(device, sweep, circuits_of(run, device, sweep.qubits, pulses), pulses)
    rungs = list(map(fit_model, bench.ladder()))

    known = device_parameters(device, sweep)
    others = [user_model(name, model, sweep) for name, model in (models or {}).items()]
    if names := [fit] if isinstance(fit, str) else fit:
        chosen = {p.name: p for p in (find_parameter(name, known) for name in names)}
        others.append(bench.refitted(list(chosen.values()), kind="chosen"))
    if taken := set(RUNGS) & {model.name for model in others}:
        raise InputError(f"the model name {taken.pop()!r} is taken by the ladder")
    tried = _suspected(bench, known) if suspects else []
    price = _price_among(len(tried) + sum(bool(model.parameters) for model in others))
    with warnings.catch_warnings():
        # The ladder has voiced the doubts about the device, and trial values are not input.
        warnings.simplefilter("ignore", InputWarning)
        fits, taken = list(map(fit_model, others)), {model.name for model in others}
        fits += [each for each in _searched(bench, tried, price) if each.model.name not in taken]
        found = _conclude(rungs, fits, bench, price, remarks, simulated)
    return replace(found, next_step=diagnosing(measured))


def _conclude(
    rungs: list[ModelFit],
    fits: list[ModelFit],
    bench: Bench,
    price: float,
    remarks: tuple[str, ...],
    simulated: bool,
) -> Comparison:
    sweep, circuits = bench.sweep, bench.circuits

    def standing(fit: ModelFit) -> tuple[bool, bool, float]:
        """The χ² of circuits and that of F, u and H cannot be set against each other."""
        behind = bool(circuits.fits) and not fit.explained
        return behind, not fit.model.on_circuits, fit.score(price)

    ranked = sorted(rungs + fits, key=standing)  # stable, so the simpler of two equal rungs leads
    *tier, lowest = standing(ranked[0])
    close = [fit for fit in ranked if standing(fit) < (*tier, lowest + AS_GOOD)]
    rivals = [fit for fit in close[1:] if close[0].values and fit.values]
    # Intervals cost time, and those of a suspect that has lost would only mislead.
    ranked = [
        examined(fit) if place < len(close) or fit.model.kind != "suspect" else fit
        for place, fit in enumerate(ranked)
    ]
    best = ranked[0]
    asked = (fit for fit in ranked[1:] if fit.model.kind in ("chosen", "user"))
    doubts = (f"{fit.model.name}: {note}" for fit in asked for note in cautions(fit))
    return Comparison(
        qubits=sweep.qubits,
        finding=finding(best, rivals, rungs[-1]),
        explained=best.explained,
        cause=tuple(parameter.name for parameter in best.model.parameters),
        rivals=tuple(rival.model.name for rival in rivals),
        device=changed(bench.device, best.model.parameters, best.values),
        price=price,
        ranking=tables.ranking_table(ranked, sweep, price),
        parameters=tables.parameter_table(ranked),
        residuals=tables.residual_table(ranked, sweep),
        budget=tables.budget_table(rungs, best, sweep),
        remarks=remarks,
        simulated=simulated,
        notes=(*sweep.notes, *circuits.notes, *doubts),
    )
