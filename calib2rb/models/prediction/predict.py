"""F, u and H from a device's calibration."""

import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from calib2rb.core.data import Group
from calib2rb.core.parallel import sweep
from calib2rb.models.prediction.metrics import group_metrics
from calib2rb.models.prediction.sampling import TYPICAL_SEQUENCES, TYPICAL_SHOTS, sampling_of
from device_models._io.errors import InputError, InputWarning, QubitWarning
from device_models._io.grouping import grouped_warnings
from device_models.devices.device import Device
from device_models.devices.load import load_device
from device_models.devices.names import resolve_qubit
from device_models.dynamics.rates import MissingValue

Lengths = Sequence[int] | Mapping[float, Sequence[int]]
MODELS = ("gates", "idle")
MAX_DELAYS = 100_000
_DELAYS_PER_TASK = 25  # each task solves the pulses anew


def predict(
    device: Device | str | Path,
    qubits: str | Sequence[str] | Sequence[Sequence[str]] | None,
    delays_ns: float | Iterable[float],
    *,
    frame: str = "dressed",
    model: str = "gates",
    pulses: str = "square",
    neighbours: str | None = None,
    excited: Collection[str] = (),
    lengths: Lengths | None = None,
    sequences: int = TYPICAL_SEQUENCES,
    shots: int = TYPICAL_SHOTS,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """What second-order RB should find: a row for each group of qubits and each delay.

    Where an element rotates a qubit by more than about 50°, the rates mix and H is a rough guide.
    A pair's rates come from a sample of elements, good to about 0.15% of 1 − F and 1% of 1 − H,
    or up to six times that with DRAG or several relaxing neighbours. At most four neighbours may
    relax; the figures are then what the moments would find on average, their bias included. Under
    a frequency spread they are those of one element, averaged over shots. Leakage counts as lost.

    Args:
        device: A device, or the path of a device file.
        qubits: A name, two names for a pair, or a list of such groups, each driven on its own.
            None stands for every qubit that has the values needed, worst F first.
        delays_ns: The wait after every element.
        frame: "dressed" or "bare".
        model: "idle" is the delay alone, and "gates" adds the pulses of every element.
        pulses: "square", "drag" (three levels; adds the column `leakage`) or "instant".
        neighbours: "frozen" in |0⟩, or "thermal": at their thermal population and relaxing.
            The default is thermal if `lengths` are given.
        excited: Neighbours that start flipped.
        lengths: Those of the experiment, or a mapping from each delay to its own. They matter
            where the decay is not exponential: the column `nonexponential` says by how much.
        sequences: Per length. With `shots` per circuit, it sets the weights of such a decay's fit.
        shots: Per circuit.
        executor: Runs the work in parallel; see `executor_for`.

    Returns:
        A table of F, u, H and their parts.

    Example:
        >>> from device_models import Qubit
        >>> device = Device(qubits={"Q1": Qubit(t1_ns=10_000, t2_ns=10_000)})
        >>> predict(device, "Q1", 100, model="idle")["F"].round(4).tolist()
        [0.995]
    """
    device = device if isinstance(device, Device) else load_device(device)
    if model not in MODELS:
        raise InputError(f"model must be one of {', '.join(MODELS)}, got {model!r}")
    delays = _delays(delays_ns)
    samplings = [sampling_of(_lengths(lengths, delay), sequences, shots) for delay in delays]
    neighbours = neighbours or ("frozen" if lengths is None else "thermal")
    flipped = [resolve_qubit(device, name) for name in _names(excited)]

    ranking = qubits is None
    groups = [(name,) for name in device.qubits] if ranking else _groups(device, qubits)
    options = {"model": model, "frame": frame, "pulses": pulses, "neighbours": neighbours}
    tasks = (
        partial(
            group_metrics,
            device,
            group,
            delays[start : start + _DELAYS_PER_TASK],
            samplings[start : start + _DELAYS_PER_TASK],
            excited=[name for name in flipped if not (ranking and name in group)],
            **options,
        )
        for group in groups
        for start in range(0, len(delays), _DELAYS_PER_TASK)
    )
    found = sweep(_rows_or_missing if ranking else _rows, tasks, executor)
    return pd.DataFrame(_ranked(device, found) if ranking else list(chain.from_iterable(found)))


def _rows(task: partial) -> Any:
    _, group, delays, _ = task.args
    return [{"qubits": group, "delay_ns": d, **row} for d, row in zip(delays, task(), strict=True)]


def _rows_or_missing(task: partial) -> Any:
    try:
        return _rows(task)
    except MissingValue as missing:
        return missing


@grouped_warnings()
def _ranked(device: Device, found: Iterable[list[dict] | MissingValue]) -> list[dict]:
    """Every usable qubit, worst first."""
    tables: dict[Group, list[dict]] = defaultdict(list)
    skipped: list[Warning] = []
    for rows in found:
        if isinstance(rows, MissingValue):
            skipped.append(_skipped(*rows.args))
            warnings.warn(skipped[-1], stacklevel=3)
        else:
            tables[rows[0]["qubits"]] += rows
    if not tables:
        raise InputError(f"no qubit can be predicted: {skipped[0] if skipped else device.name}")
    worst_first = sorted(tables.values(), key=lambda rows: sum(row["F"] for row in rows))
    return list(chain.from_iterable(worst_first))


def _skipped(why: QubitWarning | str) -> InputWarning:
    if isinstance(why, QubitWarning):
        return QubitWarning(why.device, why.qubit, f"{why.cause}; skipped")
    return InputWarning(f"{why}; skipped")


def _names(names: str | Iterable[Any]) -> list[str]:
    return [str(name) for name in names] if _is_list(names) else [str(names)]


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _groups(device: Device, qubits: Any) -> list[Group]:
    entries = list(qubits) if _is_list(qubits) else [qubits]
    groups = entries if any(map(_is_list, entries)) else [entries]
    for group in map(_names, groups):
        if len(group) not in (1, 2):
            raise InputError(
                f"a group is one qubit or a pair, not {len(group)} qubits; "
                "give qubits that are benchmarked apart as separate groups"
            )
    return [tuple(resolve_qubit(device, name) for name in _names(group)) for group in groups]


def _delays(delays_ns: Any) -> list[float]:
    try:
        delays = [float(delay) for delay in (delays_ns if _is_list(delays_ns) else [delays_ns])]
    except (TypeError, ValueError):
        raise InputError(f"delays_ns must be numbers of nanoseconds, got {delays_ns!r}") from None
    if not 0 < len(delays) <= MAX_DELAYS:
        raise InputError(f"give between 1 and {MAX_DELAYS:,} delays, not {len(delays):,}")
    return delays


def _lengths(lengths: Lengths | None, delay_ns: float) -> Sequence[int] | None:
    if not isinstance(lengths, Mapping):
        return lengths
    if delay_ns not in lengths:
        raise InputError(f"lengths has no entry for the delay {delay_ns:g} ns")
    return lengths[delay_ns]
