"""The germs that a tune-up may repeat, and how each is prepared and read.

They are written for the qubits "first" and "second", of which the first is a gate's control.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.linalg import schur

from calib2rb.circuits.compilation.euler import euler_angles
from calib2rb.circuits.pulses import Pulse, Pulses, wait, x90, z
from calib2rb.circuits.sources import ExplicitCircuits
from calib2rb.core.data import Group
from device_models._io.units import format_time
from device_models.channels.unitaries import X90

ROLES = ("first", "second")
QUADRATURES = np.array([0, 0.25])  # in turns
_FLIP = X90 @ X90
# Rotations that take Z to each axis.
_TO_AXIS = {"X": np.array([[1, -1], [1, 1]]) / np.sqrt(2), "Y": X90.conj().T, "Z": np.eye(2)}
_GATE_NAMES = {"cz": "CZ", "ecr": "ECR", "sqrt_iswap": "√iSWAP"}
_STATE_NAMES = {"X": ("+", "−"), "Y": ("+i", "−i"), "Z": ("0", "1")}


@dataclass(frozen=True, eq=False)
class Probe:
    """One qubit starts on a circle, and is read in two quadratures of it.

    The other qubit of a pair starts at an end of an axis, and is read along that axis.
    """

    name: str
    site: int  # of the qubit on the circle
    # For each qubit, the rotation that takes the equator to its circle, or |0⟩ to its state.
    frames: tuple[np.ndarray, ...]

    def preparation(self) -> Pulses:
        return _pulses_for([f @ X90 if k == self.site else f for k, f in enumerate(self.frames)])

    def ending(self, turns: np.ndarray | float) -> Pulses:
        """Reads along the direction that lies so many turns around the circle."""
        quadratures = X90.conj().T @ _rz(2 * np.pi * turns)
        undone = [frame.conj().T for frame in self.frames]
        return _pulses_for([quadratures @ u if k == self.site else u for k, u in enumerate(undone)])


@dataclass(frozen=True, eq=False)
class Germ:
    name: str
    pulses: Pulses
    probes: Sequence[Probe]

    def circuits(self, probe: Probe, repeats: int, phases: int = 2) -> ExplicitCircuits:
        """Three or more phases around the circle also show a bias, as of leakage or the readout."""
        turns = QUADRATURES[None] if phases == 2 else np.arange(phases)[:, None] / phases
        name = ", ".join(filter(None, (self.name, probe.name)))
        parts = probe.preparation(), self.pulses, repeats, probe.ending(turns)
        return ExplicitCircuits(*parts, sequences=len(turns), bases=turns.shape[1], name=name)


def _pulses_for(unitaries: Sequence[np.ndarray]) -> Pulses:
    """One for each qubit, always of two pulses, so that circuits share their templates."""
    roles, angles = ROLES[: len(unitaries)], [euler_angles(each) for each in unitaries]
    first, second, third = (
        tuple(Pulse("z", (role,), own[..., k]) for role, own in zip(roles, angles, strict=True))
        for k in range(3)
    )
    return first + x90(roles) + second + x90(roles) + third


def pulse_germs(size: int, *angles_deg: int, gap_ns: float = 0.0) -> Iterator[Germ]:
    """An X90 and a virtual Z on each qubit in turn, and then a gap if there is one."""
    for site, degrees in product(range(size), angles_deg):
        own, angle_rad = (ROLES[site],), np.radians(degrees)
        name = "X90" + f"·Z{degrees}" * bool(degrees) + f"·{_wait_name(gap_ns)}" * bool(gap_ns)
        pulses = x90(own) + z(own, angle_rad) + wait(gap_ns) * bool(gap_ns)
        about_its_axis = schur(_rz(angle_rad) @ X90, output="complex")[1]
        yield Germ(name, pulses, [_probe(size, site, about_its_axis, "Z", 0)])


def wait_germ(size: int, wait_ns: float) -> Germ:
    choices = product(range(size), range(size))
    probes = [_probe(size, site, np.eye(2), "Z", level) for site, level in choices]
    return Germ(_wait_name(wait_ns), wait(wait_ns), probes)


def echo_germs(size: int, wait_ns: float) -> Iterator[Germ]:
    """They tell slow noise, which they undo, from T2."""
    for site in range(size):
        pulses = wait(wait_ns) + x90((ROLES[site],)) * 2 + wait(wait_ns)
        yield Germ("echo", pulses, [_probe(size, site, np.eye(2), "Z", 0)])


def decay_circuit(size: int, wait_ns: float, repeats: int) -> ExplicitCircuits:
    start = _pulses_for([_FLIP] * size)
    return ExplicitCircuits(start, wait(wait_ns), repeats, name=f"{_wait_name(wait_ns)}, from |1⟩")


def gate_germs(gate: str, gap_ns: float = 0.0) -> Iterator[Germ]:
    """The two-qubit gate, followed by each pair of Paulis. A gap stands in for any flips."""
    probes = [
        _probe(2, site, _TO_AXIS[about] @ _rz(start_rad), axis, level, f" about {about}")
        for site, axis, level in product(range(2), "ZXY", range(2))
        for about, start_rad in product("ZXY", (0, np.pi / 2))
    ]
    for paulis in product("IZXY", repeat=2):
        flipped, rotated = (
            tuple(role for role, pauli in zip(ROLES, paulis, strict=True) if pauli in these)
            for these in ("XY", "YZ")
        )
        pulses = x90(flipped) * 2 * bool(flipped) + z(rotated, np.pi) * bool(rotated)
        name = _GATE_NAMES[gate] + f"·{''.join(paulis)}" * bool(pulses)
        if gap_ns and not flipped:
            name, pulses = f"{name}·{_wait_name(gap_ns)}", pulses + wait(gap_ns)
        yield Germ(name, (Pulse(gate, ROLES), *pulses), probes)  # type: ignore[arg-type]


def resonance_sweep(gate: str, repeats: int, points: int) -> ExplicitCircuits:
    """From |10⟩ and |11⟩, for a swap and for leakage, whose phase may run from gate to gate.

    Two flips about axes φ apart are a real rotation about Z by 2φ. Unlike a virtual one, it shifts
    that phase whether the controller cancels the oscillators' beat or not. With an odd number of
    points both 2φ and φ, which a leak of the flipped qubit feels, cover the circle evenly.
    """
    own, angles_rad = ROLES[:1], 2 * np.pi * (np.arange(points) + 0.5) / points
    flips = x90(own) * 2 + z(own, angles_rad) + x90(own) * 2 + z(own, -angles_rad)
    start = _pulses_for([_FLIP, np.array([np.eye(2), _FLIP])])
    germ = Pulse(gate, ROLES), *flips  # type: ignore[arg-type]
    name = f"{_GATE_NAMES[gate]}·swept Z, from |10⟩ and |11⟩"
    return ExplicitCircuits(start, germ, repeats, sequences=points, preparations=2, name=name)


def beat_circuits(gate: str, repeats: int, wait_ns: float) -> ExplicitCircuits:
    """The same with a wait in place of the flips. Several of them tell how fast that phase runs."""
    name = f"{_GATE_NAMES[gate]}·{_wait_name(wait_ns)}, from |10⟩ and |11⟩"
    germ = Pulse(gate, ROLES), *wait(wait_ns)  # type: ignore[arg-type]
    return replace(resonance_sweep(gate, repeats, 1), germ=germ, name=name)


def played_on(circuits: ExplicitCircuits, groups: Sequence[Group]) -> ExplicitCircuits:
    """With the qubits of every group in place of their roles."""

    def named(pulses: Pulses) -> Pulses:
        return tuple(
            p._replace(qubits=tuple(g[ROLES.index(role)] for g in groups for role in p.qubits))
            for p in pulses
        )

    name = circuits.name
    for role, *names in zip(ROLES, *groups, strict=False):
        name = name.replace(f"{{{role}}}", names[0] if len(names) == 1 else f"the {role}")
    first, germ, last = map(named, (circuits.preparation, circuits.germ, circuits.ending))
    return replace(circuits, preparation=first, germ=germ, ending=last, name=name)


def _probe(size: int, site: int, circle: np.ndarray, axis: str, level: int, how: str = "") -> Probe:
    if size == 1:
        return Probe("", 0, (circle,))
    state = _TO_AXIS[axis][:, :: -1 if level else 1]
    name = f"{{{ROLES[site]}}} read{how}, {{{ROLES[1 - site]}}} in |{_STATE_NAMES[axis][level]}⟩"
    return Probe(name, site, (state, circle) if site else (circle, state))


def _rz(angles_rad: np.ndarray | float) -> np.ndarray:
    return np.eye(2) * np.exp(np.multiply.outer(angles_rad, [-0.5j, 0.5j]))[..., None]


def _wait_name(wait_ns: float) -> str:
    return f"wait {format_time(round(wait_ns, 3))}"
