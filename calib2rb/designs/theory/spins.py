"""The decay rates of one-qubit t-RB with a traceless input, where no irrep occurs twice."""

import numpy as np
from numpy.polynomial.legendre import Legendre, leggauss

from calib2rb.designs.base import require_integer
from device_models._io.errors import InputError
from device_models.channels.channel import Channel

_MAX_ORDER = 16  # the highest spin is 2⁻ᵗ of the integrand, so each order costs a bit of precision


def spin_rates(channel: Channel, order: int) -> dict[int, float]:
    """The rate of each of the spins t, t − 2, …, in that order.

    For t = 1 this is {1: f}, and for t = 2 it is {2: 0.9f² − 0.2u + 0.3h, 0: u}.

    By the Funk-Hecke formula, the rate of spin j is the mean of P_j(a·b)(a·Tb)ᵗ over two unit
    vectors, divided by the same mean without noise. The quadrature is exact at that degree.

    Args:
        channel: On one qubit.
        order: t.

    Returns:
        The rates by their spins.
    """
    require_integer("the order", order, least=1)
    if channel.dim != 2 or order > _MAX_ORDER:
        raise InputError(
            f"spin rates need one qubit and an order of at most {_MAX_ORDER}, "
            f"got dimension {channel.dim} and order {order}"
        )
    heights, weights = leggauss(order + 1)
    turns = np.exp(2j * np.pi * np.arange(2 * order + 1) / (2 * order + 1))
    rings = np.outer(np.sqrt(1 - heights**2), turns).ravel()
    points = np.column_stack([rings.real, rings.imag, heights.repeat(len(turns))])
    pair_weights = np.outer(*[weights.repeat(len(turns))] * 2)
    ideal, noisy = points @ points.T, points @ channel.ptm[1:, 1:] @ points.T
    kernels = {spin: pair_weights * Legendre.basis(spin)(ideal) for spin in range(order, -1, -2)}
    return {
        spin: float(np.vdot(kernel, noisy**order) / np.vdot(kernel, ideal**order))
        for spin, kernel in kernels.items()
    }
