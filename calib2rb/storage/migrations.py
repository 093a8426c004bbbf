"""Reading what earlier format versions stored. A run is upgraded in memory, and never on disk.

Version 2 adds keys, and a key that a run lacks takes its default. So a step is needed only where
that default is not what the earlier release did.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from calib2rb.sequences.experiment import Experiment
from device_models.devices.device import Device

FORMAT_VERSION = 2
Content = dict[str, Any]  # the "experiment" and the "points" of run.json

# The settings that version 1 had no key for, with the values that it played.
_IMPLIED_BY_1: dict[str, Any] = {"two_qubit_gate": "cz", "compilation": 1}


def upgraded(content: Content, version: int) -> Content:
    """The content of a run of any version, as this version would store it."""
    for earlier in range(version, FORMAT_VERSION):
        content = _STEPS[earlier](content)
    return content


def as_version_1(experiment: Experiment) -> Experiment:
    """Without what version 1 did not choose or read, to compare a file with its run."""

    def as_read(device: Device | None) -> Device | None:
        if device is None:
            return None
        unread: dict[str, Any] = {"x90_error": 0.0, "working": True, "assumptions": ()}
        qubits = {name: replace(qubit, **unread) for name, qubit in device.qubits.items()}
        couplings = (
            replace(c, cz_ns=None, cz_error=0.0) if c.gate == "sqrt_iswap" else c
            for c in device.couplings
        )
        with_cz = tuple(replace(c, gate="cz", control=None) for c in couplings)
        return replace(device, qubits=qubits, couplings=with_cz)

    simulation = experiment.simulation
    simulation = simulation.model_copy(update={"device": as_read(simulation.device)})
    devices = {"device": as_read(experiment.device), "simulation": simulation}
    unchosen = {"two_qubit_gate": experiment.two_qubit_gate or "cz", "compilation": 1}
    return experiment.model_copy(update=devices | unchosen)


def _from_1(content: Content) -> Content:
    return content | {"experiment": _IMPLIED_BY_1 | content["experiment"]}


_STEPS: dict[int, Callable[[Content], Content]] = {1: _from_1}
