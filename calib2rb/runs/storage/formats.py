"""What a run's files hold in each version of the format. Upgrades are in memory, never on disk.

Version 2 adds keys, and a key that a run lacks takes its default. So a step is needed only where
that default is not what the earlier release did. Version 3 stores every block whole, so that
opening a run plans nothing again.
"""

import hashlib
import json
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.plan import SOURCES, Block, Plan
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.sequences import stored_draws
from calib2rb.core.data import Arrays, Record
from calib2rb.runs.protocols.plans import explicit_blocks, sequence_block
from device_models._io.errors import InputError
from device_models._io.write import write_atomically
from device_models.devices.device import Device
from device_models.devices.load import load_device
from device_models.devices.toml import device_from_toml

FORMAT_VERSION = 3
DEVICE_FILE, SIMULATED_DEVICE_FILE = "device.toml", "simulated_device.toml"
RETIMED = "retimed.json"
IMPLIED_BY_1: Record = {"two_qubit_gate": "cz", "compilation": 1}  # played, but given no key
_SAME_TIME_S = 1.0  # copying a folder dates its small files within this of each other


def stored_blocks(plan: Plan) -> tuple[list[Record], Record]:
    """A record for each block, and the arrays of all."""
    place = {point: number for number, point in enumerate(plan.points)}
    records: list[Record] = []
    arrays: Record = {}
    for point, blocks in groupby(plan.blocks, lambda block: block.point):
        number = place[point]  # hashing a point takes as long as it has delays
        for block in blocks:
            source, own = block.source.stored(str(len(records)))
            records.append({"point": number, "shots": block.shots, block.source.kind: source})
            arrays.update(own)
    return records, arrays


def restored_blocks(
    experiment: Experiment, points: Sequence[Point], content: Record, arrays: Arrays
) -> tuple[Block, ...]:
    """`content` has the "points" of run.json, and from version 3 the "blocks"."""
    blocks: list[Block] = []
    if "blocks" in content:
        for record in content["blocks"]:
            (kind,) = record.keys() & SOURCES.keys()
            source = SOURCES[kind].restored(record[kind], arrays, str(len(blocks)))
            blocks.append(Block(points[record["point"]], source, record["shots"]))
    else:  # only the random elements were stored, and the rest follows from the protocol
        for point, entry in zip(points, content["points"], strict=True):
            blocks += explicit_blocks(experiment, point)
            for _ in point.lengths:
                draws = stored_draws(entry["recipes"], arrays, str(len(blocks)))
                blocks.append(sequence_block(experiment, point, draws))
    return tuple(blocks)


def store_retiming(folder: Path, plan_id: str, plan: Plan) -> None:
    """The delays of a run that first met its back end's clock after it was planned.

    The plan stays as it was written. These stand beside it, and replace its own.
    """
    experiment, points = plan.experiment, plan.points
    retiming = {
        "plan_id": plan_id,
        "experiment": experiment.model_dump(mode="json", by_alias=True, include={"limits", "gate"}),
        "points": [{"delay_ns": p.delay_ns, "trace_delays_ns": p.trace_delays_ns} for p in points],
        "blocks": stored_blocks(plan)[0],
    }
    write_atomically(folder / RETIMED, json.dumps(retiming, indent=1).encode())


def retimed(content: Record, file: Path, plan_id: str) -> Record:
    stored = json.loads(file.read_bytes())  # before version 3 without blocks
    if stored["plan_id"] != plan_id:
        raise InputError(f"{file}: holds the delays of another plan; move it away")
    pairs = zip(content["points"], stored["points"], strict=True)
    points = [planned | played for planned, played in pairs]
    return stored | {"experiment": content["experiment"] | stored["experiment"], "points": points}


def sealed(texts: dict[str, str]) -> Record:
    """The manifest's own copy of the device files, by their names."""
    digest = hashlib.sha256(json.dumps(texts, sort_keys=True).encode()).hexdigest()
    return {"texts": texts, "sha256": digest}


def planned_device(file: Path, copy: Record | None, planned_s: float) -> tuple[Device, str]:
    """The device, and a remark if its file was edited.

    Format 1 has no `copy`, so its file is read, and only a date after `planned_s` shows an edit.
    """
    if copy is None:
        device, edited = load_device(file), file.stat().st_mtime > planned_s + _SAME_TIME_S
        return device, edited * (
            f"Going by its date, {file.name} was edited after the run was planned. This run keeps "
            "no other copy, so the file is used as it is now."
        )
    if copy != sealed(copy["texts"]):
        raise ValueError("the copy of the device does not match its hash")
    text = copy["texts"][file.name]
    edited = not file.is_file() or file.read_bytes().splitlines() != text.encode().splitlines()
    return device_from_toml(tomllib.loads(text), str(file)), edited * (
        f"{file.name} was edited after the run was planned. The edit is ignored, and the device "
        "is used as it was planned; calib2rb compare takes another with --device."
    )


def as_version_1(experiment: Experiment) -> Experiment:
    """Without what version 1 did not choose or read, to compare a file with its run."""

    def as_read(device: Device | None) -> Device | None:
        if device is None:
            return None
        unread: Record = {"x90_error": 0.0, "working": True, "assumptions": ()}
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
