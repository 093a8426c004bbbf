"""The errors that depend on what was played before. Each is a Z rotation on either side of a gate.

A CZ's swap and leakage have a phase that runs with the clock, and virtual Z gates do not move it,
so the gate stands between a rotation and its inverse. A tail counts towards the miscalibrations of
the gate that has it, as far as their knobs can undo it. So an X90's errs only where it meets the
next pulse, and a flux pulse's only where the two-qubit gates are not two X90 apart.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from device_models.devices.device import FIELDS, Coupling, Device, leaking_qubit

Array = np.ndarray
FLUX, PULSE = 0, 1  # the two kinds of tail
_RAD_PER_NS_PER_MHZ = 2e-3 * math.pi
_FLUX_TAILS = "flux_tail_1_mhz", "flux_tail_2_mhz", "flux_tail_z1_rad", "flux_tail_z2_rad"
_LASTING = "pulse_tail", "pulse_tail_y", "cz_leakage", *_FLUX_TAILS


class Memory(NamedTuple):
    """For some time steps. A rotor is a qubit's Z, or the phase of a level |2⟩.

    Each rotor has a phase and two complex tails. A virtual Z rotates the tail of a pulse.
    """

    start_rad: Array  # (rotors,): the phases as a circuit starts
    counts_z: Array  # (rotors,): whether a virtual Z adds to the phase
    advance_rad: Array  # (steps, rotors): what a step adds to it
    framed: Array  # (steps, rotors): whether the step is played in the frame of that phase
    weights: Array  # (steps, rotors, tails, 2): the angles before and after, per Im(tail)
    counted_rad: Array  # (steps, rotors): what the gate itself holds of the angle after it
    kept: Array  # (steps, rotors, tails): the share of a tail that outlasts the step
    added: Array  # and what the step adds to it


def beats_mhz(device: Device, coupling: Coupling) -> tuple[float, float]:
    """Of a CZ's swap, and of its leakage. What the device does not give counts as zero."""
    swap = device.value(FIELDS["cz_beat_mhz"], coupling.qubits)
    if swap is None:
        first, second = (device.qubit(name).frequency_mhz for name in coupling.qubits)
        swap = first - second if first and second else 0.0
    leakage = device.value(FIELDS["cz_leakage_beat_mhz"], coupling.qubits)
    if leakage is None:
        leaking = leaking_qubit(device, coupling)
        anharmonicity = device.qubit(leaking).anharmonicity_mhz or 0.0
        leakage = (swap if leaking == coupling.qubits[1] else -swap) - anharmonicity if swap else 0
    return swap, leakage


def remembers(device: Device, qubits: Sequence[str]) -> bool:
    """Whether the gates of these qubits may depend on earlier ones."""
    inside = [c for c in device.couplings if set(c.qubits) <= set(qubits)]
    holders = *map(device.qubit, qubits), *inside
    sizes = (getattr(holder, name, 0) for holder in holders for name in _LASTING)
    return any(sizes) or any(_swap_runs(device, coupling) for coupling in inside)


def memory_of(
    device: Device, qubits: Sequence[str], steps: Sequence[Any], levels: Sequence[int], pulses: str
) -> Memory | None:
    """None if no gate has any. `steps` have the arguments of `System.layer` as attributes, and
    `levels` are the sites whose |2⟩ is a rotor."""
    if not remembers(device, qubits):
        return None
    shape = len(steps), len(qubits) + len(levels)
    memory = Memory(
        start_rad=np.zeros(shape[1]),
        counts_z=np.zeros(shape[1], dtype=bool),
        advance_rad=np.zeros(shape),
        framed=np.zeros(shape, dtype=bool),
        weights=np.zeros((*shape, 2, 2)),
        counted_rad=np.zeros(shape),
        kept=np.zeros((*shape, 2)),
        added=np.zeros((*shape, 2), dtype=complex),
    )
    x90_ns = {name: (device.qubit(name).x90_ns or 0.0) * (pulses != "instant") for name in qubits}
    pulses_ns = np.array([[x90_ns[q] * (q in s.x90) for q in qubits] for s in steps], ndmin=2)
    gates_ns = [[device.value(FIELDS["cz_ns"], pair) or 0.0 for pair in s.cz] for s in steps]
    times_ns = np.array(
        [max([s.wait_ns, *a, *b]) for s, a, b in zip(steps, pulses_ns, gates_ns, strict=False)]
    )
    for site, name in enumerate(qubits):
        pulsed = np.array([name in step.x90 for step in steps], dtype=bool)
        _add_pulse_tail(memory, site, device.qubit(name), pulsed, x90_ns[name], times_ns)
    for pair in dict.fromkeys(pair for step in steps for pair in step.cz):
        coupling: Any = device.coupling(*pair)
        assert coupling  # its gate could be played
        sites = [qubits.index(name) for name in coupling.qubits]
        kinds = np.array([s.gate if {pair, pair[::-1]} & set(s.cz) else "" for s in steps])
        fluxed = np.isin(kinds, ("cz", "sqrt_iswap"))
        own_ns = {site: pulses_ns[:, site] for site in sites}
        _add_flux_tails(memory, own_ns, coupling, fluxed, times_ns, max(x90_ns.values()))
        leaking = leaking_qubit(device, coupling)
        rotors = [len(qubits) + k for k, site in enumerate(levels) if qubits[site] == leaking]
        if coupling.cz_swap_rad or rotors:  # or else the gate does not feel their phases
            _add_beats(memory, sites + rotors, device, coupling, kinds == "cz", times_ns)
        if pulses == "drag":  # the model's own |2⟩ then has its energy already
            anharmonicity = _RAD_PER_NS_PER_MHZ * (device.qubit(leaking).anharmonicity_mhz or 0)
            memory.advance_rad[:, rotors] -= anharmonicity * times_ns[:, None]
    return memory


