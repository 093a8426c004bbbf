"""Circuits of OpenQASM, Cirq and Qiskit, with their counts."""
