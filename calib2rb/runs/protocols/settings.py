"""Experiments from a TOML file or from Python, checked against their protocol."""

import os
from pathlib import Path
from typing import Any, get_args

import numpy as np

from calib2rb.circuits.plans.experiment import DEFAULT_PROTOCOL, Choice, Experiment, candidates
from calib2rb.runs.protocols.protocol import Protocol, names_where, protocol_named
from device_models._io.documents import read_toml, validated
from device_models._io.errors import InputError, naming, some_of, warn
from device_models.devices.device import Device, resolve_qubit
from device_models.devices.ibm import has_target
from device_models.devices.load import load_device
from device_models.devices.qibolab_platform import is_platform


def experiment(**settings: Any) -> Experiment:
    """An experiment from the keys of an experiment file.

    Args:
        **settings: Those keys, with times as text such as "60 ns". `device` may also be a
            `Device` or a Qiskit backend, `simulation["planted"]` a `Channel`, and `gate` a matrix.

    Returns:
        The checked settings, for `plan` or `run`.

    Example:
        >>> experiment(qubits=["Q1"], delays=["60 ns", "0.14 us"], lengths=[1, 2, 4]).delays_ns
        (60.0, 140.0)
    """
    return _build(_plain(settings), Path(), "experiment")


def load_experiment(path: str | Path, *, device: Any = None) -> Experiment:
    """Read an experiment file.

    Args:
        path: A TOML file. The paths in it are relative to the file.
        device: A `Device` or a Qiskit backend, for a file that names no device.

    Returns:
        The checked settings, for `plan` or `run`.
    """
    fallback = {} if device is None else {"device": device}
    return _build(fallback | read_toml(path), Path(path).parent, str(path))


def validated_experiment(settings: dict[str, Any], source: str) -> Experiment:
    """From keys and values in which the devices are already loaded."""
    with naming(source):
        protocol = protocol_named(settings.get("protocol", DEFAULT_PROTOCOL))
    found = validated(protocol.settings, settings, source)
    with naming(source):
        checked_protocol(found)
    return found


def checked_protocol(experiment: Experiment) -> Protocol:
    """The experiment's protocol, or an InputError if the settings do not suit it."""
    protocol = protocol_named(experiment.protocol)
    for key, field in Experiment.model_fields.items():
        takers = names_where(lambda other, key=key: key in other.keys)  # type: ignore[misc]
        if takers and key not in protocol.keys and getattr(experiment, key) != field.default:
            takers = f"the protocol {takers.replace(', ', ' or ')}"
            raise InputError(f"{field.alias or key}: applies to {takers}, not to {protocol.name}")
    for key, group in experiment.named_groups():
        if (sizes := protocol.group_sizes) and len(group) not in sizes:
            raise InputError(
                f"{key}: {protocol.name} runs on groups of {' or '.join(map(str, sizes))} "
                f'qubit(s), not {len(group)}; to run qubits side by side write [["{group[0]}"], …]'
            )
    protocol.check(experiment)
    return protocol


def _build(settings: dict[str, Any], folder: Path, source: str) -> Experiment:
    for table in (settings, settings.get("simulation")):
        device = table.get("device") if isinstance(table, dict) else None
        if isinstance(device, str | Path):
            device = folder / device
            if not os.path.exists(device):  # noqa: PTH110  (Path raises on too long a name)
                raise InputError(f"{source}: device: there is no file {str(device)[:300]!r}")
        if isinstance(device, Path) or has_target(device) or is_platform(device):
            table["device"] = load_device(device)  # type: ignore[index]
    if isinstance(settings.get("pilot"), str | os.PathLike):
        settings["pilot"] = str(folder / settings["pilot"])
    device, choice, cases = map(settings.get, ("device", "qubits", "cases"))
    for table in (settings, *(cases if isinstance(cases, list) else ())):
        for key in table.keys() & {"qubits", "excited"} if isinstance(table, dict) else ():
            if type(table[key]) in (str, int) and table[key] not in get_args(Choice):
                table[key] = [table[key]]  # one name
            if isinstance(device, Device):
                table[key] = _spelled_as_in(device, table[key])
    if choice in get_args(Choice):
        with naming(f'{source}: qubits = "{choice}"'):
            settings |= {"qubits": _working(device, choice), "chosen_by": choice}  # type: ignore[arg-type]
    found = validated_experiment(settings, source)
    for note in skipped_notes(found):
        warn(note)
    return found


def skipped_notes(experiment: Experiment) -> list[str]:
    """A sentence for each reason to skip some qubits or pairs."""
    skipped = experiment.skipped
    return [
        f"Skipped {some_of('-'.join(g) for g in skipped if skipped[g] == reason)}: {reason}."
        for reason in dict.fromkeys(skipped.values())
    ]


def _working(device: Any, choice: Choice) -> list[list[str]]:
    if not isinstance(device, Device):
        raise InputError("needs a device, to know the qubits")
    found = candidates(device, choice)
    if all(found.values()):
        why = "; ".join(dict.fromkeys(found.values())) or "it has no couplings"
        raise InputError(f"{device.name} has none that work: {why}")
    return [list(group) for group, fault in found.items() if not fault]


def _spelled_as_in(device: Device, names: Any) -> Any:
    if isinstance(names, list):
        return [_spelled_as_in(device, name) for name in names]
    try:
        return resolve_qubit(device, str(names))
    except InputError:
        return names  # validation reports it, with its key


def _plain(value: Any) -> Any:
    """A copy in the types that TOML gives."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
