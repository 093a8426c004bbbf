"""Transmons on Qibolab's emulator, and the true infidelity of their gates. Extra: `qibolab`."""

from types import SimpleNamespace

import numba
import numpy as np
import qutip
from qibolab import (
    Acquisition,
    AcquisitionChannel,
    ConfigKinds,
    DcChannel,
    IqChannel,
    Parameters,
    Platform,
    PulseSequence,
    Qubit,
)
from qibolab._core.instruments.emulator.engine import QutipEngine
from qibolab.instruments.emulator import (
    DriveEmulatorConfig,
    EmulatorController,
    FluxEmulatorConfig,
    HamiltonianConfig,
)
from scipy.linalg import expm
from scipy.optimize import minimize

ConfigKinds.extend([HamiltonianConfig, DriveEmulatorConfig, FluxEmulatorConfig])
FREQUENCIES_HZ, ANHARMONICITY_HZ, COUPLING_HZ = (5.0e9, 4.3e9), -250e6, 9.8e6
PULSE_NS, T1_NS, T2_NS = 32, 150e3, 120e3
X90_AMPLITUDE, BETA = 0.157828, 0.3247  # the best for the first qubit alone
FLUX_AMPLITUDE, FLUX_NS = 0.185013, 36
CZ_Z_RAD = (1.257, 0.087)  # what that pulse leaves on each qubit


@numba.njit
def _stepped(states, drift, bases, levels, angles):
    """For each time step: every control's kick, in its own eigenbasis, and then the drift."""
    size = len(drift)
    inner = np.empty(size, np.complex128)
    for state in states:
        for step in angles:
            for control, angle in enumerate(step):
                if angle:
                    for i in range(size):
                        inner[i] = 0
                        for j in range(size):
                            inner[i] += np.conj(bases[control, j, i]) * state[j]
                        inner[i] *= np.exp(-1j * angle * levels[control, i])
                    _multiply(bases[control], inner, state)
            inner[:] = state
            _multiply(drift, inner, state)
    return states


@numba.njit
def _multiply(matrix, vector, out):
    for i in range(len(out)):
        out[i] = 0
        for j in range(len(out)):
            out[i] += matrix[i, j] * vector[j]


def _evolved(states, hamiltonian, pulses, losses, end_ns):
    """Rows of amplitudes, or with `losses` of density matrices stacked by columns."""

    def generator(operator, losses=()):
        return qutip.liouvillian(operator, losses).full() if is_mixed else -1j * operator.full()

    is_mixed, step_ns = bool(losses), pulses.times[1]
    levels, bases = zip(
        *(np.linalg.eigh(1j * generator(op)) for op, _ in pulses.operators), strict=True
    )
    angles = step_ns * np.array([wave[: round(end_ns / step_ns)] for _, wave in pulses.operators]).T
    drift = expm(generator(hamiltonian, losses) * step_ns)
    return _stepped(
        np.array(states, complex), drift, np.array(bases), np.array(levels), angles.copy()
    )


class SteppingEngine(QutipEngine):
    """The emulator's own Hamiltonian and waveforms, solved in its steps of 25 ps. That is many
    times quicker than its default solver, and the tests compare the two.
    """

    def evolve(self, hamiltonian, initial_state, time, time_hamiltonian, collapse_operators=None):
        ket, (_, end_ns) = initial_state.full().ravel(), time
        start = np.outer(ket, ket).ravel() if collapse_operators else ket
        (end,) = _evolved([start], hamiltonian, time_hamiltonian, collapse_operators, end_ns)
        state = end.reshape(len(ket), -1).T if collapse_operators else np.outer(end, end.conj())
        return SimpleNamespace(states=[initial_state, qutip.Qobj(state)]), {}


