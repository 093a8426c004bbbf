"""Undriven neighbours. ZZ conserves their Z, so they act as classical bits that relax."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from device_models.devices.device import Device
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ, relaxation_rate, warn_of_assumptions


@dataclass(frozen=True, kw_only=True)
class ZZNeighbour:
    """A qubit that shifts the driven ones while it is in |1⟩. Rates are in rad/ns and 1/ns."""

    name: str
    zz: tuple[float, ...]  # one for each driven qubit
    population: float  # of |1⟩ when a circuit starts
    relaxation: float

    @property
    def is_static(self) -> bool:
        return self.population == 0 or (self.population == 1 and self.relaxation == 0)


def zz_neighbours(
    device: Device, qubits: Sequence[str], *, frozen: bool, excited: Collection[str]
) -> list[ZZNeighbour]:
    """The qubits that share a ZZ with the driven ones. Frozen ones are cold and never relax."""
    found = []
    for name in device.neighbours(qubits):
        zz = tuple(zz_rate(device, name, qubit) for qubit in qubits)
        if not any(zz):
            continue
        thermal = 0.0 if frozen else device.qubit(name).thermal_population
        population = 1 - thermal if name in excited else thermal
        relaxation = 0.0
        if population and not frozen:
            warn_of_assumptions(device, name)
            relaxation = relaxation_rate(device, name)
        found.append(ZZNeighbour(name=name, zz=zz, population=population, relaxation=relaxation))
    return found


def with_cold(device: Device, names: Collection[str]) -> Device:
    """The device with those of these qubits that it has starting in |0⟩."""
    for name, qubit in device.qubits.items():
        if qubit.thermal_population and name in names:
            device = device.with_qubit(name, thermal_population=0.0)
    return device


def zz_rate(device: Device, first: str, second: str) -> float:
    """ζ = E₁₁ − E₁₀ − E₀₁ + E₀₀ in rad/ns."""
    coupling = device.coupling(first, second)
    return RAD_PER_NS_PER_MHZ * coupling.zz_mhz if coupling else 0.0
