"""The joint open system of some driven qubits and their ZZ neighbours."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cached_property, lru_cache, reduce
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from device_models._io.errors import InputError
from device_models.devices.device import Device, as_seen, leaking_qubit
from device_models.devices.terms import TERMS
from device_models.dynamics import rates
from device_models.dynamics.gates import ANHARMONIC, NUMBER, Drive, DrivenQubits
from device_models.dynamics.lindblad import Register, driven_propagator, exponential, read_only

MAX_SIZE = 1024
CHOICES = {
    "frame": ("dressed", "bare"),
    "pulses": ("square", "drag", "instant"),
    "neighbours": ("thermal", "frozen"),
}


class Spectator(NamedTuple):
    """An undriven neighbour. ZZ conserves its Z, so it acts as a classical bit that relaxes."""

    name: str
    zz: dict[str, float]  # in rad/ns, for each driven qubit
    population: float  # of |1⟩ when a circuit starts
    relaxation: float  # in 1/ns

    @property
    def is_static(self) -> bool:
        return self.population == 0 or (self.population == 1 and self.relaxation == 0)


class System(DrivenQubits):
    """One linear space for the driven qubits' density matrix and their spectators' bits.

    A state is a vector of `size` numbers: for each value of the bits, the stacked columns of the
    driven qubits' density matrix, weighted by the probability of those bits.
    """

    def __init__(self, driven: DrivenQubits, spectators: list[Spectator], frame: str) -> None:
        super().__init__(**vars(driven))
        # The level of a neighbour at which a qubit stands still: (χ/2) ZZ = ζ (n − ½)(n′ − ½).
        self._level_at_rest = 0.5 if frame == "bare" else 0.0
        self.bits = [each for each in spectators if not each.is_static]
        self.size = self.register.size * 2 ** len(self.bits)
        if self.size > MAX_SIZE:
            raise InputError(
                f"{self.device.name}: {', '.join(self.qubits)} and {len(self.bits)} excited "
                f"neighbours need a joint state of {self.size} numbers, over the limit of "
                f"{MAX_SIZE}; drive fewer coupled qubits at once, or freeze the neighbours"
            )
        # The probabilities of the bits when a circuit starts.
        self.weights = _kron([1 - bit.population, bit.population] for bit in self.bits)[0]
        self.kets, self.bras = (np.tile(k, len(self.weights)) for k in self.register.occupations)
        # A virtual Rz(θ) on qubit k multiplies a state by exp(−iθ·charges[k]).
        self.charges = self.bras - self.kets
        self._static = self._static_liouvillian(spectators)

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
    def adjoint(self) -> np.ndarray:
        """The index of |j⟩⟨i| for each |i⟩⟨j|."""
        blocks = np.arange(self.size) // self.register.size
        order = np.lexsort([*self.kets, *self.bras, blocks])
        return np.lexsort([*self.bras, *self.kets, blocks])[np.argsort(order)]

    @cached_property
    def paulis(self) -> np.ndarray:
        """The register's, for each value of the bits."""
        return self._lift(self.register.paulis)

    def ptm(self, **moment: Any) -> np.ndarray:
        """A `layer` in the basis of `paulis`. What leaves the qubit levels is lost."""
        return (self.paulis @ self.layer(**moment) @ self.paulis.conj().T).real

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

    def _solve(self, x90: tuple[str, ...], pairs: tuple, wait_ns: float, gate: str) -> np.ndarray:
        if not 0 <= wait_ns < math.inf:
            raise InputError(f"a delay must be finite and not negative, got {wait_ns} ns")
        names = [*x90, *(name for pair in pairs for name in pair)]
        if len(set(names)) < len(names) or not set(names) <= set(self.qubits):
            raise InputError(f"a moment must act once at most on each of {self.qubits}: {names}")
        drives = [drive for name in x90 for drive in self.x90_drives(name)]
        for pair in pairs:
            drives += self.pair_drives(gate, pair, self._zz(*pair))
        times = sorted({0.0, wait_ns, *(drive.end_ns for drive in drives)})
        total = np.eye(self.size, dtype=complex)
        for start, end in zip(times, [*times[1:], None], strict=True):
            for drive in drives:
                if drive.start_ns == drive.end_ns == start:
                    total = self._lift(exponential(drive.action)) @ total
            if end is not None:
                active = [drive for drive in drives if drive.start_ns <= start < drive.end_ns]
                total = self._evolve(active, start, end) @ total
        return read_only(total)

    def _evolve(self, drives: list[Drive], start_ns: float, end_ns: float) -> np.ndarray:
        steady = sum(self._lift(d.action / (d.end_ns - d.start_ns)) for d in drives)
        if shaped := [(self._lift(term), rate) for d in drives for term, rate in d.shaped]:
            return driven_propagator(self._static + steady, shaped, start_ns, end_ns)
        return exponential((self._static + steady) * (end_ns - start_ns))

    def _static_liouvillian(self, spectators: list[Spectator]) -> np.ndarray:
        joint: Any = sum(self._zz(*pair) for pair in combinations(self.qubits, 2))
        for name in self.qubits:
            detuning = 0.0
            for each in spectators:
                detuning += each.zz[name] * (each.population * each.is_static - self._level_at_rest)
            joint += self._always(name) + detuning * self.term(NUMBER, name) + self.decay(name)
            if self.pulses == "drag":
                joint += rates.anharmonicity(self.device, name) * self.term(ANHARMONIC, name)
        for bit in reversed(self.bits):
            shift = sum(zz * self.term(NUMBER, name) for name, zz in bit.zz.items())
            shift = _product(np.eye(len(joint) // self.register.size), shift)
            fall = bit.relaxation * np.eye(len(joint))
            joint = np.block([[joint, fall], [np.zeros_like(joint), joint + shift - fall]])
        return joint

    def _zz(self, first: str, second: str) -> np.ndarray:
        shifts = self._level_at_rest * (self.term(NUMBER, first) + self.term(NUMBER, second))
        return self._always(first, second) - rates.zz_rate(self.device, first, second) * shifts

    def _always(self, *names: str) -> np.ndarray | float:
        """The Liouvillian of the errors that need no gate."""
        return rates.RAD_PER_NS_PER_MHZ * self.error_actions(None, *names)["always"]

    def _lift(self, matrix: np.ndarray) -> np.ndarray:
        return _product(np.eye(len(self.weights)), matrix) if self.bits else matrix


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
    """The Lindblad model of `qubits`, with T1, Tφ, detuning, the gates' errors and ZZ.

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
        rates.warn_of_assumptions(device, name)
    device, qubits = as_seen(device), tuple(qubits)
    spectators = list(_spectators(device, qubits, neighbours == "frozen", excited))
    leaks = [term for term in TERMS if term.generator and term.generator.leaks]
    leaky |= any(device.value(t, own) for t in leaks for own in combinations(qubits, t.qubit_count))
    coupling = device.coupling(*qubits) if len(qubits) == 2 and coherent_leakage else None
    superposed = [leaking_qubit(device, coupling)] if coupling and coupling.cz_leakage else []
    sites, shaped = tuple(map(qubits.index, superposed)), pulses == "drag"
    register = Register(len(qubits), 2 + (leaky or shaped), shaped, sites)
    return System(DrivenQubits(device, qubits, register, pulses), spectators, frame)


def _spectators(
    device: Device, qubits: Sequence[str], frozen: bool, excited: Collection[str]
) -> Iterator[Spectator]:
    """The qubits that share a ZZ with the driven ones. Frozen ones are cold and never relax."""
    for name in device.neighbours(qubits):
        zz = {qubit: rates.zz_rate(device, name, qubit) for qubit in qubits}
        if any(zz.values()):
            thermal = 0.0 if frozen else device.qubit(name).thermal_population
            population, relaxation = 1 - thermal if name in excited else thermal, 0.0
            if population and not frozen:
                rates.warn_of_assumptions(device, name)
                relaxation = rates.relaxation_rate(device, name)
            yield Spectator(name, zz, population, relaxation)


def _kron(factors: Iterable) -> np.ndarray:
    return reduce(_product, map(np.atleast_2d, factors), np.ones((1, 1)))


def _product(a: np.ndarray, b: Any) -> np.ndarray:
    """Kronecker's, in a fifth of the time that `np.kron` takes on small matrices."""
    return (a[:, None, :, None] * b[:, None]).reshape(len(a) * len(b), -1)
