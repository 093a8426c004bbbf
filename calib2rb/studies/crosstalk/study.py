"""How F, u and H change with what the neighbours do, and what that says about ZZ."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from calib2rb.core.terminal import printable, render
from calib2rb.core.text import label, with_error
from calib2rb.reports.findings import FALSE_ALARMS
from calib2rb.sequences.points import ALONE, DRIVEN
from calib2rb.storage.folder import Run, open_run
from calib2rb.workflow.analyze import Analysis, analyze
from device_models._io.errors import InputError
from device_models._io.units import format_time

METRICS = ("F", "u", "H")
MAX_TARGETS = 12  # that the finding speaks of


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Crosstalk:
    """A crosstalk study.

    `changes` has a row for each target, case and delay, with `X_change` against the target alone,
    its error and `X_sigma`, for F, u and H. `zz` has one for each target, neighbour and delay.
    `zz_khz` is a magnitude; where it is not `resolved`, `zz_khz_high` is an upper limit.
    """

    finding: tuple[str, ...]
    changes: pd.DataFrame
    zz: pd.DataFrame
    remarks: tuple[str, ...]  # on the data as a whole: simulated, or incomplete

    @property
    def best_zz(self) -> pd.DataFrame:
        """For each target and neighbour, the most precise row of `zz` with the best verdict."""
        return _best(self.zz)

    def shown(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """`zz` and `changes` as a reader wants them."""
        zz = self.zz[["qubits", "neighbour", "delay_ns"]].assign(
            **{"|ZZ| (kHz)": [zz_text(row) for row in self.zz.to_dict("records")]},
            **{"95% interval": [_interval(row) for row in self.zz.to_dict("records")]},
            verdict=self.zz["verdict"],
        )
        changes = self.changes[["qubits", "case", "delay_ns"]].copy()
        for name in METRICS:
            values = self.changes[[f"{name}_change", f"{name}_change_err", f"{name}_sigma"]]
            changes[f"change of {name}"] = [
                "–" if np.isnan(sigma) else f"{with_error(value, err)} ({sigma:+.1f}σ)"
                for value, err, sigma in values.to_numpy()
            ]
        return zz, changes.assign(verdict=self.changes["verdict"])

    def __repr__(self) -> str:
        words = "\n".join(map(printable, [*self.remarks, *self.finding]))
        return "\n\n".join([words, *map(render, self.shown())])


def crosstalk(source: Analysis | Run | str | Path) -> Crosstalk:
    """The study of a run, or of its analysis, whose experiment has `crosstalk = true`."""
    run = source.run if isinstance(source, Analysis) else open_run(source)
    if run is None or not run.experiment.crosstalk:
        place = f"{run.path}: " if run else ""
        raise InputError(f"{place}a crosstalk study needs a run with crosstalk = true")
    analysis = source if isinstance(source, Analysis) else analyze(run)
    changes, zz = _changes(analysis.table), analysis._zz.reset_index(drop=True)
    finding = tuple(_finding(changes, _best(zz)))
    return Crosstalk(finding=finding, changes=changes, zz=zz, remarks=analysis.remarks)


def zz_text(row: dict[Any, Any]) -> str:
    """A rate with its error, or an upper limit, without the unit."""
    if row["resolved"] or np.isnan(row["zz_khz"]):
        return with_error(row["zz_khz"], row["zz_khz_err"])
    return f"< {_khz(row['zz_khz_high'])}"


def _khz(value: float) -> str:
    return f"{value:.3g}" if value < 100 else f"{value:.0f}"


def _interval(row: dict[Any, Any]) -> str:
    ends = row["zz_khz_low"], row["zz_khz_high"]
    return "–" if np.isnan(row["zz_khz"]) else " to ".join(map(_khz, ends))


def _changes(table: pd.DataFrame) -> pd.DataFrame:
    both = table[table["case"] != ALONE].merge(
        table[table["case"] == ALONE], on=["qubits", "delay_ns"], suffixes=("", "_alone")
    )
    verdicts = both[["verdict", "verdict_alone"]]
    failed, good = (verdicts == "failed").any(axis=1), (verdicts == "good").all(axis=1)
    changes = both[["qubits", "case", "neighbour", "delay_ns"]].copy()
    for name in METRICS:
        change = (both[name] - both[f"{name}_alone"]).mask(failed)
        err = np.hypot(both[f"{name}_err"], both[f"{name}_err_alone"]).mask(failed)
        changes[[f"{name}_alone", name]] = both[[f"{name}_alone", name]]
        changes[f"{name}_change"], changes[f"{name}_change_err"] = change, err
        changes[f"{name}_sigma"] = change / err
    verdict = np.select([failed, good], ["failed", "good"], "doubtful")
    return changes.assign(verdict=verdict, simulated=both["simulated"])


def _best(zz: pd.DataFrame) -> pd.DataFrame:
    ranks = zz.assign(
        poor=zz["verdict"] != "good",
        limit=~zz["resolved"],
        width=zz["zz_khz_high"] - zz["zz_khz_low"],
    )
    ranked = ranks.sort_values(["poor", "limit", "width"])
    return zz.loc[ranked.drop_duplicates(["qubits", "neighbour"]).index].sort_index()


def _finding(changes: pd.DataFrame, best: pd.DataFrame) -> Iterator[str]:
    targets = best.sort_values("zz_khz", ascending=False)["qubits"].unique()
    if len(targets) > MAX_TARGETS:
        yield f"These are the {MAX_TARGETS} targets with the largest ZZ, of {len(targets)}."
    driven = changes[changes["case"] == DRIVEN]
    threshold = -ndtri(FALSE_ALARMS / 2 / len(METRICS) / len(driven))
    for target in targets[:MAX_TARGETS]:
        own = best[best["qubits"].isin([target])]
        yield from map(_of_neighbour, own.to_dict("records"))
        yield _of_driving(driven[driven["qubits"].isin([target])], own, threshold)
    if len(known := best.dropna(subset="zz_khz")):
        yield (
            "The sign of ZZ is not determined; the protocol zz gives it. A ZZ above "
            f"{_khz(known['zz_reach_khz'].min())} kHz could pass for a smaller one."
        )


def _of_neighbour(row: dict[Any, Any]) -> str:
    between = f"between {label({'qubits': row['qubits']})} and {row['neighbour']}"
    doubt = f" This is doubtful: {row['warnings'][0]}." if row["verdict"] == "doubtful" else ""
    if row["verdict"] == "failed":
        return f"ZZ {between} is not determined: {row['warnings'][0]}."
    if row["resolved"]:
        return f"ZZ {between} is {zz_text(row)} kHz in size.{doubt}"
    return f"No ZZ is seen {between}: it is below {_khz(row['zz_khz_high'])} kHz (95%).{doubt}"


def _of_driving(rows: pd.DataFrame, zz: pd.DataFrame, threshold: float) -> str:
    opening = f"Driving the neighbours of {label({'qubits': rows['qubits'].iloc[0]})}"
    sizes = rows[[f"{name}_sigma" for name in METRICS]].abs().max(axis=1).dropna()
    if sizes.empty:
        return f"{opening} has an effect that the data does not determine."
    if sizes.max() < threshold:
        return f"{opening} changes F, u and H by no more than chance can."
    row = rows.loc[sizes.idxmax()]
    moved = ", ".join(
        f"{name} by {with_error(row[f'{name}_change'], row[f'{name}_change_err'])}"
        for name in METRICS
        if abs(row[f"{name}_sigma"]) >= threshold
    )
    sentence = f"{opening} changes {moved}, at a delay of {format_time(row['delay_ns'])}."
    if zz["resolved"].any() or (zz["verdict"] != "good").any():
        return sentence
    return f"{sentence} With no ZZ seen, look for stray drive, heating or a slower neighbour."
