"""A sampler, how to use it, and what is known of it without being told."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from calib2rb.circuits.formats.checks import VIRTUAL_Z, check_form, require_distinct
from calib2rb.circuits.plans.experiment import Limits
from calib2rb.circuits.programs import Programs
from device_models._io.documents import validated
from device_models._io.errors import InputError
from device_models.devices.device import Device
from device_models.devices.ibm import device_from_target, is_qiskit_backend
from device_models.devices.qibolab_platform import device_from_platform, is_platform, platform_qubit

if TYPE_CHECKING:
    import cirq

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
_OFFLINE = ("qiskit_aer", "fake_provider", "basic_provider")  # packages of Qiskit backends


@dataclass(frozen=True)
class Backend:
    """A sampler, and how to use it.

    Attributes:
        sampler: A `cirq.Sampler`, any object with its `run_batch`, a Qiskit `BackendV2`, or a
            Qibolab `Platform`.
        qubit_map: From the experiment's names to Cirq's qubits, by default `cirq.NamedQubit(name)`;
            or to Qiskit's and Qibolab's physical qubits, by default 5 for "Q5".
        x90: The Cirq gate to send for an X90; by default `cirq.X**0.5`.
        form: "virtual-z", or for a Cirq sampler without Z gates "phased-x" or "ions". By default
            it is told from the sampler.
        simulated: Whether to label the counts as simulated; by default told from the sampler.
        batch_size: The most circuits in one call to a Cirq sampler, or in one PUB.
        retries: How often a failed call is tried again. A refusal never is.
        retry_wait_s: The wait before the first retry, which doubles with each.
        sweeps: Whether a Cirq sampler gets templates with sweeps, or finished circuits. By default
            it gets sweeps if it takes them, unless it is a local simulator.
        limits: The keys of an experiment's `limits`. IBM's and Google's are known, and a key
            given here replaces theirs.
        shot_overhead_ns: The time from the end of one shot to the start of the next; by default
            what a Qiskit backend states.

    Example:
        >>> import cirq
        >>> Backend(cirq.Simulator(), limits={"clock": "4 ns"}).limits.clock_ns
        4.0
    """

    sampler: Any
    _: KW_ONLY
    qubit_map: "Mapping[str, Any] | None" = None
    x90: "cirq.Gate | None" = None
    form: str = ""
    simulated: bool | None = None
    batch_size: int = 100
    retries: int = 3
    retry_wait_s: float = 1.0
    sweeps: bool | None = None
    limits: Any = None  # a `Limits`, once it is built
    shot_overhead_ns: float | None = None

    def __post_init__(self) -> None:
        is_cirqs = not (is_qiskit_backend(self.sampler) or is_platform(self.sampler))
        if is_cirqs and not callable(getattr(self.sampler, "run_batch", 0)):
            raise InputError(
                "a sampler must be a cirq.Sampler, a Qibolab Platform or a Qiskit BackendV2, "
                f"not {type(self.sampler).__name__}"
            )
        if self.batch_size < 1 or self.retries < 0 or self.retry_wait_s < 0:
            raise InputError("batch_size must be at least 1, and retries and their wait at least 0")
        if not 0 <= (self.shot_overhead_ns or 0) < float("inf"):
            raise InputError(f"shot_overhead_ns must be at least 0, not {self.shot_overhead_ns}")
        vendor = vendor_of(self.sampler)
        object.__setattr__(self, "form", self.form or vendor.form)
        check_form(self.form)
        if self.form != VIRTUAL_Z and (self.sweeps or self.x90 or not is_cirqs):
            raise InputError(f"the form {self.form} is for a Cirq sampler, without sweeps or x90")
        given = validated(Limits, self.limits or {}, "limits")
        stated = {name: value for name, value in given if value is not None}
        if self.form == "ions" or vendor.refuser_of_waits:
            stated.setdefault("no_waits", True)
        object.__setattr__(self, "limits", vendor.limits.model_copy(update=stated))
        if self.shot_overhead_ns is None:
            object.__setattr__(self, "shot_overhead_ns", vendor.shot_overhead_ns)

    def renderer(self, register: Sequence[str]) -> "Callable[[Programs], Iterator[cirq.Circuit]]":
        """How programs become the circuits that a Cirq sampler is sent.

        Args:
            register: The names of the qubits to measure.

        Returns:
            A function from programs to their circuits.
        """
        from calib2rb.circuits.formats.to_cirq import X90, cirq_renderer

        return cirq_renderer(register, self.qubit_map, self.x90 or X90, self.form)

    @cached_property
    def device(self) -> Device | None:
        """The sampler's own calibration, under the names of `qubit_map`; None if it has none."""
        if is_platform(self.sampler):
            return device_from_platform(self.sampler, self.qubit_map or {})
        if is_qiskit_backend(self.sampler) and self.sampler.target.qubit_properties:
            return _renamed(device_from_target(self.sampler), self.qubit_map or {})
        return None

    @property
    def apply(self) -> Callable[[Device], None] | None:
        """What sets a Qibolab platform's parameters, from where they stand now; else None."""
        if not is_platform(self.sampler):
            return None
        from calib2rb.runs.backends.qibolab_knobs import PlatformKnobs

        return PlatformKnobs(self.sampler, self.qubit_map)


def as_backend(sampler: Any) -> Backend | None:
    return sampler if sampler is None or isinstance(sampler, Backend) else Backend(sampler)


