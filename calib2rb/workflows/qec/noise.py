"""The noise of a diagnosis or a device, for Cirq and for stim."""

import importlib.util
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from calib2rb.workflows.qec.devices import DiagnosedDevice, Source, check_given
from calib2rb.workflows.qec.outcome import doubts_of_fits
from device_models._io.errors import InputError, InputWarning

if TYPE_CHECKING:
    import cirq
    import stim


def cirq_noise_model(
    source: Source,
    *,
    qubit_map: "Mapping[str, cirq.Qid] | None" = None,
    readout_ns: float = 0.0,
    reset_ns: float = 0.0,
) -> "cirq.NoiseModel":
    """The full channels, coherent and non-unital, for circuits of native gates.

    It takes what `SimulatedDevice` takes, and resets and measurements anywhere. A moment lasts as
    long as its longest operation. Only a reset leaves the thermal population, and a readout error
    flips the qubit just before it is measured. Up to three coupled qubits evolve exactly; the ZZ
    of more is split around each moment. There is no leakage and no memory: qubits outside the
    circuit rest in |0⟩, and a frequency spread is drawn anew for each gate or wait.

    Args:
        source: A `Diagnosis` or its run, or a `Device` or its file.
        qubit_map: From the device's names to Cirq's qubits; by default `cirq.NamedQubit(name)`.
        readout_ns: How long the other qubits wait for a measurement.
        reset_ns: How long they wait for a reset.

    Returns:
        A model for `circuit.with_noise`, once the circuit's parameters are resolved. A simulator's
        `noise=` takes it too, but may cut a circuit into parts and so change its moments.
    """
    from calib2rb.analysis.codes.cirq_noise import DeviceNoise

    device = _checked(source, readout_ns, reset_ns).device()
    return DeviceNoise(device, qubit_map or {}, readout_ns, reset_ns)


def noisy_stim_circuit(
    circuit: "stim.Circuit",
    source: Source,
    *,
    readout_ns: float,
    reset_ns: float = 0.0,
    qubits: Sequence[str] | Mapping[int, str] | None = None,
) -> "stim.Circuit":
    """Add the Pauli twirls of gates, waits, resets and measurements to a circuit.

    Each gate is played as virtual Z, X90 and CZ. An operation starts once its qubits are free, and
    a TICK waits for all. ZZ between qubits that share no gate at the time is left out, as is
    leakage. A measurement errs with the mean of P(1|0) and P(0|1).

    Args:
        circuit: Any stim circuit. Its own noise is kept.
        source: A `Diagnosis` or its run, or a `Device` or its file.
        readout_ns: How long a measurement lasts.
        reset_ns: How long a reset lasts.
        qubits: The device's name for each of stim's qubits. By default qubit k is the k-th of
            those that were diagnosed, or of the device's.

    Returns:
        A new circuit. Its error model needs `approximate_disjoint_errors=True`.
    """
    require_extra()
    from calib2rb.analysis.codes.stim_noise import PauliNoise, Twirls, with_noise

    found = _checked(source, readout_ns, reset_ns)
    names = dict(qubits if isinstance(qubits, Mapping) else enumerate(qubits or found.qubits))
    if len(set(names.values())) < len(names):
        raise InputError("qubits names one of the device's qubits twice")

    def played_by(places: Sequence[int]) -> tuple[tuple[str, ...]]:
        if unnamed := [place for place in places if place not in names]:
            raise InputError(f"the circuit's qubit {unnamed[0]} has no name; add it to `qubits`")
        return (tuple(names[place] for place in places),)

    return with_noise(circuit, PauliNoise(Twirls(found.device()), played_by, readout_ns, reset_ns))


def require_extra() -> None:
    if not all(map(importlib.util.find_spec, ("stim", "pymatching"))):
        raise InputError("stim and PyMatching are an extra: pip install 'calib2rb[qec]'")


def _checked(source: Source, readout_ns: float, reset_ns: float) -> DiagnosedDevice:
    """Warns of what the channels cannot hold, and of fits that are in doubt."""
    check_given({"readout_ns": readout_ns, "reset_ns": reset_ns})
    found = DiagnosedDevice(source)
    for finding in doubts_of_fits(found, found.qubits):
        warnings.warn(finding.message, InputWarning, stacklevel=3)
    return found
