"""Whole plans on the simulated device, a chunk of sequences at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from calib2rb.circuits.compilation.compiler import Compiler
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.order import programs_of
from calib2rb.circuits.plans.plan import Block, Plan, stream
from calib2rb.circuits.sources import RandomSequences
from calib2rb.models.simulation.injected import chunks, injected_probabilities, sample, spam
from calib2rb.models.simulation.lindblad import lindblad_probabilities
from device_models._io.errors import InputError
from device_models.channels.channel import Channel
from device_models.devices.controls import under_controls
from device_models.devices.device import Device, Qubit

# Each chunk has a cost for every group, so their number must not grow with the groups as well.
_GROUPS_PER_CHUNK = 32


@dataclass(frozen=True, eq=False)
class Chunk:
    """All that a worker needs to simulate some circuits, whatever else has or has not been run."""

    experiment: Experiment
    block: Block
    key: tuple[int, int]  # of its random stream
    circuits: np.ndarray
    counts_shape: tuple[int, int]


def chunks_of(plan: Plan) -> Iterator[Chunk]:
    for number, block in enumerate(plan.blocks):
        groups = math.ceil(len(block.point.groups) / _GROUPS_PER_CHUNK)
        for part in chunks(block.shape[0], block.length * groups):
            circuits = plan.circuits_of(number, np.arange(part.start, part.stop)).ravel()
            key = number, part.start
            yield Chunk(plan.experiment, block[part], key, circuits, plan.counts_shape)


def simulate_chunk(chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
    """The chunk's circuit numbers, and their counts of shape (circuits, groups, outcomes)."""
    rng = stream(chunk.experiment.seed, "shots", *chunk.key)
    counts = np.zeros((len(chunk.circuits), *chunk.counts_shape), dtype=np.int64)
    for group, odds in enumerate(probabilities(chunk.experiment, chunk.block)):
        dim = odds.shape[-1]
        counts[:, group, :dim] = sample(odds, chunk.block.shots, rng).reshape(-1, dim)
    return chunk.circuits, counts


def probabilities(experiment: Experiment, block: Block) -> list[np.ndarray]:
    """For each group, outcome probabilities of shape (sequences, preparations, bases, d)."""
    device, planted = true_device(experiment, block.point.driven), experiment.simulation.planted
    if planted is not None:
        return _injected(experiment, block, device, planted)
    programs = programs_of(block)
    return lindblad_probabilities(device, experiment.simulation.pulses, block.point, programs)


def check_simulable(plan: Plan) -> None:
    """Raise now, before anything is written, whatever the simulation would raise later."""
    shortest = sorted(plan.blocks, key=lambda block: -block.length)
    kinds = {(b.point.groups, b.point.excited, b.point.interleaved): b for b in shortest}
    for block in kinds.values():
        probabilities(plan.experiment, block[:1])


def true_device(experiment: Experiment, driven: tuple[str, ...]) -> Device:
    """The device that is simulated, with the simulation's own SPAM errors on the driven qubits.

    As on hardware, its oscillators and other controls are set as the experiment's device file says.
    """
    simulation = experiment.simulation
    device = simulation.device or experiment.device
    if device is None and simulation.planted is None:
        raise InputError(
            "device: simulating needs a device file or a planted channel; "
            "for hardware, give a sampler, or use plan, export and ingest"
        )
    device = device or Device(qubits=dict.fromkeys(driven, Qubit()))
    if experiment.device and simulation.device:
        device = under_controls(device, experiment.device, driven)
    qubits = dict(device.qubits)
    for name in driven:
        if (error := simulation.readout_error) is not None:
            pair = error if isinstance(error, tuple) else (error, error)
            qubits[name] = replace(qubits[name], readout_error=pair)
        if simulation.thermal_population is not None:
            qubits[name] = replace(qubits[name], thermal_population=simulation.thermal_population)
    return replace(device, qubits=qubits)


def _injected(
    experiment: Experiment, block: Block, device: Device, channel: Channel
) -> list[np.ndarray]:
    if not isinstance(source := block.source, RandomSequences):  # it acts after each element
        raise InputError(f"simulation.planted: {experiment.protocol} needs a device's decay times")
    gate = source.gate
    found = []
    for group, draws in zip(block.point.groups, source.draws, strict=True):
        experiment.simulation.check_planted_fits(group)
        qubits = [device.qubit(name) for name in group]
        start, confusion = spam(
            channel.dim, [q.readout_error for q in qubits], [q.thermal_population for q in qubits]
        )
        unitary, noise = Compiler(source.natives).unitary_of(gate, group), channel if gate else None
        found.append(injected_probabilities(draws, channel, start, unitary, noise) @ confusion.T)
    return found