def platform(
    *, detuning_khz=0.0, amplitude_error=0.0, beta=BETA, flux_error=None, engine=None
) -> Platform:
    """One qubit; or with `flux_error` a pair with a CZ and, for speed, no decay."""
    ids, is_pair = range(1 + (flux_error is not None)), flux_error is not None
    decay = {} if is_pair else {"t1": {"0-1": T1_NS}, "t2": {"0-1": T2_NS}}
    transmons = {
        k: {"frequency": FREQUENCIES_HZ[k], "anharmonicity": ANHARMONICITY_HZ} | decay for k in ids
    }
    pairs = {"0-1": {"coupling": COUPLING_HZ}} if is_pair else {}
    model = {"kind": "hamiltonian", "transmon_levels": 3, "qubits": transmons, "pairs": pairs}
    configs, channels, natives = {"hamiltonian": model}, {}, {"single_qubit": {}}
    for k in ids:
        drive = {"frequency": FREQUENCIES_HZ[k] - 1e3 * detuning_khz, "rabi_frequency": 1e8}
        configs |= {
            f"{k}/drive": {"kind": "drive-emulator"} | drive,
            f"{k}/flux": {"kind": "flux-emulator", "offset": 0},
            f"{k}/acquisition": {"kind": "acquisition", "delay": 0, "smearing": 0},
        }
        channels |= {
            f"{k}/drive": IqChannel(),
            f"{k}/flux": DcChannel(),
            f"{k}/acquisition": AcquisitionChannel(),
        }
        shape = {"kind": "drag", "rel_sigma": 0.2, "beta": beta}
        amplitude = 2 * X90_AMPLITUDE * (1 + amplitude_error)
        probe = _pulse(1, 0.1, {"kind": "rectangular"})
        readout = {"kind": "readout", "acquisition": Acquisition(duration=1), "probe": probe}
        natives["single_qubit"][k] = {
            "RX": [(f"{k}/drive", _pulse(PULSE_NS, amplitude, shape))],
            "MZ": [(f"{k}/acquisition", readout)],
        }
    if is_pair:
        flux = _pulse(FLUX_NS, FLUX_AMPLITUDE * (1 + flux_error), {"kind": "rectangular"})
        undone = [(f"{k}/drive", {"kind": "virtualz", "phase": -CZ_Z_RAD[k]}) for k in ids]
        natives["two_qubit"] = {"0-1": {"CZ": [("0/flux", flux), *undone]}}
    emulator = EmulatorController(address="", channels=channels, engine=engine or SteppingEngine())
    return Platform(
        name="emulated",
        parameters=Parameters.model_validate({"configs": configs, "native_gates": natives}),
        instruments={"emulator": emulator},
        qubits={k: Qubit.default(k, ["drive", "flux", "acquisition"]) for k in ids},
    )


def _pulse(duration_ns, amplitude, envelope):
    return {"kind": "pulse", "duration": duration_ns, "amplitude": amplitude, "envelope": envelope}


def gate(machine: Platform, sequence: PulseSequence) -> np.ndarray:
    """Without decay, on the qubits' levels, in the frame of their drives."""
    configs, emulator = machine.parameters.configs, machine.instruments["emulator"]
    model, end_ns = configs["hamiltonian"], sequence.duration
    levels = np.array(list(np.ndindex(*model.dims)))
    kept = np.flatnonzero(levels.max(axis=1) < 2)
    static = model.hamiltonian(config=configs, engine=emulator.engine)
    pulses = emulator._pulse_hamiltonian(sequence, configs)
    ends = _evolved(np.eye(len(levels))[kept], static, pulses, (), end_ns)[:, kept].T
    frames_rad = [
        2e-9 * np.pi * configs[qubit.drive].frequency * end_ns
        + sum(getattr(pulse, "phase", 0) for pulse in sequence.channel(qubit.drive))
        for qubit in machine.qubits.values()
    ]
    return np.exp(1j * levels[kept] @ frames_rad)[:, None] * ends


def infidelity(actual: np.ndarray, ideal: np.ndarray) -> float:
    size, overlap = len(ideal), ideal.conj().T @ actual
    return float(
        1 - (abs(np.trace(overlap)) ** 2 + np.sum(abs(overlap) ** 2)) / (size * (size + 1))
    )


def rotation_infidelity(machine: Platform, angle_rad: float = np.pi / 2) -> float:
    """The coherent part, with leakage. Which axis is called X is a convention."""
    actual = gate(machine, machine.natives.single_qubit[0].R(theta=angle_rad))
    cos, sin = np.cos(angle_rad / 2), np.sin(angle_rad / 2)

    def about(axis_rad):
        off = -1j * sin * np.exp(1j * axis_rad[0])
        return infidelity(actual, np.array([[cos, -off.conj()], [off, cos]]))

    return min(minimize(about, [start], method="Nelder-Mead", tol=1e-11).fun for start in (-1, 2))


def cz_infidelity(machine: Platform) -> float:
    return infidelity(gate(machine, machine.natives.two_qubit[0, 1].CZ), np.diag([1, 1, 1, -1]))
