"""How qubits are named together."""

Group = tuple[str, ...]  # the names of qubits that are benchmarked as one, the first the high bit
