"""A Qiskit backend or its target as a device, by way of IBM's properties."""

import sys
from typing import Any

from device_models.devices.device import Device
from device_models.devices.ibm_json import device_from_ibm_json

_GATE_SIZES = (1, 2)


def is_qiskit_backend(value: object) -> bool:
    return _is_a(value, "qiskit.providers", "BackendV2")


def has_target(value: object) -> bool:
    """Whether the value is a `BackendV2` or a `Target`."""
    return is_qiskit_backend(value) or _is_a(value, "qiskit.transpiler", "Target")


def _is_a(value: object, module: str, name: str) -> bool:
    """Whoever holds such an object has imported Qiskit, so this need not."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def device_from_target(source: Any) -> Device:
    """A target lacks ZZ, anharmonicity and each state's readout error; its backend may add them."""
    target = getattr(source, "target", source)
    properties = source.properties() if hasattr(source, "properties") else None
    stated = properties.to_dict() if properties else {}
    qubits = [_qubit(target, q) for q in range(target.num_qubits or 0)]
    for own, extra in zip(qubits, stated.get("qubits", []), strict=False):
        own[:0] = extra  # of two values of one name, the later counts
    gates = [
        {
            "gate": name,
            "qubits": list(operands),
            "parameters": _values(gate_error=(known.error, ""), gate_length=(known.duration, "s")),
        }
        for name in target.operation_names
        for operands, known in target[name].items()
        if known and operands and len(operands) in _GATE_SIZES
    ]
    document = {"qubits": qubits, "gates": gates, "general": stated.get("general", [])}
    return device_from_ibm_json(document, str(getattr(source, "name", "target")))


def _qubit(target: Any, qubit: int) -> list[dict[str, Any]]:
    known = target.qubit_properties[qubit] if target.qubit_properties else None
    measure = target["measure"].get((qubit,)) if "measure" in target else None
    return _values(
        T1=(getattr(known, "t1", None), "s"),
        T2=(getattr(known, "t2", None), "s"),
        frequency=(getattr(known, "frequency", None), "Hz"),
        readout_error=(getattr(measure, "error", None), ""),
    )


def _values(**given: tuple[float | None, str]) -> list[dict[str, Any]]:
    return [
        {"name": name, "unit": unit, "value": value}
        for name, (value, unit) in given.items()
        if value is not None
    ]
