"""The split of an infidelity into what calibration could remove and what it could not."""

import numpy as np


def incoherent_infidelity(u: float, dim: int) -> float:
    """The infidelity of a depolarising channel of unitarity u: no unitary correction beats it."""
    return (dim - 1) / dim * (1 - float(np.sqrt(max(u, 0.0))))


def coherent_infidelity(f: float, u: float, dim: int) -> float:
    """The rest of the infidelity 1 − F, for the decay f of standard RB."""
    return (dim - 1) / dim * (1 - f) - incoherent_infidelity(u, dim)
