"""Whole plans on the simulated device, a chunk of sequences at a time."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from calib2rb.circuits.compiler import Compiler
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.plan import Block, Plan, programs_of, stream
from calib2rb.circuits.sequences import RandomSequences
from calib2rb.core.data import Group
from calib2rb.models.simulation import coupled
from calib2rb.models.simulation.gates import RealSystem, layer_of, played_ns
from calib2rb.models.simulation.injected import chunks, injected_probabilities, sample, spam
from calib2rb.models.simulator import propagate
from calib2rb.models.simulator.tape import tape_of
from device_models._io.errors import InputError, warn
from device_models.channels.channel import Channel
from device_models.devices.controls import under_controls
from device_models.devices.device import Device, Qubit, as_seen, with_cold
from device_models.devices.memory import remembers
from device_models.dynamics.spread import steady_devices
from device_models.dynamics.system import build_system

MAX_EXACT_QUBITS = 4  # each further driven qubit costs sixteen times the work; DRAG allows three
_WALK_REACH = 4  # a random walk of m steps all but never strays beyond this times √m
# Each chunk has a cost for every group, so their number must not grow with the groups as well.
_GROUPS_PER_CHUNK = 32
_FORGETFUL = (
    "where many driven qubits are chained by ZZ, the simulation leaves out the tails of pulses, "
    "and the phases of a CZ's swap and leakage"
)
_ROUGH = (
    "many driven qubits are chained by ZZ, so only neighbours are correlated in the simulation; "
    "the longest circuits may be off by a few per cent"
)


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


def check_simulable(plan: Plan) -> None:
    """Raise now, before anything is written, whatever the simulation would raise later."""
    shortest = sorted(plan.blocks, key=lambda block: -block.length)
    kinds = {(b.point.groups, b.point.excited, b.point.interleaved): b for b in shortest}
    for block in kinds.values():
        probabilities(plan.experiment, block[:1])


def probabilities(experiment: Experiment, block: Block) -> list[np.ndarray]:
    """For each group, outcome probabilities of shape (sequences, preparations, bases, d)."""
    device, simulation = _true_device(experiment, block.point.driven), experiment.simulation
    if simulation.planted is not None:
        return list(_injected(experiment, block, device, simulation.planted))
    return _lindblad(as_seen(device), simulation.pulses, block)


def _true_device(experiment: Experiment, driven: tuple[str, ...]) -> Device:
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
    own: dict[str, Any] = {}
    if (error := simulation.readout_error) is not None:
        own["readout_error"] = error if isinstance(error, tuple) else (error, error)
    if simulation.thermal_population is not None:
        own["thermal_population"] = simulation.thermal_population
    changed = {name: replace(device.qubits[name], **own) for name in driven if own}
    return replace(device, qubits={**device.qubits, **changed})


def _injected(experiment: Experiment, block: Block, device: Device, channel: Channel) -> Iterator:
    if not isinstance(source := block.source, RandomSequences):  # it acts after each element
        raise InputError(f"simulation.planted: {experiment.protocol} needs a device's decay times")
    for group, draws in zip(block.point.groups, source.draws, strict=True):
        experiment.simulation.check_planted_fits(group)
        misread = [device.qubit(name).readout_error for name in group]
        thermal = [device.qubit(name).thermal_population for name in group]
        start, confusion = spam(channel.dim, misread, thermal)
        gate = Compiler(source.natives).unitary_of(source.gate, group)
        noise = channel if source.gate else None
        yield injected_probabilities(draws, channel, start, gate, noise) @ confusion.T


def _lindblad(device: Device, pulses: str, block: Block) -> list[np.ndarray]:
    """Small clusters of coupled groups are simulated exactly, and all others as one network."""
    point, programs = block.point, programs_of(block)
    found, duration_ns = {}, cache(partial(played_ns, device=device, pulses=pulses))
    first_ns, body_ns, last_ns = (sum(map(duration_ns, s.piece.steps)) for s in programs.stages)
    bodies = min(programs.body.picks.shape[1], _WALK_REACH * programs.growth - 1)
    unwound_ns = first_ns + bodies * body_ns + last_ns
    crosstalks = list(coupled.crosstalk_among(device, set(point.driven)))
    most_exact = MAX_EXACT_QUBITS - (pulses == "drag")
    exact, chained = _clusters(device, point.groups, crosstalks, most_exact)

    def mixture(qubits: Group, cold: Collection[str] = ()) -> Iterator[tuple[float, RealSystem]]:
        near = with_cold(device.around(qubits), set(cold) - set(qubits))
        excited = tuple(name for name in point.excited if name in near.qubits)
        build = _small_system if len(qubits) + len(excited) <= 2 else _system
        options = {"frame": point.frame, "pulses": pulses, "excited": excited}
        for weight, steady in steady_devices(near, qubits, unwound_ns):
            yield weight, build(steady, qubits, coherent_leakage=not cold, **options)

    for cluster in exact:
        qubits = sum(cluster, ())
        tape = tape_of([programs], qubits)
        layers = [layer_of(step, qubits, duration_ns(step)) for step in tape.steps]
        shots = (w * propagate.probabilities(tape, s.gate_set(layers)) for w, s in mixture(qubits))
        joint: Any = sum(shots)
        joint = joint.reshape(*joint.shape[:3], *(2 ** len(group) for group in cluster))
        for group in cluster:
            found[group] = joint.sum(tuple(3 + i for i, g in enumerate(cluster) if g != group))
    if chained:
        home = {name: group for group in chained for name in group}
        across = (c for c in device.couplings if len(set(map(home.get, c.qubits)) - {None}) == 2)
        zz_mhz = {c.qubits: c.zz_mhz for c in across if c.zz_mhz}
        if remembers(device, list(home)):
            warn(_FORGETFUL)
        if _is_rough(zz_mhz, programs.growth * (body_ns or first_ns)):
            warn(_ROUGH)
        groups = [[(w, s.system) for w, s in mixture(group, home)] for group in chained]
        played = coupled.Coupled(groups, zz_mhz, duration_ns, crosstalks).play(programs)
        found |= dict(zip(chained, played.probabilities, strict=True))
    return [found[group] for group in point.groups]


def _build(device: Device, qubits: Group, **options: Any) -> RealSystem:
    return RealSystem(build_system(device, qubits, **options))


# Every chunk of a whole device needs all its groups' systems again, but large ones take megabytes.
_system, _small_system = lru_cache(maxsize=32)(_build), lru_cache(maxsize=2048)(_build)


def _clusters(
    device: Device, groups: Sequence[Group], crosstalks: list, most_exact: int
) -> tuple[list[list[Group]], list[Group]]:
    """The clusters of groups that are simulated exactly, and the groups of all other clusters."""
    home, joined = {name: group for group in groups for name in group}, DisjointSet(groups)
    for a, b in [c.qubits for c in device.couplings if c.zz_mhz] + [x[:2] for x in crosstalks]:
        if a in home and b in home:
            joined.merge(home[a], home[b])
    clusters = defaultdict(list)
    for group in groups:
        clusters[joined[group]].append(group)
    hard = {root for root, own in clusters.items() if sum(map(len, own)) > most_exact}
    hard |= {joined[home[crosstalk.target]] for crosstalk in crosstalks}
    chained = [group for group in groups if joined[group] in hard]
    return [own for root, own in clusters.items() if root not in hard], chained


def _is_rough(zz_mhz: Mapping[tuple[str, str], float], coherent_ns: float) -> bool:
    variances = defaultdict(list)
    for pair, rate in zz_mhz.items():
        for name in pair:
            variances[name].append(coupled.zz_phase_variance(rate, coherent_ns))
    most = coupled.MOST_ZZ_PHASE_VARIANCE
    return any(len(own) > 1 and sum(own) > most for own in variances.values())