def source_of(backend: Backend) -> str:
    """What the counts are said to come from."""
    return vendor_of(backend.sampler).machine or type(backend.sampler).__name__


def is_simulated(backend: Backend) -> bool:
    return vendor_of(backend.sampler).simulates if backend.simulated is None else backend.simulated


def places_of(backend: Backend, register: Sequence[str]) -> tuple[str, ...]:
    """The physical qubits that the names stand for, with their machine where that is known."""
    vendor = vendor_of(backend.sampler)
    where = f" of {vendor.machine}" if vendor.machine else ""
    return tuple(f"qubit {vendor.qubit(name, backend.qubit_map or {})}{where}" for name in register)


class Vendor(NamedTuple):
    machine: str  # its name; empty if the sampler does not tell
    simulates: bool
    limits: Limits
    qubit: Callable[[str, Mapping[str, Any]], Any]  # the physical one of a name, under a map
    shot_overhead_ns: float | None = None  # the pause between shots, and the longest measurement
    form: str = VIRTUAL_Z
    refuser_of_waits: str = ""


def vendor_of(sampler: Any) -> Vendor:
    if is_qiskit_backend(sampler):
        return _qiskit_vendor(sampler)
    return _qibolab_vendor(sampler) if is_platform(sampler) else _cirq_vendor(sampler)


def _qiskit_vendor(backend: Any) -> Vendor:
    target, clock_ns, overhead_ns = backend.target, None, None
    if target.dt:  # a wait must leave both the next pulse and the measurement aligned
        samples = math.lcm(target.pulse_alignment, target.acquire_alignment)
        clock_ns = float(f"{1e9 * target.dt * samples:.15g}")  # 4, and not 4.000000000000001
    if pause_s := getattr(backend, "default_rep_delay", None):
        readouts_s = [known.duration or 0 for known in target["measure"].values() if known]
        overhead_ns = float(round(1e9 * (pause_s + max(readouts_s, default=0))))
    limits = Limits.model_validate(_IBM if comes_from(backend, "qiskit_ibm_runtime") else {})
    limits = limits.model_copy(update={"clock_ns": clock_ns, "job_circuits": backend.max_circuits})
    # IBM's fakes copy their device's claim to be no simulator.
    simulates = comes_from(backend, *_OFFLINE) or getattr(backend, "simulator", False) is True
    return Vendor(str(backend.name), simulates, limits, physical_qubit, overhead_ns)


def _qibolab_vendor(platform: Any) -> Vendor:
    readouts_ns = [own.MZ.duration for own in platform.natives.single_qubit.values() if own.MZ]
    return Vendor(
        str(platform.name),
        all(comes_from(each, "emulator", "dummy") for each in platform.instruments.values()),
        Limits.model_validate(_QIBOLAB),
        lambda name, qubit_map: platform_qubit(platform, name, qubit_map),
        float(platform.settings.relaxation_time + max(readouts_ns, default=0)),
    )


def _cirq_vendor(sampler: Any) -> Vendor:
    import cirq

    from calib2rb.models.simulation.sampler import SimulatedDevice

    # Google's samplers wrap a processor, whose class says whether it is a virtual one.
    processor: Any = getattr(sampler, "processor", None)
    machine, simulates = "", type(processor).__name__.startswith("Simulated")
    simulates |= isinstance(sampler, SimulatedDevice | cirq.SimulatesSamples | cirq.ZerosSampler)
    if is_ionqs(sampler):
        machine = str(sampler._target or sampler._service._client.default_target)
        simulates = machine == "simulator"
    elif comes_from(processor, "cirq_google"):  # jobs are found only within their project
        project = [processor.project_id] if comes_from(processor, "engine_processor") else []
        machine = "/".join([*project, processor.processor_id])
    limits = Limits.model_validate(_GOOGLE if comes_from(sampler, "cirq_google") else {})
    vendor = Vendor(machine, simulates, limits, lambda name, qubit_map: qubit_map.get(name, name))
    # IQM's and IonQ's samplers refuse Z gates, or compile them away with all the rest.
    if comes_from(sampler, "cirq_iqm"):
        return vendor._replace(form="phased-x", refuser_of_waits="IQM's adapter for Cirq")
    return vendor._replace(form="ions") if comes_from(sampler, "cirq_ionq") else vendor


def _renamed(whole: Device, qubit_map: Mapping[str, Any]) -> Device:
    """A physical qubit whose own name the map has given to another is left out."""
    mapped = {f"Q{physical_qubit(name, qubit_map)}": name for name in qubit_map}
    if lacking := mapped.keys() - whole.qubits.keys():
        raise InputError(f"{whole.name} has no qubit {min(lacking)[1:]}")
    require_distinct(qubit_map, mapped)
    names = {name: name for name in whole.qubits if name not in qubit_map} | mapped
    couplings = []
    for each in whole.couplings:
        if names.keys() >= set(each.qubits):
            pair = names[each.qubits[0]], names[each.qubits[1]]
            couplings.append(replace(each, qubits=pair, control=names.get(each.control or "")))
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


def is_ionqs(sampler: Any) -> bool:
    return comes_from(sampler, "cirq_ionq") and hasattr(sampler, "_service")


def comes_from(thing: Any, *packages: str) -> bool:
    modules = [f".{kind.__module__}." for kind in type(thing).__mro__]
    return any(f".{package}." in module for module in modules for package in packages)
