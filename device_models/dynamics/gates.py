"""Gates as terms that are switched on for a while in the Lindblad equation of a few qubits."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from device_models._io.errors import InputError
from device_models.devices.device import Coupling, Device, leaking_qubit
from device_models.devices.fields import Generator, When
from device_models.devices.terms import BOTH_EXCITED, EXCHANGE, ONE, TERMS, N, X, Y, Z
from device_models.dynamics.lindblad import Register, Shaped, exponential
from device_models.dynamics.rates import MissingValue, dephasing_rate, relaxation_rate, required
from device_models.dynamics.waveform import x90_waveform

_LOWER, _TWO = np.diag(np.sqrt([1, 2]), 1), np.outer(ONE[2], ONE[2])
NUMBER, ANHARMONIC, FLIP = Generator(N), Generator(_TWO), Generator(X / 2)
# Unlike a square pulse, a shaped one also drives |1⟩ to |2⟩.
_IN_PHASE, _QUADRATURE = Generator((_LOWER + _LOWER.T) / 2), Generator(0.5j * (_LOWER.T - _LOWER))
_CZ, _ZX, _EXCHANGE = Generator(BOTH_EXCITED), Generator(np.kron(Z, X) / 2), Generator(EXCHANGE)
_RELAXATION, _DEPHASING = Generator(_LOWER, jump=True), Generator(N, jump=True)
_SEEPAGE = Generator(np.outer(ONE[1], ONE[2]), jump=True)
_PAULIS = np.array([ONE, X + _TWO, Y + _TWO, Z + _TWO]) / 2  # they leave a leaked qubit where it is
_DEPOLARIZING = {
    1: Generator(_PAULIS, jump=True),
    2: Generator(np.kron(_PAULIS, _PAULIS), jump=True),
}
# Each stretch of a gate: its term, that term's angle, and its start and end as shares of the gate.
_IDEAL: dict[str, list[tuple[Generator, float, float, float]]] = {
    "x90": [(FLIP, math.pi / 2, 0, 1)],
    "cz": [(_CZ, math.pi, 0, 1)],
    "sqrt_iswap": [(_EXCHANGE, -math.pi / 4, 0, 1)],
    # Two cross-resonance pulses of opposite sign, around a flip of the control.
    "ecr": [
        (_ZX, math.pi / 4, 0, 0.5),
        (Generator(np.kron(X / 2, ONE)), math.pi, 0.5, 0.5),
        (_ZX, -math.pi / 4, 0.5, 1),
    ],
}


class Drive(NamedTuple):
    """A stretch of a gate, which may take no time. `action` is its constant part times the time."""

    action: np.ndarray
    start_ns: float
    end_ns: float
    shaped: Shaped = ()


@dataclass(eq=False)
class DrivenQubits:
    """The terms of some qubits, at the strengths that their device gives."""

    device: Device
    qubits: tuple[str, ...]
    register: Register
    pulses: str

    def term(self, generator: Generator, *names: str) -> np.ndarray:
        return self.register.term(generator, *map(self.qubits.index, names))

    def decay(self, name: str) -> np.ndarray:
        """The Liouvillian of one qubit's T1 and Tφ."""
        relaxation = self.term(_RELAXATION, name)  # under which |2⟩ falls twice as fast as |1⟩
        if self.register.levels > 2 and (faster := self.device.qubit(name).leak_decay - 2):
            relaxation = relaxation + faster * self.term(_SEEPAGE, name)
        relaxation = relaxation * relaxation_rate(self.device, name)
        return relaxation + 2 * dephasing_rate(self.device, name) * self.term(_DEPHASING, name)

    def error_actions(self, gate: str | None, *names: str) -> dict[When, Any]:
        """The summed generators of a gate's errors on these qubits, or of those without a gate.

        What acts "always" is per MHz. A time at which nothing acts has 0.
        """
        actions: dict[When, Any] = defaultdict(float)
        for term in TERMS:
            generator, belongs = term.generator, gate in term.gates if gate else not term.gates
            if not (generator and belongs and term.qubit_count == len(names)):
                continue
            in_waveform = self.pulses == "drag" and term.name == "amplitude_error"
            if not (size := self.device.value(term, names)) or in_waveform:
                continue
            if generator.jump and not size < 1:
                place = f"{self.device.name}: qubit {'-'.join(names)!r}"
                raise InputError(f"{place}: {term.key} must be below 1")
            played, own, strength = generator, names, -math.log1p(-size) if generator.jump else size
            if generator.rotation:  # its second qubit is the one that leaks
                leaking = leaking_qubit(self.device, self.device.coupling(*names))  # type: ignore[arg-type]
                own = names if leaking == names[1] else names[::-1]
                if self.register.coherently or self.register.superposed:
                    played, strength = generator.rotation, math.asin(math.sqrt(size))
            for when in generator.when:
                actions[when] = actions[when] + strength * self.term(played, *own)
        return actions

    def x90_drives(self, name: str) -> list[Drive]:
        errors, stated = self.error_actions("x90", name), self.device.qubit(name).x90_error
        shaped: Shaped = ()
        if self.pulses == "drag":
            wave = x90_waveform(self.device, name)
            rates = (_IN_PHASE, wave.in_phase), (_QUADRATURE, wave.quadrature)
            shaped = [(self.term(generator, name), rate) for generator, rate in rates]
        end_ns = 0.0 if self.pulses == "instant" else required(self.device, name, "x90_ns")
        limit = coherence_limit(self.device, [name]) if stated and end_ns else 0.0
        action = (0 if shaped else math.pi / 2) * self.term(FLIP, name) + errors["during"]
        action = action + self._excess(stated, limit, name)
        return _between(errors, [Drive(action, 0.0, end_ns, shaped)])

    def pair_drives(self, gate: str, pair: tuple[str, str], static_zz: np.ndarray) -> list[Drive]:
        """The gate is calibrated with the pair's own ZZ in place, so it cancels `static_zz`."""
        coupling = self.device.coupling(*pair)
        label = f"{self.device.name}: {pair[0]!r} and {pair[1]!r}"
        if coupling is None or coupling.cz_ns is None:
            raise MissingValue(
                f"{label} have no coupling with a cz_duration, which the model needs"
            )
        if not 0 <= coupling.cz_error < 0.75:
            raise MissingValue(f"{label}: cz_error must be below 0.75, got {coupling.cz_error}")
        if (time_ns := coupling.cz_ns) < 0:
            raise InputError(f"{label}: cz_duration must not be negative, got {time_ns}")
        excess = self._excess(coupling.cz_error, coherence_limit(self.device, pair, gate), *pair)
        errors, drives = self.error_actions(gate, *pair), []
        steady = excess - time_ns * static_zz + errors["during"]
        for generator, angle_rad, start, end in _IDEAL[gate]:
            action = angle_rad * self.term(generator, *pair) + (end - start) * steady
            drives.append(Drive(action, start * time_ns, end * time_ns))
        return _between(errors, drives)

    def _excess(self, stated: float, limit: float, *names: str) -> np.ndarray | float:
        """The depolarising action that takes a gate's infidelity from `limit` up to `stated`."""
        worst = 1 - 0.5 ** len(names)
        if not limit < stated < worst:
            return 0.0
        strength = math.log((worst - limit) / (worst - stated))
        return strength * self.term(_DEPOLARIZING[len(names)], *names)


