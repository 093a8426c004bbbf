"""Gates as terms that are switched on for a while in a register's Lindblad equation."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from device_models._io.errors import InputError
from device_models.devices.device import Coupling, Device, leaking_qubit
from device_models.devices.fields import When
from device_models.devices.terms import TERMS
from device_models.dynamics.lindblad import Register, exponential
from device_models.dynamics.rates import MissingValue, dephasing_rate, relaxation_rate, required
from device_models.dynamics.waveform import x90_waveform


@dataclass(frozen=True)
class Drive:
    """A stretch of a gate, which may take no time. `action` is its constant part times the time."""

    action: np.ndarray
    start_ns: float
    end_ns: float
    shaped: tuple[tuple[np.ndarray, Callable[[float], float]], ...] = ()  # terms and their rates


def error_actions(
    device: Device,
    qubits: Sequence[str],
    gate: str | None,
    register: Register,
    sites: Sequence[int],
) -> dict[When, Any]:
    """The summed generators of the errors of a gate on these qubits, or of those without a gate.

    What acts "always" is per MHz. A time at which nothing acts has 0.
    """
    actions: dict[When, Any] = defaultdict(float)
    for term in TERMS:
        generator, belongs = term.generator, gate in term.gates if gate else not term.gates
        if not (generator and belongs and term.qubit_count == len(qubits)):
            continue
        if size := device.value(term, qubits):
            if generator.jump and not size < 1:
                names = "-".join(qubits)
                raise InputError(f"{device.name}: qubit {names!r}: {term.key} must be below 1")
            strength, own = -math.log1p(-size) if generator.jump else size, list(sites)
            if generator.reversible:  # its second qubit is the one that leaks
                leaking = leaking_qubit(device, device.coupling(*qubits))  # type: ignore[arg-type]
                own = own if leaking == qubits[1] else own[::-1]
                if register.coherently or own[1] in register.superposed:
                    generator, strength = generator.rotation, math.asin(math.sqrt(size))
            action = strength * register.term(generator, *own)
            for when in generator.when:
                actions[when] = actions[when] + action
    return actions


def _between(errors: dict[When, Any], drives: list[Drive]) -> list[Drive]:
    """A gate's drives, between the errors that come before and after it."""
    end_ns = drives[-1].end_ns
    before = [Drive(errors["before"], 0.0, 0.0)] if "before" in errors else []
    after = [Drive(errors["after"], end_ns, end_ns)] if "after" in errors else []
    return before + drives + after


def x90_drives(
    device: Device, name: str, register: Register, site: int, pulses: str
) -> list[Drive]:
    """The pulse with its errors."""
    qubit, x = device.qubit(name), register.term("x", site)
    # A shaped pulse has its amplitude error in its waveform.
    rest = device.with_qubit(name, amplitude_error=0.0) if pulses == "drag" else device
    errors = error_actions(rest, [name], "x90", register, [site])
    if pulses == "drag":
        wave = x90_waveform(device, name)
        shaped = ((x, wave.in_phase), (register.term("y", site), wave.quadrature))
        pulse = Drive(np.zeros_like(x) + errors["during"], 0.0, wave.duration_ns, shaped)
    else:
        duration_ns = 0.0 if pulses == "instant" else required(device, name, "x90_ns")
        pulse = Drive(math.pi / 2 * x + errors["during"], 0.0, duration_ns)
    if qubit.x90_error:
        limit = coherence_limit(device, [name]) if pulse.end_ns else 0.0
        pulse = replace(
            pulse, action=pulse.action + _excess(qubit.x90_error, limit, register, site)
        )
    return _between(errors, [pulse])


