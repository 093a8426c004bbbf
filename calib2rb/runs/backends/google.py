"""Google's offline virtual machines as backends."""

import re
from collections.abc import Iterable, Mapping

import cirq

from calib2rb.runs.backends.backend import Backend
from device_models._io.errors import InputError


def virtual_machine(
    processor: str, qubits: Iterable[str] | Mapping[str, cirq.Qid], *, seed: int
) -> Backend:
    """One of Google's noisy virtual processors.

    Args:
        processor: Such as "willow_pink".
        qubits: Names such as "4_5", or a map from any names to its qubits.
        seed: Of the shots.

    Returns:
        A back end for `run`.
    """
    qubit_map = qubits if isinstance(qubits, Mapping) else {q: qubit_from_text(q) for q in qubits}
    try:
        from cirq_google.engine import virtual_engine_factory as factory
    except ImportError:
        raise InputError(
            "the virtual machine needs the extra: pip install 'calib2rb[google]'"
        ) from None
    if processor not in (known := factory.list_virtual_processors()):
        raise InputError(f"unknown virtual machine {processor!r}; choose from {', '.join(known)}")
    # The state-vector simulator would simulate every shot on its own.
    engine = factory.create_default_noisy_quantum_virtual_machine(
        processor, simulator_class=cirq.DensityMatrixSimulator, seed=seed
    )
    own = engine.get_processor(processor).get_device().metadata.qubit_set
    for name, qubit in qubit_map.items():
        if qubit not in own:
            example = min(own)
            raise InputError(
                f"{processor} has no qubit {qubit}; give {name} one of its own, as in "
                f"--map {name}={example.row}_{example.col}"
            )
    return Backend(
        engine.get_sampler(processor),
        qubit_map=qubit_map,
        # The noise model leaves X**0.5 out of its calibrated errors, but not this equal gate.
        x90=cirq.PhasedXZGate(x_exponent=0.5, z_exponent=0, axis_phase_exponent=0),
    )


def qubit_from_text(text: str) -> cirq.Qid:
    """A grid qubit from "4_5" or "4,5", a line qubit from "3", a named one from other text."""
    if grid := re.fullmatch(r"q?\(?(\d+)(?:_|, ?)(\d+)\)?", text):
        return cirq.GridQubit(int(grid[1]), int(grid[2]))
    return cirq.LineQubit(int(text)) if text.isdecimal() else cirq.NamedQubit(text)
