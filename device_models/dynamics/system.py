"""The joint open system of some driven qubits and their ZZ neighbours."""

import math
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache, reduce
from itertools import combinations, pairwise

import numpy as np

from device_models._io.errors import InputError
from device_models.devices.device import Device
from device_models.dynamics.gates import Gate, cz_gate, decay, x90_gate
from device_models.dynamics.lindblad import Register, driven_propagator, exponential
from device_models.dynamics.neighbours import Neighbour, zz_neighbours, zz_rate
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
        near: list[Neighbour],
        frame: str,
        pulses: str,
    ) -> None:
        self.device, self.qubits, self.frame, self.pulses = device, qubits, frame, pulses
        self.register = Register(len(qubits), 3 if pulses == "drag" else 2)
        self.bits = [neighbour for neighbour in near if not neighbour.is_static]
        self.size = self.register.dim**2 * 2 ** len(self.bits)
        if self.size > MAX_SIZE:
            raise InputError(
                f"{device.name}: {', '.join(qubits)} and {len(self.bits)} excited neighbours need "
                f"a joint state of {self.size} numbers, over the limit of {MAX_SIZE}; "
                "drive fewer coupled qubits at once, or freeze the neighbours"
            )
        # The probabilities of the neighbours' bits when a circuit starts.
        self.weights = _kron([1 - bit.population, bit.population] for bit in self.bits)
        self.kets, self.bras = (np.tile(k, len(self.weights)) for k in self.register.occupations)
        # A virtual Rz(θ) on qubit k multiplies a state by exp(−iθ·charges[k]).
        self.charges = self.bras - self.kets
        self._static = self._static_liouvillian(near)
        self._propagator = lru_cache(maxsize=max(32, 2**22 // self.size**2))(self._solve)

    @property
    def initial(self) -> np.ndarray:
        """The thermal state in which every circuit starts."""
        hot = (self.device.qubit(name).thermal_population for name in self.qubits)
        populations = _kron([1 - p, p, 0][: self.register.levels] for p in hot)
        return np.kron(self.weights, np.diag(populations).ravel()).astype(complex)

    @property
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
        dim = self.register.dim
        return np.arange(self.size).reshape(-1, dim, dim).swapaxes(1, 2).ravel()

    def layer(
        self, *, x90: Iterable[str] = (), cz: Iterable[Sequence[str]] = (), wait_ns: float = 0.0
    ) -> np.ndarray:
        """The read-only propagator of one moment, in which everything starts together.

        It lasts as long as its longest member, with decay, detuning and ZZ throughout.
        """
        pairs = tuple(sorted((min(pair), max(pair)) for pair in cz))
        return self._propagator(tuple(sorted(x90)), pairs, float(wait_ns))

    def _solve(
        self, x90: tuple[str, ...], cz: tuple[tuple[str, str], ...], wait_ns: float
    ) -> np.ndarray:
        if not 0 <= wait_ns < math.inf:
            raise InputError(f"a delay must be finite and not negative, got {wait_ns} ns")
        gates = self._gates(x90, cz)
        total = np.eye(self.size, dtype=complex)
        for gate in gates:
            if gate.duration_ns == 0:
                total = self._lift(exponential(gate.action)) @ total
        for start, end in pairwise(sorted({0.0, wait_ns, *(gate.duration_ns for gate in gates)})):
            active = [gate for gate in gates if gate.duration_ns >= end]
            constant = self._static + sum(self._lift(g.action / g.duration_ns) for g in active)
            if drives := [(self._lift(term), rate) for g in active for term, rate in g.shaped]:
                total = driven_propagator(constant, drives, start, end) @ total
            else:
                total = exponential(constant * (end - start)) @ total
        total.flags.writeable = False
        return total

    def _gates(self, x90: tuple[str, ...], cz: tuple[tuple[str, str], ...]) -> list[Gate]:
        names = [*x90, *(name for pair in cz for name in pair)]
        if len(set(names)) < len(names) or not set(names) <= set(self.qubits):
            raise InputError(f"a moment must act once at most on each of {self.qubits}: {names}")
        site = self.qubits.index
        gates = [x90_gate(self.device, q, self.register, site(q), self.pulses) for q in x90]
        for a, b in cz:
            sites = site(a), site(b)
            gates.append(cz_gate(self.device, (a, b), self.register, sites, self._zz(*sites)))
        return gates

    def _static_liouvillian(self, near: list[Neighbour]) -> np.ndarray:
        term, sites = self.register.term, range(len(self.qubits))
        own = sum(self._zz(*pair) for pair in combinations(sites, 2))
        for site, name in enumerate(self.qubits):
            detuning = RAD_PER_NS_PER_MHZ * self.device.qubit(name).detuning_mhz
            for neighbour in near:
                level = neighbour.population if neighbour.is_static else 0.0
                detuning += neighbour.zz[site] * (level - self._level_at_rest)
            own += detuning * term("number", site) + decay(self.device, name, self.register, site)
            if self.pulses == "drag":
                own += anharmonicity(self.device, name) * term("anharmonic", site)
        joint = np.asarray(own)
        for bit in reversed(self.bits):
            shift = sum(bit.zz[site] * term("number", site) for site in sites)
            shift = np.kron(np.eye(len(joint) // self.register.dim**2), shift)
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
        return rate * (term("zz", first, second) - shifts)

    def _lift(self, superoperator: np.ndarray) -> np.ndarray:
        return np.kron(np.eye(len(self.weights)), superoperator)


def build_system(
    device: Device,
    qubits: Sequence[str],
    *,
    frame: str = "dressed",
    pulses: str = "square",
    neighbours: str = "thermal",
    excited: Collection[str] = (),
) -> System:
    """The Lindblad model of `qubits`, with T1, Tφ, detuning, pulse errors and ZZ.

    In the dressed frame a qubit stands still while all its neighbours are in |0⟩; in the bare
    frame it turns at ±χ. Pulses are square on two levels, "drag" on three, or take no time.
    Thermal neighbours start at their thermal population and relax, and frozen ones stay in |0⟩.
    Those in `excited` start flipped.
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
    near = zz_neighbours(device, qubits, frozen=neighbours == "frozen", excited=excited)
    return System(device, tuple(qubits), near, frame, pulses)


def _kron(factors: Iterable) -> np.ndarray:
    return reduce(np.kron, factors, np.ones(1))
