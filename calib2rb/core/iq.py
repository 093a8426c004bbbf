"""Signals that come as I + iQ."""

import numpy as np


def real_signal(signal: np.ndarray) -> np.ndarray:
    """Project I + iQ onto the line along which it moves, which keeps it linear in population."""
    if not np.iscomplexobj(signal):
        return np.asarray(signal, dtype=float)
    centred = signal - signal.mean()
    return (signal * np.exp(-0.5j * np.angle(np.sum(centred**2)))).real
