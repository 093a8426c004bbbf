"""Reading what earlier format versions stored. A run is upgraded in memory, and never on disk.

Version 2 adds keys, and a key that a run lacks takes its default. So a step is needed only where
that default is not what the earlier release did. Version 3 stores every block whole.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.plan import Arrays, Block, Record
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.sources import stored_draws
from calib2rb.runs.protocols.plans import explicit_blocks, sequence_block
from device_models.devices.device import Device

FORMAT_VERSION = 3
Content = dict[str, Any]  # the "experiment" and the "points" of run.json, and any "blocks"

# The settings that version 1 had no key for, with the values that it played.
_IMPLIED_BY_1: dict[str, Any] = {"two_qubit_gate": "cz", "compilation": 1}


def upgraded(content: Content, version: int) -> Content:
    """The content of a run of any version, with the settings that its version implied."""
    implied = _IMPLIED_BY_1 if version == 1 else {}
    return content | {"experiment": implied | content["experiment"]}


def blocks_before_3(
    experiment: Experiment, points: Sequence[Point], entries: Sequence[Record], arrays: Arrays
) -> tuple[Block, ...]:
    """Only the random elements were stored. The rest follows from the protocol."""
    blocks: list[Block] = []
    for point, entry in zip(points, entries, strict=True):
        blocks += explicit_blocks(experiment, point)
        for _ in point.lengths:
            draws = stored_draws(entry["recipes"], arrays, str(len(blocks)))
            blocks.append(sequence_block(experiment, point, draws))
    return tuple(blocks)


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
