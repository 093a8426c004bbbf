"""What is known of a sampler without being told: its limits, its calibration, and if it is real."""

import math
import re
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

from calib2rb.circuits.formats.phased import VIRTUAL_Z
from calib2rb.circuits.formats.qubit_maps import require_distinct
from calib2rb.circuits.plans.limits import Limits
from device_models._io.errors import InputError
from device_models.devices.device import Device
from device_models.devices.qibolab_platform import device_from_platform, is_platform
from device_models.devices.qiskit_target import device_from_target, is_qiskit_backend

# The moments and the shots are those of `cirq_google.engine.engine_validator`, which also refuses
# a program above 10 MB. A gate with a symbol takes 23 bytes of that. A sweep takes 4 bytes for an
# angle and 16 for a symbol, and is kept below the same size. The duration and the overhead are
# the estimates of Cirq's pages "Google devices" and "Best practices".
_GOOGLE = {
    "max_moments": 10_000,
    "max_gates": 350_000,
    "advised_duration": "40 us",
    "job_templates": 1,  # a job is one sweep
    "job_shots": 5_000_000,
    "job_angles": 1_000_000,
    "job_overhead": "1 s",
}
# From IBM's guides "Job limits" and "Workload usage". Of its limits on the gates in a circuit,
# that on two-qubit gates is the lowest, and keeps any one circuit within the instructions too.
_IBM = {
    "max_gates": 5_000_000,
    "job_shots": 10_000_000,
    "job_instructions": 26_800_000,
    "job_overhead": "2 s",
}
# Qblox's and Quantum Machines' controllers wait in steps of 4 ns. A job is lost whole if it fails.
_QIBOLAB = {"clock": "4 ns", "job_circuits": 100}
_QISKIT_SIMULATORS = ("qiskit_aer", "fake_provider", "basic_provider")


def limits(sampler: Any) -> Limits:
    if is_platform(sampler):
        return Limits.model_validate(_QIBOLAB)
    if not is_qiskit_backend(sampler):
        return Limits.model_validate(_GOOGLE if _comes_from(sampler, "cirq_google") else {})
    target, clock_ns = sampler.target, None
    if target.dt:  # a wait must leave both the next pulse and the measurement aligned
        samples = math.lcm(target.pulse_alignment, target.acquire_alignment)
        clock_ns = float(f"{1e9 * target.dt * samples:.15g}")  # 4, and not 4.000000000000001
    known = Limits.model_validate(_IBM if _comes_from(sampler, "qiskit_ibm_runtime") else {})
    return known.model_copy(update={"clock_ns": clock_ns, "job_circuits": sampler.max_circuits})


def machine(sampler: Any) -> str:
    """The name of the machine behind a sampler; empty if it does not tell."""
    if is_qiskit_backend(sampler) or is_platform(sampler):
        return str(sampler.name)
    if _is_ionqs(sampler):
        return str(sampler._target or sampler._service._client.default_target)
    processor: Any = getattr(sampler, "processor", None)
    if _comes_from(processor, "cirq_google"):  # jobs are found only within their project
        project = [processor.project_id] if _comes_from(processor, "engine_processor") else []
        return "/".join([*project, processor.processor_id])
    return ""


def is_googles_engine(sampler: Any) -> bool:
    """Not its virtual machine, nor a subclass, which may play in a way of its own."""
    is_plain = type(sampler).__module__ == "cirq_google.engine.processor_sampler"
    return is_plain and _comes_from(sampler.processor, "engine_processor")


def without_mitigation(sampler: Any) -> Any:
    """From 500 shots IonQ would vary the qubits and the pulses, and its sampler has no switch."""
    if not _is_ionqs(sampler):
        return sampler
    plain = copy(sampler)
    plain._service = service = copy(sampler._service)
    service.create_job = partial(service.create_job, error_mitigation={"debiasing": False})
    return plain


