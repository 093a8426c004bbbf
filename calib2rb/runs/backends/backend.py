"""A sampler, with how to use it and what it can play."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from calib2rb.circuits.formats.phased import VIRTUAL_Z, check_form
from calib2rb.circuits.plans.limits import Limits
from calib2rb.circuits.programs import Programs
from calib2rb.runs.backends import vendors
from device_models._io.errors import InputError
from device_models._io.toml import validated
from device_models.devices.device import Device
from device_models.devices.qibolab_platform import is_platform, platform_qubit
from device_models.devices.qiskit_target import is_qiskit_backend

if TYPE_CHECKING:
    import cirq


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
    qubit_map: "Mapping[str, Any] | None" = field(default=None, kw_only=True)
    x90: "cirq.Gate | None" = field(default=None, kw_only=True)
    form: str = field(default="", kw_only=True)
    simulated: bool | None = field(default=None, kw_only=True)
    batch_size: int = field(default=100, kw_only=True)
    retries: int = field(default=3, kw_only=True)
    retry_wait_s: float = field(default=1.0, kw_only=True)
    sweeps: bool | None = field(default=None, kw_only=True)
    limits: Any = field(default=None, kw_only=True)  # a `Limits`, once it is built
    shot_overhead_ns: float | None = field(default=None, kw_only=True)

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
        object.__setattr__(self, "form", self.form or vendors.form(self.sampler))
        check_form(self.form)
        if self.form != VIRTUAL_Z and (self.sweeps or self.x90 or not is_cirqs):
            raise InputError(f"the form {self.form} is for a Cirq sampler, without sweeps or x90")
        given = validated(Limits, self.limits or {}, "limits")
        stated = {name: value for name, value in given if value is not None}
        if self.form == "ions" or vendors.refuser_of_waits(self.sampler):
            stated = {"no_waits": True} | stated
        object.__setattr__(self, "limits", vendors.limits(self.sampler).model_copy(update=stated))
        if self.shot_overhead_ns is None:
            object.__setattr__(self, "shot_overhead_ns", vendors.shot_overhead_ns(self.sampler))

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
        return vendors.device(self.sampler, self.qubit_map or {})

    @property
    def apply(self) -> Callable[[Device], None] | None:
        """What turns a Qibolab platform's parameters, from where they stand now; else None."""
        if not is_platform(self.sampler):
            return None
        from calib2rb.runs.backends.qibolab_knobs import PlatformKnobs

        return PlatformKnobs(self.sampler, self.qubit_map)


def as_backend(sampler: Any) -> Backend | None:
    return sampler if sampler is None or isinstance(sampler, Backend) else Backend(sampler)


def source_of(backend: Backend) -> str:
    """What the counts are said to come from."""
    return vendors.machine(backend.sampler) or type(backend.sampler).__name__


def places_of(backend: Backend, register: Sequence[str]) -> tuple[str, ...]:
    """The physical qubits that the names stand for, with their machine where that is known."""
    qubit_map, machine = backend.qubit_map or {}, vendors.machine(backend.sampler)
    if is_qiskit_backend(backend.sampler):
        qubit_map = {name: vendors.physical_qubit(name, qubit_map) for name in register}
    elif is_platform(backend.sampler):
        qubit_map = {name: platform_qubit(backend.sampler, name, qubit_map) for name in register}
    return tuple(
        f"qubit {qubit_map.get(q, q)}" + f" of {machine}" * bool(machine) for q in register
    )


def is_simulated(backend: Backend) -> bool:
    return vendors.simulates(backend.sampler) if backend.simulated is None else backend.simulated
