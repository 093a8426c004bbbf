"""The shaped X90 pulse: a raised cosine with a DRAG quadrature."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from device_models._io.errors import InputError
from device_models.devices.device import Device
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ, anharmonicity, required

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class Waveform:
    """H = Ωx(t)·X/2 + Ωy(t)·Y/2, where Ωx is a raised cosine and Ωy = −drag·Ωx′/α."""

    duration_ns: float
    angle_rad: float  # the area of Ωx
    drag: float
    anharmonicity_rad_per_ns: float

    def in_phase(self, time_ns: Any) -> Any:
        """Ωx in rad/ns, for times within the pulse."""
        phase = 2 * np.pi * time_ns / self.duration_ns
        return self.angle_rad / self.duration_ns * (1 - np.cos(phase))

    def quadrature(self, time_ns: Any) -> Any:
        """Ωy in rad/ns, for times within the pulse."""
        phase = 2 * np.pi * time_ns / self.duration_ns
        slope = 2 * np.pi * self.angle_rad / self.duration_ns**2 * np.sin(phase)
        return -self.drag * slope / self.anharmonicity_rad_per_ns

    def samples(self, step_ns: float = 0.1) -> "pd.DataFrame":
        """The Rabi rates `i_mhz` and `q_mhz` at `time_ns`, the middle of each generator step."""
        import pandas as pd

        if not self.duration_ns / 1e6 <= step_ns <= self.duration_ns / 2:
            raise InputError(
                f"step_ns must give the {self.duration_ns:g} ns pulse "
                f"between 2 and a million samples, got {step_ns}"
            )
        times = np.arange(step_ns / 2, self.duration_ns, step_ns)
        i_mhz, q_mhz = np.array([self.in_phase(times), self.quadrature(times)]) / RAD_PER_NS_PER_MHZ
        return pd.DataFrame({"time_ns": times, "i_mhz": i_mhz, "q_mhz": q_mhz})

    def plot(self, axes: "Axes") -> None:
        """Draws both quadratures on the caller's axes."""
        samples = self.samples(self.duration_ns / 200)
        axes.plot(samples.time_ns, samples.i_mhz, label="I")
        axes.plot(samples.time_ns, samples.q_mhz, label=f"Q (DRAG {self.drag:.3g})")
        axes.set(xlabel="time (ns)", ylabel="Rabi rate Ω/2π (MHz)")
        axes.legend()


def x90_waveform(device: Device, qubit: str) -> Waveform:
    """The qubit's X90 pulse, with its amplitude error and DRAG coefficient.

    Args:
        device: The device.
        qubit: The qubit's name.

    Returns:
        The pulse's shape, which can be sampled.
    """
    duration_ns = required(device, qubit, "x90_ns")
    if not duration_ns > 0:
        raise InputError(f"{device.name}: qubit {qubit!r}: shaped pulses need x90_duration > 0")
    return Waveform(
        duration_ns=duration_ns,
        angle_rad=np.pi / 2 * (1 + device.qubit(qubit).amplitude_error),
        drag=device.qubit(qubit).drag,
        anharmonicity_rad_per_ns=anharmonicity(device, qubit),
    )