def form(sampler: Any) -> str:
    """IQM's and IonQ's Cirq samplers refuse Z gates, or compile them away with all the rest."""
    if _comes_from(sampler, "cirq_ionq"):
        return "ions"
    return "phased-x" if _comes_from(sampler, "cirq_iqm") else VIRTUAL_Z


def refuser_of_waits(sampler: Any) -> str:
    return "IQM's adapter for Cirq" * _comes_from(sampler, "cirq_iqm")


def shot_overhead_ns(sampler: Any) -> float | None:
    """The pause between two shots, and the longest measurement."""
    if is_platform(sampler):
        readouts_ns = [
            gates.MZ.duration for gates in sampler.natives.single_qubit.values() if gates.MZ
        ]
        return float(sampler.settings.relaxation_time + max(readouts_ns, default=0))
    if not is_qiskit_backend(sampler) or not getattr(sampler, "default_rep_delay", None):
        return None
    readouts_s = [known.duration or 0 for known in sampler.target["measure"].values() if known]
    return float(round(1e9 * (sampler.default_rep_delay + max(readouts_s, default=0))))


def simulates(sampler: Any) -> bool:
    if is_qiskit_backend(sampler):  # IBM's fakes copy their device's claim to be no simulator
        offline = any(_comes_from(sampler, module) for module in _QISKIT_SIMULATORS)
        return offline or getattr(sampler, "simulator", False) is True
    if is_platform(sampler):
        own = sampler.instruments.values()
        return all(_comes_from(each, "emulator") or _comes_from(each, "dummy") for each in own)
    if _is_ionqs(sampler):
        return machine(sampler) == "simulator"
    import cirq

    from calib2rb.models.simulation.sampler import SimulatedDevice

    # Google's samplers wrap a processor, whose class says whether it is a virtual one.
    wrapped = type(getattr(sampler, "processor", None)).__name__
    known = SimulatedDevice | cirq.SimulatesSamples | cirq.ZerosSampler
    return isinstance(sampler, known) or wrapped.startswith("Simulated")


def device(sampler: Any, qubit_map: Mapping[str, Any]) -> Device | None:
    """A physical qubit whose own name the map has given to another is left out."""
    if is_platform(sampler):
        return device_from_platform(sampler, qubit_map)
    if not is_qiskit_backend(sampler) or not sampler.target.qubit_properties:
        return None
    whole = device_from_target(sampler)
    mapped = {f"Q{physical_qubit(name, qubit_map)}": name for name in qubit_map}
    if lacking := mapped.keys() - whole.qubits.keys():
        raise InputError(f"{whole.name} has no qubit {min(lacking)[1:]}")
    require_distinct(qubit_map, mapped)
    names = {name: name for name in whole.qubits if name not in qubit_map} | mapped
    couplings = [
        replace(
            c, qubits=(names[c.qubits[0]], names[c.qubits[1]]), control=names.get(c.control or "")
        )
        for c in whole.couplings
        if names.keys() >= set(c.qubits)
    ]
    qubits = {names[old]: qubit for old, qubit in whole.qubits.items() if old in names}
    return replace(whole, qubits=qubits, couplings=tuple(couplings))


def physical_qubit(name: str, qubit_map: Mapping[str, Any]) -> int:
    """The number that the map gives a name, as 5, "$5" or `LineQubit(5)`; or that in the name."""
    given = qubit_map.get(name, name)
    if number := re.fullmatch(r"[Qq$]?\(?([0-9]{1,9})\)?", str(given)):
        return int(number[1])
    raise InputError(
        f"{str(given)!r} is not the number of a physical qubit; give one, as in --map {name}=5"
    )


def _is_ionqs(sampler: Any) -> bool:
    return _comes_from(sampler, "cirq_ionq") and hasattr(sampler, "_service")


def _comes_from(sampler: Any, package: str) -> bool:
    return any(package in kind.__module__.split(".") for kind in type(sampler).__mro__)
