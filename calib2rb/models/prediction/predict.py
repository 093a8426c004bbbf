"""F, u and H from a device's calibration, as a table with its warnings."""

import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calib2rb.circuits.compiler import element_ns
from calib2rb.core.data import Group
from calib2rb.core.parallel import sweep
from calib2rb.models.prediction import expected_fit
from calib2rb.models.prediction.averages import asymptotic_rates, asymptotic_shift, figures_of
from calib2rb.models.prediction.elements import Elements, perfect_elements, played_elements
from calib2rb.models.prediction.equivalent_channel import channel_like, choose_lengths
from calib2rb.models.prediction.expected_fit import TYPICAL_SEQUENCES, TYPICAL_SHOTS, Sampling
from device_models._io.errors import InputError, InputWarning, QubitWarning, grouped_warnings
from device_models.channels.channel import Channel, fidelity
from device_models.devices.device import Device, resolve_qubit
from device_models.devices.load import load_device
from device_models.dynamics.rates import MissingValue
from device_models.dynamics.spread import steady_devices
from device_models.dynamics.system import System, build_system

Lengths = Sequence[int] | Mapping[float, Sequence[int]]
Row = dict[str, Any]
MODELS = ("gates", "idle")
MAX_DELAYS, MAX_RELAXING_NEIGHBOURS = 100_000, 4
VISIBLE_MISFIT = 0.005  # about the uncertainty of a point from 100 sequences
_DELAYS_PER_TASK = 25  # each task solves the pulses anew
_FAINT_RIVAL = 0.05  # a second eigenvalue above this share of the first shows in a fit
_DECAYED = 1e-3
_SPREAD = (
    "the frequency differs from shot to shot, so the decay slows as it goes; "
    "F, u and H are those of one element, averaged over shots"
)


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
    samplings = [expected_fit.sampling_of(_lengths(lengths, d), sequences, shots) for d in delays]
    neighbours = neighbours or ("frozen" if lengths is None else "thermal")
    flipped = [resolve_qubit(device, str(name)) for name in _as_list(excited)]
    ranking = qubits is None
    groups = [(name,) for name in device.qubits] if ranking else _groups(device, qubits)
    parts = [slice(k, k + _DELAYS_PER_TASK) for k in range(0, len(delays), _DELAYS_PER_TASK)]
    tasks = ((group, delays[part], samplings[part]) for group, part in product(groups, parts))
    options = {"model": model, "frame": frame, "pulses": pulses, "neighbours": neighbours}
    found = sweep(partial(_rows, device, flipped, ranking, options), tasks, executor)
    return pd.DataFrame(list(chain.from_iterable(_ranked(device, found) if ranking else found)))


def _rows(device: Device, flipped: list[str], ranking: bool, options: dict, task: tuple) -> Any:
    """In a ranking, a missing value takes their place."""
    group, delays, _ = task
    excited = [name for name in flipped if not (ranking and name in group)]
    try:
        rows = group_metrics(device, *task, excited=excited, **options)
    except MissingValue as missing:
        if ranking:
            return missing
        raise
    return [{"qubits": group, "delay_ns": d, **row} for d, row in zip(delays, rows, strict=True)]


@grouped_warnings()
def _ranked(device: Device, found: Iterable[list[Row] | MissingValue]) -> list[list[Row]]:
    """The rows of every usable qubit, worst first."""
    tables: dict[Group, list[Row]] = defaultdict(list)
    skipped: list[Warning] = []
    for rows in found:
        if isinstance(rows, MissingValue):
            if isinstance(why := rows.args[0], QubitWarning):
                skipped.append(QubitWarning(why.device, why.qubit, f"{why.cause}; skipped"))
            else:
                skipped.append(InputWarning(f"{why}; skipped"))
            warnings.warn(skipped[-1], stacklevel=3)
        else:
            tables[rows[0]["qubits"]] += rows
    if not tables:
        raise InputError(f"no qubit can be predicted: {skipped[0] if skipped else device.name}")
    return sorted(tables.values(), key=lambda rows: sum(row["F"] for row in rows))


