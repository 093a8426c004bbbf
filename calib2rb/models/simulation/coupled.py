"""Groups that play side by side and disturb each other, through ZZ and through drive crosstalk."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm

from calib2rb.circuits.programs import Programs, Step
from calib2rb.models.simulation.drive_crosstalk import DriveCrosstalk, in_rounds
from calib2rb.models.simulation.gates import layer_of
from calib2rb.models.simulator.cluster_expansion import (
    GATE,
    KICK,
    NOTE,
    TURN,
    Network,
    walk_clusters,
)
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
    def qubits(self) -> list[str]:
        return [name for mixture in self.groups for name in mixture[0][1].qubits]

    def play(self, programs: Programs) -> CoupledOutcomes:
        stages = programs.first, programs.body, programs.last
        played = programs.prelude + tuple(step for piece, _ in stages for step in piece.steps)
        steps = tuple(dict.fromkeys(step for step in played if step.kind != "z"))
        network, codes = self._built.get(steps) or self._built.setdefault(
            steps, self._network(steps)
        )
        place = {name: k for k, name in enumerate(programs.driven)}
        columns = [place[name] for name in self.qubits]
        sequences, size = len(programs.first.picks), network.traces.shape[1]
        starts = _padded([np.concatenate([w * s.initial for w, s in m]) for m in self.groups], size)
        states = np.repeat(starts[..., None], sequences, axis=-1)
        links = np.zeros((len(network.edges), size, size, sequences), dtype=complex)
        frames_rad, time_ns, levels = np.zeros((len(columns), sequences)), 0.0, []
        for stage, (piece, picks) in zip(("first", "body", "last"), stages, strict=True):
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
            code = np.array([row for step in own for row in codes.get(step, [(TURN, 0)])], int)
            code = np.tile(code.reshape(-1, 2), (picks.shape[1], 1))
            noted = np.zeros((np.sum(code[:, 0] == NOTE), *frames_rad.shape))
            rotations = np.exp(-1j * all_angles_rad, order="C")
            walk_clusters(network, code, rotations, states, links, noted)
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
            for crosstalks in in_rounds(self.crosstalks, step):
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
        homes = np.array([k for k, m in enumerate(self.groups) for _ in m[0][1].qubits])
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

        gates: list[np.ndarray] = []
        kicks_ns: list[float] = []

        def gate(matrices: Sequence[np.ndarray]) -> tuple[int, int]:
            gates.append(_padded(matrices, size))
            return GATE, len(gates) - 1

        def kick(time_ns: float) -> tuple[int, int]:
            kicks_ns.append(time_ns)
            return KICK, len(kicks_ns) - 1

        codes = {}
        for step in steps:
            time_ns = self.duration_ns(step)
            layers = [layer_of(step, m[0][1].qubits, time_ns) for m in self.groups]
            whole = [
                _diagonal([system.layer(**layer._asdict()) for _, system in mixture])
                for mixture, layer in zip(self.groups, layers, strict=True)
            ]
            if step.kind != "x90":
                codes[step] = [(NOTE, 0), kick(time_ns / 2), gate(whole), kick(time_ns / 2)]
                continue
            halves = self._pulses({name: 0.5 for (name,) in step.targets})
            code = [(NOTE, 0), kick(time_ns / 6), gate(halves), kick(2 * time_ns / 3)]  # Simpson's
            for crosstalks in in_rounds(self.crosstalks, step):
                shares = {crosstalk.target: crosstalk.felt(time_ns) for crosstalk in crosstalks}
                code += [(TURN, 0), gate(self._pulses(shares)), (TURN, 0)]
            rests = [own @ half.conj().T for own, half in zip(whole, halves, strict=True)]
            codes[step] = [*code, gate(rests), kick(time_ns / 6)]
        phases = np.multiply.outer(kicks_ns, np.reshape(list(rates.values()), (-1, size, size)))
        arrays = sizes, traces, homes, kets * traces[homes], bras - kets, edges, ends
        return Network(*arrays, np.array(gates), np.exp(-1j * phases)), codes

    def _pulses(self, shares: Mapping[str, float]) -> list[np.ndarray]:
        """For each group, perfect and instant rotations about X by some shares of an X90."""
        found = []
        for mixture in self.groups:
            system = mixture[0][1]
            own = _rotation(system.register, tuple(shares.get(name, 0.0) for name in system.qubits))
            found.append(_diagonal([own] * len(mixture) * len(system.weights)))
        return found


@lru_cache(maxsize=256)
def _rotation(register: Register, shares: tuple[float, ...]) -> np.ndarray:
    terms = [share * register.term("flip", site) for site, share in enumerate(shares)]
    return expm(np.pi / 2 * sum(terms))


def _diagonal(blocks: Sequence[np.ndarray]) -> np.ndarray:
    return block_diag(*blocks) if len(blocks) > 1 else blocks[0]


def _padded(arrays: Sequence[np.ndarray], size: int) -> np.ndarray:
    padded = np.zeros((len(arrays), *[size] * arrays[0].ndim), dtype=np.result_type(*arrays[:1]))
    for into, array in zip(padded, arrays, strict=True):
        into[tuple(map(slice, array.shape))] = array
    return padded
