"""The ZZ rate that an exchange coupling gives two transmons."""

import numpy as np

from device_models._io.errors import InputError

_LEAST_OVERLAP = 2 / 3  # below this a dressed level is no longer one qubit's own


def zz_from_exchange(
    frequencies_mhz: tuple[float, float],
    anharmonicities_mhz: tuple[float, float],
    exchange_mhz: float,
) -> float:
    """ζ = E₁₁ − E₁₀ − E₀₁ + E₀₀ in MHz, for two Duffing oscillators coupled by J(a†b + ab†).

    The coupling conserves the number of excitations, so E₁₀ + E₀₁ is the sum of the bare
    frequencies, and E₁₁ is exact in the span of |20⟩, |11⟩ and |02⟩.

    Args:
        frequencies_mhz: The two bare frequencies.
        anharmonicities_mhz: The two anharmonicities, negative for transmons.
        exchange_mhz: J.

    Returns:
        ζ in MHz.
    """
    detuning = frequencies_mhz[0] - frequencies_mhz[1]
    levels = [anharmonicities_mhz[0] + detuning, 0.0, anharmonicities_mhz[1] - detuning]
    hopping = np.sqrt(2) * exchange_mhz * (np.eye(3, k=1) + np.eye(3, k=-1))
    energies, states = np.linalg.eigh(np.diag(levels) + hopping)
    nearest = np.argmax(states[1] ** 2)
    single_overlap = np.cos(np.arctan2(abs(2 * exchange_mhz), abs(detuning)) / 2) ** 2
    if min(states[1, nearest] ** 2, single_overlap) < _LEAST_OVERLAP:
        raise InputError(
            f"an exchange of {exchange_mhz:g} MHz at a detuning of {detuning:g} MHz mixes the "
            "qubits' levels too strongly to be a ZZ rate; give the measured zz instead"
        )
    return float(energies[nearest])
