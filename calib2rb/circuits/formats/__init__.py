"""Programs as Cirq circuits, OpenQASM and Qiskit circuits."""
