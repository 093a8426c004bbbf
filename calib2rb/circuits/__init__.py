"""Native gates: compiling to them, and writing plans as Cirq circuits and OpenQASM."""
