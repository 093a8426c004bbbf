"""A crosstalk study as tables and in words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from calib2rb.circuits.plans.points import ALONE, DRIVEN
from calib2rb.core.formatting import BRIEF_ROWS, label, plus_minus, printable, render
from calib2rb.core.result import METRICS, worst
from calib2rb.core.thresholds import CHANGE_P_VALUE, SIGNIFICANT_SIGMAS
from calib2rb.reports.analysis import Analysis
from calib2rb.runs.protocols.rows import Row, table_of, value_and_error
from device_models._io.units import format_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_TARGETS = 12  # that the finding speaks of


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Crosstalk:
    """A crosstalk study.

    `changes` has a row for each target, case and delay, with `X_change` against the target alone,
    its 1σ and `X_sigma`, for F, u and H. `zz` has one for each target, neighbour and delay.
    `zz_khz` has its sign; where it is not `resolved`, its interval gives the limits.
    """

    finding: tuple[str, ...]
    changes: pd.DataFrame
    zz: pd.DataFrame
    best_zz: pd.DataFrame  # for each target and neighbour, the most precise of its best rows
    remarks: tuple[str, ...]  # on the data as a whole: simulated, or incomplete

    def shown(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """`zz` and `changes` as a reader wants them."""
        zz = self.zz[["qubits", "neighbour", "delay_ns", "verdict"]].copy()
        zz.insert(3, "ZZ (kHz)", list(map(zz_text, self.zz.to_dict("records"))))
        changes = self.changes[["qubits", "case", "delay_ns"]].copy()
        for name in METRICS:
            values = self.changes[[f"{name}_change", f"{name}_change_err", f"{name}_sigma"]]
            changes[f"change of {name}"] = [
                "–" if np.isnan(sigma) else f"{plus_minus(value, err)} ({sigma:+.1f}σ)"
                for value, err, sigma in values.to_numpy()
            ]
        return zz, changes.assign(verdict=self.changes["verdict"])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each ZZ with its 95% interval, on `ax` or on a new figure."""
        from calib2rb.core.plots import axes_or_new  # these import Matplotlib
        from calib2rb.reports.figures import draw_listed

        best, axes = self.best_zz, axes_or_new(ax)
        names = best["qubits"].map("-".join) + " with " + best["neighbour"]
        reach = best[["zz_khz_low", "zz_khz_high"]].sub(best["zz_khz"], axis=0).abs()
        draw_listed(axes, list(names), best["zz_khz"], reach.to_numpy().T)
        axes.set_xlabel("ZZ (kHz)")
        return axes

    def __repr__(self) -> str:
        return self.text(BRIEF_ROWS)

    def text(self, most_rows: int | None = None) -> str:
        """What the command prints."""
        words = "\n".join(map(printable, [*self.remarks, *self.finding]))
        return "\n\n".join([words, *(render(table, most_rows) for table in self.shown())])


def crosstalk_of(analysis: Analysis) -> Crosstalk:
    rows, remarks = analysis.rows, analysis.remarks
    alone = {(row.qubits, row.delay_ns): row for row in rows if row.case == ALONE}
    changes = pd.DataFrame(
        _change(row, alone[row.qubits, row.delay_ns]) for row in rows if row.case != ALONE
    ).assign(simulated=analysis.simulated)
    zz, best = _zz_table(_zz_rows(rows)), _zz_table(best_zz_rows(rows))
    finding = tuple(_finding(changes, best))
    return Crosstalk(finding=finding, changes=changes, zz=zz, best_zz=best, remarks=remarks)


def best_zz_rows(rows: Sequence[Row]) -> list[Row]:
    """For each target and neighbour, the most precise ZZ with the best verdict."""

    def rank(row: Row) -> tuple[bool, float]:
        zz, poor = row.estimate("zz_khz"), row.result.verdict != "good"
        return poor, zz.err if zz else np.inf

    by_pair: dict[tuple, list[Row]] = {}
    for row in _zz_rows(rows):
        by_pair.setdefault((row.qubits, row.labels["neighbour"]), []).append(row)
    return [min(own, key=rank) for own in by_pair.values()]