def group_metrics(
    device: Device, group: Group, delays_ns: list, samplings: list[Sampling], **options: Any
) -> list[Row]:
    """A row for each delay, which has its own sampling. `options` are `model` and the system's."""
    if idle := options.pop("model") == "idle":
        options["pulses"] = "instant"
    longest_ns = element_ns(device, [tuple(group)]) + max(delays_ns)
    shares, devices = zip(*steady_devices(device, group, longest_ns), strict=True)
    system, *_ = systems = [build_system(steady, group, **options) for steady in devices]
    if len(system.bits) > MAX_RELAXING_NEIGHBOURS:
        raise InputError(
            f"{device.name}: {', '.join(group)}: {len(system.bits)} neighbours "
            f"start excited and relax, and the limit is {MAX_RELAXING_NEIGHBOURS}; freeze them"
        )
    exact = idle and not system.bits  # the delay is then a channel
    gates = [] if exact else list(map(perfect_elements if idle else played_elements, systems))
    rows = []
    for delay_ns, sampling in zip(delays_ns, samplings, strict=True):
        delays = [each.ptm(wait_ns=delay_ns) for each in systems]
        if exact:
            c = Channel(np.tensordot(shares, delays, 1))
            row: Row = {name: getattr(c, name) for name in ("F", "u", "H", "H_unital", "nonunital")}
            row |= {"decay": c.f, "nonexponential": 0.0}
        else:
            noisy: Any = sum(w * d @ g.noisy for w, d, g in zip(shares, delays, gates, strict=True))
            row = _as_measured(system, replace(gates[0], noisy=noisy), sampling)
        doubts = _misfit_warning(system, row["nonexponential"]) + (_SPREAD,) * (len(systems) > 1)
        rows.append(row | {"warnings": doubts})
    return rows


def _as_measured(system: System, elements: Elements, sampling: Sampling) -> Row:
    (f, u, c), form, rival = asymptotic_rates(elements)
    misfit, lengths, dim = 0.0, sampling.lengths, elements.dim
    if u > _DECAYED and (system.bits or (lengths is not None and rival > _FAINT_RIVAL)):
        if lengths is None or abs(f) ** lengths[1] < _DECAYED:  # no fit could use such lengths
            typical = channel_like(fidelity(f, dim), u, dim=dim)
            lengths = np.array(choose_lengths(typical, squares=True))
        (f, u, c), misfit = (
            expected_fit.one_qubit_fit(elements, lengths, sampling, _visibility(system))
            if dim == 2
            else expected_fit.pair_fit(elements, lengths)
        )
    row = figures_of(f, u, c, asymptotic_shift(elements, form), dim)
    if system.register.levels > 2:
        row["leakage"] = max(1 - float(elements.settled[:, 0, 0].mean()), 0.0)
    return row | {"nonexponential": misfit}


def _visibility(system: System) -> float:
    qubit = system.device.qubit(system.qubits[0])
    contrast = (1 - sum(qubit.readout_error)) * (1 - 2 * qubit.thermal_population)
    return max(abs(contrast), 0.1)  # a qubit that cannot be read still has decay rates


def _misfit_warning(system: System, misfit: float) -> tuple[str, ...]:
    if misfit < VISIBLE_MISFIT:
        return ()
    cause = "the infidelity is large and differs from element to element; shorten the delay"
    if system.bits:
        names = ", ".join(bit.name for bit in system.bits)
        cause = f"{names} can start in |1⟩ and relax on the way; reset the neighbours"
    return (
        f"the decay is not exponential (off by up to {misfit:.2g}), "
        f"so F, u and H depend on the lengths: {cause}",
    )


def _as_list(value: Any) -> list:
    return list(value) if _is_list(value) else [value]


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _groups(device: Device, qubits: Any) -> list[Group]:
    entries = _as_list(qubits)
    groups = list(map(_as_list, entries)) if any(map(_is_list, entries)) else [entries]
    for group in groups:
        if len(group) not in (1, 2):
            raise InputError(
                f"a group is one qubit or a pair, not {len(group)} qubits; "
                "give qubits that are benchmarked apart as separate groups"
            )
    return [tuple(resolve_qubit(device, str(name)) for name in group) for group in groups]


def _delays(delays_ns: Any) -> list[float]:
    try:
        delays = list(map(float, _as_list(delays_ns)))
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
