"""How good a shaped X90 is on a three-level transmon, and how to make it better."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from device_models.channels.pauli import infidelity, transfer_matrices
from device_models.channels.unitaries import X90
from device_models.devices.device import Device
from device_models.dynamics.system import build_system


@dataclass(frozen=True)
class PulseError:
    """Averages over the states of the qubit levels."""

    infidelity: float  # 1 − F, where F counts what leaks as lost
    leakage: float


@dataclass(frozen=True, kw_only=True)
class PulseCalibration:
    """The best settings of one qubit's X90 in the model, and the device that has them."""

    amplitude_scale: float  # multiply the present amplitude by this
    drag: float
    before: PulseError
    after: PulseError
    device: Device


def x90_error(device: Device, qubit: str, *, frame: str = "dressed") -> PulseError:
    """The infidelity of one DRAG X90, with decay and detuning, while the neighbours are in |0⟩.

    Args:
        device: The device.
        qubit: The qubit's name.
        frame: "dressed" or "bare".

    Returns:
        Its `infidelity` and `leakage`.
    """
    ptm = _transfer_matrix(device, qubit, frame)
    return PulseError(infidelity(ptm, X90), float(1 - ptm[0, 0]))


def calibrate_x90(device: Device, qubit: str, *, frame: str = "dressed") -> PulseCalibration:
    """Finds the amplitude and DRAG coefficient that bring the modelled X90 nearest the ideal.

    Args:
        device: The device.
        qubit: The qubit's name.
        frame: "dressed" or "bare".

    Returns:
        `amplitude_scale` and `drag`, the errors `before` and `after`, and the tuned `device`.
    """

    def tuned(settings: np.ndarray) -> Device:
        return device.with_qubit(qubit, amplitude_error=float(settings[0]), drag=float(settings[1]))

    def residuals(settings: np.ndarray) -> np.ndarray:
        return (
            _transfer_matrix(tuned(settings - 1), qubit, frame) - transfer_matrices(X90)
        ).ravel()

    before = x90_error(device, qubit, frame=frame)
    # The offset keeps the relative difference steps well above the solver's tolerance.
    best = least_squares(residuals, [1.0, 1.5], diff_step=1e-4, xtol=1e-6, gtol=1e-12).x - 1
    return PulseCalibration(
        amplitude_scale=float(1 + best[0]) / (1 + device.qubit(qubit).amplitude_error),
        drag=float(best[1]),
        before=before,
        after=x90_error(tuned(best), qubit, frame=frame),
        device=tuned(best),
    )


def _transfer_matrix(device: Device, qubit: str, frame: str) -> np.ndarray:
    system = build_system(device, [qubit], frame=frame, pulses="drag", neighbours="frozen")
    return system.ptm(x90=[qubit])