def zz_text(row: dict[Any, Any]) -> str:
    """A rate with its uncertainty, or an upper limit on its size, without the unit."""
    if row["resolved"] or np.isnan(row["zz_khz"]):
        return plus_minus(row["zz_khz"], row["zz_khz_err"])
    return f"< {_khz(_limit(row))}"


def _limit(row: dict[Any, Any]) -> float:
    return max(-row["zz_khz_low"], row["zz_khz_high"])


def _khz(value: float) -> str:
    return f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}"


def _zz_rows(rows: Sequence[Row]) -> list[Row]:
    own = ((row, row.point.excited[0], row.zz) for row in rows if row.zz and row.point)
    return [
        Row(labels={"qubits": row.qubits, "neighbour": name, "delay_ns": row.delay_ns}, result=zz)
        for row, name, zz in own
    ]


def _zz_table(rows: Sequence[Row]) -> pd.DataFrame:
    table = table_of(rows)
    return table.assign(resolved=table["zz_sigma"] > SIGNIFICANT_SIGMAS)


def _change(row: Row, alone: Row) -> dict[str, Any]:
    verdict = worst(each.result.verdict for each in (row, alone))
    neighbour = row.result.details.get("neighbour")
    line: dict[str, Any] = {"qubits": row.qubits, "case": row.case, "neighbour": neighbour}
    line["delay_ns"] = row.delay_ns
    for name in METRICS:
        before, before_err = value_and_error(alone.estimate(name))
        value, err = value_and_error(row.estimate(name))
        change, err = value - before, np.hypot(err, before_err)
        if verdict == "failed":
            change = err = np.nan
        line |= {f"{name}_alone": before, name: value, f"{name}_change": change}
        line |= {f"{name}_change_err": err, f"{name}_sigma": change / err}
    return line | {"verdict": verdict}


def _finding(changes: pd.DataFrame, best: pd.DataFrame) -> Iterator[str]:
    targets = best.sort_values("zz_khz", ascending=False, key=abs)["qubits"].unique()
    if len(targets) > MAX_TARGETS:
        yield f"These are the {MAX_TARGETS} targets with the largest ZZ, of {len(targets)}."
    driven = changes[changes["case"] == DRIVEN]
    threshold = -ndtri(CHANGE_P_VALUE / 2 / len(METRICS) / len(driven))
    for target in targets[:MAX_TARGETS]:
        own = best[best["qubits"].isin([target])]
        yield from map(_of_neighbour, own.to_dict("records"))
        yield _of_driving(driven[driven["qubits"].isin([target])], own, threshold)
    if len(known := best.dropna(subset="zz_khz")):
        yield f"A ZZ above {_khz(known['zz_reach_khz'].min())} kHz could pass for a smaller one."


def _of_neighbour(row: dict[Any, Any]) -> str:
    between = f"between {label({'qubits': row['qubits']})} and {row['neighbour']}"
    cause = row["warnings"][0].rstrip(".") if row["warnings"] else ""
    doubt = f" This is doubtful: {cause}." if row["verdict"] == "doubtful" else ""
    if row["verdict"] == "failed":
        return f"ZZ {between} is not determined: {cause}."
    if row["resolved"]:
        return f"ZZ {between} is {zz_text(row)} kHz.{doubt}"
    return f"No ZZ is seen {between}: its size is below {_khz(_limit(row))} kHz (95%).{doubt}"


def _of_driving(rows: pd.DataFrame, zz: pd.DataFrame, threshold: float) -> str:
    opening = f"Driving the neighbours of {label({'qubits': rows['qubits'].iloc[0]})}"
    sizes = rows[[f"{name}_sigma" for name in METRICS]].abs().max(axis=1).dropna()
    if sizes.empty:
        return f"{opening} has an effect that the data does not determine."
    if sizes.max() < threshold:
        return f"{opening} changes F, u and H by no more than chance can."
    row = rows.loc[sizes.idxmax()]
    moved = ", ".join(
        f"{name} by {plus_minus(row[f'{name}_change'], row[f'{name}_change_err'])}"
        for name in METRICS
        if abs(row[f"{name}_sigma"]) >= threshold
    )
    sentence = f"{opening} changes {moved}, at a delay of {format_time(row['delay_ns'])}."
    if zz["resolved"].any() or (zz["verdict"] != "good").any():
        return sentence
    return f"{sentence} With no ZZ seen, look for drive crosstalk, heating or a slower neighbour."
