"""Groups that play side by side and disturb each other, through ZZ and through drive crosstalk."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm

from calib2rb.circuits.programs import Programs, Step
from calib2rb.models.simulation.gates import layer_of
from calib2rb.models.simulator.cluster_expansion import GATE, KICK, NOTE, ROTATE, Network, walk
from device_models.devices.device import Device
from device_models.dynamics.gates import FLIP
from device_models.dynamics.lindblad import Register
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ
from device_models.dynamics.system import System

# Up to this variance of the accumulated ZZ phase of a qubit's couplings and a neighbour's,
# probabilities are right to 0.003.
MOST_ZZ_PHASE_VARIANCE = 2.0
Mixture = Sequence[tuple[float, System]]  # one group's systems, of which each shot plays one


def zz_phase_variance(zz_mhz: float, element_ns: Any) -> Any:
    """The variance in rad² of the phase that ZZ gives a qubit with a driven spectator."""
    return (RAD_PER_NS_PER_MHZ * zz_mhz * element_ns / 2) ** 2


class DriveCrosstalk(NamedTuple):
    """The share of each X90 of `source` that reaches `target`."""

    source: str
    target: str
    share: float
    phase_rad: float = 0.0
    offset_mhz: float = 0.0  # the source's oscillator minus the target's

    def felt(self, duration_ns: float) -> float:
        """Only the part of a pulse's spectrum that lies at the target's frequency rotates it."""
        return self.share * float(np.sinc(self.offset_mhz * duration_ns / 1e3))

    def axis_rad(self, frames_rad: np.ndarray, time_ns: np.ndarray) -> np.ndarray:
        """From X in the target's own frame, given its sum of virtual Z minus the source's.

        A virtual Z moves the phase of a qubit's later pulses, and two oscillators that start a
        circuit in step then beat.
        """
        return frames_rad + self.phase_rad - RAD_PER_NS_PER_MHZ * self.offset_mhz * time_ns


def crosstalk_among(device: Device, qubits: Collection[str]) -> Iterator[DriveCrosstalk]:
    for c in device.couplings:
        shares = {c.qubits: c.stray_drive_1, c.qubits[::-1]: c.stray_drive_2}
        for (target, source), share in shares.items():
            if share and target in qubits and source in qubits:
                yield crosstalk_on(device, target, source, share, c.stray_phase_rad)


def crosstalk_on(
    device: Device | None, target: str, source: str, share: float, phase_rad: float
) -> DriveCrosstalk:
    """Qubits whose frequencies are not given count as resonant."""
    own, other = (device and device.qubit(name).frequency_mhz for name in (target, source))
    return DriveCrosstalk(source, target, share, phase_rad, other - own if own and other else 0.0)


def _in_rounds(crosstalks: Sequence[DriveCrosstalk], step: Step) -> list[list[DriveCrosstalk]]:
    """Those that a step sends, in rounds in which no qubit gets more than one."""
    pulsed, at = {name for (name,) in step.targets} if step.kind == "x90" else (), defaultdict(list)
    for crosstalk in crosstalks:
        if crosstalk.source in pulsed:
            at[crosstalk.target].append(crosstalk)
    most = max(map(len, at.values()), default=0)
    return [[own[number] for own in at.values() if number < len(own)] for number in range(most)]


class CoupledOutcomes(NamedTuple):
    probabilities: list[np.ndarray]  # for each group: (sequences, preparations, bases, outcomes)
    # Each qubit's excitation as each gate begins: (sequences, preparations, gates, qubits). The
    # gates of the last element come once for each basis.
    levels: np.ndarray


@dataclass(frozen=True, eq=False)
class Coupled:
    """Each group's system must take its driven neighbours to rest in |0⟩."""

    groups: Sequence[Mixture]
    zz_mhz: Mapping[tuple[str, str], float]  # between qubits of different groups
    duration_ns: Callable[[Step], float]
    crosstalks: Sequence[DriveCrosstalk] = ()
    _built: dict = field(default_factory=dict, init=False)  # blocks of one point share their steps

    @cached_property
    def systems(self) -> list[System]:
        """One of each group's. All have the same layout."""
        return [mixture[0][1] for mixture in self.groups]

    @cached_property
    def qubits(self) -> list[str]:
        return [name for system in self.systems for name in system.qubits]

    def play(self, programs: Programs) -> CoupledOutcomes:
        steps = tuple(step for step in programs.distinct_steps if step.kind != "z")
        if steps not in self._built:
            self._built[steps] = self._network(steps)
        network, codes = self._built[steps]
        columns = [programs.driven.index(name) for name in self.qubits]
        sequences, size = len(programs.first.picks), network.traces.shape[1]
        starts = _padded([np.concatenate([w * s.initial for w, s in m]) for m in self.groups], size)
        states = np.repeat(starts[..., None], sequences, axis=-1)
        links = np.zeros((len(network.edges), size, size, sequences), dtype=complex)
        frames_rad, time_ns, levels = np.zeros((len(columns), sequences)), 0.0, []
        for stage, (piece, picks) in zip(("first", "body", "last"), programs.stages, strict=True):
            own = programs.prelude * (stage == "first") + piece.steps
            if stage == "body":
                picks = picks.repeat(programs.first.picks.shape[1], axis=0)
            else:  # each circuit so far branches into its preparations or its bases
                states, links, frames_rad = (
                    part.repeat(picks.shape[1], axis=-1) for part in (states, links, frames_rad)
                )
                picks = picks.repeat(states.shape[-1] // picks.size, axis=0).reshape(-1, 1)
            # (elements, Z steps, qubits, rows)
            angles_rad = np.moveaxis(piece.angles_rad[:, :, columns][picks], 0, -1)
            all_angles_rad, time_ns = self._with_crosstalk(own, angles_rad, frames_rad, time_ns)
            frames_rad = frames_rad + angles_rad.sum(axis=(0, 1))
            code = np.array([row for step in own for row in codes.get(step, [(ROTATE, 0)])], int)
            code = np.tile(code.reshape(-1, 2), (picks.shape[1], 1))
            noted = np.zeros((np.sum(code[:, 0] == NOTE), *frames_rad.shape))
            rotations = np.exp(-1j * all_angles_rad, order="C")
            walk(network, code, rotations, states, links, noted)
            shape = *programs.first.picks.shape, -1, len(columns)
            levels.append(np.moveaxis(noted, -1, 0).reshape(shape))
        found = []
        for mixture, state in zip(self.groups, states, strict=True):
            readout = np.hstack([system.readout for _, system in mixture])
            odds = (readout @ state[: readout.shape[1]]).real.T
            found.append(odds.reshape(*programs.first.picks.shape, -1, len(readout)))
        return CoupledOutcomes(found, np.concatenate(levels, axis=2))

    def _with_crosstalk(
        self, steps: Sequence[Step], angles_rad: np.ndarray, frames_rad: np.ndarray, time_ns: float
    ) -> tuple[np.ndarray, float]:
        """All rotations' angles, with two for a crosstalk pulse's axis; and the end time."""
        site = {name: k for k, name in enumerate(self.qubits)}
        each_ns = [0.0 if step.kind == "z" else self.duration_ns(step) for step in steps]
        starts_ns = time_ns + sum(each_ns) * np.arange(len(angles_rad))[:, None]
        whole = angles_rad.sum(axis=1)
        frames, virtual = frames_rad + whole.cumsum(axis=0) - whole, iter(angles_rad.swapaxes(0, 1))
        rotations = []
        for step, own_ns, end_ns in zip(steps, each_ns, np.cumsum(each_ns), strict=True):
            if step.kind == "z":
                rotations.append(next(virtual))
                frames = frames + rotations[-1]
            for crosstalks in _in_rounds(self.crosstalks, step):
                axes = np.zeros(frames.shape)
                for crosstalk in crosstalks:
                    k, source = site[crosstalk.target], site[crosstalk.source]
                    middle_ns = starts_ns + end_ns - own_ns / 2
                    axes[:, k] = crosstalk.axis_rad(frames[:, k] - frames[:, source], middle_ns)
                rotations += [-axes, axes]
        stacked = np.stack(rotations, axis=1) if rotations else angles_rad
        return stacked.reshape(-1, *frames_rad.shape), time_ns + sum(each_ns) * len(angles_rad)

    def _network(self, steps: Sequence[Step]) -> tuple[Network, dict[Step, list[tuple[int, int]]]]:
        """With the instructions of each step. ZZ acts at its ends, and in the middle of a pulse."""
        site = {name: k for k, name in enumerate(self.qubits)}
        homes = np.array([k for k, system in enumerate(self.systems) for _ in system.qubits])
        sizes = np.array([len(m) * m[0][1].size for m in self.groups])
        size = sizes.max()
        kets, bras = (
            _padded([np.tile(k, len(m)) for m in self.groups for k in getattr(m[0][1], side)], size)
            for side in ("kets", "bras")
        )
        traces = np.arange(size) < sizes[:, None]
        np.logical_and.at(traces, homes, kets == bras)

        rates: dict[tuple[int, int], np.ndarray] = defaultdict(lambda: np.zeros((size, size)))
        for pair, zz_mhz in self.zz_mhz.items():
            a, b = sorted(site[name] for name in pair)
            levels = np.outer(kets[a], kets[b]) - np.outer(bras[a], bras[b])
            rates[homes[a], homes[b]] += RAD_PER_NS_PER_MHZ * zz_mhz * levels
        edges = np.array(list(rates), dtype=int).reshape(-1, 2)
        counts = np.zeros(len(sizes), dtype=int)
        ends = np.full((len(sizes), np.bincount(edges.ravel(), minlength=1).max(), 2), -1)
        for end, group in np.ndenumerate(edges):
            ends[group, counts[group]] = end
            counts[group] += 1

        gates, kicks_ns = [], []

        def gate(matrices: Sequence[np.ndarray]) -> tuple[int, int]:
            gates.append(_padded(matrices, size))
            return GATE, len(gates) - 1

        def kick(time_ns: float) -> tuple[int, int]:
            kicks_ns.append(time_ns)
            return KICK, len(kicks_ns) - 1

        codes = {}
        for step in steps:
            time_ns = self.duration_ns(step)
            layers = [layer_of(step, system.qubits, time_ns) for system in self.systems]
            whole = [
                _diagonal([system.layer(**layer._asdict()) for _, system in mixture])
                for mixture, layer in zip(self.groups, layers, strict=True)
            ]
            if step.kind != "x90":
                codes[step] = [(NOTE, 0), kick(time_ns / 2), gate(whole), kick(time_ns / 2)]
                continue
            halves = self._pulses({name: 0.5 for (name,) in step.targets})
            code = [(NOTE, 0), kick(time_ns / 6), gate(halves), kick(2 * time_ns / 3)]  # Simpson's
            for crosstalks in _in_rounds(self.crosstalks, step):
                shares = {crosstalk.target: crosstalk.felt(time_ns) for crosstalk in crosstalks}
                code += [(ROTATE, 0), gate(self._pulses(shares)), (ROTATE, 0)]
            rests = [own @ half.conj().T for own, half in zip(whole, halves, strict=True)]
            codes[step] = [*code, gate(rests), kick(time_ns / 6)]
        phases = np.multiply.outer(kicks_ns, np.reshape(list(rates.values()), (-1, size, size)))
        arrays = sizes, traces, homes, kets * traces[homes], bras - kets, edges, ends
        return Network(*arrays, np.array(gates), np.exp(-1j * phases)), codes

    def _pulses(self, shares: Mapping[str, float]) -> list[np.ndarray]:
        """For each group, perfect and instant rotations about X by some shares of an X90."""
        found = []
        for mixture, system in zip(self.groups, self.systems, strict=True):
            own = _rotation(system.register, tuple(shares.get(name, 0.0) for name in system.qubits))
            found.append(_diagonal([own] * len(mixture) * len(system.weights)))
        return found


@lru_cache(maxsize=256)
def _rotation(register: Register, shares: tuple[float, ...]) -> np.ndarray:
    terms = [share * register.term(FLIP, site) for site, share in enumerate(shares)]
    return expm(np.pi / 2 * sum(terms))


def _diagonal(blocks: Sequence[np.ndarray]) -> np.ndarray:
    return block_diag(*blocks) if len(blocks) > 1 else blocks[0]


def _padded(arrays: Sequence[np.ndarray], size: int) -> np.ndarray:
    padded = np.zeros((len(arrays), *[size] * arrays[0].ndim), dtype=arrays[0].dtype)
    for into, array in zip(padded, arrays, strict=True):
        into[tuple(map(slice, array.shape))] = array
    return padded
