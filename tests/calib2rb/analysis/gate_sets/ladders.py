"""Circuits that amplify, with counts from the closed form of a qubit without decay."""

import numpy as np
from scipy.linalg import expm

from calib2rb.analysis.gate_sets.explicit import recordings_of
from calib2rb.analysis.gate_sets.recordings import datasets_of
from calib2rb.circuits.explicit import wait, x90, z
from calib2rb.models.dataset import CountedCircuit
from device_models import Device, Qubit

Q, X90_NS, MISREAD = ("Q",), 32, 0.02
DEVICE = Device(qubits={"Q": Qubit(t1_ns=1e6, t2_ns=1e6, x90_ns=X90_NS, readout_error=(0.02,) * 2)})


def ramsey(wait_ns, angle_rad):
    return x90(Q) + wait(wait_ns) + z(Q, angle_rad) + x90(Q)


def ladder(rungs):
    found = []
    for n in rungs:
        found += [x90(Q) * (n + extra) for extra in range(3)]
        found += [(x90(Q) + z(Q, np.pi)) * n + end for end in ((), z(Q, np.pi / 2) + x90(Q))]
        found += [ramsey(n * X90_NS, angle) for angle in (0, np.pi / 2, np.pi)]
    return found


def chance_of_one(pulses, detuning_khz=0.0, amplitude=0.0, phase_rad=0.0):
    def rz(angle):
        return np.diag([1, np.exp(1j * angle)])

    rate = 2 * np.pi * detuning_khz * 1e-6
    drive = np.pi / 4 * (1 + amplitude) * np.eye(2)[::-1] + rate * X90_NS * np.diag([0, 1])
    pulse, state = rz(phase_rad) @ expm(-1j * drive) @ rz(phase_rad), np.eye(2)[0]
    for kind, _, angle, wait_ns in (each[:4] for each in pulses):
        state = (pulse if kind == "x90" else rz(angle - rate * wait_ns)) @ state
    return MISREAD + (1 - 2 * MISREAD) * abs(state[1]) ** 2


def dataset(circuits, shots=200, wander_khz=0.0, detuning_khz=0.0, seed=0, **errors):
    rng, counted = np.random.default_rng(seed), []
    for pulses in circuits:
        odds = chance_of_one(pulses, rng.normal(detuning_khz, wander_khz), **errors)
        ones = rng.binomial(shots, odds)
        counted.append(CountedCircuit(Q, pulses, {"0": shots - ones, "1": ones}))
    [data] = datasets_of(recordings_of(counted), DEVICE)
    return data
