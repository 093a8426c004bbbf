"""The report of a run on many qubits: what needs attention, on a map of the device."""
