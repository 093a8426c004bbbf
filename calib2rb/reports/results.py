"""The HTML report of an analysis: the finding, the estimates, then the decays behind them."""

from collections.abc import Mapping, Sequence

import pandas as pd

from calib2rb.core.text import label
from calib2rb.protocols.protocol import Protocol, TraceProtocol
from calib2rb.reports.device_map import map_figure
from calib2rb.reports.figures import decay_figure, groups_figure, metrics_in, sweep_figure
from calib2rb.reports.findings import findings
from calib2rb.reports.page import house_style, render_page
from calib2rb.studies.crosstalk.study import Crosstalk
from device_models.devices.device import Device

MAX_SERIES = 12
MAX_DECAYS = 24
COMPARISON_COLUMNS = [
    *("qubits", "case", "delay_ns", "quantity", "measured", "measured_err", "predicted"),
    *("difference", "sigma", "verdict"),
]


def results_page(
    protocol: Protocol,
    table: pd.DataFrame,
    curves: pd.DataFrame,
    comparison: pd.DataFrame,
    *,
    remarks: Sequence[str],
    about: Mapping[str, str],
    notes: str,
    crosstalk: Crosstalk | None = None,
    device: Device | None = None,
) -> str:
    """On a large device the words and figures go to the worst rows; the tables hold them all."""
    if crosstalk:  # its own section has ZZ, and tells a rate from an upper limit
        table = table.drop(columns=list(table.filter(regex="^(zz_|neighbour$)")))
    worst_first = _worst_first(table)
    keys = [key for key in ("qubits", "case") if key in table]
    series = [rows for _, rows in table.groupby(keys, sort=False)]
    by_rank = sorted(series, key=lambda rows: worst_first.get_indexer(rows.index).min())
    shown = sorted(by_rank[:MAX_SERIES], key=lambda rows: rows.index[0])
    names = [label(rows.iloc[0][keys].to_dict()) or "All data" for rows in shown]
    measured = "simulated" if "simulated" in table and table["simulated"].any() else "measured"
    fitted = sorted(worst_first[worst_first.isin(curves["row"])][:MAX_DECAYS])
    with house_style():
        if len(series) < len(table):
            figures = [
                (name, sweep_figure(rows, comparison, measured))
                for name, rows in zip(names, shown, strict=True)
                if metrics_in(rows)
            ]
        else:
            figures = (
                [("", groups_figure(table, comparison, measured))] if metrics_in(table) else []
            )
        is_trace = isinstance(protocol, TraceProtocol)
        decays = [
            (row, label(row), decay_figure(curves[curves["row"] == index], against_delay=is_trace))
            for index, row in table.loc[fitted].to_dict("index").items()
        ]
        return render_page(
            "results.html",
            title=protocol.title + (" (simulated data)" if measured == "simulated" else ""),
            remarks=remarks,
            notes=notes,
            crosstalk=crosstalk,
            device_map=crosstalk and device and map_figure(crosstalk, device),
            findings=[
                (n, findings(rows, comparison)) for n, rows in zip(names, shown, strict=True)
            ],
            series=len(series),
            figures=figures,
            comparison=comparison[COMPARISON_COLUMNS] if len(comparison) else None,
            estimates=table.drop(
                columns=list(table.filter(regex="^(corr_|lengths|simulated|pooled)"))
            ),
            warnings=[
                (label(r), r["verdict"], w) for r in table.to_dict("records") for w in r["warnings"]
            ],
            decays=decays,
            about=about,
            has_h="H" in table,
        )


def _worst_first(table: pd.DataFrame) -> pd.Index:
    rank = pd.DataFrame({"good": table["verdict"] == "good", "F": table.get("F", 0)})
    return rank.sort_values(["good", "F"], kind="stable").index
