"""What a map from the experiment's names to a machine's qubits must be."""

from collections.abc import Collection, Hashable

from device_models._io.errors import InputError


def require_entries(register: Collection[str], qubit_map: Collection[str]) -> None:
    if missing := [name for name in register if name not in qubit_map]:
        raise InputError(f"the qubit map has no entry for {', '.join(missing)}")


def require_distinct(register: Collection[str], qubits: Collection[Hashable]) -> None:
    if len(set(qubits)) < len(register):
        raise InputError(f"the qubit map sends two of {', '.join(register)} to the same qubit")
