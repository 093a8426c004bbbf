"""The calibration CSV that IBM's web site offers, in every layout since 2019."""

import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from device_models._io.errors import InputError
from device_models._io.table import Table, read_table
from device_models._io.units import time_power
from device_models.devices.device import Device
from device_models.devices.ibm import Gate, Pair, Values, ibm_device

_GATE_ERRORS = {"cz_error": "cz", "ecr_error": "ecr", "cnot_error": "cx", "cnot_error_rate": "cx"}
_QUBIT = re.compile(r"q?(\d{1,9})(?:\.0)?", re.IGNORECASE)
# "CX1_0: 2.9e-2", "1_0:2.9e-2", or only the neighbour, "0:2.9e-2"
_PAIR_VALUE = re.compile(
    r"(?:[a-z]*(\d{1,9})_)?(\d{1,9})\s?:\s?(\d{1,20}(?:\.\d*)?(?:e[+-]?\d\d?)?)", re.IGNORECASE
)


def ibm_csv_table(path: str | Path) -> Table:
    return read_table(path, expected=("qubit", "t1", "t2", "frequency"))


def tables_by_time(path: str | Path) -> dict[datetime | None, Table]:
    """The file's calibrations in order. A user may have gathered several under a timestamp."""
    table = ibm_csv_table(path)
    if not table.find("timestamp"):
        return {None: table}
    times = np.empty(len(table), dtype=object)
    for i, cell in enumerate(table.text("timestamp")):
        try:
            times[i] = datetime.fromisoformat(cell).astimezone(UTC)
        except (ValueError, OverflowError):
            table.fail(i, f"timestamp {cell!r} should be written like 2021-04-07 15:10")
    return {time: table.only(times == time) for time in sorted(set(times))}


def device_from_ibm_table(table: Table) -> Device:
    table.column("t1")  # without it this is some other table
    numbers = _qubit_numbers(table)
    # The heading begins with √x, which another code page turns into other letters.
    sx_errors = [name for name in table.columns if name.endswith("x_sx_error")]
    columns: dict[str, tuple] = {
        "T1": (table.times_ns, "t1"),
        "T2": (table.times_ns, "t2"),
        "gate_length": (table.times_ns, "single_qubit_gate_length"),
        "gate_error": (table.numbers, *sx_errors, "single_qubit_u2_error"),
        "frequency": (table.frequencies_mhz, "frequency", "frecuency"),
        "anharmonicity": (table.frequencies_mhz, "anharmonicity"),
        "prob_meas1_prep0": (table.numbers, "prob_meas1_prep0"),
        "prob_meas0_prep1": (table.numbers, "prob_meas0_prep1"),
        "readout_error": (table.numbers, "readout_assignment_error", "readout_error"),
    }
    qubits: dict[int, Values] = {q: {} for q in numbers}
    for key, (read, *headings) in columns.items():
        if name := table.find(*headings):
            for q, value in zip(numbers, read(name, optional=True), strict=True):
                if not np.isnan(value):
                    qubits[q][key] = float(value)
    if table.has("operational"):
        for q, cell in zip(numbers, table.text("operational"), strict=True):
            qubits[q]["operational"] = cell.lower() not in ("no", "false")
    return ibm_device(qubits, _gates(table, numbers), {}, table.source)


def _qubit_numbers(table: Table) -> list[int]:
    if len(table) == 1 and not table.has("qubit"):
        return [0]
    rows: dict[int, int] = {}
    for i, cell in enumerate(table.text("qubit")):
        match = _QUBIT.fullmatch(cell or "0")  # the files of early 2021 leave qubit 0 blank
        if match is None:
            table.fail(i, f"qubit {cell[:40]!r} should be a number such as 5 or Q5")
        if rows.setdefault(int(match[1]), i) != i:
            table.fail(i, f"qubit {match[1]} is already in row {table.rows[rows[int(match[1])]]}")
    return list(rows)


def _gates(table: Table, numbers: list[int]) -> list[Gate]:
    durations_ns: dict[Pair, float] = {}
    if name := table.find("gate_length", "gate_time"):
        power = time_power(table.column(name).unit)
        if power is None:
            raise InputError(f"{table.source}: the heading {name!r} needs a unit, such as (ns)")
        durations_ns = {p: v * 10.0**power for p, v in _by_pair(table, name, numbers).items()}
    gates = [Gate("gate", pair) for pair in durations_ns]  # coupled, at least
    for name, gate in _GATE_ERRORS.items():
        if table.has(name):
            errors = _by_pair(table, name, numbers)
            gates += [Gate(gate, p, error, durations_ns.get(p)) for p, error in errors.items()]
    return gates


def _by_pair(table: Table, name: str, numbers: list[int]) -> dict[Pair, float]:
    values = {}
    for i, cell in enumerate(table.text(name)):
        for part in filter(None, (part.strip() for part in re.split("[;,]", cell))):
            match = _PAIR_VALUE.fullmatch(part)
            if match is None:
                given = f"{table.column(name).heading} {part[:40]!r}"
                table.fail(i, f"{given} should be a neighbour:value, as IBM saves it")
            values[int(match[1] or numbers[i]), int(match[2])] = float(match[3])
    return values