def _between(errors: dict[When, Any], drives: list[Drive]) -> list[Drive]:
    """A gate's drives, between the errors that come before and after it."""
    end_ns = drives[-1].end_ns
    before = [Drive(errors["before"], 0.0, 0.0)] if "before" in errors else []
    after = [Drive(errors["after"], end_ns, end_ns)] if "after" in errors else []
    return before + drives + after


def coherence_limit(device: Device, qubits: Sequence[str], gate: str | None = None) -> float:
    """The average infidelity that T1 and Tφ alone give a qubit's X90, or a pair's gate."""
    if len(qubits) == 1:
        gate, duration_ns = "x90", required(device, qubits[0], "x90_ns")
    else:
        coupling = device.coupling(*qubits) or Coupling(qubits=(qubits[0], qubits[1]))
        if gate is None and coupling.control == qubits[1]:
            qubits = qubits[::-1]
        gate, duration_ns = gate or coupling.gate, coupling.cz_ns or 0.0
    if gate not in _IDEAL:
        raise InputError(f"a two-qubit gate must be cz, ecr or sqrt_iswap, not {gate!r}")
    rates = ((relaxation_rate(device, name), dephasing_rate(device, name)) for name in qubits)
    return _coherence_limit(gate, duration_ns, *rates)


@lru_cache(maxsize=256)
def _coherence_limit(gate: str, duration_ns: float, *rates: tuple[float, float]) -> float:
    register = Register(len(rates))
    losses = duration_ns * sum(
        relaxation * register.term(_RELAXATION, k) + 2 * dephasing * register.term(_DEPHASING, k)
        for k, (relaxation, dephasing) in enumerate(rates)
    )
    ideal = noisy = np.eye(register.size)
    for generator, angle_rad, start, end in _IDEAL[gate]:
        action = angle_rad * register.term(generator, *range(len(rates)))
        ideal = exponential(action) @ ideal
        noisy = exponential(action + (end - start) * losses) @ noisy
    return (register.size - np.vdot(ideal, noisy).real) / (register.size + 2 ** len(rates))