def _swap_runs(device: Device, coupling: Any) -> bool:
    running = coupling.cz_swap_phase_rad, coupling.cz_swap_step_rad, beats_mhz(device, coupling)[0]
    return bool(coupling.cz_swap_rad) and (any(running) or not coupling.cz_follows_z)


def _add_beats(
    memory: Memory, rotors: list, device: Device, coupling: Any, played: Array, times_ns: Array
) -> None:
    """The first qubit's Z carries the swap's phase, and |2⟩ the rest of the leakage's."""
    swap_rad, leakage_rad = np.outer(beats_mhz(device, coupling), _RAD_PER_NS_PER_MHZ * times_ns)
    swap_rad += coupling.cz_swap_step_rad * played
    leakage_rad += coupling.cz_leakage_step_rad * played
    memory.framed[:, rotors] |= played[:, None]
    memory.counts_z[rotors[:2]] = not coupling.cz_follows_z
    memory.start_rad[rotors[0]] = coupling.cz_swap_phase_rad
    memory.advance_rad[:, rotors[0]] = swap_rad
    sign = 1 if leaking_qubit(device, coupling) == coupling.qubits[1] else -1
    memory.advance_rad[:, rotors[2:]] = (sign * swap_rad - leakage_rad)[:, None]


def _add_flux_tails(
    memory: Memory, pulses_ns: dict, coupling: Any, played: Array, times_ns: Array, x90_ns: float
) -> None:
    """`pulses_ns` gives for each of the two sites how long it is pulsed in each step."""
    decay_ns, sizes = coupling.flux_tail_ns, [getattr(coupling, name) for name in _FLUX_TAILS]
    kept, apart = np.exp(-times_ns / decay_ns), math.exp(-2 * x90_ns / decay_ns)
    lasting = math.exp(-coupling.cz_ns / decay_ns)
    for site, detuning_mhz, phase_rad in zip(pulses_ns, sizes[:2], sizes[2:], strict=True):
        whole_rad = -_RAD_PER_NS_PER_MHZ * detuning_mhz * decay_ns
        outlasting = np.exp(-pulses_ns[site] / decay_ns)
        # A detuning during an X90 acts as 2/π of its phase on each side.
        before_rad = 2 / math.pi * whole_rad * (1 - outlasting)
        after_rad = before_rad + whole_rad * (outlasting - kept) + phase_rad * played
        memory.weights[:, site, FLUX] = np.column_stack([before_rad, after_rad])
        memory.kept[:, site, FLUX], memory.added[:, site, FLUX] = kept, 1j * played
        # What one gate of a long train does to the next, and to the pulses between them.
        felt = apart * (1 - lasting) + 2 / math.pi * (1 - apart)
        train_rad = (phase_rad * apart + whole_rad * felt) / (1 - apart * lasting or 1)
        memory.counted_rad[:, site] += train_rad * played


def _add_pulse_tail(
    memory: Memory, site: int, qubit: Any, pulsed: Array, x90_ns: float, times_ns: Array
) -> None:
    """The part about Y that comes an angle β into the next pulse acts as cos β·Y − sin β·Z would
    before it, and Y before an X90 is Z after it."""
    decay_ns = qubit.pulse_tail_ns or max(x90_ns / 3, 1.0)
    late = 1j * math.exp(-x90_ns / decay_ns)
    mean = late + x90_ns * (1 - late) / (x90_ns - 0.5j * math.pi * decay_ns)  # of exp(iβ)
    area_rad = math.pi / 2 * complex(qubit.pulse_tail, qubit.pulse_tail_y)
    memory.weights[pulsed, site, PULSE] = -mean.imag, mean.real - 1
    memory.kept[:, site, PULSE] = np.exp(-times_ns / decay_ns)
    memory.added[pulsed, site, PULSE] = area_rad * np.exp((x90_ns - times_ns[pulsed]) / decay_ns)
