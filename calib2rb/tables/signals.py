"""Tables of an averaged signal: against delay, or against sequence length."""

import warnings

import numpy as np

from calib2rb.core.data import AveragedDecay, Trace
from calib2rb.protocols.traces.points import real_signal
from calib2rb.tables.groups import Labels, choices, combined, groups_of, label_codes, qubit_groups
from device_models._io.errors import InputError, InputWarning
from device_models._io.table import Table
from device_models._io.units import fold

DELAY_NAMES = ("delay", "time", "wait", "tau")
SPECTATOR_NAMES = ("spectator_state", "spectator")
SIGNAL_NAMES = ("signal", "probability", "population", "p1", "magnitude", "amplitude")


def traces(table: Table, *, pool: bool) -> list[tuple[Labels, Trace]]:
    """A T1, Ramsey, echo or ZZ trace for each qubit. Pooled qubits count as repeats."""
    columns = {
        "delays_ns": table.times_ns(table.find(*DELAY_NAMES) or "delay"),
        **_signal(table),
        "calibration": _calibration_points(table),
    }
    repeats = [label_codes(table, "repeat")] if table.find("repeat") else []
    columns["repeat"] = combined(qubit_groups(table)[0], *repeats)
    if table.find("flipped"):
        columns["flipped"] = choices(table, "flipped").astype(bool)
    if name := table.find(*SPECTATOR_NAMES):
        columns["spectator"] = choices(table, name)
    if table.find("detuning"):
        # Labs record how far they raised the oscillator, which lowers the qubit relative to it.
        columns["detuning_khz"] = -1000 * table.frequencies_mhz("detuning")
    return [
        (group.labels, Trace(**{name: values[group.entries] for name, values in columns.items()}))
        for group in groups_of(table, pool=pool, by_delay=False)
    ]


def averaged_decays(
    table: Table, *, pool: bool, purity: bool
) -> list[tuple[Labels, AveragedDecay]]:
    """A signal or a purity at each length, from software that kept no counts."""
    calibration = _calibration_points(table)
    if calibration.any():
        message = f"{table.source}: {calibration.sum()} calibration points are left out"
        warnings.warn(message, InputWarning, stacklevel=2)
        table = table.only(~calibration)
    lengths = table.integers("length")
    signal = _purity(table) if purity else _signal(table)["signal"]
    decays = []
    for group in groups_of(table, pool=pool, by_delay=True):
        rows, dim = group.entries, 2**group.n_qubits
        decay = AveragedDecay(lengths=lengths[rows], signal=real_signal(signal[rows]), dim=dim)
        decays.append((group.labels, decay))
    return decays


def _purity(table: Table) -> np.ndarray:
    if table.has("purity"):
        return table.numbers("purity")
    return np.sum([table.numbers(axis) ** 2 for axis in "xyz"], axis=0)


def _signal(table: Table) -> dict[str, np.ndarray]:
    """The signal, with its shots or errors where the table has them."""
    columns = {}
    if table.find("shots"):
        shots = columns["shots"] = table.integers("shots")
        table.require(shots > 0, lambda _: "shots is 0; leave out points that were not measured")
    if name := table.find(*SIGNAL_NAMES):
        signal = table.numbers(name)
        # Shots tell the noise of a counted probability only: not of volts, nor after correction.
        if signal.min() < 0 or signal.max() > 1 or not _is_counted(signal, columns.get("shots")):
            columns.pop("shots", None)
    elif name := table.find("ones", "zeros"):
        counts, shots = table.integers(name), table.integers("shots")
        table.require(counts <= shots, lambda i: f"{name} is {counts[i]}, more than the shots")
        signal = counts / shots if name == "ones" else 1 - counts / shots
    elif table.find("i"):
        signal = table.numbers("i") + 1j * (table.numbers("q") if table.find("q") else 0)
        columns.pop("shots", None)
    else:
        raise InputError(
            f"{table.source}: there is no signal; give a column signal, or i and q, "
            "or shots and ones"
        )
    if name := table.find("signal_error", "signal_err", "error"):
        errors = columns["errors"] = table.numbers(name)
        table.require(errors >= 0, lambda i: f"{name} {errors[i]:g} is negative")
    return columns | {"signal": signal}


def _is_counted(signal: np.ndarray, shots: np.ndarray | None) -> bool:
    return shots is not None and np.allclose(signal * shots, np.round(signal * shots), atol=0.1)


def _calibration_points(table: Table) -> np.ndarray:
    if not table.find("role"):
        return np.zeros(len(table), dtype=bool)
    marked = table.column("role").mapped(lambda cell: fold(cell).startswith("cal"))
    if marked.all():
        raise InputError(f"{table.source}: every row has the role of a calibration point")
    return marked
