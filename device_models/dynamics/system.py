"""The joint open system of some driven qubits and their ZZ neighbours."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property, lru_cache, reduce
from itertools import combinations
from typing import Any

import numpy as np

from device_models._io.errors import InputError
from device_models.devices.device import Device, as_seen, leaking_qubit
from device_models.devices.terms import TERMS
from device_models.dynamics.gates import Drive, decay, error_actions, pair_drives, x90_drives
from device_models.dynamics.lindblad import Register, driven_propagator, exponential
from device_models.dynamics.neighbours import ZZNeighbour, zz_neighbours, zz_rate
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ, anharmonicity, warn_of_assumptions

MAX_SIZE = 1024
CHOICES = {
    "frame": ("dressed", "bare"),
    "pulses": ("square", "drag", "instant"),
    "neighbours": ("thermal", "frozen"),
}


class System:
    """One linear space for the driven qubits' density matrix and their neighbours' bits.

    A state is a vector of `size` numbers: for each value of the neighbours' bits, the stacked
    columns of the driven qubits' density matrix, weighted by the probability of those bits.
    """

    def __init__(
        self,
        device: Device,
        qubits: tuple[str, ...],
        near: list[ZZNeighbour],
        frame: str,
        pulses: str,
        leaky: bool,
        superposed: tuple[int, ...] = (),
    ) -> None:
        self.device, self.qubits, self.frame, self.pulses = device, qubits, frame, pulses
        shaped = pulses == "drag"
        self.register = Register(len(qubits), 2 + (leaky or shaped), shaped, superposed)
        self.bits = [neighbour for neighbour in near if not neighbour.is_static]
        self.size = self.register.size * 2 ** len(self.bits)
        if self.size > MAX_SIZE:
            raise InputError(
                f"{device.name}: {', '.join(qubits)} and {len(self.bits)} excited neighbours need "
                f"a joint state of {self.size} numbers, over the limit of {MAX_SIZE}; "
                "drive fewer coupled qubits at once, or freeze the neighbours"
            )
        # The probabilities of the neighbours' bits when a circuit starts.
        self.weights = _kron([1 - bit.population, bit.population] for bit in self.bits)[0]
        self.kets, self.bras = (
            np.hstack([k] * len(self.weights)) for k in self.register.occupations
        )
        # A virtual Rz(θ) on qubit k multiplies a state by exp(−iθ·charges[k]).
        self.charges = self.bras - self.kets
        self._static = self._static_liouvillian(near)

    def __getstate__(self) -> dict[str, object]:
        """A cache cannot be sent to a worker process, which starts its own."""
        return {name: value for name, value in vars(self).items() if name != "_propagator"}

    @cached_property
    def _propagator(self) -> Callable[..., np.ndarray]:
        return lru_cache(maxsize=max(32, 2**22 // self.size**2))(self._solve)

    @cached_property
    def initial(self) -> np.ndarray:
        """The thermal state in which every circuit starts."""
        hot = np.array([[self.device.qubit(name).thermal_population] for name in self.qubits])
        chances = np.choose(self.kets, [1 - hot, hot, 0]) * (self.charges == 0)
        return (self.weights.repeat(self.register.size) * chances.prod(axis=0)).astype(complex)

    @cached_property
    def readout(self) -> np.ndarray:
        """Outcome probabilities are (readout @ state).real. A leaked qubit counts as |1⟩."""
        errors = (self.device.qubit(name).readout_error for name in self.qubits)
        confusion = _kron([[1 - up, down], [up, 1 - down]] for up, down in errors)
        true = np.ravel_multi_index(tuple(self.kets.clip(max=1)), (2,) * len(self.qubits))
        return confusion[:, true] * ~self.charges.any(axis=0)

    @property
    def leakage(self) -> np.ndarray:
        """Each driven qubit's population outside its qubit levels is (leakage @ state).real."""
        return ((self.kets > 1) & ~self.charges.any(axis=0)).astype(float)

    @property
    def adjoint(self) -> np.ndarray:
        """The index of |j⟩⟨i| for each |i⟩⟨j|."""
        blocks = np.arange(self.size) // self.register.size
        partners = np.empty(self.size, dtype=int)
        order = np.lexsort([*self.kets, *self.bras, blocks])
        partners[order] = np.lexsort([*self.bras, *self.kets, blocks])
        return partners

    def layer(
        self,
        *,
        x90: Iterable[str] = (),
        cz: Iterable[Sequence[str]] = (),
        wait_ns: float = 0.0,
        gate: str = "cz",
    ) -> np.ndarray:
        """The read-only propagator of one moment, in which everything starts together.

        It lasts as long as its longest member, with decay, detuning and ZZ throughout. The
        pairs in `cz` play `gate`, with the control first.
        """
        pairs = tuple(sorted((pair[0], pair[1]) for pair in cz))
        return self._propagator(tuple(sorted(x90)), pairs, float(wait_ns), gate)

    def _solve(
        self, x90: tuple[str, ...], cz: tuple[tuple[str, str], ...], wait_ns: float, gate: str
    ) -> np.ndarray:
        if not 0 <= wait_ns < math.inf:
            raise InputError(f"a delay must be finite and not negative, got {wait_ns} ns")
        drives = self._drives(x90, cz, gate)
        times = sorted({0.0, wait_ns, *(drive.end_ns for drive in drives)})
        total = np.eye(self.size, dtype=complex)
        for start, end in zip(times, [*times[1:], None], strict=True):
            for drive in drives:
                if drive.start_ns == drive.end_ns == start:
                    total = self._lift(exponential(drive.action)) @ total
            if end is not None:
                active = [drive for drive in drives if drive.start_ns <= start < drive.end_ns]
                total = self._evolve(active, start, end) @ total
        total.flags.writeable = False
        return total

    def _evolve(self, drives: list[Drive], start_ns: float, end_ns: float) -> np.ndarray:
        constant = self._static + sum(
            self._lift(d.action / (d.end_ns - d.start_ns)) for d in drives
        )
        if shaped := [(self._lift(term), rate) for d in drives for term, rate in d.shaped]:
            return driven_propagator(constant, shaped, start_ns, end_ns)
        return exponential(constant * (end_ns - start_ns))

    def _drives(
        self, x90: tuple[str, ...], cz: tuple[tuple[str, str], ...], gate: str
    ) -> list[Drive]:
        names = [*x90, *(name for pair in cz for name in pair)]
        if len(set(names)) < len(names) or not set(names) <= set(self.qubits):
            raise InputError(f"a moment must act once at most on each of {self.qubits}: {names}")
        site, drives = self.qubits.index, []
        for name in x90:
            drives += x90_drives(self.device, name, self.register, site(name), self.pulses)
        for a, b in cz:
            sites = site(a), site(b)
            drives += pair_drives(self.device, gate, (a, b), self.register, sites, self._zz(*sites))
        return drives

    def _static_liouvillian(self, near: list[ZZNeighbour]) -> np.ndarray:
        term, sites = self.register.term, range(len(self.qubits))
        own = sum(self._zz(*pair) for pair in combinations(sites, 2))
        for site, name in enumerate(self.qubits):
            detuning = 0.0
            for neighbour in near:
                level = neighbour.population if neighbour.is_static else 0.0
                detuning += neighbour.zz[site] * (level - self._level_at_rest)
            own += (
                self._always(site)
                + detuning * term("number", site)
                + decay(self.device, name, self.register, site)
            )
            if self.pulses == "drag":
                own += anharmonicity(self.device, name) * term("anharmonic", site)
        joint = np.asarray(own)
        for bit in reversed(self.bits):
            shift = sum(bit.zz[site] * term("number", site) for site in sites)
            shift = _product(np.eye(len(joint) // self.register.size), shift)
            fall = bit.relaxation * np.eye(len(joint))
            joint = np.block([[joint, fall], [np.zeros_like(joint), joint + shift - fall]])
        return joint

    @property
    def _level_at_rest(self) -> float:
        """The level of a neighbour at which a qubit stands still: (χ/2) ZZ = ζ (n − ½)(n′ − ½)."""
        return 0.5 if self.frame == "bare" else 0.0

    def _zz(self, first: int, second: int) -> np.ndarray:
        term = self.register.term
        shifts = self._level_at_rest * (term("number", first) + term("number", second))
        rate = zz_rate(self.device, self.qubits[first], self.qubits[second])
        return self._always(first, second) - rate * shifts

    def _always(self, *sites: int) -> np.ndarray | float:
        """The Liouvillian of the errors that need no gate."""
        names = [self.qubits[site] for site in sites]
        actions = error_actions(self.device, names, None, self.register, sites)
        return RAD_PER_NS_PER_MHZ * actions["always"]

    def _lift(self, superoperator: np.ndarray) -> np.ndarray:
        return _product(np.eye(len(self.weights)), superoperator) if self.bits else superoperator


def build_system(
    device: Device,
    qubits: Sequence[str],
    *,
    frame: str = "dressed",
    pulses: str = "square",
    neighbours: str = "thermal",
    excited: Collection[str] = (),
    leaky: bool = False,
    coherent_leakage: bool = True,
) -> System:
    """The Lindblad model of `qubits`, with T1, Tφ, detuning, pulse errors and ZZ.

    In the dressed frame a qubit stands still while all its neighbours are in |0⟩; in the bare
    frame it rotates at ±χ. Pulses are square on two levels, "drag" on three, or take no time.
    Thermal neighbours start at their thermal population and relax, and frozen ones stay in |0⟩.
    Those in `excited` start flipped. A qubit's leakage brings a third level, and so does `leaky`.
    A CZ's leakage is a jump without `coherent_leakage`, and among more than two qubits.
    The frequencies are those of one shot: `spread.steady_devices` averages over shots.
    """
    for option, value in {"frame": frame, "pulses": pulses, "neighbours": neighbours}.items():
        if value not in CHOICES[option]:
            raise InputError(f"{option} must be one of {', '.join(CHOICES[option])}, got {value!r}")
    if not qubits or len(set(qubits)) < len(qubits):
        raise InputError(f"qubits must name at least one qubit and none twice, got {list(qubits)}")
    for name in excited:
        device.qubit(name)
        if name in qubits:
            raise InputError(f"qubit {name!r} cannot be both driven and an excited neighbour")
    for name in qubits:
        warn_of_assumptions(device, name)
    device = as_seen(device)
    near = zz_neighbours(device, qubits, frozen=neighbours == "frozen", excited=excited)
    groups = [*((name,) for name in qubits), *combinations(qubits, 2)]
    leaks = [term for term in TERMS if term.generator and term.generator.leaks]
    leaky = leaky or any(
        device.value(t, g) for t in leaks for g in groups if len(g) == t.qubit_count
    )
    coupling = device.coupling(*qubits) if len(qubits) == 2 and coherent_leakage else None
    superposed = [leaking_qubit(device, coupling)] if coupling and coupling.cz_leakage else []
    sites = tuple(map(list(qubits).index, superposed))
    return System(device, tuple(qubits), near, frame, pulses, leaky, sites)


def _kron(factors: Iterable) -> np.ndarray:
    return reduce(_product, map(np.atleast_2d, factors), np.ones((1, 1)))


def _product(a: np.ndarray, b: Any) -> np.ndarray:
    """Kronecker's, in a fifth of the time that `np.kron` takes on small matrices."""
    return (a[:, None, :, None] * b[:, None]).reshape(len(a) * len(b), -1)