def pair_drives(
    device: Device,
    gate: str,
    pair: tuple[str, str],
    register: Register,
    sites: tuple[int, int],
    static_zz: np.ndarray,
) -> list[Drive]:
    """A two-qubit gate, with the depolarising noise that brings it to its stated error.

    The gate is calibrated with the pair's own ZZ in place, so its drive cancels `static_zz`.
    """
    coupling, label = device.coupling(*pair), f"{device.name}: {pair[0]!r} and {pair[1]!r}"
    if coupling is None or coupling.cz_ns is None:
        raise MissingValue(f"{label} have no coupling with a cz_duration, which the model needs")
    if not 0 <= coupling.cz_error < 0.75:
        raise MissingValue(f"{label}: cz_error must be below 0.75, got {coupling.cz_error}")
    if coupling.cz_ns < 0:
        raise InputError(f"{label}: cz_duration must not be negative, got {coupling.cz_ns}")
    excess = _excess(coupling.cz_error, coherence_limit(device, pair, gate), register, *sites)
    errors = error_actions(device, pair, gate, register, sites)
    steady = excess - coupling.cz_ns * static_zz + errors["during"]
    drives = [
        Drive(action + (end - start) * steady, start * coupling.cz_ns, end * coupling.cz_ns)
        for action, start, end in _ideal(gate, register, sites)
    ]
    return _between(errors, drives)


def _ideal(
    gate: str, register: Register, sites: Sequence[int]
) -> list[tuple[np.ndarray, float, float]]:
    """A gate's actions, each with its start and its end as shares of the gate's duration."""
    match gate:
        case "x90":
            return [(math.pi / 2 * register.term("x", *sites), 0, 1)]
        case "cz":
            return [(math.pi * register.term("cz", *sites), 0, 1)]
        case "sqrt_iswap":
            return [(-math.pi / 4 * register.term("exchange", *sites), 0, 1)]
        case "ecr":  # two cross-resonance pulses of opposite sign, around a flip of the control
            half = math.pi / 4 * register.term("zx", *sites)
            flip = math.pi * register.term("flip", sites[0])
            return [(half, 0, 0.5), (flip, 0.5, 0.5), (-half, 0.5, 1)]
    raise InputError(f"a two-qubit gate must be cz, ecr or sqrt_iswap, not {gate!r}")


def _excess(error: float, limit: float, register: Register, *sites: int) -> np.ndarray | float:
    """The depolarising action that takes an average infidelity from `limit` up to `error`."""
    worst = 1 - 0.5 ** len(sites)
    if not limit < error < worst:
        return 0.0
    return math.log((worst - limit) / (worst - error)) * register.term("depolarizing", *sites)


def decay(device: Device, name: str, register: Register, site: int) -> np.ndarray:
    """The Liouvillian of one qubit's T1 and Tφ."""
    relaxation = register.term("relaxation", site)  # under which |2⟩ falls twice as fast as |1⟩
    if register.levels > 2 and (faster := device.qubit(name).leak_decay - 2):
        relaxation = relaxation + faster * register.term("seepage", site)
    relaxation = relaxation * relaxation_rate(device, name)
    return relaxation + dephasing_rate(device, name) * register.term("dephasing", site)


def coherence_limit(device: Device, qubits: Sequence[str], gate: str | None = None) -> float:
    """The average infidelity that T1 and Tφ alone give a qubit's X90, or a pair's gate."""
    if len(qubits) == 1:
        gate, duration_ns = "x90", required(device, qubits[0], "x90_ns")
    else:
        coupling = device.coupling(*qubits) or Coupling(qubits=(qubits[0], qubits[1]))
        if gate is None and coupling.control == qubits[1]:
            qubits = qubits[::-1]
        gate, duration_ns = gate or coupling.gate, coupling.cz_ns or 0.0
    rates = ((relaxation_rate(device, name), dephasing_rate(device, name)) for name in qubits)
    return _coherence_limit(gate, duration_ns, tuple(rates))


@lru_cache(maxsize=256)
def _coherence_limit(
    gate: str, duration_ns: float, rates: tuple[tuple[float, float], ...]
) -> float:
    register, sites = Register(len(rates)), range(len(rates))
    losses = duration_ns * sum(
        relaxation * register.term("relaxation", site)
        + dephasing * register.term("dephasing", site)
        for site, (relaxation, dephasing) in enumerate(rates)
    )
    ideal = noisy = np.eye(register.size)
    for action, start, end in _ideal(gate, register, sites):
        ideal = exponential(action) @ ideal
        noisy = exponential(action + (end - start) * losses) @ noisy
    return (register.size - np.vdot(ideal, noisy).real) / (register.size + register.dim)
