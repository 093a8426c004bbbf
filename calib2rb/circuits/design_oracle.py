"""The multiplexed X rotation from an oracle and a register, as in the paper's appendix."""

from collections.abc import Sequence

import cirq
import numpy as np
from numpy.typing import ArrayLike

from device_models._io.errors import InputError

_MAX_BITS = 52


def oracle_rx(
    angles_rad: ArrayLike,
    target: cirq.Qid,
    controls: Sequence[cirq.Qid],
    register: Sequence[cirq.Qid],
) -> list[cirq.Operation]:
    """Σ_j exp(iθ_j X) ⊗ |j⟩⟨j|, on a register that is in |0…0⟩.

    The oracle writes θ_j/2π into the register, most significant bit first. Each bit turns the
    target by its share, and a second query clears the register. Rounding to nearest leaves an
    operator-norm error of at most π/2^bits, which is half the paper's.
    """
    angles, bits = np.asarray(angles_rad, dtype=float), len(register)
    if angles.shape != (2 ** len(controls),):
        raise InputError(
            f"{len(controls)} controls need {2 ** len(controls)} angles, got shape {angles.shape}"
        )
    if not 1 <= bits <= _MAX_BITS:
        raise InputError(f"the register must have 1 to {_MAX_BITS} qubits, got {bits}")
    words = np.rint(angles / (2 * np.pi) * 2**bits).astype(int) % 2**bits
    writes = [
        cirq.X(qubit).controlled_by(
            *controls, control_values=cirq.big_endian_int_to_bits(j, bit_count=len(controls))
        )
        for j, word in enumerate(words.tolist())
        for qubit, bit in zip(
            register, cirq.big_endian_int_to_bits(word, bit_count=bits), strict=True
        )
        if bit
    ]
    oracle = cirq.CircuitOperation(cirq.FrozenCircuit(writes))
    turns = [
        cirq.rx(-2 * np.pi / 2**k).on(target).controlled_by(qubit)
        for k, qubit in enumerate(register)
    ]
    return [oracle, *turns, oracle]
