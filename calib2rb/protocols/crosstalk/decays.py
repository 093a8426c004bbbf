"""The decays of 2-RB beside a neighbour that shifts the target's frequency until it relaxes.

At a detuning x, an element multiplies the mean signal by f(x). Every shot has a neighbour of its
own, so the two factors of a squared signal may feel different detunings: the element multiplies
it by u(x, y). Both are tabulated once from the Lindblad model, which makes a fit cheap.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import polar

from calib2rb.circuits import compiler
from calib2rb.core.qubits import Group
from calib2rb.prediction.elements import Elements, delay_ptm, played_elements
from calib2rb.prediction.powers import matrix_powers
from device_models._io.errors import InputError
from device_models.devices.device import Device, Qubit
from device_models.dynamics.system import build_system

_NODES = 15  # follow half a turn either way to about 1e-9
# The turns during an element's gates, by group size, beyond which they are other gates altogether.
_GATE_TURNS = {1: 0.2, 2: 0.6}


@dataclass(frozen=True, kw_only=True)
class Response:
    """Chebyshev series in detuning/reach: of a whole element, and of its gates alone."""

    element_ns: float
    reach_mhz: float  # a larger detuning looks like a smaller one
    f: np.ndarray  # (2, nodes)
    u: np.ndarray  # (2, nodes, nodes)

    def rates(self, detunings_mhz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """f(x) of shape (2, k) and u(x, y) of shape (2, k, k) at k detunings."""
        angles = np.arccos(np.clip(detunings_mhz / self.reach_mhz, -1, 1))
        terms = np.cos(np.arange(_NODES)[:, None] * angles)
        return self.f @ terms, terms.T @ self.u @ terms

    def decays(
        self, detuning_mhz: float, zz_mhz: float, t1_ns: float, lengths: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The signal (2, lengths) and its square (4, lengths), by the neighbours' first states."""
        f, u = self.rates(np.array([detuning_mhz, detuning_mhz + zz_mhz]))
        whole, inverse = np.hstack([f, u.reshape(2, 4)])  # the last delay changes no outcome
        stays = math.exp(-self.element_ns / t1_ns / 2)
        falls = 1 - stays
        half_step = np.eye(6)
        half_step[1, :2] = half_step[3, 2:4] = half_step[4, 2:5:2] = falls, stays
        half_step[5, 2:] = falls**2, falls * stays, falls * stays, stays**2
        both = matrix_powers(half_step * whole @ half_step, inverse, lengths)
        return both[:2], both[2:]


def response_of(device: Device, group: Group, shifted: str, delay_ns: float) -> Response:
    """How a group responds when one of its qubits is detuned. No ZZ of the device enters."""
    plain = _without_coherent_errors(device, group)
    gates_ns = compiler.element_ns(plain, [group])
    if not (element_ns := gates_ns + delay_ns):
        raise InputError(f"{device.name}: an element of {'-'.join(group)} takes no time")
    reach_mhz = 1e3 / max(2 * element_ns, gates_ns / _GATE_TURNS[len(group)])
    nodes = chebyshev.chebpts1(_NODES)
    traces, errors = [], []
    for node in nodes:
        system = build_system(plain.with_qubit(shifted, detuning_mhz=node * reach_mhz), group)
        gates = played_elements(system)
        played = np.stack([delay_ptm(system, delay_ns)[1:, 1:] @ gates.traceless, gates.traceless])
        gauge = _smooth_gauge(gates)
        traces.append(np.tensordot(gauge @ played @ np.linalg.inv(gauge), gates.ideal, 3))
        rotation = polar(gauge)[0]  # a stretch would take u(x, x) of a unitary error above 1
        errors.append((rotation @ played @ rotation.T).reshape(2, -1))
    size, stacked = math.prod(gates.ideal.shape[:2]), np.stack(errors, axis=1)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1))
    return Response(
        element_ns=element_ns,
        reach_mhz=reach_mhz,
        f=(to_series @ np.array(traces)).T / size,
        u=to_series @ (stacked @ stacked.mT) @ to_series.T / size,
    )


def _smooth_gauge(gates: Elements) -> np.ndarray:
    """L ∝ E[Rᵀ L T], in which the errors of successive elements are uncorrelated.

    It has none of the guards that a prediction needs, since a kink would spoil the series.
    """
    gauge = np.eye(gates.ideal.shape[-1])
    for _ in range(3):
        gauge = (gates.ideal.mT @ (gauge @ gates.traceless)).mean(axis=0)
    return gauge


def _without_coherent_errors(device: Device, group: Group) -> Device:
    """Only durations and decay times. The fit makes up for decay that is missing or wrong."""
    qubits = {}
    for name in group:
        known = device.qubit(name)
        t1_ns = known.t1_ns or math.inf
        t2_ns = min(known.t2_ns or math.inf, 2 * t1_ns)
        qubits[name] = Qubit(t1_ns=t1_ns, t2_ns=t2_ns, x90_ns=known.x90_ns)
    inside = (replace(c, zz_mhz=0.0) for c in device.couplings if set(c.qubits) == set(group))
    return Device(qubits=qubits, couplings=tuple(inside), name=device.name)
